"""The stationary densities of infinitely many units, as an equation for the means that they feel.

With the means m held, the units' densities have the means M(m). A stationary state is a root of
M(m) - m. If nothing changes when all angles turn, a state may turn uniformly. One mean is then
fixed at its average over a turn, and the rate of turning takes its place among the unknowns.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.physics.dynamics import Dynamics
from gcbs.survey import ends
from gcbs.survey.landmarks import Survey
from gcbs.theory.fokker_planck import turning
from gcbs.theory.fokker_planck.diversity import MOST_KINDS, REACH, WIDEST
from gcbs.theory.fokker_planck.equation import FREE_TO_TURN, Stated, felt_means
from gcbs.theory.fokker_planck.held import Density, Fields, Held
from gcbs.theory.fokker_planck.held_circle import HeldCircle
from gcbs.theory.fokker_planck.held_line import AT_THE_END, HeldLine
from gcbs.theory.numerics.refinement import Budget, Unresolved
from gcbs.theory.system import Balance, System

_LINE_NODES = 257  # at the first level. Each level has four times as many, or twice on a circle.
_LAST_LEVEL = 2
_Q_SHRINKS = 0.7  # the factor of the spacing of q at each level
_Q_ERROR = 3e-6  # that the first level leaves in a mean
_TOGETHER = 2**14  # nodes that still fit the processor's cache
_ROUGH_KINDS = 32  # with which most guesses are tried, if the balance has over twice as many
_GUESSES = 24  # for each unknown
_WORK_OF_STABILITY = 300  # for each node, in solves


class _Layout(NamedTuple):
    """What stays the same along a branch."""

    felt: tuple[str, ...]
    nodes: int
    spacing: float  # of q
    budget: Budget
    level: int = 0
    gauge: int | None = None  # the mean whose place the rate of turning takes
    gauge_value: float = 0.0


def of_survey(survey: Survey, F: float = 0.0) -> "SelfConsistency":
    """Return the balance of the surveyed units under a constant F, at a fitting resolution."""
    equation = Stated(survey, felt_means(survey.dynamics))
    layout = _Layout(equation.felt, _LINE_NODES, WIDEST, Budget())
    if equation.is_circle:
        for end in survey.ends:
            raise Unresolved(f"the circle is cut at {equation.in_words(end.place)}, {end.kind}")
        layout = _on_circle(equation, layout, F)
    elif survey.elsewhere is not None and not HeldLine(equation, 0).follows_force:
        raise Unresolved("a pole of the force or a zero of the noise divides the range; give start")
    found = SelfConsistency(equation, layout, F)
    return found.with_enough_kinds() if equation.is_diverse else found


def _on_circle(equation: Stated, layout: _Layout, F: float) -> _Layout:
    """Return the layout with enough nodes and kinds for any state, and with its gauge."""
    x = np.linspace(-np.pi, np.pi, 128, endpoint=False) + 1e-9
    q = np.array([-0.5, -0.25, 0.25, 0.5])[:, None, None]  # which span the most common units
    means = _trial_means(equation, equation.felt, 16)[:, None, :, None]
    drift = equation.ito_drift(x, q, means, F)
    strength = equation.strength(x, q, means)
    # Four nodes within the width of the narrowest peak leave an error of about 1e-6.
    stiffness = np.nanmax(abs(np.diff(drift))) / np.median(strength) / (x[1] - x[0])
    nodes = 32 * max(math.ceil(min(8 * math.pi * math.sqrt(stiffness), 4096) / 32), 2)
    # Units answer to a rhythm that is within about the noise's strength of their own frequency.
    # The midpoint rule then errs by exp(-2π strength/(spacing × slope)), which is 1e-6 at 0.45.
    slope = abs(np.diff(drift.mean(axis=-1), axis=0) / np.diff(q[:, 0], axis=0)).max()
    spacing = min(WIDEST, 0.45 * float(np.median(strength)) / (slope + 1e-300))
    layout = layout._replace(nodes=nodes, spacing=max(spacing, _finest_spacing()))
    if not equation.turns:
        return layout
    kinds = equation.kinds(WIDEST)
    harmonics = np.fft.rfft(equation.terms(equation.felt, x, kinds.q[:, None])) / x.size
    sizes = kinds.shares @ abs(harmonics[:, :, 1:])
    lowest = np.where(sizes.max(axis=1) > turning.EVEN, sizes.argmax(axis=1), x.size)
    if lowest.min() == x.size:  # No mean depends on the angles.
        return layout
    gauge = int(lowest.argmin())
    return layout._replace(
        gauge=gauge, gauge_value=float(kinds.shares @ harmonics[gauge, :, 0].real)
    )


def _finest_spacing() -> float:
    """Return the spacing of q from which the next level is still within the limit of kinds."""
    return 4 * REACH / MOST_KINDS / _Q_SHRINKS


def _trial_means(equation: Stated, which: Sequence[str], count: int) -> np.ndarray:
    """Return the means [mean, case] of densities all over the range, narrow and wide.

    Each is a mixture of two peaks, whose places may move with q.
    """
    survey = equation.survey
    rng = np.random.default_rng(0)
    shape = count, 1, 2, 1  # [case, kind, peak, node]
    kinds = equation.kinds(WIDEST)
    if equation.is_circle:
        reach = 1.0
        centres = rng.uniform(-np.pi, np.pi, shape)
    else:
        reach = survey.scales.widths[0]
        places = np.append(survey.resting.states[0], survey.home)
        places = places[
            abs(places - survey.home) < 30 * reach
        ]  # A periodic force has no last well.
        offsets = rng.normal(size=shape) * rng.choice([0.1, 1, 3], shape)
        centres = rng.choice(places, shape) + reach * offsets
    tilts = rng.normal(size=shape) * rng.choice([0, 1], shape)
    widths = np.exp(rng.uniform(np.log(0.1), np.log(2.5), shape))
    nodes = np.linspace(-3, 3, 24)
    x = centres + reach * (tilts * kinds.q[:, None, None] + widths * nodes)
    first = np.minimum(rng.uniform(0.5, 1.5, (count, 1, 1, 1)), 1)  # Half have one peak alone.
    weights = np.concatenate([first, 1 - first], axis=2) * np.exp(-(nodes**2) / 2)
    low, high = (-np.inf, np.inf) if equation.is_circle else survey.interval
    weights = weights * kinds.shares[:, None, None] * ((low < x) & (x < high))
    terms = np.nan_to_num(equation.terms(which, x, kinds.q[:, None, None]))
    means = (terms * weights).sum(axis=(2, 3, 4)) / weights.sum(axis=(1, 2, 3))
    return means[:, np.isfinite(means).all(axis=0)]


class SelfConsistency(Balance):
    def __init__(self, equation: Stated, layout: _Layout, F: float) -> None:
        self.equation = equation
        self.layout = layout
        self.F = F
        self.kinds = equation.kinds(layout.spacing)
        self.held: Held = (HeldCircle if equation.is_circle else HeldLine)(equation, layout.nodes)
        # Units that feel nothing have one state. An observed mean serves as its unknown.
        self.unknowns = equation.felt or equation.seen[:1]
        self.size = len(self.unknowns)
        self.is_scanned = self.size == 1 and layout.gauge is None
        # The means of an angle are bounded, and its density is nowhere 0.
        self.points_inwards = equation.is_circle and layout.gauge is None
        # A place of the scan costs as much as its kinds. Their average is also smoother.
        self.scan_stride = 8 if self.kinds.q.size > 4 else 1

    def with_enough_kinds(self) -> "SelfConsistency":
        """Return the balance at the widest spacing of q that gives trial means their digits."""
        which = [*self.unknowns, *self.equation.seen]
        trials = self.guesses()[:, :4]
        balance = self
        means = balance.means(which, trials)[0]
        while (spacing := _Q_SHRINKS * balance.layout.spacing) > _finest_spacing():
            finer = SelfConsistency(self.equation, self.layout._replace(spacing=spacing), self.F)
            before = means
            means = finer.means(which, trials)[0]
            if not (abs(means - before) > _Q_ERROR * (1 + abs(means))).any():
                break
            balance = finer
        return balance

    # The equation

    def felt(self, z: np.ndarray) -> np.ndarray:
        """Return the means that the units feel at z."""
        means = z[: len(self.equation.felt)].copy()
        if self.layout.gauge is not None:
            means[self.layout.gauge] = self.layout.gauge_value
        return means

    def _fields(self, z: np.ndarray) -> Fields:
        """Return a case for each kind of units at each z [unknown, case]."""
        count = self.kinds.q.size
        gauge = self.layout.gauge
        rate = np.zeros(z.shape[1]) if gauge is None else z[gauge]
        q = np.tile(self.kinds.q, z.shape[1])
        means = self.felt(z).repeat(count, axis=1)
        return Fields(means[:, :, None], q[:, None], self.F, rate.repeat(count)[:, None])

    def _terms(self, which: Sequence[str], density: Density, fields: Fields) -> np.ndarray:
        """Return the terms [mean, case, node]. One may overflow where there are no units."""
        terms = self.equation.terms(which, density.x, fields.q, density.dx)
        return terms if which == ("S",) else np.where(density.p == 0, 0, terms)

    def means(self, which: Sequence[str], z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return these means [mean, case] of the held densities, and their errors from the grid."""
        shares = self.kinds.shares
        together = max(_TOGETHER // (self.layout.nodes * shares.size), 1)
        found = [np.empty((2, len(which), 0))]
        for first in range(0, z.shape[1], together):
            fields = self._fields(z[:, first : first + together])
            self.layout.budget.spend(self.held.work * len(fields.q))
            fine, coarse = self.held.densities(fields)
            terms = self._terms(which, fine, fields)
            mean = np.vecdot(terms, fine.p)
            error = abs(mean - np.vecdot(self._terms(which, coarse, fields), coarse.p))
            if which != ("S",):  # The line's own limit on its tails is made for S.
                error += (abs(terms) * fine.beyond).sum(axis=-1)
            found.append(np.reshape([mean, error], (2, len(which), -1, shares.size)) @ shares)
        mean, error = np.concatenate(found, axis=2)
        return mean, error

    def residual(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        held = self.felt(z) if self.equation.felt else z
        means, error = self.means(self.unknowns, z)
        return means - held, error + 1e-11 * (1 + abs(held))

    def trial_means(self) -> np.ndarray:
        """Return the felt means [mean, case] of some densities all over the range."""
        return _trial_means(self.equation, self.equation.felt, 16)

    def guesses(self) -> np.ndarray:
        z = _trial_means(self.equation, self.unknowns, _GUESSES * self.size)
        if not self.equation.is_circle:
            return z
        x = np.linspace(-np.pi, np.pi, 64, endpoint=False)
        q = self.kinds.q[:, None]
        even = self.equation.terms(self.unknowns, x, q).mean(axis=2) @ self.kinds.shares
        z = np.column_stack([z, even])
        if (gauge := self.layout.gauge) is not None:
            # A state turns at about the mean frequency of some of its units.
            q = np.random.default_rng(0).normal(size=(z.shape[1], 1))
            q[::2] = 0
            drift = self.equation.ito_drift(x, q, even[:, None, None], self.F).mean(axis=1)
            # To that, a coupling with a lag adds the drift of units that are all at one place.
            together = self.equation.dynamics.drift([np.zeros(len(q))], self.F, q[:, 0])[0]
            share = np.linalg.norm(z - even[:, None], axis=0).clip(0, 1) ** 2
            z[gauge] = drift + share * (together - drift)
        return z

    def observe(self, z: np.ndarray) -> tuple[float, float]:
        seen = self.equation.seen
        known = dict(zip(self.equation.felt, self.felt(z), strict=True)) or {self.unknowns[0]: z[0]}
        if known.keys() >= {*seen}:
            return self.equation.observable([known[name] for name in seen], self.F), 0.0
        means, errors = (part[:, 0] for part in self.means(seen, z[:, None]))
        value = self.equation.observable(means, self.F)
        shifted = (self.equation.observable(means + shift, self.F) for shift in np.diag(errors))
        return value, sum(abs(other - value) for other in shifted)

    def features(self, z: np.ndarray) -> np.ndarray:
        if self.layout.gauge is None:
            return z
        sizes = turning.invariants(self._density(z).p * self.kinds.shares[:, None], self.kinds.q)
        return np.append(sizes, z[self.layout.gauge] * sizes.max())

    def _density(self, z: np.ndarray) -> Density:
        return self.held.densities(self._fields(z[:, None]))[0]

    def is_possible(self, z: np.ndarray) -> bool:
        if not (self.equation.dynamics.start and self.unknowns == ("S",)):
            return True
        low, high = self.equation.survey.interval
        return bool(low - 1e-5 <= z[0] <= high + 1e-5)  # which is the accuracy of a root

    def check(self, z: np.ndarray) -> None:
        equation = self.equation
        fields = self._fields(z[:, None])
        if isinstance(self.held, HeldLine) and (end := self.held.end_that_is_met(fields)):
            raise Unresolved(f"the units reach {equation.in_words(end.place)}, {end.kind}")
        if equation.is_diverse:
            density = self._density(z)
            terms = self._terms([*self.unknowns, *equation.seen], density, fields)
            if not self.kinds.holds(np.vecdot(abs(terms), density.p) * self.kinds.shares):
                raise Unresolved("the rarest q add too much to a mean, which may not exist")
        is_free = self.layout.gauge is not None and equation.observable_turns
        if is_free and self.features(z).max() > turning.EVEN:
            raise Unresolved(FREE_TO_TURN)

    # Stability

    def growth_rates(self, z: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        equation = self.equation
        if not equation.felt:
            return np.empty(0)
        turns = self.layout.gauge is not None
        fields = self._fields(z[:, None])
        if (
            turns and self.features(z).max() < turning.EVEN
        ):  # Any rate of turning suits an even density.
            fields = fields._replace(turning=0 * fields.turning)
        if self.size == 1 and not equation.is_circle:
            # Then the slope alone decides: if the coupling attracts, since it keeps the order of
            # densities, and if all units lie at an end.
            density = self._density(z)
            mean = density.x[0] @ density.p[0]
            is_absorbed = any(abs(mean - end.place) < AT_THE_END for end in equation.survey.ends)
            if is_absorbed or self._attracts(fields, density):
                return slopes[0]
        near = self.held.neighbourhood(fields)
        terms = self._terms(equation.felt, near.density, fields)
        self.layout.budget.spend(_WORK_OF_STABILITY * near.right.size)
        # Imported here because SciPy is slow to load, and the paper's units do not need it.
        from gcbs.theory.fokker_planck.stability import growth_rates

        return growth_rates(near, terms, self.kinds.shares, equation.is_circle, turns)

    def _attracts(self, fields: Fields, density: Density) -> bool:
        """Whether raising the one mean moves every unit the way in which its term grows."""
        ((raised, lowered, _),) = self.held.shifted(fields)
        above, below = (
            self.equation.velocity(density.x, own.q, own.means, own.F)
            / self.equation.strength(density.x, own.q, own.means)
            for own in (raised, lowered)
        )
        # Differences below these shares of the values are round-off.
        pulls = np.where(abs(above - below) > 1e-12 * abs(above), above - below, 0)
        term = self.equation.terms(self.equation.felt, density.x, fields.q)[0]
        rises = np.diff(term) * np.sign(np.diff(density.x))
        rises = np.where(abs(rises) > 1e-12 * abs(term[:, 1:]), rises, 0)
        signs = np.sign(np.append(pulls, rises))
        return not pulls.any() or not signs.min() < 0 < signs.max()

    def may_oscillate(self, growth_rates: Sequence[np.ndarray]) -> bool:
        if self.equation.is_circle or self.size > 1:
            return bool(self.equation.felt)
        # One mean on a line is followed in time only from a state that spirals outwards.
        return any(((rates.real > 0) & (rates.imag != 0)).any() for rates in growth_rates)

    # Other resolutions, parameters and descriptions

    def rougher(self) -> Balance | None:
        if self.kinds.q.size <= 2 * _ROUGH_KINDS:
            return None
        layout = self.layout._replace(spacing=2 * REACH / _ROUGH_KINDS)
        return SelfConsistency(self.equation, layout, self.F)

    def finer(self) -> Balance | None:
        layout = self.layout
        if layout.level == _LAST_LEVEL:
            return None
        nodes = 2 * layout.nodes if self.equation.is_circle else 4 * layout.nodes - 3
        spacing = max(layout.spacing, _finest_spacing()) * _Q_SHRINKS
        layout = layout._replace(nodes=nodes, spacing=spacing, level=layout.level + 1)
        return SelfConsistency(self.equation, layout, self.F)

    def moved(self, dynamics: Dynamics) -> Balance:
        survey = self.equation.survey
        found = ends.around(dynamics, survey.home) if survey.ends else ()
        equation = Stated(replace(survey, dynamics=dynamics, ends=found), self.layout.felt)
        return SelfConsistency(equation, self.layout, self.F)

    def motion(self, states: Sequence[np.ndarray], budget: Budget) -> System:
        from gcbs.theory.fokker_planck.chain import Chain  # which loads SciPy
        from gcbs.theory.fokker_planck.domain import Region

        means = [self.felt(z) for z in states]
        if self.equation.is_circle or not means:
            means += list(self.trial_means().T)
        return Chain(Region(self.equation, np.array(means), self.layout.spacing), 0, budget)

    def state(self, z: np.ndarray, system: System) -> np.ndarray:
        from gcbs.theory.fokker_planck.chain import Chain

        assert isinstance(system, Chain)
        means = self.felt(z)
        if not self.equation.is_circle:
            return system.held(system.rates.forces(means, self.F)[0])
        own = SelfConsistency(self.equation, self.layout, self.F)
        own.kinds = system.kinds
        density = own._density(z)
        x = system.x[: system.links.shape[1]]
        blocks = [np.interp(x, density.x[0], p, period=2 * np.pi) for p in density.p]
        return system.scaled(np.ravel(blocks))

    def guess(self, u: np.ndarray, system: System) -> np.ndarray:
        from gcbs.theory.fokker_planck.chain import Chain

        assert isinstance(system, Chain)
        z = system.felt @ u
        if (gauge := self.layout.gauge) is None:
            return z
        # The state is turned until the gauge's mean has its value.
        blocks = u.reshape(system.links.shape)
        turns = [np.roll(blocks, k, axis=1).ravel() for k in range(blocks.shape[1])]
        means = system.felt @ np.transpose(turns)
        z = means[:, abs(means[gauge] - self.layout.gauge_value).argmin()]
        slope = system.links.inflow(u + u.take(system.links.next)) / (2 * system.dx)
        z[gauge] = system.rate(u, self.F) @ slope / (slope @ slope + 1e-300)
        return z
