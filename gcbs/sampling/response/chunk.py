"""A chunk: LANES realizations run on one schedule, and reduced to a few numbers each."""

import math
from dataclasses import dataclass

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.sampling.response import estimators

# A realization has blown up once a block's mean of S is not finite, or is beyond any real state.
_LARGEST_S = 1e3
_PROBE_PERIODS = 8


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


def _alive(u: np.ndarray, ensemble: Ensemble, blocks: int) -> np.ndarray:
    largest = _LARGEST_S * ensemble.system.point.period / 2 / blocks
    return (abs(u.view(float)).max(axis=(0, 1)) < largest).reshape(LANES, 2).all(axis=1)


def _survivors(u: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return u if alive.all() else u.compress(alive, axis=-1)


def probe(ensemble: Ensemble, transient: int, blocks: int) -> np.ndarray:
    """A Schedule's fields from `kept` on, or none if the memory of S is too long for blocks.

    Times are twice what a short run shows, so an exponential tail at its noise level ε leaves ε².
    """
    ensemble.skip(transient)
    u = ensemble.integrals(_PROBE_PERIODS, blocks, blocks)
    alive = _alive(u, ensemble, blocks)
    if alive.sum() < LANES // 2:
        return np.array([blocks, blocks // 2])  # the chunks will count the blow-ups
    u, angle = _survivors(u, alive), math.pi / blocks
    memory = estimators.memory(u, angle)
    if memory is None:
        return np.array([], int)
    window, settled = 2 * memory, 2 * max(estimators.settling(u, angle), memory)
    if not ensemble.system.point.dynamics.drive.flat or settled + window >= 2 * blocks // 3:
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


def run(ensemble: Ensemble, schedule: Schedule) -> np.ndarray:
    """One record per realization. Those that blew up have `alive` false and nothing else."""
    blocks, kept, plateau = schedule.blocks, schedule.kept, schedule.plateau
    lead = min(schedule.transient, 1)
    ensemble.skip(schedule.transient - lead)
    u = ensemble.integrals(lead + schedule.periods, blocks, kept)

    fields = [("alive", bool), ("Z", complex), ("drift", complex), ("switches", int)]
    by_window: list[tuple[str, type]] = [("variances", float)]
    if blocks == 1:
        by_window += [("with_size", float), ("with_Z", complex)]
    records = np.zeros(LANES, [*fields, *((*field, len(schedule.windows)) for field in by_window)])
    alive = _alive(u, ensemble, blocks)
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

    records["alive"] = alive
    records["Z"][alive] = estimators.mean_Z(measured, angle, blocks, plateau)
    records["variances"][alive] = variances
    records["switches"][alive] = estimators.switches(measured, angle)
    first, second = (
        estimators.mean_Z(part, angle, 1 if plateau else blocks, 0) for part in (early, late)
    )
    records["drift"][alive] = second - first
    return records
