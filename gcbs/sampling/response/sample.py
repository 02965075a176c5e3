"""The chunks that a result rests on: which schedule they follow, and whether it suffices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gcbs.kernels import LANES
from gcbs.sampling.response import estimators
from gcbs.sampling.response.chunk import Schedule
from gcbs.sampling.response.source import MAIN, Estimates, Source, blocks

FEWEST_CHUNKS = 3  # about a hundred realizations, so that the error bar itself is reliable
# The survivors of blow-ups stand for the model only if they are nearly all of the realizations.
_MOST_BLOW_UPS_PER_PERIOD, _MOST_LOST = 1 / 200, 1 / 10
_SHORT_PERIODS = 16
_LONG_PERIODS = (64, 256, 1024, 4096)
_GROWTH = 3  # at most, from one stage to the next: a first error bar can be far off


@dataclass(frozen=True)
class Sample:
    """The chunks of one schedule, assessed."""

    source: Source
    schedule: Schedule
    chunks: int
    records: np.ndarray  # of the realizations that count
    blow_ups: int
    window: int = -1  # index among the schedule's windows
    steady: bool = False  # no sign of a transient, or of memory beyond the windows

    @property
    def periods(self) -> int:
        return len(self.records) * self.schedule.periods

    @property
    def diverged(self) -> bool:
        return self.blow_ups > _allowed_blow_ups(self.schedule, self.chunks)

    @property
    def usable(self) -> bool:
        return not self.diverged and len(self.records) >= LANES // 2

    @property
    def switches(self) -> int:
        return int(self.records["switches"].sum())

    @cached_property
    def estimates(self) -> Estimates:
        return self.source.estimates(self.records, self.window)

    def affordable(self, periods: float) -> int:
        """The chunks that fit into a budget."""
        return max(int(periods) // (LANES * self.schedule.periods), FEWEST_CHUNKS)

    def grown(self, shortfall: float, most: int) -> "Sample":
        """The next stage towards `shortfall` times as many chunks."""
        count = min(math.ceil(self.chunks * min(shortfall, _GROWTH)), most)
        return draw(self.source, self.schedule, count)


def _allowed_blow_ups(schedule: Schedule, chunks: int) -> float:
    return min(_MOST_BLOW_UPS_PER_PERIOD * schedule.periods, _MOST_LOST) * chunks * LANES


def schedules(source: Source) -> Iterator[Schedule]:
    """Ever longer realizations. The first is always tried, the others if the budget allows."""
    settings, period, relaxation = (
        source.settings,
        source.system.point.period,
        source.system.relaxation,
    )

    def transient(periods: int) -> int:
        if settings.transient is None:
            return max(periods, math.ceil(relaxation / period))
        return math.ceil(settings.transient / period)

    count = blocks(source.system)
    in_blocks = source.probe(max(transient(1), 1)) if count > 1 else []
    if in_blocks:
        yield Schedule(transient(1), _SHORT_PERIODS, count, *in_blocks)
    # Under a fast drive, even the relaxation within a well spans many periods.
    window = 2 ** max(math.ceil(math.log2(relaxation / 4 / period)), 1)
    affordable = max(source.budget // (FEWEST_CHUNKS * LANES), 8)
    lengths = [periods for periods in _LONG_PERIODS if 4 * window <= periods <= affordable]
    for periods in lengths or ([] if in_blocks else [min(affordable, _LONG_PERIODS[-1])]):
        yield Schedule(transient(max(periods // 8, 8)), periods, window=min(window, periods // 4))


def draw(source: Source, schedule: Schedule, count: int = FEWEST_CHUNKS) -> Sample:
    """`count` chunks, or fewer if these already hold too many blow-ups for that many."""
    kept, lost = [], 0
    for records in source.chunks(schedule, count, MAIN):
        kept.append(records[records["counts"]])
        lost += int(records["lost"].sum())
        if lost > _allowed_blow_ups(schedule, count):
            break
    sample = Sample(source, schedule, len(kept), np.concatenate(kept), lost)
    if not sample.usable or source.boost:
        return sample
    window = _window(sample)
    steady = window is not None and not estimators.drifts(sample.records["drift"])
    return replace(sample, window=-1 if window is None else window, steady=steady)


def _window(sample: Sample) -> int | None:
    """The index of a window that holds the memory, if one does."""
    records, schedule = sample.records, sample.schedule
    if schedule.blocks > 1:  # the probe has measured the memory of S itself
        return estimators.sufficient_window(records["variances"], first_is_safe=True)
    sufficient = estimators.sufficient_window(records["variances"])
    outlasting = estimators.outlasting_window(
        records["variances"], records["with_size"], records["with_Z"], schedule.windows
    )
    return None if sufficient is None or outlasting is None else max(sufficient, outlasting)
