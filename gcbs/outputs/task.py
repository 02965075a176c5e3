"""A task is a histogram, a solution, a trajectory or a batch, with all that determines it.

Each is one job of the workflow. Those jobs load nothing else of gcbs/outputs, so this file imports
neither pandas nor the config.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from gcbs import digest
from gcbs.errors import GcbsError
from gcbs.models import registry
from gcbs.physics.outcome import Outcome
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.work import Work
from gcbs.waiting import doing

STORE = "results/store"
Arrays = dict[str, np.ndarray]
_LISTED = frozenset((registry.__name__, model.module) for model in registry.MODELS.values())


def digest_of(*modules: str) -> str:
    """Return the digest of this code, without the models that the registry only lists."""
    return digest.code_digest(*modules, unused=_LISTED)


class Result(NamedTuple):
    """What a task leaves: the content of its file in the store."""

    record: Mapping[str, Any]  # the task's, with the outcome
    arrays: Arrays  # of a histogram


@dataclass(frozen=True)
class Task:
    rule: str  # histogram, simulate or solve
    # The module that computes it. For these three rules it has `measure(**arguments)`,
    # `run(batch, **arguments)` and `solve(point, **arguments)`.
    module: str
    point: Point | None = None
    settings: Settings | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    histogram: "Task | None" = None  # which has to run first

    def run(self, work: Work, histogram: Arrays | None = None) -> Result:
        """Return the result. If that fails, the error names the point."""
        with self._named_in_errors(), doing("planning the runs" if self.settings else "solving"):
            code = import_module(self.module)
            if not self.point:
                return Result(self.record, code.measure(**self.arguments)._asdict())
            if self.settings:
                batch = Batch(self.point, self.settings, work, histogram)
                outcome: Outcome = code.run(batch, **self.arguments)
            else:
                outcome = code.solve(self.point, **self.arguments)
            return Result(self.record | {"outcome": outcome.record}, {})

    @property
    def name(self) -> str:
        """What it computes, in words."""
        if self.point:
            return self.point.name
        return "the histogram at N = {N}, D = {D:g}, theta = {theta:g}".format(**self.arguments)

    @cached_property
    def record(self) -> dict[str, Any]:
        """All that determines the result, as JSON can hold it."""
        model = [registry.MODELS[self.point.model].module] if self.point and self.settings else []
        parts = {
            "rule": self.rule,
            "module": self.module,
            "point": self.point and self.point.record,
            "settings": self.settings and asdict(self.settings),
            "arguments": dict(self.arguments),
            "histogram": self.histogram and self.histogram.path,
            "code_digest": digest_of(self.module, *model),
        }
        return {key: part for key, part in parts.items() if part}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Task":
        """Return the task of a record, without the task of its histogram."""
        point = Point(**record["point"]) if "point" in record else None
        settings = Settings(**record["settings"]) if "settings" in record else None
        return cls(record["rule"], record["module"], point, settings, record.get("arguments", {}))

    @cached_property
    def path(self) -> str:
        """The file of its result."""
        if self.point:
            name = f"{self.point.model}_N{self.point.N}_D{self.point.D:g}"
        else:
            name = "N{N}_D{D:g}".format(**self.arguments)
        if self.settings:
            # Results in one folder differ only in where they stop, so they share their chunks.
            stream = replace(self, settings=self.settings.stream)
            name += f"-{digest.fingerprint(stream.record)}/batch{self.settings.batch}"
        return f"{STORE}/{self.rule}/{name}-{digest.fingerprint(self.record)}.npz"

    @contextmanager
    def _named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except GcbsError as error:
            raise GcbsError(f"{self.name}: {error}") from None
        except Exception as error:
            error.add_note(f"while computing {self.name}")
            raise
