"""Sums over independent runs, which take the same room for any number of them, and estimates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

# What a run gives. The bins of its times follow these columns.
VALUE = 0  # its escape time, or its rate
SPENT = 1  # the time that it ran
STUCK = 2  # its share of values that never crossed
TREND = 3  # its passages in the second half, less those in the first
TIMES = 4  # how many times it gave, within the bins or not
_BINS = 48  # a thousand times then give a density with errors of about 10 % near its peak
# Bins in a period, to show the peaks that a drive makes: the fewest that do, and enough.
_IN_PERIOD, _MOST_BINS = (7, 15), 300


class Estimate(NamedTuple):
    value: float
    error: float


@dataclass(frozen=True)
class Bins:
    first: float  # the lowest edge
    width: float
    count: int

    @classmethod
    def over(cls, low: float, high: float, period: float | None) -> "Bins":
        """Under a drive a period holds whole bins, or a bin whole periods: else they would beat."""
        low = low if low > high / 3 else 0.0
        width = (high - low) / _BINS
        if period and (room := _MOST_BINS * period / (high - low)) >= _IN_PERIOD[0]:
            count = max(period / width, min(room, _IN_PERIOD[1]))
            width = period / (2 * (count // 2) + 1)  # odd, so that T/2 is the middle of a bin
        elif period:
            width = period * max(round(width / period), 1)
        first = math.floor(low / width) * width
        return cls(first, width, math.ceil((high - first) / width - 1e-9))

    @property
    def last(self) -> float:
        return self.first + self.count * self.width

    @property
    def centres(self) -> np.ndarray:
        return self.first + (np.arange(self.count) + 0.5) * self.width

    def columns(self, runs: int, run: np.ndarray, times: np.ndarray) -> np.ndarray:
        """[run, column], with TIMES and the bins filled in."""
        columns = np.zeros((runs, TIMES + 1 + self.count))
        columns[:, TIMES] = np.bincount(run, minlength=runs)
        index = np.floor((times - self.first) / self.width)
        inside = (index >= 0) & (index < self.count)
        np.add.at(columns, (run[inside], TIMES + 1 + index[inside].astype(int)), 1)
        return columns


class Tally(NamedTuple):
    """Each field has an entry for each column."""

    counts: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    with_times: np.ndarray  # the products with the column TIMES
    highest: np.ndarray
    lowest: np.ndarray

    @classmethod
    def of(cls, columns: np.ndarray) -> "Tally":
        """Of the runs whose value is a number."""
        kept = columns[np.isfinite(columns[:, VALUE])]
        sums = (part.sum(axis=0) for part in (kept**0, kept, kept**2, kept * kept[:, [TIMES]]))
        ends = kept.max(axis=0, initial=-np.inf), kept.min(axis=0, initial=np.inf)
        return cls._make([*sums, *ends])

    @classmethod
    def joined(cls, tallies: Iterable[np.ndarray]) -> "Tally":
        stacked = np.array(list(tallies))
        highest, lowest = stacked[:, 4].max(axis=0), stacked[:, 5].min(axis=0)
        return cls._make([*stacked[:, :4].sum(axis=0), highest, lowest])

    @property
    def runs(self) -> int:
        return int(self.counts[VALUE])

    def mean(self, column: int, grain: float = 0) -> Estimate:
        """The error allows for one more run as odd as the oddest, or off by `grain` if none was.

        So a mean that hangs on a few runs has a wide error, and equal runs do not have none.
        """
        if (n := self.runs) < 2:
            return Estimate(math.nan, math.nan)
        mean = self.total[column] / n
        oddest = max(self.highest[column] - mean, mean - self.lowest[column], grain)
        scatter = max(self.squares[column] - n * mean**2, 0) + oddest**2
        return Estimate(float(mean), math.sqrt(scatter / (n * (n - 1))))

    def variance(self, column: int) -> float:
        return float(self.squares[column] / self.runs - (self.total[column] / self.runs) ** 2)

    def beside_shares(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sum of (bin - share × TIMES) over the runs, and its error, which allows for one more.

        The times of one run are not independent, so the error comes from the spread between runs.
        """
        bins = slice(TIMES + 1, None)
        total = self.total[bins] - shares * self.total[TIMES]
        squares = self.squares[bins] - shares * (
            2 * self.with_times[bins] - shares * self.squares[TIMES]
        )
        return total, np.sqrt(np.maximum(squares - total**2 / max(self.runs, 1), 0) + 1)
