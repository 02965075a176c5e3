"""A chunk: LANES realizations, reduced as they run to a record of fixed size."""

from dataclasses import dataclass

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.sampling.spectrum import estimators
from gcbs.sampling.spectrum.plan import WINDOWS, Plan, smooth

_AT_ONCE = 2**16  # numbers in one transform: larger ones leave the processor's cache


def run(ensemble: Ensemble, plan: Plan, segments: int) -> np.ndarray:
    """All estimates as [realization, index in plan.parts]; NaN for one that blew up."""
    first, ahead = plan.segment * plan.blocks, plan.ahead * plan.blocks
    lags = max(WINDOWS[-1] * plan.window, plan.lags[-1] + 2)
    size = smooth(first + lags)
    y = np.empty((LANES, first + ahead), np.float32)
    sums, totals = np.zeros((LANES, lags)), np.zeros((LANES, plan.blocks))

    def fill(start: int, end: int) -> None:
        stride = max(_AT_ONCE // 16 // plan.blocks, 1) * plan.blocks
        for at in range(start, end, stride):
            periods = min(stride, end - at) // plan.blocks
            S = ensemble.means(periods, plan.blocks // 2).T
            totals[:] += S.reshape(LANES, periods, -1).sum(axis=1)
            y[:, at : at + S.shape[1]] = estimators.fluctuations(S)

    with np.errstate(all="ignore"):  # A realization that blows up shows in its total.
        ensemble.skip(plan.transient)
        fill(first, first + ahead)
        for _ in range(segments):
            y[:, :ahead] = y[:, first:]
            fill(ahead, first + ahead)
            for group in _groups(size):
                sums[group] += estimators.products(y[group, : first + lags], first, size, lags)
        sums /= segments * first
        totals /= segments * plan.segment + plan.ahead
        return _estimates(ensemble, plan, sums, totals)


def _estimates(
    ensemble: Ensemble, plan: Plan, covariance: np.ndarray, means: np.ndarray
) -> np.ndarray:
    alive = np.isfinite(means).all(axis=1)
    total, others = means[alive].sum(axis=0), alive.sum() - 1
    steps = round(plan.steps / ensemble.factor)
    white = bool(ensemble.system.point.dynamics.noise(1.0)[0])
    found = np.concatenate(
        [
            np.hstack(
                estimators.spectra(covariance[group], plan, steps, white)
                + estimators.correlation(covariance[group], plan, steps)
                + estimators.response(means[group], (total - means[group]) / others, plan)
            )
            for group in _groups(plan.padded)
        ]
    )
    found[~alive] = np.nan
    # A realization enters the products of the others too, which doubles its influence.
    coherent = found[:, plan.parts["C_coh"]]
    coherent += coherent - coherent[alive].sum(axis=0) / alive.sum()
    return found


def _groups(size: int) -> list[slice]:
    together = max(_AT_ONCE // size // 4, 1) * 4  # The transform takes four rows in a vector.
    return [slice(lane, lane + together) for lane in range(0, LANES, together)]


def record(estimates: np.ndarray) -> np.ndarray:
    """What is kept of them: the survivors' number, their mean and its variance."""
    alive = estimates[np.isfinite(estimates).all(axis=1)]
    if len(alive) < 2:
        return np.zeros((3, estimates.shape[1]))
    mean = alive.mean(axis=0)
    return np.array([np.full(mean.size, len(alive)), mean, alive.var(axis=0, ddof=1) / len(alive)])


@dataclass(frozen=True)
class Pool:
    """The records of chunks, summed with the periods that each measured as its weight."""

    periods: int = 0
    started: int = 0  # realizations
    survived: int = 0
    total: np.ndarray | float = 0.0
    variance: np.ndarray | float = 0.0

    def plus(self, record: np.ndarray, length: int) -> "Pool":
        alive = int(record[0, 0])
        weight = alive * length
        return Pool(
            self.periods + weight,
            self.started + LANES,
            self.survived + alive,
            self.total + weight * record[1],
            self.variance + float(weight) ** 2 * record[2],
        )

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.total) / (self.periods or np.nan)

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(self.variance) / (self.periods or np.nan)
