"""A chunk: LANES realizations run on one schedule, and reduced to a few numbers each."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.sampling.response import estimators

# A realization has blown up once a block's mean of S is not finite, or is beyond any real state.
_LARGEST_S = 1e6
_PROBE_PERIODS = 8
_LEFT = 0.7  # of the way to the other well. Few return from there, and they are no hops.
_FATES = [("lost", bool), ("counts", bool)]  # blew up; did neither that nor leave its well


@dataclass(frozen=True)
class Schedule:
    transient: int  # periods to discard
    periods: int  # periods to measure
    blocks: int = 1  # in a half period; 1 where the memory of S spans half periods
    kept: int = 1  # blocks that are run; fewer where S has settled and the rest repeats
    window: int = 2  # the shortest lag, in blocks, to which covariances are summed
    plateau: int = 0  # the last of the kept blocks, which stand in for those not run
    plateau_window: int = 0  # the lag to which their covariances are summed

    @property
    def windows(self) -> list[int]:
        count = 3 if self.blocks > 1 else (self.periods // self.window).bit_length()
        return [self.window * 2**k for k in range(count)]


class Home(NamedTuple):
    """The well that realizations start in, and the one that they may leave it for."""

    S: float  # the mean over a period
    other: float


def _fates(u: np.ndarray, ensemble: Ensemble, blocks: int, home: Home | None) -> np.ndarray:
    """For each lane, whether it blew up and whether it counts."""
    length = ensemble.system.point.period / 2 / blocks
    largest = abs(u.view(float)).max(axis=(0, 1)).reshape(LANES, 2).max(axis=1)
    counts = whole = largest < _LARGEST_S * length
    if home:
        gap = home.other - home.S
        unit = length * np.sinc(1 / 2 / blocks)  # a block's level at S = 1
        means = estimators.period_means(u, math.pi / blocks) / (2 * u.shape[1] * unit)
        counts = whole & (((means - home.S) / gap).max(axis=0) < _LEFT)
        if counts.any():  # A short visit, or a hop at the very end, shows in no period's mean.
            S = np.vstack(
                [estimators.levels(u, math.pi / blocks).reshape(-1, LANES) / unit, ensemble.S]
            )
            counts &= ((S - S[:, counts].mean(axis=1, keepdims=True)) / gap).max(axis=0) < _LEFT
    return np.array([~whole, counts])


def _survivors(u: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return u if alive.all() else u.compress(alive, axis=-1)


def probe(ensemble: Ensemble, transient: int, blocks: int, home: Home | None) -> np.ndarray:
    """A Schedule's fields from `kept` on, or none if the memory of S is too long for blocks.

    Times are twice what a short run shows, so an exponential tail at its noise level ε leaves ε².
    """
    ensemble.skip(transient)
    u = ensemble.integrals(_PROBE_PERIODS, blocks, blocks)
    _, alive = _fates(u, ensemble, blocks, home)
    if alive.sum() < LANES // 2:
        return np.array([blocks, blocks // 2])  # the chunks will count the blow-ups
    u, angle, dynamics = _survivors(u, alive), math.pi / blocks, ensemble.system.point.dynamics
    memory = estimators.memory(u, angle)
    if memory is None:
        return np.array([], int)
    settling = estimators.settling(u, angle, mirrored=dynamics.symmetric and not home)
    window, settled = 2 * memory, 2 * max(settling, memory)
    if (dynamics.driven and not dynamics.drive.flat) or settled + window >= 2 * blocks // 3:
        return np.array([blocks, window])
    late = u[:, settled:]
    # A switch excites every slow mode, so its memory bounds a tail too faint to see at rest.
    late_window = min(max(2 * (estimators.memory(late, angle) or window) - 1, memory), window)
    at_rest = (blocks - settled) * estimators.plateau_variance(late, angle, late_window).mean()
    share = at_rest / estimators.short_variances(u, angle, [window], 0).mean()
    plateau = _cheapest_plateau(settled, late_window, share, blocks)
    return np.array([settled + plateau, window, plateau, late_window])


def _cheapest_plateau(settled: int, window: int, share: float, blocks: int) -> int:
    """The length that minimizes cost × variance, if the plateau holds this share of σ²."""
    lengths = np.arange(window + 1, blocks - settled + 1)
    # Squared relative errors of one half period: a switch is one sample with a heavy tail.
    switch, at_rest = 4, 4 * (window + 0.5) / (lengths - window / 2)
    variance = (1 - share) ** 2 * switch + share**2 * at_rest
    return int(lengths[np.argmin((settled + lengths) * variance)])


def _integrals(ensemble: Ensemble, schedule: Schedule) -> tuple[np.ndarray, int]:
    """Of the measured periods and, if there is a transient, the one before; and which it is."""
    lead = min(schedule.transient, 1)
    ensemble.skip(schedule.transient - lead)
    return ensemble.integrals(lead + schedule.periods, schedule.blocks, schedule.kept), lead


def pair(
    first: Ensemble, shifted: Ensemble, schedule: Schedule, home: Home | None, boost: float
) -> np.ndarray:
    """One record per pair of realizations: half the difference of their Z, over the boost."""
    records = np.zeros(LANES, [*_FATES, ("Z", complex)])
    records["counts"] = True
    for ensemble, sign in (first, 1), (shifted, -1):
        u, lead = _integrals(ensemble, schedule)
        lost, counts = _fates(u, ensemble, schedule.blocks, home)
        records["lost"] |= lost
        records["counts"] &= counts
        u = np.where(counts, u[2 * lead :], 0)
        Z = estimators.mean_Z(u, math.pi / schedule.blocks, schedule.blocks, schedule.plateau)
        records["Z"] += sign * Z / (2 * boost)
    return records


def run(ensemble: Ensemble, schedule: Schedule, home: Home | None = None) -> np.ndarray:
    """One record per realization. Those that do not count have nothing else."""
    blocks, kept, plateau = schedule.blocks, schedule.kept, schedule.plateau
    u, lead = _integrals(ensemble, schedule)

    fields = [*_FATES, ("Z", complex), ("drift", complex), ("switches", int)]
    by_window: list[tuple[str, type]] = [("variances", float)]
    if blocks == 1:
        by_window += [("with_size", float), ("with_Z", complex)]
    records = np.zeros(LANES, [*fields, *((*field, len(schedule.windows)) for field in by_window)])
    records["lost"], alive = _fates(u, ensemble, blocks, home)
    if alive.sum() < 2:  # a covariance needs two
        return records
    u, angle = _survivors(u, alive), math.pi / blocks
    measured = u[2 * lead :]

    if blocks == 1:
        Z = measured[:, 0] * (-1.0) ** np.arange(len(measured))[:, None]
        variances = estimators.long_variances(Z, schedule.windows)
        with_size, with_Z = estimators.size_covariances(measured, Z, schedule.windows)
        records["with_size"][alive], records["with_Z"][alive] = with_size, with_Z
    else:
        variances = estimators.short_variances(u, angle, schedule.windows, 2 * lead)
    if plateau:
        stationary = measured[:, -plateau:]
        per_block = estimators.plateau_variance(stationary, angle, schedule.plateau_window)
        variances += (blocks - kept) * per_block[:, None]
        early, late = stationary[:, :1], stationary[:, -1:]
    else:
        early, late = np.split(measured, [2 * (schedule.periods // 4)])

    records["counts"] = alive
    records["Z"][alive] = estimators.mean_Z(measured, angle, blocks, plateau)
    records["variances"][alive] = variances
    records["switches"][alive] = estimators.switches(measured, angle)
    first, second = (
        estimators.mean_Z(part, angle, 1 if plateau else blocks, 0) for part in (early, late)
    )
    records["drift"][alive] = second - first
    return records
