"""What the Snakefile calls, so that the rule files hold no logic. It does not import Snakemake."""

import json
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gcbs import digest
from gcbs.config import schema
from gcbs.errors import GcbsError
from gcbs.outputs.tasks import Task
from gcbs.workflow.recipes import Recipe
from gcbs.workflow.study import Study


def open_study(workflow: Any) -> Study:
    """The study that Snakemake's `--configfile` and `--config` describe, or a one-line refusal.

    The files are read again here: Snakemake's reading would merge them into the default, and
    hides repeated keys.
    """
    # Not a parameter of the rules, or a move to another environment would rerun them all.
    os.environ["GCBS_PYTHON"] = sys.executable
    settings = workflow.config_settings
    extra = dict(settings.config or {})
    files = [*settings.configfiles, *([Path(str(extra.pop("file")))] if "file" in extra else [])]
    assignments = str(extra.pop("set")).split(";") if "set" in extra else []
    try:
        study = Study.load(files, assignments, extra)
        digest.hand_down()
        # Now, because Snakemake lists a folder once and misses files that appear later.
        for recipe in study.recipes if workflow.is_main_process else []:
            recipe.publish()
        return study
    except GcbsError as error:
        sys.exit(f"gcbs: {error}")


class Jobs:
    """Functions of the wildcards, for one of the rules that compute."""

    def __init__(self, study: Study, rule: str) -> None:
        self._task: Callable[[Any], Task] = lambda wildcards: study.task(rule, wildcards.task)

    def spec(self, wildcards: Any) -> str:
        return json.dumps(self._task(wildcards).spec)

    def histogram(self, wildcards: Any) -> list[str]:
        needed = self._task(wildcards).histogram
        return [needed.path] if needed else []

    def threads(self, wildcards: Any) -> int:
        return self._task(wildcards).threads

    def mem_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        return self._task(wildcards).mem_mb(threads, attempt)

    def minutes(self, wildcards: Any, threads: int, attempt: int) -> int:
        return self._task(wildcards).minutes(threads, attempt)


class Recipes:
    """Functions of the wildcards, for a rule that follows recipes."""

    def __init__(self, recipes: dict[str, Recipe]) -> None:
        self._recipes = recipes
        self.names = "|".join(map(re.escape, recipes))

    def recipe(self, wildcards: Any) -> str:
        return self._recipes[wildcards.name].path

    def inputs(self, wildcards: Any) -> list[str]:
        return self._recipes[wildcards.name].inputs


def caption(study: Study, name: str) -> str:
    """An entry's caption and parameters, with reStructuredText's markup disarmed."""
    entry = study.entries[name]
    parts = []
    for key in (*schema.AXES, "waveform"):
        listed = value if isinstance(value := getattr(entry, key, []), list) else [value]
        if listed:
            shown = listed[0] if len(listed) == 1 else f"{listed[0]} to {listed[-1]}"
            parts.append(f"{key} = {shown}")
    text = " ".join(f"{entry.caption} Parameters: {', '.join(parts)}.".split())
    return re.sub(r"([^\w\s]|_)", r"\\\1", text)
