"""Running LANES realizations on one schedule, and reducing each to a few numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import BLOWN_UP
from gcbs.sampling.method import FATES
from gcbs.sampling.response import estimators

_PILOT_PERIODS = 8
# A realization has left its well once it is this share of the way to the other. Few return from
# there, and those that do are no hops.
_LEFT = 0.7


@dataclass(frozen=True)
class Schedule:
    transient: int  # periods to discard
    periods: int  # to measure, in the first chunks
    blocks: int = 1  # in a half period; 1 where the memory of S spans half periods
    kept: int = 1  # blocks that are run; fewer where S has settled and the rest repeats
    window: int = 2  # the shortest lag, in blocks, to which covariances are summed
    plateau: int = 0  # the last of the kept blocks, which stand in for those not run
    plateau_window: int = 0  # the lag to which their covariances are summed

    @property
    def label(self) -> str:
        return f"{self.blocks}x{self.transient}+{self.periods}"

    @cached_property
    def windows(self) -> list[int]:
        """Where S remembers for long, a longer one costs much. So there are two to a doubling."""
        if self.blocks > 1:
            return [self.window, 2 * self.window, 4 * self.window]
        doublings = (self.periods // self.window).bit_length() - 1
        return [self.window * 2 ** (k // 2) * (2 + k % 2) // 2 for k in range(2 * doublings + 1)]


class Home(NamedTuple):
    """The well that realizations start in, and the one that they may leave it for."""

    S: float  # the mean over a period
    other: float


def _level(ensemble: Ensemble, blocks: int) -> float:
    """Return a block's level at S = 1."""
    return float(ensemble.system.point.period / 2 / blocks * np.sinc(1 / 2 / blocks))


def _middle(ensemble: Ensemble) -> float:
    """Return the S halfway between the outermost wells; 0 unless there are several."""
    S = [state[0] for state in ensemble.system.wells()]
    is_lopsided = len(S) > 1 and not ensemble.system.point.dynamics.symmetric
    return (S[0] + S[-1]) / 2 if is_lopsided else 0.0


def _fates(u: np.ndarray, ensemble: Ensemble, blocks: int, home: Home | None) -> np.ndarray:
    """Return for each lane whether it blew up, and whether it neither did that nor left home."""
    length = ensemble.system.point.period / 2 / blocks
    counts = whole = np.ones(LANES, bool)
    if not max(u.max(), -u.min()) < BLOWN_UP * length:  # which is quick to rule out
        counts = whole = abs(u).max(axis=(0, 1, 2)) < BLOWN_UP * length
    if home:
        gap = home.other - home.S
        unit = _level(ensemble, blocks)
        means = estimators.halves(u, blocks).period_means / (2 * u.shape[1] * unit)
        counts = whole & (((means - home.S) / gap).max(axis=0) < _LEFT)
        if counts.any():  # A short visit, or a hop at the very end, shows in no period's mean.
            S = np.vstack(
                [estimators.levels(u, math.pi / blocks).reshape(-1, LANES) / unit, ensemble.S]
            )
            counts &= ((S - S[:, counts].mean(axis=1, keepdims=True)) / gap).max(axis=0) < _LEFT
    return np.array([~whole, counts])


def _survivors(u: np.ndarray, alive: np.ndarray) -> np.ndarray:
    return u if alive.all() else u.compress(alive, axis=-1)


def pilot(ensemble: Ensemble, transient: int, blocks: int, home: Home | None) -> np.ndarray:
    """Return a Schedule's fields from `kept` on, or none if S remembers too long for blocks.

    Each time is twice what this short run shows. An exponential tail that its noise hides at the
    level ε has then fallen to ε².
    """
    ensemble.skip(transient)
    u = ensemble.integrals(_PILOT_PERIODS, blocks, blocks)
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
    late_window = min(late_window, blocks - settled - 1)
    at_rest = (blocks - settled) * estimators.plateau_variance(late, angle, late_window).mean()
    share = at_rest / estimators.short_variances(u, angle, [window], 0).mean()
    plateau = _cheapest_plateau(settled, late_window, share, blocks)
    return np.array([settled + plateau, window, plateau, late_window])


