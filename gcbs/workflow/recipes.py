"""Recipes: all that a table, a figure or the claims are made from."""

import json
import os
import uuid
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from gcbs import FORMAT_VERSION, store
from gcbs.digest import fingerprint
from gcbs.outputs import records
from gcbs.outputs.job import digest_of
from gcbs.outputs.tasks import STORE
from gcbs.physics.point import Point


@dataclass(frozen=True)
class Source:
    """A table that another recipe reads."""

    kind: str
    file: str
    key: str


@dataclass(frozen=True)
class Recipe:
    """Each output carries its recipe's key, which tells whether it is up to date."""

    outputs: tuple[str, ...]
    seed: int
    modules: tuple[str, ...]  # where the digest of the code starts

    @property
    def code_digest(self) -> str:
        return digest_of(*self.modules)

    @cached_property
    def record(self) -> dict[str, Any]:
        made_by = {"format_version": FORMAT_VERSION, "code_digest": self.code_digest}
        return made_by | records.dump(self)

    @cached_property
    def key(self) -> str:
        return fingerprint(self.record)

    @property
    def path(self) -> str:
        return f"{STORE}/recipes/{self.key}.json"

    @property
    def tables(self) -> list[str]:
        """The files of other recipes that it reads."""
        return []

    def publish(self, markers: Iterable[str] = ()) -> "Inputs":
        """Write the recipe's file. `markers` are those of the packs that it has to wait for.

        Names such as results/tables/NAME.csv say nothing of their content, and Snakemake's records
        may be deleted, or be about files that were since replaced. It always reruns for an input
        that is both newer and different, so the file of a recipe that is due is made both.
        """
        path, after = Path(self.path), sorted(set(markers))
        made = [file for file in map(Path, self.outputs) if file.exists()]
        own = [file for file in made if self.key.encode() in file.read_bytes()]
        due = bool(after) or len(own) < len(self.outputs)
        if not due and (earlier := self._markers_of_last_run()) is not None:
            return Inputs(self.path, earlier, due)
        store.write_text(path, json.dumps(self.record | {"after": after, "run": uuid.uuid4().hex}))
        now = path.stat().st_mtime
        for file in made if due else []:
            if file.stat().st_mtime >= now:  # copied from a machine whose clock is ahead
                os.utime(file, (now - 2, now - 2))
        return Inputs(self.path, after, due)

    def _markers_of_last_run(self) -> list[str] | None:
        """Snakemake would take a shorter list of inputs for a change. None if the file is bad."""
        try:
            stored = json.loads(Path(self.path).read_text())
            after = [marker for marker in stored.pop("after") if Path(marker).exists()]
            del stored["run"]
        except (OSError, ValueError, KeyError):
            return None
        return after if fingerprint(stored) == self.key else None


@dataclass(frozen=True)
class Inputs:
    """What a recipe's job depends on, beside the tables that it reads."""

    recipe: str
    markers: list[str]
    due: bool  # if not, their times do not matter


@dataclass(frozen=True)
class TableRecipe(Recipe):
    kind: str
    entry: dict[str, Any]  # its checked keys, without those that only change the figure
    parts: tuple[tuple[Point, tuple[str, ...]], ...]  # each point with its files in the store

    @property
    def source(self) -> Source:
        return Source(self.kind, self.outputs[0], self.key)


@dataclass(frozen=True)
class FigureRecipe(Recipe):
    table: Source
    view: dict[str, Any]
    plotting: dict[str, Any]

    @property
    def tables(self) -> list[str]:
        return [self.table.file]


@dataclass(frozen=True)
class ClaimsRecipe(Recipe):
    sources: tuple[Source, ...]

    @property
    def tables(self) -> list[str]:
        return [source.file for source in self.sources]
