"""The way out of one well: independent ensembles of weighted copies, and how deep they reach."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels import LANES, noise
from gcbs.kernels.compile import Kernel
from gcbs.kernels.mesh import fitted, mesh
from gcbs.models.ensemble import SLICE, Ensemble, aligned, memory, slices
from gcbs.models.system import System
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import walkers
from gcbs.sampling.splitting.walkers import COLUMNS, HAZARD, PASSED, Goal, Walkers
from gcbs.sampling.wells import Well, epoch
from gcbs.sampling.work import Work

# The front's weight is exp(-depth). The last depth is near the end of double precision.
DEPTHS = (14, 28, 42, 63, 95, 140, 210, 310, 450, 650)
# A pilot that sees no hop bounds the rate by exp(this - depth) in a relaxation time. It does see
# hops at exp(2 - depth), so this leaves a factor of 50 for bad luck.
_MARGIN = 6
# Copies for each factor e of probability, and the time between two rankings in units of the
# relaxation time over the depth. These gave the least cost × variance, for one variable and for
# 40 to 90 units. With many, S is a rougher guide, and each ranking by it adds more noise.
_ONE_VARIABLE, _MANY_VARIABLES = (12, 4.0), (24, 15.0)
LEADS = (1, 0.25)
_SETTLING = 15  # relaxation times until the flux over the barrier is steady
# From this many increments in a step on, the climb tilts each so little that bounded ones will do.
_BOUNDED_FROM = 16
_PROFILE_EPOCHS = 16


@dataclass(frozen=True)
class Profile:
    """The periodic state within a well, block by block."""

    S: np.ndarray
    integrals: np.ndarray  # ∫ ⟨S⟩ exp(-iΩt) dt
    rate: float  # of its slowest relaxation

    def mirrored(self) -> "Profile":
        half = len(self.S) // 2
        return Profile(-np.roll(self.S, half), np.roll(self.integrals, half), self.rate)


def blocks(system: System) -> int:
    """In a half period. They resolve the phase of a hop, and the motion of the wells."""
    return 16 if system.point.period / 2 > system.relaxation else 4


def waves(count: int) -> np.ndarray:
    """exp(-iΩt) at the ends of the blocks of a period."""
    return np.exp(-2j * math.pi * np.arange(count + 1) / count)


def profile(system: System, dt: float, well: Well, entropy: int) -> Profile:
    """From the periods that realizations spend in the well. It is NaN if there are too few."""
    period, count = system.point.period, 2 * blocks(system)
    start = np.outer(well.state, np.ones(LANES))
    ensemble = Ensemble(replace(system, start=lambda rng: start), dt, entropy)
    ensemble.skip(math.ceil(system.relaxation / period))
    periods = math.ceil(min(_PROFILE_EPOCHS * epoch(system), 50 * system.relaxation) / period)
    by_period = ensemble.integrals(periods, count // 2, count // 2).reshape(periods, count, LANES)
    u = by_period.swapaxes(0, 1).reshape(count, -1)
    length, middle = period / count, np.exp(1j * math.pi / count)
    S = (u * middle).real / (length * np.sinc(1 / count))
    if (inside := abs(S.mean(axis=0) - well.S) < well.reach).sum() < LANES // 4:
        return Profile(np.full(count, math.nan), np.full(count, math.nan), math.nan)
    u, S = u[:, inside], S[:, inside]
    typical = np.median(S, axis=1)
    variance = float(1.48 * np.median(abs(S - typical[:, None]), axis=1).max()) ** 2
    near = abs(S - typical[:, None]) <= 4 * math.sqrt(variance)
    integrals = (u * near).sum(axis=1) / near.sum(axis=1) * waves(count)[:-1]
    # A block's mean has the variance D/λ if it is short, and 2D/λ²L if it is long.
    D, rate = system.point.dynamics.diffusion, 60 / system.relaxation
    if D and variance:
        rate = min(rate, D / variance, math.sqrt(2 * D / length / variance))
    return Profile(typical, integrals, rate)


@dataclass(frozen=True)
class Effort:
    depth: float
    copies: float = 1  # in units of the usual number
    length: int = 1  # the same
    lead: float = 1  # the same; `Goal` has its meaning


@dataclass(frozen=True)
class Climb:
    name: str
    system: System
    settings: Settings
    work: Work
    dt: float  # of plain sampling, or the user's
    state: np.ndarray  # in the well
    home: Profile
    levels: np.ndarray  # [block]: where it ends; infinite if it does not
    passage: tuple[float, float] = (0.0, 0.0)  # two levels whose passages to tally, the near first

    @property
    def sign(self) -> float:
        return math.copysign(1, self.levels.mean() - self.home.S.mean())

    @property
    def many(self) -> bool:
        """Whether there is more to the state than S."""
        return len(self.state) > (2 if self.system.stepper.work[0] else 1)

    def count(self, effort: Effort) -> int:
        copies, _ = _MANY_VARIABLES if self.many else _ONE_VARIABLE
        return LANES * math.ceil(copies * effort.copies * effort.depth / LANES)

    def tick(self, effort: Effort) -> float:
        _, tick = _MANY_VARIABLES if self.many else _ONE_VARIABLE
        return tick / effort.depth / self.home.rate

    def periods(self, effort: Effort) -> tuple[float, int]:
        """To settle, and in each of the two halves of the measurement."""
        time = max(_SETTLING / self.home.rate, self.system.relaxation) / self.system.point.period
        # Under a slow drive, a hop may have begun before the period that it ends in.
        return min(3 * time, math.ceil(time)) * effort.length, math.ceil(3 * time) * effort.length

    def size(self, effort: Effort) -> int:
        """The periods that all copies of an ensemble run."""
        settling, half = self.periods(effort)
        return round(self.count(effort) * (settling + 2 * half))

    def step(self, effort: Effort) -> float:
        """No longer than a tick. That also keeps its bias, which grows with the depth, near 1 %."""
        shorter = 1 if self.settings.dt else max(self.system.dt / self.tick(effort), 1)
        return fitted(self.system.point.dynamics.drive, self.dt / shorter, blocks(self.system))

    def tallies(self, effort: Effort, count: int, factor: float = 1, label: str = "") -> np.ndarray:
        """[ensemble, half of the measurement, block, column], each for one period."""
        sizes = "x".join(f"{size:.6g}" for size in (*astuple(effort), self.dt, factor))
        stem = f"{self.name}{label}-{sizes}"
        pieces = {
            f"{stem}-{i}": partial(self._run, f"{stem}-{i}", effort, factor) for i in range(count)
        }
        return np.array(list(self.work.many(pieces, self.size(effort))))

    def pilots(self) -> Iterator["Pilot"]:
        """Ever deeper, up to the first that reaches the level with depth to spare."""
        for depth in DEPTHS:
            # A ranking that misleads hides the hops, so with many variables two are tried.
            efforts = [Effort(depth, 0.5, 1, lead) for lead in (LEADS if self.many else [1])]
            tallies = [self.tallies(e, 1, label="-pilot")[0].mean(axis=0) for e in efforts]
            tally = max(tallies, key=lambda tally: tally[:, HAZARD].sum())
            length = self.system.point.period / len(tally)
            peak = tally[:, HAZARD].max() / length / self.home.rate
            if peak > math.exp(2 - depth):
                yield Pilot(
                    tally, Effort(depth), Effort(max(math.ceil(3 - math.log(min(peak, 1))), 6))
                )
                return
            bound = np.zeros_like(tally)
            bound[:, HAZARD] = math.exp(_MARGIN - depth) * self.home.rate * length
            yield Pilot(bound, Effort(depth), None)

    def beyond(self, effort: Effort, count: int, periods: float, level: float) -> float:
        """The chance that S lies beyond the level after so many periods, from `count` ensembles."""

        def run(name: str) -> np.ndarray:
            copies, advance = self._ensemble(name, effort, 1)
            advance(0, periods)
            return copies.weight @ (self.sign * (copies.state[:, 0].reshape(-1, 1) - level) > 0)

        names = [f"{self.name}-{effort.depth:g}-dt{self.dt:.6g}-{i}" for i in range(count)]
        pieces = {name: partial(run, name) for name in names}
        return float(np.mean(list(self.work.many(pieces, self.count(effort)))))

    def _run(self, name: str, effort: Effort, factor: float) -> np.ndarray:
        (_, advance), (settling, measured) = (
            self._ensemble(name, effort, factor),
            self.periods(effort),
        )
        ends = math.ceil(settling) + np.array([-settling, 0, measured, 2 * measured])
        tallies = np.array([advance(*span) for span in itertools.pairwise(ends)])
        if np.isinf(tallies).any():
            return np.where(np.array(COLUMNS) == HAZARD, np.inf, np.zeros_like(tallies[1:]))
        if np.isinf(self.levels).all():  # then the passages are what is rare
            tallies[..., HAZARD] = tallies[..., PASSED]
        return tallies[1:] / measured

    def _ensemble(
        self, name: str, effort: Effort, factor: float
    ) -> tuple[Walkers, Callable[[float, float], np.ndarray]]:
        """Copies in the well, and what runs them between two times, in periods, for their tally."""
        system, point, stepper = self.system, self.system.point, self.system.stepper
        rng = np.random.default_rng(point.entropy(self.settings.seed, self.settings.batch, name))
        dt, count, half = self.step(effort), self.count(effort), blocks(system)
        dtype = np.float32 if dt > system.single_from else np.float64
        shared = memory(stepper, np.zeros((1, LANES)), dtype, rng)
        edges = np.append(0, np.exp(np.linspace(-effort.depth, 0, count)))
        copies = Walkers(
            aligned((count // LANES, len(self.state), LANES), dtype),
            np.diff(edges),
            np.zeros((3, count)),
            edges,
            np.zeros(4),
            np.zeros((8, LANES)),
            np.zeros(count),
            np.zeros((3, count), int),
        )
        copies.state[:] = self.state[:, None]
        tick = self.tick(effort)
        # Looking ahead by most of a relaxation time leaves out what would just relax again.
        lead = self.many * effort.lead * min(0.6 / self.home.rate, system.relaxation / 40)
        gaps = np.nan_to_num(self.levels - self.home.S, posinf=0, neginf=0) / point.Omega
        goal = Goal(
            self.sign,
            self.levels,
            *self.passage,
            gaps,
            waves(2 * half),
            point.dynamics.diffusion,
            lead,
            tick,
        )
        steps = mesh(
            point.dynamics.drive, dt, factor, half, half, max(round(tick / dt / factor), 1)
        )
        source = noise.draw if stepper.noises >= _BOUNDED_FROM else noise.draw_gaussian
        kernel, most = (
            Kernel(walkers.climb, source, stepper.step),
            SLICE // copies.state[..., 0].size,
        )

        def advance(start: float, end: float) -> np.ndarray:
            tally, (first, last) = (
                np.zeros((2 * half, len(COLUMNS))),
                (int(p * len(steps.stretches)) for p in (start, end)),
            )
            for span in slices(steps, first, last, most):
                chance = rng.random(span[1] - span[0])
                kernel(stepper.parameters, shared, steps, span, copies, goal, chance, tally)
                if np.isinf(tally).any():
                    break
            return tally

        return copies, advance


@dataclass(frozen=True)
class Pilot:
    tally: np.ndarray  # [block, column]; only a bound on the hazard if there is no effort
    reached: Effort
    effort: Effort | None  # that measuring it takes
