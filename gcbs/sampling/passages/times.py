"""What escapes and switching share: chunks that grow, and the density of the times."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate
from gcbs.sampling.batch import Settings
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.method import FATES, Formula, Method, Sample, Variant, merged
from gcbs.sampling.passages.runs import Levels, Runs

_BINS = 48  # a thousand times then give a density with errors of about 10 % near its peak
# Bins in a period, to show the peaks that a drive makes: the fewest that do, and enough.
_IN_PERIOD, _MOST_BINS = (7, 15), 300
# Chunks double in size after this many, so their number grows slowly and the overshoot is small.
_PER_DOUBLING = 8
_MOST_RUNS, _MOST_ROWS = 4096, 2**19  # of a chunk, and of the states of all its runs
_STEPS_OF_A_PERIOD = 2**13  # about what the paper's drive has


@dataclass(frozen=True)
class Bins:
    first: float  # the lowest edge
    width: float
    count: int

    @classmethod
    def over(cls, low: float, high: float, system: System) -> "Bins":
        """Return bins for these times.

        Under a drive a period holds whole bins, or a bin whole periods: else they would beat.
        """
        period = system.point.period * system.point.dynamics.driven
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

    def rows(self, runs: int, *own: str) -> np.ndarray:
        """Return an empty row for each run: a `value`, its number of `times`, and their `bins`."""
        numbers = [(name, float) for name in ("value", "times", *own)]
        return np.zeros(runs, [*FATES, *numbers, ("bins", float, (self.count,))])

    def add(self, rows: np.ndarray, run: np.ndarray, times: np.ndarray) -> None:
        """Count each time in the row of its run."""
        rows["times"] += np.bincount(run, minlength=len(rows))
        index = np.floor((times - self.first) / self.width)
        inside = (index >= 0) & (index < self.count)
        np.add.at(rows["bins"], (run[inside], index[inside].astype(int)), 1)


@dataclass(frozen=True)
class Timing(Method):
    """Runs that are watched for crossings. Each row is the mean of some of them."""

    levels: Levels
    bins: Bins
    smallest: int  # runs in the first chunks
    usual_dt: float  # before any halving, which must not shrink the budget

    fewest_chunks: ClassVar[int] = 2

    @abstractmethod
    def measure(self, runs: Runs) -> np.ndarray:
        """Return a row for each run. Its value is NaN if it blew up."""

    @property
    def order(self) -> int:
        """The bridge knows nothing of noise that comes through another variable.

        If that variable relaxes within a few steps, the path is rough between two looks, and
        crossings are missed. Their number falls with dt, and only at far shorter steps with dt².
        """
        return self.system.order if len(self.system.point.dynamics.equations.variables) == 1 else 1

    def realizations(self, index: int) -> int:
        most = min(_MOST_RUNS, _MOST_ROWS // self.system.stepper.noises // LANES * LANES)
        return max(min(self.smallest << min(index // _PER_DOUBLING, 12), most), self.smallest)

    def default_budget(self, settings: Settings) -> float:
        return settings.usual_samples * budget_period(self.system, self.usual_dt)

    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        runs = Runs(system, self.levels, self.dt, entropy, self.realizations(index), variant)
        rows = self.measure(runs)
        rows["kept"] = np.isfinite(rows["value"])
        rows["lost"] = 1 - rows["kept"]
        return merged(rows, LANES)


def budget_period(system: System, dt: float) -> float:
    """Return the time that counts as a period in the default budget.

    Passages do not get more frequent with Ω. So a fast drive, or none, has as many steps to spend
    as the paper's.
    """
    return max(system.point.period * system.point.dynamics.driven, _STEPS_OF_A_PERIOD * dt)


def formula(name: str, bins: Bins) -> Formula:
    """Return the formula of the mean value, under this name, and of the density of the times."""

    def formula(means: Mapping[str, Means]) -> Quantities:
        (own,) = means.values()
        shares = own["bins"] / own["times"][:, None]
        return {name: own["value"], "density": shares / bins.width}

    return formula


def estimates(
    sample: Sample[Any], found: dict[str, Estimate], name: str, grain: float = 0
) -> dict[str, Estimate]:
    """Return the mean and the density, with errors that allow for what a sample has not yet seen.

    The mean's allows for one more row as odd as the oddest, or one run that is off by `grain`. So a
    mean that hangs on a few runs has a wide error, and runs that all agree do not have none. The
    density's allows for one more time in each bin.
    """
    bins, rows, runs = sample.method.bins, sample.rows, sample.started - sample.lost
    oddest = abs(rows.without_each["value"] - rows.means["value"]).max()
    one_time = 1 / (runs * rows.means["times"][0] * bins.width)
    density = replace(found["density"], at=bins.centres).widened(sampling=one_time)
    return {
        name: found[name].widened(sampling=max(oddest, grain / runs)),
        "density": density,
        "outside": Estimate(max(1 - density.value.sum() * bins.width, 0)),
    }
