"""What the Snakefile calls, so that the rule files hold no logic. It does not import Snakemake."""

import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gcbs import digest
from gcbs.config import reading, schema
from gcbs.errors import GcbsError
from gcbs.outputs.registry import KINDS, SECTIONS
from gcbs.outputs.tasks import STORE
from gcbs.physics.equations import PAPER
from gcbs.workflow import packs
from gcbs.workflow.packs import Needs
from gcbs.workflow.recipes import Inputs, Recipe
from gcbs.workflow.study import Study

Function = Callable[..., Any]  # of the wildcards


class Run:
    """One start of Snakemake: its study, and the functions of the wildcards for the rules."""

    def __init__(self, workflow: Any, ancient: Callable[[str], str]) -> None:
        # Not a parameter of the rules, or a move to another environment would rerun them all.
        os.environ["GCBS_PYTHON"] = sys.executable
        self._workflow, self._ancient = workflow, ancient
        self._seen = len(workflow.configfiles)
        self._checked = False
        self._packs: list[packs.Pack] = []
        self._inputs: dict[str, Inputs] = {}
        try:
            self.study = _study(workflow)
            if workflow.is_main_process:
                self._publish()
                digest.hand_down()
        except (GcbsError, OSError) as error:
            sys.exit(f"gcbs: {error}")

    def _publish(self) -> None:
        """Now, because Snakemake lists a folder once and misses files that appear later."""
        study, resources = self.study, self._workflow.resource_settings
        tasks = study.to_run()
        if resources.nodes:  # set by `jobs:` in a cluster's profile
            self._packs = packs.for_cluster(tasks)
        else:
            self._packs = packs.for_cores(tasks, study.users, resources.cores or 1)
        markers = {task.path: pack.marker for pack in self._packs for task in pack.tasks}
        for pack in self._packs:
            pack.publish()
        for table in study.tables.values():
            files = (file for _, stored in table.parts for file in stored)
            self._inputs[table.key] = table.publish(markers[f] for f in files if f in markers)
        for recipe in (*study.figures.values(), study.claims):
            self._inputs[recipe.key] = recipe.publish()

    def pack_names(self, rule: str) -> str:
        """A pattern. The markers of earlier runs match no rule, and so are plain files."""
        if not self._workflow.is_main_process:
            return "[^/]+"
        return _any_of(pack.name for pack in self._packs if pack.rule == rule)

    def after(self, rule: str) -> Function:
        return lambda wildcards: list(Needs.read(rule, wildcards.pack).after)

    def threads(self, rule: str) -> Function:
        return lambda wildcards: Needs.read(rule, wildcards.pack).threads

    def mem_mb(self, rule: str) -> Function:
        return lambda wildcards, threads, attempt: Needs.read(rule, wildcards.pack).mem_mb(
            threads, attempt
        )

    def minutes(self, rule: str) -> Function:
        return lambda wildcards, threads, attempt: Needs.read(rule, wildcards.pack).minutes(
            threads, attempt
        )

    def names(self, rule: str) -> str:
        """A pattern for the names of a rule that follows recipes."""
        return _any_of([self.study.config.claims] if rule == "claims" else self.study.entries)

    def recipe(self, rule: str) -> Function:
        return lambda wildcards: self._own_inputs(rule, wildcards.name)[0]

    def sources(self, rule: str) -> Function:
        """The markers of the packs that a recipe waits for, and the tables that it reads."""
        return lambda wildcards: [
            *self._own_inputs(rule, wildcards.name)[1:],
            *self._recipe(rule, wildcards.name).tables,
        ]

    def _recipe(self, rule: str, name: str) -> Recipe:
        if rule == "claims":
            return self.study.claims
        return self.study.tables[name] if rule == "table" else self.study.figures[name]

    def _own_inputs(self, rule: str, name: str) -> list[str]:
        self._check_once()
        recipe = self._recipe(rule, name)
        inputs = self._inputs.get(recipe.key) or Inputs(recipe.path, [], True)
        files = [inputs.recipe, *inputs.markers]
        return files if inputs.due else [self._ancient(file) for file in files]

    def _check_once(self) -> None:
        """What is known only after the whole Snakefile has been read."""
        if self._checked or not self._workflow.is_main_process:
            return
        self._checked = True
        for late in _ours(self._workflow.configfiles[self._seen :]):
            sys.exit(f"gcbs: `configfile: {late}` comes too late. Move it above the `include:`.")
        asked = self._workflow.dag_settings
        if asked and (asked.forceall or {"histogram", "simulate", "solve"} & set(asked.forcerun)):
            print(
                f"gcbs: stored results are kept. To compute from nothing, delete {STORE}.",
                file=sys.stderr,
            )

    def caption(self, wildcards: Any) -> str:
        """An entry's caption, parameters and legend, with reStructuredText's markup disarmed."""
        entry = self.study.entries[wildcards.name]
        keys = dict(entry)
        stated = {key: keys.get(key) for key in (*schema.Grid.AXES, "waveform", "equations")}
        parts = []
        for key, value in (stated | keys["parameters"]).items():
            listed = value if isinstance(value, list) else [value]
            if value not in (None, PAPER):
                shown = listed[0] if len(listed) == 1 else f"{listed[0]} to {listed[-1]}"
                parts.append(shown if key == "equations" else f"{key} = {shown}")
        text = f"{entry.caption} Parameters: {', '.join(parts)}. {KINDS[entry.kind].legend}"
        return re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(text.split()))


def command(arguments: str) -> str:
    """A rule's shell text. Jobs run in Snakemake's own environment, so no rule names another.

    -P keeps the study's folder off Python's path. Both streams are appended to the log, and
    warnings show on the terminal too.
    """
    logged = "2>&1 >>{log:q} | tee -a {log:q} >&2"
    return f'"$GCBS_PYTHON" -P -m gcbs.workflow {arguments} {logged}'


def _study(workflow: Any) -> Study:
    """The study that `--configfile`, `--config` and the Snakefile's `configfile:` describe.

    The files are read again here: Snakemake's reading would merge them into the default, and
    hides repeated keys.
    """
    settings = workflow.config_settings
    extra = dict(settings.config or {})
    # As typed, since Snakemake reads the text after `set=` as YAML.
    typed = [text.removeprefix("set=") for text in settings.config_args or [] if text[:4] == "set="]
    parsed = extra.pop("set", None)
    assignments = typed or ([] if parsed is None else [str(parsed)])
    files = [*settings.configfiles, *([Path(str(extra.pop("file")))] if "file" in extra else [])]
    # Under --directory the config is still beside the Snakefile.
    home = Path(workflow.main_snakefile).absolute().parent
    folders = [home, *([home.parent] if home.name == "workflow" else [])]
    return Study.load(files or _ours(workflow.configfiles), assignments, extra, folders)


def _ours(files: Iterable[Any]) -> list[Path]:
    """Those that hold keys of a study. Others serve the user's own rules."""
    keys = {*schema.Shared.model_fields, *SECTIONS}
    return [path for path in map(Path, files) if path.exists() and keys & set(reading.read(path))]


def _any_of(names: Iterable[str]) -> str:
    return "|".join(map(re.escape, names)) or "(?!)"