def _cheapest_plateau(settled: int, window: int, share: float, blocks: int) -> int:
    """Return the length that minimizes cost × variance, if the plateau holds this share of σ²."""
    lengths = np.arange(window + 1, blocks - settled + 1)
    # Squared relative errors of one half period: a switch is one sample with a heavy tail.
    switch, at_rest = 4, 4 * (window + 0.5) / (lengths - window / 2)
    variance = (1 - share) ** 2 * switch + share**2 * at_rest
    return int(lengths[np.argmin((settled + lengths) * variance)])


def _integrals(
    ensemble: Ensemble, schedule: Schedule, periods: int, with_noise: bool = False
) -> tuple[np.ndarray, int]:
    """Return the integrals, and how many half periods of the transient they begin with: 2 or 0."""
    lead = min(schedule.transient, 1)
    ensemble.skip(schedule.transient - lead)
    return ensemble.integrals(lead + periods, schedule.blocks, schedule.kept, with_noise), 2 * lead


def pair(
    first: Ensemble, shifted: Ensemble, schedule: Schedule, periods: int, home: Home | None
) -> np.ndarray:
    """Return a row for each pair, with half the difference of their Z."""
    rows = np.zeros(LANES, [*FATES, ("Z", complex)])
    rows["kept"] = 2
    for ensemble, sign in (first, 1), (shifted, -1):
        u, lead = _integrals(ensemble, schedule, periods)
        lost, counts = _fates(u, ensemble, schedule.blocks, home)
        rows["lost"] += lost
        rows["kept"] *= counts
        found = estimators.halves(_survivors(u[lead:], counts), schedule.blocks, schedule.plateau)
        rows["Z"][counts] += sign * estimators.mean_of(found.Z) / 2
    return rows


def run(
    ensemble: Ensemble, schedule: Schedule, periods: int, home: Home | None = None
) -> np.ndarray:
    """Return a row for each realization. One that does not count holds only its fate."""
    blocks, kept, plateau, windows = (
        schedule.blocks,
        schedule.kept,
        schedule.plateau,
        schedule.windows,
    )
    # Where S follows its noise, the noise's chance fluctuations are a control variate.
    controls = blocks == 1 and not (home or ensemble.system.blows_up or ensemble.system.alone)
    u, lead = _integrals(ensemble, schedule, periods, controls)
    u, noise = np.ascontiguousarray(u[:, :, :2]), u[lead:, :, 2:]

    fields = [*FATES, ("Z", complex), ("noise_Z", complex), ("drift", complex), ("switches", int)]
    by_window: list[tuple[str, type]] = [("variances", float), ("noise_variances", float)]
    if blocks == 1:
        by_window += [("with_size", float), ("with_Z", complex)]
    rows = np.zeros(LANES, [*fields, *((*field, len(windows)) for field in by_window)])
    rows["lost"], alive = _fates(u, ensemble, blocks, home)
    if alive.sum() < 2:  # a covariance needs two
        return rows
    u, angle = _survivors(u, alive), math.pi / blocks
    found = estimators.halves(u[lead:], blocks, plateau)

    if blocks == 1:
        variances, with_size, with_Z = estimators.long_covariances(u[lead:], windows)
        rows["with_size"][alive], rows["with_Z"][alive] = with_size, with_Z
    else:
        variances = estimators.short_variances(u, angle, windows, lead)
    if controls:
        # exp(-iΩt) changes its sign from one half period to the next.
        even, odd = (estimators.mean_of(noise[first::2, 0]) for first in (0, 1))
        rows["noise_Z"] = (even - odd) / 2
        expected = ensemble.system.point.period / 2
        rows["noise_variances"] = estimators.long_variances(noise, windows) - expected
    if plateau:
        per_block = estimators.plateau_variance(u[lead:, -plateau:], angle, schedule.plateau_window)
        variances += (blocks - kept) * per_block[:, None]
        drift = estimators.mean_of(found.change)
    else:
        early = 2 * (schedule.periods // 4)
        drift = estimators.mean_of(found.Z[early:]) - estimators.mean_of(found.Z[:early])

    rows["kept"], rows["variances"][alive], rows["drift"][alive] = alive, variances, drift
    rows["Z"][alive] = estimators.mean_of(found.Z)
    rows["switches"][alive] = found.switches(
        _middle(ensemble) * 2 * kept * _level(ensemble, blocks)
    )
    return rows
