"""Recipes: all that a table, a figure or the claims are made from."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

from gcbs import FORMAT_VERSION
from gcbs.digest import fingerprint
from gcbs.outputs.task import digest_of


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
        return made_by | asdict(self)

    @cached_property
    def key(self) -> str:
        return fingerprint(self.record)

    @property
    def inputs(self) -> list[str]:
        """The files that it reads."""
        raise NotImplementedError


@dataclass(frozen=True)
class TableRecipe(Recipe):
    kind: str
    entry: dict[str, Any]  # its checked keys, without those that only change the figure
    results: tuple[str, ...]  # the files of its tasks

    @property
    def inputs(self) -> list[str]:
        return list(self.results)

    @property
    def source(self) -> Source:
        return Source(self.kind, self.outputs[0], self.key)


@dataclass(frozen=True)
class FigureRecipe(Recipe):
    table: Source
    view: dict[str, Any]
    plotting: dict[str, Any]

    @property
    def inputs(self) -> list[str]:
        return [self.table.file]


@dataclass(frozen=True)
class ClaimsRecipe(Recipe):
    sources: tuple[Source, ...]

    @property
    def inputs(self) -> list[str]:
        return [source.file for source in self.sources]
