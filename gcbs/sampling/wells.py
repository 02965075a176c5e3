"""Which wells really hold S, and how often a run passes between them.

A run that never leaves a well looks steady and quiet, whatever the hops would add. So every sampler
has to know whether there are wells that it has not seen enough of.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

FEWEST_PASSAGES = 50  # so that their number, and the error bar that follows from it, is reliable
_LOOKS = 16  # in a half period
_APART = 4  # wells differ by this many of the fluctuations within one


@dataclass(frozen=True)
class Well:
    S: float
    state: np.ndarray  # of one realization in it
    reach: float = math.inf  # A mean of S that is farther off than this is not in it.


@dataclass(frozen=True)
class Barrier:
    """Two neighbouring wells that both hold S for tens of relaxation times."""

    system: System  # under the drive at which they do
    low: Well
    high: Well

    @property
    def levels(self) -> tuple[float, float]:
        """S has passed once it is three quarters of the way."""
        quarter = (self.high.S - self.low.S) / 4
        return self.low.S + quarter, self.high.S - quarter


@dataclass(frozen=True)
class Event:
    """Something so rare that a sample may hold too few of it."""

    what: str
    rate: float  # per unit time, within a factor of about 2
    Q_l: float  # that such events add


def epoch(system: System) -> float:
    """The time of one independent sample within a well: a period, or more under a fast drive."""
    return max(system.point.period, system.relaxation / 4)


def held(system: System, F: float) -> System:
    """The system under a constant force, with a nominal period of one `relaxation`."""
    Omega = 2 * math.pi / system.relaxation
    return replace(system, point=replace(system.point, A=F, Omega=Omega, waveform="1"))


def holding(system: System, dt: float, entropy: int, periods: int) -> list[Well]:
    """The wells in which most realizations that start there still are after these periods."""
    starts = system.wells()[: LANES // 2]
    if not starts:
        return []
    group = np.arange(LANES) % len(starts)
    spread = replace(system, start=lambda rng: np.array(starts)[group].T, alone=None)
    ensemble = Ensemble(spread, dt, entropy)
    window = max(round(system.relaxation / 8 / system.point.period), 1)
    ensemble.skip(max(periods - 2 * window, 0))
    if system.point.period < system.relaxation / 4 or periods > 1:
        before, last = ensemble.means(2 * window, 1).reshape(2, -1, LANES).mean(axis=1)
    else:
        before, last = ensemble.means(1, 4)[-2:]
    whole = np.isfinite(ensemble.S + last)
    if set(group[whole]) != set(group):
        return []
    noise = float(np.median(abs(last - before)[whole]))
    groups = [np.flatnonzero(whole & (group == index)) for index in range(len(starts))]
    levels = sorted(
        (float(np.quantile(last[own], 0.5, method="lower")), k) for k, own in enumerate(groups)
    )
    gaps = np.diff([S for S, _ in levels], prepend=-np.inf)
    distinct = [level for level, gap in zip(levels, gaps, strict=True) if gap > _APART * noise]
    reach, found = min(np.diff([S for S, _ in distinct]), default=math.inf) / 4, []
    for S, index in distinct:
        lanes = groups[index][abs(last[groups[index]] - S) <= reach]
        typical = lanes[np.argsort(ensemble.S[lanes])[len(lanes) // 2]]
        found.append(Well(S, ensemble.memories[0].state[:, typical].astype(float), float(reach)))
    return found


def lasting(system: System, dt: float, entropy: int) -> list[Well]:
    """The periodic states that hold S under the drive, each with its mean over a period."""
    return holding(system, dt, entropy, math.ceil(system.relaxation / system.point.period) + 3)


def trials(system: System) -> list[tuple[System, int]]:
    """Where to look for wells, and for how many periods: with a slow drive held at 0 and at its
    extremes, or under a fast drive as it is."""
    period, dynamics = system.point.period, system.point.dynamics
    if period < system.relaxation / 4:
        return [(system, math.ceil(system.relaxation / period))]
    forces = sorted({0.0, *(dynamics.drive.extremes if dynamics.driven else ())})
    return [(held(system, F), 1) for F in forces]


def barriers(system: System, dt: float, entropy: int) -> list[Barrier]:
    return [
        Barrier(trial, low, high)
        for trial, periods in (trials(system) if len(system.wells()) > 1 else [])
        for low, high in itertools.pairwise(holding(trial, dt, entropy, periods))
    ]


def passages(
    system: System, settings: Settings, work: Work, dt: float, across: list[Barrier], periods: int
) -> list[float]:
    """Passages per period over each barrier, from a run of up to about `periods` of its own.

    It ends as soon as there are enough of them, which mostly is within two periods of 32
    realizations. Only passages there and back count, so a start in the wrong well adds none.
    """
    period = system.point.period
    fast = period < system.relaxation / 4
    counts, done, length = np.zeros(len(across)), 0, 2 * math.ceil(epoch(system) / period)

    def count(name: str, length: int) -> np.ndarray:
        step = fitted(system.point.dynamics.drive, dt, 1 if fast else _LOOKS)
        ensemble = Ensemble(system, step, system.point.entropy(settings.seed, settings.batch, name))
        ensemble.skip(math.ceil(system.relaxation / period))
        S = ensemble.means(length, 1 if fast else _LOOKS)
        S = (S[::2] + S[1::2]) / 2 if fast else S
        return np.array([_there_and_back(S, *barrier.levels) for barrier in across])

    while across and counts.min() < FEWEST_PASSAGES and done < periods:
        name = f"passages-{dt:.6g}-{done}"
        counts += work.one(name, partial(count, name, length))
        done += LANES * length
        length = min(2 * length, 1024)
    return list(counts / max(done, 1))


def _there_and_back(S: np.ndarray, low: float, high: float) -> int:
    """Twice the fewer of the passages up and down, in S[time, realization]."""
    side = ((high < S).astype(int) - (low > S)).T
    realization, time = side.nonzero()
    turns = np.diff(side[realization, time])[np.diff(realization) == 0]
    return 2 * int(min((turns > 0).sum(), (turns < 0).sum()))
