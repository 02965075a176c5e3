"""Realizations whose moments and histogram of S are integrated along the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.lanes import Rows, Stack, add_at, floor, if_less, like, stack
from gcbs.kernels.schemes import Path
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import BLOWN_UP, System
from gcbs.physics.outcome import doubt
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.jackknife import z_score
from gcbs.sampling.method import DRIFTING, FATES, Method, Review, Sample, Variant
from gcbs.sampling.passages.times import budget_period

# The means of S, |S|, S², S³ and S⁴, and of how far S lies beyond the user's origin. In the frame
# that origin may be far away, and |S - origin| would then lose the digits of S.
MEAN, ABS, SQUARE, CUBE, FOURTH, BEYOND = MOMENTS = range(6)
BINS = 96  # enough for two narrow peaks with the gap between them
# A realization discards two blocks, and measures eight.
_DISCARDED, _BLOCKS = 2, 8
# Neighbouring blocks have the correlation τ/2b if S remembers for τ. Below this one, the start has
# had six τ to fade, and the smallest sample measures the correlation to a quarter of that.
_CORRELATED = 0.15
BLOCK_OVER_MEMORY = 4  # which leaves a correlation just below that
_HARMLESS = 0.2  # of the target. A smaller trace of the start is an error, and no flaw.


class Moments(NamedTuple):
    """The integrand of the moments. The rows after theirs gain the time spent in each bin."""

    first: float  # the lowest edge
    width: float
    origin: float  # the size of the user's
    # The weights of the two sides of the frame's centre: 1 for that of the origin, or 1/2 for both
    # if each S stands for its mirror image too.
    above: float
    below: float

    @property
    def height(self) -> int:
        return len(MOMENTS)

    def summands(self, stretch: Any, total: Rows, memory: Any) -> Callable[[Path], Stack]:
        def at(S: Any, weight: int) -> Stack:
            index = floor((S - self.first) * (1 / self.width))
            # A last row takes what lies outside, and NaN.
            index = if_less(-1, index, if_less(index, BINS, index, BINS), BINS)
            add_at(total, index + len(MOMENTS), weight * stretch.dt / 6)
            S = like(total, S)  # A variance may be a small difference of two moments.
            excess = abs(S) - self.origin
            beyond = if_less(0, excess, excess, 0) * if_less(0, S, self.above, self.below)
            square = S * S
            return weight * stack([S, abs(S), square, square * S, square * square, beyond])

        return lambda S: at(S[0], 1) + at(S[1], 4) + at(S[2], 1)


def origin_of(system: System) -> float:
    """Return the S at which the user's observable is 0."""
    return float(system.point.frame.observable.to_frame(0.0))


@dataclass(frozen=True)
class Averaging(Method):
    batch: Batch
    block: int  # in periods
    where: str = ""  # the wells that it starts in, if not in all

    @cached_property
    def name(self) -> str:
        return f"averages{self.where}-{self._lead}+{self.block}"

    def duration(self, index: int) -> float:
        return _BLOCKS * self.block * self.system.point.period

    def default_budget(self, settings: Settings) -> float:
        """Hops do not get more frequent with Ω, so this is the budget of a count of passages."""
        return settings.usual_samples * budget_period(self.system, self.system.dt)

    @cached_property
    def bins(self) -> Moments:
        """They cover what a pilot has seen. All batches share it."""
        low, high = self.batch.work.one(f"range-{self.name}-{self.dt:.9g}", self._range).tolist()
        origin = origin_of(self.system)
        above = float(origin >= 0)
        if self.system.point.dynamics.symmetric:
            low, high, above = min(low, -high), max(high, -low), 0.5
        margin = (high - low) / 10 or 1e-6 * abs(high) or 1.0  # for the tails that it missed
        return Moments(
            low - margin, (high - low + 2 * margin) / BINS, abs(origin), above, 1 - above
        )

    @np.errstate(all="ignore")  # A realization that blows up shows in its moments.
    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        ensemble = Ensemble(system, self.dt, entropy, variant.step, variant.paired)
        ensemble.skip(self._lead)
        height = len(MOMENTS) + BINS + 1
        blocks = np.array([ensemble.totals(self.block, self.bins, height) for _ in range(_BLOCKS)])
        blocks /= self.block * system.point.period
        moments, shares = blocks[:, : len(MOMENTS)], blocks[:, len(MOMENTS) : -1].mean(axis=0)
        if system.point.dynamics.symmetric:  # Each realization stands for its mirror image too.
            moments[:, [MEAN, CUBE]], shares = 0, (shares + shares[::-1]) / 2

        by_moment = [(name, float, len(MOMENTS)) for name in ("moments", "drift", "same", "next")]
        rows = np.zeros(LANES, [*FATES, *by_moment, ("shares", float, BINS)])
        rows["kept"] = alive = (moments[:, SQUARE] < BLOWN_UP**2).all(axis=0)
        rows["lost"], rows["shares"], rows["moments"] = ~alive, shares.T, moments.mean(axis=0).T
        rows["drift"] = (moments[0] - moments[1:].mean(axis=0)).T
        y = moments - moments[..., alive].sum(axis=2, keepdims=True) / alive.sum()
        rows["same"], rows["next"] = (y * y).mean(axis=0).T, (y[1:] * y[:-1]).mean(axis=0).T
        return rows

    def review(self, sample: Sample[Any]) -> Review:
        """Blocks are long enough if they are all but independent, and the first is as the rest."""
        mean = {name: sample.rows.means[name][0] for name in ("moments", "same", "next")}
        size, variance = mean["moments"][ABS], mean["moments"][SQUARE] - mean["moments"][MEAN] ** 2
        # A change of each moment by its scale would change a targeted quantity by all of itself.
        scales = np.array([min(size, variance / size), size, variance, *[math.inf] * 3])
        harmless = _HARMLESS * self.batch.settings.target_error * scales
        correlation = np.where(mean["next"] > harmless**2, mean["next"] / mean["same"], 0).max()
        if correlation < _CORRELATED and (self.trace_of_start(sample) <= harmless).all():
            return Review()
        longer = replace(self, block=self.block * (4 if correlation > 2 * _CORRELATED else 2))
        return Review(doubt("long_memory"), longer)

    def trace_of_start(self, sample: Sample[Any]) -> np.ndarray:
        """Return by how much the first block shifts each moment, where that is beyond chance.

        Its share counts twice, since the later blocks may be shifted too.
        """
        drifts = sample.rows.columns["drift"]
        is_real = [z_score(drift) > DRIFTING for drift in drifts.T]
        return abs(drifts.mean(axis=0)) * is_real / (_BLOCKS / 2)

    @property
    def _lead(self) -> int:
        """The periods to discard."""
        if (stated := self.batch.settings.transient) is None:
            return _DISCARDED * self.block
        return math.ceil(stated / self.system.point.period)

    def _range(self) -> np.ndarray:
        system = self.system
        entropy = system.point.entropy(self.batch.settings.seed, "range", self.name)
        ensemble, seen = Ensemble(system, self.dt, entropy), []
        ensemble.skip(self._lead)
        looks = min(math.ceil(system.point.period / 4 / self.dt), 2048)  # in a half period
        for _ in range(_BLOCKS):
            ensemble.skip(self.block - 1)
            seen.append(ensemble.means(1, looks))
        S = np.concatenate(seen)
        S = S[:, (abs(S) < BLOWN_UP).all(axis=0)]
        return np.array([S.min(), S.max()]) if S.size else np.zeros(2)
