"""Realizations whose block means of S stream into a correlation, so that memory stays bounded."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, doubt
from gcbs.physics.spectrum import FALL, landmarks
from gcbs.sampling.batch import Settings
from gcbs.sampling.method import FATES, Method, Review, Sample, Variant, merged
from gcbs.sampling.spectrum import estimators
from gcbs.sampling.spectrum.resolution import LONGEST_WINDOW, WINDOWS, Resolution, smooth

_AT_ONCE = 2**16  # numbers in one transform: larger ones leave the processor's cache
# Chunks double in length after this many, so that ten times the periods add few of them.
_PER_DOUBLING = 4
_MOST_BLOCKS = 2**24  # of a chunk's realization, so that a kill loses about a minute at most


@dataclass(frozen=True)
class Correlator(Method):
    top: float  # the highest frequency
    memory: float  # the shortest window
    transient: float | None  # the user's
    stays_short: bool = False  # Where realizations blow up, longer ones would be lost more often.
    may_widen: bool = True  # Where hops are too rare to sample, no window would hold them.

    @cached_property
    def grid(self) -> Resolution:
        dynamics, wait = self.system.point.dynamics, self.transient
        if wait is None:
            wait = max(self.system.transient, WINDOWS[1] * self.memory)
        return Resolution.of(dynamics.drive, dynamics.driven, self.dt, self.top, self.memory, wait)

    @cached_property
    def name(self) -> str:
        return f"spectrum-{self.grid.label}" + "-short" * self.stays_short

    @property
    def step(self) -> float:
        return self.grid.dt

    def halved(self) -> "Correlator":
        return replace(self, dt=self.step / 2)

    def duration(self, index: int) -> float:
        return self._segments(index) * self.grid.segment * self.system.point.period

    def default_budget(self, settings: Settings) -> float:
        """P(0) sees every slow mode however fast the drive is, and short periods cost little."""
        system = self.system
        more = min(math.ceil(15 * system.transient / system.point.period), 10)
        return more * super().default_budget(settings)

    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        ensemble = Ensemble(system, self.step, entropy, variant.step, variant.paired)
        with np.errstate(all="ignore"):  # A realization that blows up shows in its means.
            rows = _curves(
                ensemble, self.grid, *_correlate(ensemble, self.grid, self._segments(index))
            )
        # A row has thousands of numbers. Some fifty rows are enough for a reliable error.
        return merged(rows, 16 if index < self.fewest_chunks else 8)

    def review(self, sample: Sample[Any]) -> Review:
        """The window holds the memory of S if one of half and one of twice its length agree."""
        if sample.lost and not self.stays_short and len(sample.chunks) > _PER_DOUBLING:
            return Review(doubt("blew_up"), replace(self, stays_short=True))
        P = replace(sample.rows.mean("P"), at=self.grid.omega)
        size = np.maximum(abs(P.value), FALL * P.value.max())
        target = sample.batch.settings.target_error
        # Chance gets many tries among all the frequencies, and few among those that matter most.
        sigmas = np.full(len(size), 4.5)
        sigmas[landmarks(P, self.grid.drive.Omega)] = 3
        for name, allowed, factor in (("remainder", target / 2, 4), ("widening", target, 2)):
            change = sample.rows.mean(name)
            if np.any(abs(change.value) > np.maximum(sigmas * change.sampling, allowed * size)):
                wider = replace(self, memory=factor * self.grid.window * self.grid.width)
                if self.grid.window == LONGEST_WINDOW:
                    return Review(doubt("longest_window"))
                return Review(doubt("long_memory"), wider if self.may_widen else None)
        return Review()

    def window_error(self, estimates: dict[str, Estimate]) -> np.ndarray:
        """Return by how much the window may bias P."""
        remainder, widening = estimates["remainder"], estimates["widening"]
        # What the longest window adds counts as far as it stands out of its noise.
        seen = np.sqrt(np.maximum(remainder.value**2 - (2 * remainder.sampling) ** 2, 0))
        # Of what the window adds to the shortest, a quarter is taken to be missing still. An
        # exponential decay that has passed the review leaves less than a tenth.
        return np.hypot(seen, widening.value / 4)

    def _segments(self, index: int) -> int:
        """Return the length of a chunk. It is never less than the periods that it discards."""
        grid = self.grid
        shortest = math.ceil((grid.transient + grid.ahead) / grid.segment)
        longest = 1 if self.stays_short else _MOST_BLOCKS // (grid.segment * grid.blocks)
        return max(min(shortest * 2 ** min(index // _PER_DOUBLING, 30), longest), shortest)


def _correlate(
    ensemble: Ensemble, grid: Resolution, segments: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each realization's covariance of S by lag, and its mean of S in each block."""
    first, ahead = grid.segment * grid.blocks, grid.ahead * grid.blocks
    lags = max(WINDOWS[-1] * grid.window, grid.lags[-1] + 2)
    size = smooth(first + lags)
    y = np.empty((LANES, first + ahead), np.float32)
    sums, totals = np.zeros((LANES, lags)), np.zeros((LANES, grid.blocks))

    def fill(start: int, end: int) -> None:
        stride = max(_AT_ONCE // 16 // grid.blocks, 1) * grid.blocks
        for at in range(start, end, stride):
            periods = min(stride, end - at) // grid.blocks
            S = ensemble.means(periods, grid.blocks // 2).T
            totals[:] += S.reshape(LANES, periods, -1).sum(axis=1)
            y[:, at : at + S.shape[1]] = estimators.fluctuations(S)

    ensemble.skip(grid.transient)
    fill(first, first + ahead)
    for _ in range(segments):
        y[:, :ahead] = y[:, first:]
        fill(ahead, first + ahead)
        for group in _groups(size):
            sums[group] += estimators.products(y[group, : first + lags], first, size, lags)
    return sums / (segments * first), totals / (segments * grid.segment + grid.ahead)


def _curves(
    ensemble: Ensemble, grid: Resolution, covariance: np.ndarray, means: np.ndarray
) -> np.ndarray:
    """Return a row of curves for each realization."""
    alive = np.isfinite(means).all(axis=1)
    total, others = means[alive].sum(axis=0), alive.sum() - 1
    steps = round(grid.steps / ensemble.factor)
    white = ensemble.system.diffusion > 0
    groups = [
        estimators.spectra(covariance[group], grid, steps, white)
        | estimators.correlation(covariance[group], grid, steps)
        | estimators.response(means[group], (total - means[group]) / others, grid)
        for group in _groups(grid.padded)
    ]
    curves = {name: np.concatenate([group[name] for group in groups]) for name in groups[0]}
    # A realization enters the products of the others too, which doubles its influence.
    curves["C_coh"] += curves["C_coh"] - curves["C_coh"][alive].sum(axis=0) / alive.sum()
    rows = np.zeros(LANES, [*FATES, *((name, float, c.shape[1:]) for name, c in curves.items())])
    for name, curve in curves.items():
        rows[name] = curve
    # One that is on its way to a blow-up can overflow in a product, though its mean is finite.
    alive &= np.isfinite(rows.view(float).reshape(LANES, -1)).all(axis=1)
    rows["kept"], rows["lost"] = alive, ~alive
    return rows


def _groups(size: int) -> list[slice]:
    together = max(_AT_ONCE // size // 4, 1) * 4  # The transform takes four rows in a vector.
    return [slice(lane, lane + together) for lane in range(0, LANES, together)]
