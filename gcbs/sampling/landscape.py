"""Which wells really hold S, and how often a run passes between them.

A run that never leaves a well looks steady and quiet, whatever the hops would add. So every sampler
has to know whether there are wells that it has not seen enough of. All runs here are pilots: they
steer the sampling, and enter no value.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import doubt
from gcbs.sampling.batch import Batch
from gcbs.waiting import doing

# Of a rare event, in a sample. With fewer, their number and the error that follows are unreliable.
FEWEST_EVENTS = 50
LONGEST_RUN = 4096  # periods of a realization in plain sampling
_LOOKS = 16  # at S, in a half period
_GLANCE = 2000  # independent samples, as in a first chunk, to compare two counts of passages
_APART = 4  # Two wells are distinct if they differ by this many of the fluctuations within one.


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

    def way(self, upward: bool) -> tuple[Well, float]:
        """Return the well that a hop leaves, and the level at which it has passed."""
        start = self.low if upward else self.high
        return replace(start, reach=(self.high.S - self.low.S) / 4), self.levels[upward]


@dataclass(frozen=True)
class Landscape:
    """The wells and barriers of one system. Each is found once, when it is first asked for."""

    system: System
    batch: Batch
    dt: float

    @cached_property
    def lasting(self) -> list[Well]:
        """The periodic states that hold S under the drive, each with its mean over a period."""
        return self._holding(self.system, self.system.transient_periods + 3)

    @cached_property
    def frozen(self) -> list[tuple[System, list[Well]]]:
        """The wells under a slow drive held at 0 and at each extreme, or under a fast drive."""
        system, dynamics = self.system, self.system.point.dynamics
        if system.is_fast:
            return [(system, self._holding(system, system.transient_periods))]
        forces = sorted({0.0, *(dynamics.drive.extremes if dynamics.driven else ())})
        return [(held, self._holding(held, 1)) for held in map(system.held, forces)]

    @cached_property
    def barriers(self) -> list[Barrier]:
        return [
            Barrier(system, low, high)
            for system, wells in (self.frozen if len(self.system.wells()) > 1 else [])
            for low, high in itertools.pairwise(wells)
        ]

    @doing("counting the hops")
    def passage_rates(self, longest: float) -> list[float]:
        """Return the passages per unit time over each barrier, from runs of up to this total time.

        They end as soon as there are enough passages, which mostly is within two periods. Only
        passages there and back count, so a start in the wrong well adds none.
        """
        system, period = self.system, self.system.point.period
        counts, done = np.zeros(len(self.barriers)), 0
        periods = 2 * math.ceil(system.independent_time / period)
        while self.barriers and counts.min() < FEWEST_EVENTS and done * period < longest:
            name = f"passages-{self.dt:.6g}-{done}"
            unique = f"{name}-{system.point.tag}"
            counts += self.batch.work.one(unique, partial(self._count_passages, name, periods))
            done += LANES * periods
            periods = min(2 * periods, 1024)  # longer runs would need much memory
        return list(counts / max(done, 1) / period)

    def _count_passages(self, name: str, periods: int) -> np.ndarray:
        system = self.system
        looks = 1 if system.is_fast else _LOOKS
        dt = fitted(system.point.dynamics.drive, self.dt, looks)
        ensemble = Ensemble(system, dt, self.batch.entropy(system, name))
        ensemble.skip(system.transient_periods)
        S = ensemble.means(periods, looks)
        S = (S[::2] + S[1::2]) / 2 if system.is_fast else S
        return np.array([_there_and_back(S, *barrier.levels) for barrier in self.barriers])

    def _holding(self, system: System, periods: int) -> list[Well]:
        """Return the wells in which most realizations that start there stay for these periods."""
        starts = system.wells()[: LANES // 2]
        if not starts:
            return []
        group = np.arange(LANES) % len(starts)
        spread = replace(system, start=lambda rng: np.array(starts)[group].T, alone=None)
        ensemble = Ensemble(spread, self.dt, self.batch.entropy(self.system, "wells"))
        # The means of S over the last two stretches of the run. They differ by its noise.
        stretch = max(round(system.memory / 2 / system.point.period), 1)
        ensemble.skip(max(periods - 2 * stretch, 0))
        if system.is_fast or periods > 1:
            before, last = ensemble.means(2 * stretch, 1).reshape(2, -1, LANES).mean(axis=1)
        else:
            before, last = ensemble.means(1, 4)[-2:]
        alive = np.isfinite(ensemble.S + last)
        if set(group[alive]) != set(group):
            return []
        noise = float(np.median(abs(last - before)[alive]))
        groups = [np.flatnonzero(alive & (group == index)) for index in range(len(starts))]
        medians = sorted(
            (float(np.quantile(last[own], 0.5, method="lower")), k) for k, own in enumerate(groups)
        )
        gaps = np.diff([S for S, _ in medians], prepend=-np.inf)
        distinct = [one for one, gap in zip(medians, gaps, strict=True) if gap > _APART * noise]
        reach, found = min(np.diff([S for S, _ in distinct]), default=math.inf) / 4, []
        for S, index in distinct:
            lanes = groups[index][abs(last[groups[index]] - S) <= reach]
            typical = lanes[np.argsort(ensemble.S[lanes])[len(lanes) // 2]]
            state = ensemble.memories[0].state[:, typical].astype(float)
            found.append(Well(S, state, float(reach)))
        return found


def with_hidden_hops(system: System, batch: Batch) -> System:
    """Return the system as the samplers should take it, if S does not show all of its hops.

    Such hops still change the response and the fluctuations of S. They are counted by the state,
    and the system is then given no wells, but a memory that outlasts several of them.
    """
    if not system.ranked or len(system.wells()) < 2:
        return system
    dt, usual = batch.settings.dt or system.dt, system.independent_time
    by_state, by_S = Landscape(system.ranked(), batch, dt), Landscape(system, batch, dt)
    if len(by_S.barriers) == len(by_state.barriers):
        # Where the wells overlap in S, its noise passes for hops.
        true, seen = (sum(own.passage_rates(_GLANCE * usual)) for own in (by_state, by_S))
        if seen <= 2 * true:
            return system
    budget = batch.stated_budget or batch.settings.usual_samples * usual
    rate = min(by_state.passage_rates(budget / 4), default=math.inf)
    # A correlation lasts half the wait for a passage at most, so the memory holds 7.5 of those.
    slow = replace(system, wells=list, tau=max(system.tau, 1 / (4 * rate) if rate else math.inf))
    # A realization has to last four such windows, and the smallest sample has three chunks.
    longest = LONGEST_RUN * system.point.period if system.point.dynamics.driven else math.inf
    if 4 * slow.memory > min(longest, budget / (3 * LANES)):
        return replace(system, wells=list, doubt=doubt("hidden_hops"))
    return slow


def _there_and_back(S: np.ndarray, low: float, high: float) -> int:
    """Return twice the fewer of the passages up and down, in S[time, realization]."""
    side = ((high < S).astype(int) - (low > S)).T
    realization, time = side.nonzero()
    turns = np.diff(side[realization, time])[np.diff(realization) == 0]
    return 2 * int(min((turns > 0).sum(), (turns < 0).sum()))
