"""The steps from t = 0 to `until`, and the drive on them.

A model's step is a drift and then a kick, and the state after it is only of first order. So the
time is cut into stretches, and each begins and ends with half a drift. That is Strang's splitting,
whose state at the end of a stretch has weak order 2. A stretch ends at every time that was asked
for, and at every jump of the drive.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.physics.evolution import Evolution

_MOVE = np.dtype(
    [
        ("dt", float),  # of the drift
        ("kick", float),  # the factor of the increments: the root of the kick's time over dt
        ("early", float),  # F at the start, the middle and the end of the drift
        ("middle", float),
        ("late", float),
        ("look", int),  # the index of the time at which it ends, or -1
    ]
)
# A unit that slides down a steep wall relaxes at a rate of at most 2/t. A step of t/4 follows that.
_GROWTH = 1 / 4
_INSIDE = 1e-7  # of a stretch. F is read this far from its ends, which may be jumps.


@dataclass(frozen=True)
class Schedule:
    asked: Evolution
    drive: Drive | None
    longest: float  # step
    first: float  # step. A start far from rest needs a shorter one, from which the steps grow.
    most: int  # steps in a leg, roughly

    @property
    def dt(self) -> float:
        """The usual step, of which an even number fits between two nodes."""
        spacing = self.asked.until / self.asked.times / self.parts
        return float(spacing / _steps(spacing, self.longest))

    @property
    def parts(self) -> int:
        """Into how many the nodes cut the interval between two times, so that a leg stays short."""
        return math.ceil(self.asked.until / self.asked.times / self.longest / self.most)

    def legs(self, stops: Sequence[int]) -> Iterator[tuple[int, int]]:
        """Yield the first and the last node of each leg. One ends at each time of these indices."""
        stride = max(int(self.most * self.dt * self.asked.times * self.parts / self.asked.until), 1)
        node = 0
        for stop in stops:
            while node < stop * self.parts:
                last = min(node + stride, stop * self.parts)
                yield node, last
                node = last


@lru_cache(maxsize=32)
def moves(schedule: Schedule, first: int, last: int, finer: float) -> np.ndarray:
    """Return the moves from one node to another, with `finer` times as many steps as usual.

    That is ½ or a power of 2, so the steps of one table nest in those of the next.
    """
    asked = schedule.asked
    indices = np.arange(first, last + 1)
    nodes = asked.until * (indices / (asked.times * schedule.parts))
    cuts = np.concatenate([_early(schedule), _jumps(schedule.drive, nodes[0], nodes[-1])])
    ends = np.union1d(nodes, cuts[(nodes[0] < cuts) & (cuts < nodes[-1])])
    lengths = np.diff(ends)
    longest = np.minimum(schedule.longest, schedule.first + _GROWTH * ends[:-1])
    steps = np.round(finer * _steps(lengths, longest)).astype(int)

    # A stretch of n steps has n + 1 drifts, of which the first and the last are halves.
    lasts = np.cumsum(steps + 1) - 1
    stretch = np.repeat(np.arange(len(steps)), steps + 1)
    n = steps[stretch]
    k = np.arange(len(stretch)) - (lasts - steps)[stretch]
    begins = np.maximum(k - 0.5, 0) / n
    shares = np.minimum(k + 0.5, n) / n - begins

    table = np.zeros(len(stretch), _MOVE)
    table["dt"] = shares * lengths[stretch]
    table["kick"] = np.sqrt(1 / (n * shares)) * (k < n)
    table["kick"][(k > 0) & (k < n)] = 1  # exactly, so that the kernel can leave it out
    for name, part in (("early", 0), ("middle", 0.5), ("late", 1)) if schedule.drive else ():
        within = np.clip(begins + part * shares, _INSIDE, 1 - _INSIDE)
        table[name] = schedule.drive(ends[stretch] + within * lengths[stretch])  # type: ignore[misc]
    table["look"] = -1
    is_time = indices[1:] % schedule.parts == 0
    at_times = ends[1:].searchsorted(nodes[1:][is_time])
    table["look"][lasts[at_times]] = indices[1:][is_time] // schedule.parts
    if first:
        return table
    at_start = np.zeros(1, _MOVE)  # It moves nothing, and looks.
    at_start[["early", "middle", "late"]] = table["early"][0]
    return np.concatenate([at_start, table])


def _steps(length: np.ndarray | float, longest: np.ndarray | float) -> np.ndarray:
    """Return the fewest that are short enough. They are even, so that the step can be doubled."""
    return 2 * np.ceil(length / longest / 2 * (1 - 1e-9))


def _early(schedule: Schedule) -> np.ndarray:
    """Return the times at which the first step has grown, each twice the one before."""
    doublings = math.ceil(math.log2(schedule.longest / schedule.first))
    return schedule.first / _GROWTH * 2.0 ** np.arange(doublings)


def _jumps(drive: Drive | None, first: float, last: float) -> np.ndarray:
    """Return the times at which the drive may jump, in the periods from one time to another."""
    if not drive or drive.waveform == "sine":
        return np.empty(0)
    phases = np.array([piece.start for piece in drive.pieces])
    periods = np.arange(first // drive.period, last // drive.period + 1)
    return (drive.period * periods[:, None] + phases / drive.Omega).ravel()
