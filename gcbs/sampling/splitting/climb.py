"""The way out of one well, sampled by independent ensembles of weighted walkers."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.loop import one_step
from gcbs.kernels.mesh import fitted, mesh
from gcbs.models.ensemble import SLICE, Ensemble, aligned, memory, slices
from gcbs.models.system import System
from gcbs.physics.outcome import doubt
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.jackknife import z_score
from gcbs.sampling.landscape import Well
from gcbs.sampling.method import DRIFTING, FATES, Declined, Method, Review, Sample, Variant, draw
from gcbs.sampling.splitting import walkers
from gcbs.sampling.splitting.walkers import COLUMNS, HAZARD, LOST, PASSED, Goal, Walkers

# The leading walker has the weight exp(-depth). The last depth is near the end of double precision.
DEPTHS = (14, 28, 42, 63, 95, 140, 210, 310, 450, 650)
# A pilot sees hops down to a rate of exp(_SEEN - depth) in a relaxation time. If it sees none, the
# rate is taken to be below exp(_BOUND - depth), which leaves a factor of 50 for bad luck.
_SEEN, _BOUND = 2, 6
# Walkers for each factor e of probability, and the resampling interval in units of the relaxation
# time over the depth. These gave the least cost × variance, for one variable and for 40 to 90
# units. With many variables S is a rougher guide, and each resampling by it adds more noise.
_ONE_VARIABLE, _MANY_VARIABLES = (12, 4.0), (24, 15.0)
_LOOK_AHEADS = (1, 0.25)  # to try, in units of the usual one
# The ensembles' fluxes may scatter by this share of their mean. Beyond it their distribution is so
# skewed that a mean and its error both tend to come out low.
_WIDEST_SCATTER = 0.7
_MOST_WALKERS, _LONGEST = 16, 8  # in units of the usual number and the usual run
_SETTLING = 15  # relaxation times until the flux over the barrier is steady
# From this many increments in a step on, the climb tilts each so little that bounded ones will do.
_BOUNDED_FROM = 16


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
    """Return the blocks in a half period. They resolve the phase of a hop."""
    return 16 if system.point.period / 2 > system.transient else 4


def _waves(count: int) -> np.ndarray:
    """Return exp(-iΩt) at the ends of the blocks of a period."""
    return np.exp(-2j * math.pi * np.arange(count + 1) / count)


def profile(system: System, batch: Batch, dt: float, well: Well) -> Profile | None:
    """Return the state within a well from a pilot run, or None if S leaves it too soon."""
    period, count = system.point.period, 2 * blocks(system)
    ensemble = Ensemble(system.started_in(well.state), dt, batch.entropy(system, "profile"))
    ensemble.skip(system.transient_periods)
    # Sixteen samples of each realization, or fewer of very long periods.
    periods = math.ceil(min(16 * system.independent_time, 50 * system.transient) / period)
    parts = ensemble.integrals(periods, count // 2, count // 2).reshape(periods, count, 2, LANES)
    by_period = parts[:, :, 0] + 1j * parts[:, :, 1]
    u = by_period.swapaxes(0, 1).reshape(count, -1)
    length, middle = period / count, np.exp(1j * math.pi / count)
    S = (u * middle).real / (length * np.sinc(1 / count))
    if (inside := abs(S.mean(axis=0) - well.S) < well.reach).sum() < LANES // 4:
        return None
    u, S = u[:, inside], S[:, inside]
    # Medians, so that a short visit to the other well has no say. 1.48 makes it a Gaussian's width.
    typical = np.median(S, axis=1)
    variance = float(1.48 * np.median(abs(S - typical[:, None]), axis=1).max()) ** 2
    near = abs(S - typical[:, None]) <= 4 * math.sqrt(variance)
    integrals = (u * near).sum(axis=1) / near.sum(axis=1) * _waves(count)[:-1]
    # A block's mean has the variance D/λ if it is short, and 2D/λ²L if it is long.
    D, rate = system.diffusion, 1 / system.tau
    if D and variance:
        rate = min(rate, D / variance, math.sqrt(2 * D / length / variance))
    return Profile(typical, integrals, rate)


class Pilot(NamedTuple):
    """What one small ensemble has found."""

    tally: np.ndarray  # [block, column]
    saw_hops: bool  # if not, the tally holds only a bound on the hazard
    climb: "Climb"  # as deep as measuring the hops takes, or else as deep as the pilot went

    @property
    def rate(self) -> float:
        return float(self.tally[:, HAZARD].sum()) / self.climb.system.point.period


@dataclass(frozen=True)
class Climb(Method):
    """A chunk is one ensemble. Its one row is its tally [block, column] for a period."""

    label: str  # tells it from the other climbs of its system
    well: Well
    home: Profile
    levels: np.ndarray  # [block]: where it ends; infinite if it does not
    passage: tuple[float, float] = (0.0, 0.0)  # two levels whose passages to tally, the near first
    keeps_dt: bool = False  # If not, the step is shortened to the resampling interval.
    depth: float = DEPTHS[0]
    # Each in units of its usual value.
    walkers: float = 1
    length: int = 1
    look_ahead: float = 1

    fewest_chunks: ClassVar[int] = 24  # so that the spread of the ensembles is a reliable error
    follows_noise: ClassVar[bool] = False  # Resampling turns the least change into another history.

    @cached_property
    def name(self) -> str:
        return f"{self.label}-{self.depth:g}x{self.walkers:g}x{self.length}x{self.look_ahead:g}"

    def stream(self, variant: Variant, index: int) -> tuple[object, ...]:
        return self.name, *variant, index

    def realizations(self, index: int) -> int:
        return self._count

    def duration(self, index: int) -> float:
        settling, half = self._periods
        return (settling + 2 * half) * self.system.point.period

    def default_budget(self, settings: Settings) -> float:
        """Small systems may run far longer than in plain sampling: a high barrier needs that."""
        return super().default_budget(settings) * max(1000 // (len(self.well.state) + 3), 4)

    @cached_property
    def step(self) -> float:
        """A step within the resampling interval also keeps the bias near 1 % at any depth."""
        shorter = 1 if self.keeps_dt else max(self.system.dt / self._interval, 1)
        return fitted(self.system.point.dynamics.drive, self.dt / shorter, blocks(self.system))

    @property
    def sign(self) -> float:
        """+1 if the climb goes up in S, and -1 if down."""
        return math.copysign(1, self.levels.mean() - self.home.S.mean())

    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        _, advance = self.ensemble(system, entropy, variant.step)
        settling, half = self._periods
        ends = math.ceil(settling) + np.array([-settling, 0, half, 2 * half])
        tallies = np.array([advance(*span) for span in itertools.pairwise(ends)])
        if np.isinf(self.levels).all():  # Then the passages are what is rare.
            tallies[..., HAZARD] = tallies[..., PASSED]
        _, early, late = tallies / half
        row = np.zeros(1, [*FATES, ("tally", float, early.shape), ("drift", float)])
        row["kept"] = self._count
        if np.isinf(tallies).any():  # Nothing was left in the well.
            row["tally"] = math.nan
            return row
        row["lost"], row["tally"] = self._count * tallies[..., LOST].sum(), (early + late) / 2
        row["drift"] = (late - early)[:, HAZARD].sum()
        return row

    def review(self, sample: Sample[Any]) -> Review:
        """Ensembles need more walkers until they agree, and longer runs until they are steady."""
        if np.isnan(sample.all_rows["tally"]).any():
            raise Declined(doubt("leaves_well"))
        # Only the first are judged, so that a verdict stands however far the sample grows.
        rows = sample.all_rows[: self.fewest_chunks]
        if (scatter := _scatter(rows)) > _WIDEST_SCATTER:
            more = replace(self, walkers=4 * self.walkers)
            if self._has_many_variables and self.walkers == 1 and self.look_ahead == 1:
                other = replace(self, look_ahead=_LOOK_AHEADS[1])
                if _scatter(draw(other, sample.batch, len(rows)).all_rows) < scatter / 1.5:
                    more = other
            return Review(
                doubt("ensembles_disagree"), more if more.walkers <= _MOST_WALKERS else None
            )
        if z_score(rows["drift"] / _fluxes(rows).mean()) > DRIFTING:
            longer = replace(self, length=2 * self.length)
            return Review(doubt("flux_drifts"), longer if longer.length <= _LONGEST else None)
        return Review()

    def pilots(self, batch: Batch) -> Iterator[Pilot]:
        """Yield ever deeper pilots, up to the first that reaches the level with depth to spare."""
        for depth in DEPTHS:
            # A ranking that misleads hides the hops, so with many variables two are tried.
            aheads = _LOOK_AHEADS if self._has_many_variables else [1]
            small = replace(self, label=f"{self.label}-pilot", depth=depth, walkers=0.5)
            runs = (draw(replace(small, look_ahead=a), batch, 1) for a in aheads)
            tallies = np.array([run.all_rows["tally"][0] for run in runs])
            if np.isnan(tallies).any():
                raise Declined(doubt("leaves_well"))
            tally = tallies[tallies[..., HAZARD].sum(axis=1).argmax()]
            relaxations = self.system.point.period / len(tally) * self.home.rate  # in a block
            peak = tally[:, HAZARD].max() / relaxations
            if peak > math.exp(_SEEN - depth):
                # Three factors e below the rate, so that some walkers are always near the top.
                needed = max(math.ceil(3 - math.log(min(peak, 1))), 6)
                yield Pilot(tally, True, replace(self, depth=needed))
                return
            bound = np.zeros_like(tally)
            bound[:, HAZARD] = math.exp(_BOUND - depth) * relaxations
            yield Pilot(bound, False, replace(self, depth=depth))

    def is_affordable(self, batch: Batch, ensembles: int) -> bool:
        return self.time(ensembles) <= (batch.stated_budget or self.default_budget(batch.settings))

    def ensemble(
        self, system: System, entropy: int, factor: float = 1
    ) -> tuple[Walkers, Callable[[float, float], np.ndarray]]:
        """Return walkers in the well, and a function that runs them and returns their tally.

        That function takes the start and the end of the run, in periods.
        """
        point, stepper, rng = system.point, system.stepper, np.random.default_rng(entropy)
        dt, count, half = self.step, self._count, blocks(system)
        dtype = np.float32 if dt > system.single_from else np.float64
        shared = memory(stepper, np.zeros((1, LANES)), dtype, rng)
        edges = np.append(0, np.exp(np.linspace(-self.depth, 0, count)))
        crowd = Walkers(
            state=aligned((count // LANES, len(self.well.state), LANES), dtype),
            weight=np.diff(edges),
            history=np.zeros((3, count)),
            edges=edges,
            clock=np.zeros(len(walkers.CLOCKS)),
            sums=np.zeros((len(walkers.SUMS), LANES)),
            ranks=np.zeros(count),
            lists=np.zeros((3, count), int),
        )
        crowd.state[:] = self.well.state[:, None]
        # Looking ahead by most of a relaxation time leaves out what would just relax again.
        ahead = self.look_ahead * min(0.6 / self.home.rate, 1.5 * system.tau)
        goal = Goal(
            self.sign,
            self.levels,
            *self.passage,
            gaps=np.nan_to_num(self.levels - self.home.S, posinf=0, neginf=0) / point.Omega,
            waves=_waves(2 * half),
            diffusion=aligned((1, LANES), dtype),
            look_ahead=ahead * self._has_many_variables,
            interval=self._interval,
        )
        goal.diffusion[:] = system.diffusion
        between_resamplings = max(round(self._interval / dt / factor), 1)
        steps = mesh(point.dynamics.drive, dt, factor, half, half, between_resamplings)
        is_bounded = stepper.noises >= _BOUNDED_FROM and dt <= system.bounded_up_to
        step = one_step(stepper.step, stepper.parameters, shared)
        diffusion = stepper.diffusion_into(goal.diffusion, False, shared.work)
        kernel = partial(walkers.climb, bool(is_bounded), step, diffusion, shared)

        def advance(start: float, end: float) -> np.ndarray:
            tally = np.zeros((2 * half, len(COLUMNS)))
            first, last = (int(periods * len(steps.stretches)) for periods in (start, end))
            for span in slices(steps, first, last, SLICE // crowd.state[..., 0].size):
                chance = rng.random(span[1] - span[0])
                kernel(steps, span, crowd, goal, chance, tally)
                if np.isinf(tally).any():
                    break
            return tally

        return crowd, advance

    @property
    def _has_many_variables(self) -> bool:
        """Whether there is more to the state than S."""
        return self.system.variables > 1

    @cached_property
    def _count(self) -> int:
        """The walkers of an ensemble."""
        density, _ = _MANY_VARIABLES if self._has_many_variables else _ONE_VARIABLE
        return LANES * math.ceil(density * self.walkers * self.depth / LANES)

    @property
    def _interval(self) -> float:
        """The time between two resamplings."""
        _, interval = _MANY_VARIABLES if self._has_many_variables else _ONE_VARIABLE
        return interval / self.depth / self.home.rate

    @cached_property
    def _periods(self) -> tuple[float, int]:
        """The periods to settle, and those in each of the two halves of the measurement."""
        time = max(_SETTLING / self.home.rate, self.system.transient) / self.system.point.period
        # Under a slow drive, a hop may have begun before the period that it ends in.
        return min(3 * time, math.ceil(time)) * self.length, math.ceil(3 * time) * self.length


def _fluxes(rows: np.ndarray) -> np.ndarray:
    """Return each ensemble's chance of a hop in a period."""
    return rows["tally"][..., HAZARD].sum(axis=1)


def _scatter(rows: np.ndarray) -> float:
    """Return the standard deviation of the ensembles' fluxes over their mean."""
    flux = _fluxes(rows)
    return float((flux / flux.mean()).std(ddof=1)) if flux.mean() > 0 else math.inf
