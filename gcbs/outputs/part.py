"""A part is one point of an entry: its tasks, and then their results."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gcbs import store
from gcbs.config.schema import Sampling
from gcbs.models.registry import MODELS
from gcbs.outputs import notes
from gcbs.outputs.task import Result, Task
from gcbs.physics import cautions
from gcbs.physics.outcome import Estimate, Outcome, Reason, pool, remark, verdict
from gcbs.physics.point import Point
from gcbs.sampling.batch import Settings
from gcbs.theory.equilibrium.potentials import reach

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Part:
    point: Point
    tasks: tuple[Task, ...] = ()  # its batches, its one solution, or its histogram
    results: tuple[Result, ...] = ()

    @cached_property
    def batches(self) -> list[Outcome]:
        return [Outcome.from_record(result.record["outcome"]) for result in self.results]

    @cached_property
    def outcome(self) -> Outcome:
        return pool(self.batches)

    @property
    def judgement(self) -> dict[str, str]:
        """The columns `status` and `note`."""
        return self.judged()

    def judged(self, *remarks: Reason) -> dict[str, str]:
        """Return the same, with these remarks at the end of the note."""
        target = math.inf
        if settings := self.tasks[0].settings:  # One batch by itself has only its share to meet.
            target = settings.target_error if len(self.tasks) > 1 else settings.target
        status, reasons = verdict(self.outcome, target)
        dynamics = self.point.dynamics
        said = cautions.of_noise(dynamics.equations)
        said += cautions.of_gain(dynamics) if "Q_u" in self.outcome.estimates else []
        reasons += [remark("words", words=words) for words in said]
        return {"status": status, "note": notes.note([*reasons, *remarks], self.outcome.counts)}

    @property
    def provenance(self) -> dict[str, str]:
        """The columns that say what computed a row."""
        record = self.results[0].record
        return store.provenance(record["code_digest"], record.get("libraries"))

    def count(self, name: str) -> int:
        return self.outcome.counts.get(name, 0)

    def fluctuation(self, name: str) -> Estimate:
        """Return an estimate of the noise of S. The mean field gives N times its leading order."""
        return self.outcome[name].times(1 / self.point.N if self.point.is_limit else 1)

    def beside(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the point's columns and then `values`.

        A parameter that shares its name with one of them, as `tau` may, becomes `parameter_tau`.
        """
        taken = values.keys() & dict(self.point.parameters).keys()
        columns = self.point.columns.items()
        return {f"parameter_{k}" if k in taken else k: v for k, v in columns} | dict(values)


def columns(name: str, estimate: Estimate) -> dict[str, Any]:
    """Return the three columns of a quantity."""
    parts = {"": estimate.value, "_err": estimate.error, "_step_err": estimate.step_error}
    is_curve = estimate.at is not None
    return {name + ending: part if is_curve else float(part) for ending, part in parts.items()}


def by_row(answers: Iterable[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return a row for each item of each answer's arrays, or one without any if they are empty.

    The single values stand on every row. Arrays of one length share their rows.
    """
    import pandas as pd

    rows = []
    for found in answers:
        arrays = {key: value for key, value in found.items() if np.ndim(value)}
        single = {**found, **dict.fromkeys(arrays, math.nan)}
        lengths = dict.fromkeys(filter(None, map(len, arrays.values())))
        for length in lengths:
            own = {key: value for key, value in arrays.items() if len(value) == length}
            rows += [
                single | dict(zip(own, row, strict=True)) for row in zip(*own.values(), strict=True)
            ]
        rows += [] if lengths else [single]
    return pd.DataFrame(rows)


def histogram(point: Point, draws: int, seed: int) -> Task:
    """Return the task that measures U^(N) over all that the point's drive reaches."""
    end = reach(point.N, point.D, point.dynamics.drive.strongest)
    arguments = {"N": point.N, "D": point.D, "theta": point.theta, "reach": end}
    arguments |= {"draws": draws, "seed": seed}
    return Task("histogram", "gcbs.sampling.histogram", arguments=arguments)


def solved(point: Point, module: str, **arguments: Any) -> Part:
    """Return the part that this module solves. One solution of the mean field serves every N."""
    solved_at = replace(point, N=1) if point.is_limit else point
    return Part(point, (Task("solve", module, solved_at, arguments=arguments),))


def sampled(point: Point, module: str, sampling: Sampling, seed: int, **arguments: Any) -> Part:
    """Return the part that this module samples, with a task for each batch."""
    needs_histogram = MODELS[point.model].histogram
    first = histogram(point, sampling.histogram_draws, seed) if needs_histogram else None
    asked = sampling.target_error, sampling.max_periods, sampling.dt, sampling.transient
    batches = (Settings(seed, *asked, k, sampling.batches) for k in range(sampling.batches))
    return Part(point, tuple(Task("simulate", module, point, s, arguments, first) for s in batches))
