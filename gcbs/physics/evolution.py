"""What an evolution asks for, and the scales that its errors are measured against."""

import math
from typing import NamedTuple

import numpy as np

from gcbs.physics.drive import Drive

MOST_TIMES = 2000
_USUAL_TIMES = 100
_IN_A_PERIOD = 20  # times, which draw a smooth curve of the response to a drive
_DENSITIES = (0.1, 0.25, 0.5, 1)  # as shares of `until`. More is early, where most happens.
# A change by less than this share of the observable's size, or of its width, may be rounding.
_ROUNDING = 1e-9


class Evolution(NamedTuple):
    until: float
    times: int  # after t = 0, evenly spaced
    of: str  # S or units

    @property
    def t(self) -> np.ndarray:
        """All times, from 0 to `until`."""
        return np.linspace(0, self.until, self.times + 1)

    @property
    def densities(self) -> list[int]:
        """The indices of the times at which the density is given."""
        return sorted({math.ceil(share * self.times) for share in _DENSITIES})


def usual_times(until: float, drive: Drive | None) -> int:
    """Return how many times an evolution has by default: more if they have a drive to resolve."""
    needed = _IN_A_PERIOD * until / drive.period if drive else 1
    return min(_USUAL_TIMES * math.ceil(needed / _USUAL_TIMES), MOST_TIMES)


def scales(mean: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
    """Return what the errors of the two curves are relative to. Both are in a frame.

    That of the mean is its range or the largest standard deviation, since it may pass through 0.
    """
    least = _ROUNDING * max(float(abs(mean).max()), 1)
    largest = max(float(variance.max()), least**2)
    return max(float(np.ptp(mean)), math.sqrt(largest)), largest
