"""Recipes: all that a table, a figure or the claims are made from."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gcbs import FORMAT_VERSION, store
from gcbs.digest import code_digest, fingerprint
from gcbs.outputs.tasks import STORE


@dataclass(frozen=True)
class Recipe:
    """How to make a table, a figure or the claims. Each output carries its recipe's key."""

    spec: dict[str, Any]
    outputs: list[str]
    inputs: list[str]

    @cached_property
    def key(self) -> str:
        return fingerprint(self.spec)

    @property
    def path(self) -> str:
        return f"{STORE}/recipes/{self.key}.json"

    def publish(self) -> None:
        """Write the recipe's file, as the newest one if an output was made by another recipe.

        Names such as results/tables/NAME.csv say nothing of their content, and Snakemake forgets
        it with .snakemake/. A newer input is the one reason to rerun that it never forgets.
        """
        path = Path(self.path)
        text = json.dumps(self.spec | {"key": self.key})
        made = (Path(output) for output in self.outputs)
        stale = any(f.exists() and self.key.encode() not in f.read_bytes() for f in made)
        if stale or not path.exists() or path.read_text(errors="replace") != text:
            store.write_text(path, text)


def make_recipe(module: str, outputs: list[str], inputs: list[str], **spec: Any) -> Recipe:
    made_by = {"modules": [module], "code_digest": code_digest(module)}
    return Recipe(
        {"format_version": FORMAT_VERSION, **made_by, "outputs": outputs, **spec}, outputs, inputs
    )
