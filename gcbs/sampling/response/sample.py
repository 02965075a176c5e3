"""The chunks that a result rests on, and the errors that their spread does not show."""

import math
from dataclasses import dataclass

import numpy as np

from gcbs.kernels import LANES
from gcbs.sampling.response import estimators
from gcbs.sampling.response.chunk import Schedule
from gcbs.sampling.response.estimators import Estimate
from gcbs.sampling.response.source import MAIN, Role, Source

MOST_BLOW_UPS = 1 / 200  # per period
CHUNKS_PER_CHECK = 16
_COARSE = Role("coarse", "check", paired=True)
_FINE = Role("fine", "check", step=0.5)
_DOUBLED = Role("doubled", "main", step=2, paired=True)


@dataclass(frozen=True)
class Sample:
    """The chunks of one schedule, assessed."""

    schedule: Schedule
    chunks: int
    records: np.ndarray  # of the survivors
    window: int  # index among the schedule's windows
    steady: bool  # no sign of a transient, or of memory beyond the windows

    @property
    def blow_ups(self) -> int:
        return self.chunks * LANES - len(self.records)

    @property
    def diverged(self) -> bool:
        return self.blow_ups > _allowed_blow_ups(self.schedule, self.chunks)

    @property
    def switches(self) -> int:
        return int(self.records["switches"].sum())


def _allowed_blow_ups(schedule: Schedule, chunks: int) -> float:
    return min(MOST_BLOW_UPS * schedule.periods, 1 / 2) * chunks * LANES


def draw(source: Source, schedule: Schedule, count: int) -> Sample:
    """`count` chunks, or fewer if these already hold too many blow-ups for that many."""
    survivors, lost = [], 0
    for records in source.chunks(schedule, count, MAIN):
        survivors.append(records[records["alive"]])
        lost += LANES - len(survivors[-1])
        if lost > _allowed_blow_ups(schedule, count):
            break
    return Sample(schedule, len(survivors), np.concatenate(survivors), 0, False)


def step_errors(source: Source, sample: Sample) -> list[float]:
    """The bias of Q_u and Q_l, or the noise of its measurement if that is larger.

    At second order the bias is 4/3 of the change on halving the step, and 1/3 of that on
    doubling it. Doubling overstates it, but is the sharper test where hops part the paths.
    """
    errors = []
    halved = _changes(source, sample, [_COARSE, _FINE], CHUNKS_PER_CHECK)
    for index, estimate in enumerate(source.estimates(sample.records, sample.window)):
        change = halved[index]
        error = 4 / 3 * max(abs(change.value), change.error)
        if abs(change.value) < 3 * change.error and error > estimate.error:
            change = _changes(source, sample, [_DOUBLED, MAIN], CHUNKS_PER_CHECK // 4)[index]
            error = float(np.fmin(error, max(abs(change.value), change.error) / 3))
        errors.append(error)
    return errors


def histogram_errors(source: Source, sample: Sample) -> list[float]:
    """What the noise of a measured potential does to Q_u and Q_l."""
    replicas = range(len(source.system.replicas))
    roles = [Role(f"replica{index}", "check", replica=index) for index in replicas]
    if not roles or not (runs := _coupled(source, sample, roles, CHUNKS_PER_CHECK)):
        return [0.0, 0.0]
    values = np.array([[estimate.value for estimate in run] for run in runs])
    return [estimators.standard_error(column) for column in values.T]


def _coupled(
    source: Source, sample: Sample, roles: list[Role], one_in: int
) -> list[tuple[Estimate, Estimate]]:
    """Estimates in each role from a part of the chunks; none unless most lanes survive."""
    chunks = source.chunks(sample.schedule, max(sample.chunks // one_in, 1), *roles)
    runs = np.split(np.concatenate(list(chunks)), len(roles))
    alive = np.all([records["alive"] for records in runs], axis=0)
    if alive.mean() < 1 / 2:
        return []
    return [source.estimates(records[alive], sample.window) for records in runs]


def _changes(source: Source, sample: Sample, roles: list[Role], one_in: int) -> list[Estimate]:
    """How Q_u and Q_l change between two roles."""
    if not (runs := _coupled(source, sample, roles, one_in)):
        return [Estimate(math.nan, np.full(2, math.nan))] * 2
    return [
        Estimate(a.value - b.value, a.influence - b.influence) for a, b in zip(*runs, strict=True)
    ]
