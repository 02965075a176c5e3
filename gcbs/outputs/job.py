"""What is computed, as a value: a job holds all that determines its result.

This is all that the process of a simulation loads of gcbs/outputs, with the job's own module. So
neither may import pandas, matplotlib or the config, and a job imports its sampler when it runs.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from gcbs import digest, store
from gcbs.errors import GcbsError
from gcbs.models import registry
from gcbs.outputs import records
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

if TYPE_CHECKING:
    from gcbs.models.system import System

Arrays = dict[str, np.ndarray]
T = TypeVar("T")
_LISTED = frozenset((registry.__name__, model.module) for model in registry.MODELS.values())


def digest_of(*modules: str) -> str:
    """Of this code and all that it imports, but not of the models that the registry only lists."""
    return digest.code_digest(*modules, unused=_LISTED)


@dataclass(frozen=True)
class Job(ABC):
    """Its fields and its outcome are what `records` can store."""

    rule: ClassVar[str]  # of the workflow: histogram, simulate or solve

    @abstractmethod
    def run(self, work: Work, histogram: Arrays | None) -> object:
        """The outcome. What `work.known` holds afterwards is stored beside it, as arrays."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What it computes in words, for messages."""

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except (GcbsError, OSError) as error:
            raise GcbsError(f"{self.name}: {error}") from None
        except Exception as error:
            error.add_note(f"while computing {self.name}")
            raise

    @property
    def code_digest(self) -> str:
        """Each job has a module of its own, so that an edit of one method reruns no other."""
        return digest_of(type(self).__module__)

    @property
    def record(self) -> dict[str, Any]:
        own = {field.name: records.dump(getattr(self, field.name)) for field in fields(self)}
        return {"rule": self.rule, "job": [type(self).__module__, type(self).__name__], **own}

    @staticmethod
    def from_record(record: Mapping[str, Any]) -> "Job":
        module, name = record["job"]
        return records.load(getattr(import_module(module), name), record)


@dataclass(frozen=True)
class Simulation(Job):
    """One batch of a sampler at one point. A subclass may add fields."""

    rule = "simulate"
    point: Point
    settings: Settings

    @property
    def name(self) -> str:
        return self.point.name

    @abstractmethod
    def sample(self, system: "System", work: Work) -> object:
        """The outcome."""

    def run(self, work: Work, histogram: Arrays | None) -> object:
        return self.sample(registry.system(self.point, histogram), work)

    @property
    def code_digest(self) -> str:
        return digest_of(type(self).__module__, registry.MODELS[self.point.model].module)


@dataclass(frozen=True)
class Solution(Job):
    """One point of a solved model. A subclass may add fields."""

    rule = "solve"
    point: Point

    @property
    def name(self) -> str:
        return self.point.name

    @abstractmethod
    def solve(self) -> object:
        """The outcome."""

    def run(self, work: Work, histogram: Arrays | None) -> object:
        return self.solve()


@dataclass(frozen=True)
class Result:
    """What a job left: the content of its file in the store."""

    record: Mapping[str, Any]
    arrays: Arrays = field(default_factory=dict)  # a histogram; chunks are not loaded

    @classmethod
    def of(cls, record: Mapping[str, Any], outcome: object, arrays: Arrays) -> "Result":
        """As it would be read back, so that a table is the same with or without files."""
        text = json.dumps({**record, "outcome": records.dump(outcome)})
        return cls(json.loads(text), arrays)

    @property
    def provenance(self) -> dict[str, str]:
        """The columns that say what computed a row."""
        return store.provenance(self.record["code_digest"], self.record.get("libraries"))


@dataclass(frozen=True)
class Computed:
    """A point with the results of its tasks: its batches, or its one solution."""

    point: Point
    results: tuple[Result, ...]

    def outcomes(self, kind: type[T]) -> list[T]:
        return [records.load(kind, result.record["outcome"]) for result in self.results]

    @property
    def provenance(self) -> dict[str, str]:
        return self.results[0].provenance

    def beside(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The point's columns and then `values`. A parameter that shares its name with one of
        them, as `tau` may, becomes `parameter_tau`."""
        taken = values.keys() & dict(self.point.parameters).keys()
        columns = self.point.columns.items()
        return {f"parameter_{k}" if k in taken else k: v for k, v in columns} | dict(values)
