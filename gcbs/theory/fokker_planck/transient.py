"""A density that moves away from a start. Nothing has to confine it, so its range may grow."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.outcome import Estimate
from gcbs.physics.point import Point
from gcbs.physics.start import Start
from gcbs.survey import landmarks
from gcbs.theory.fokker_planck import self_consistency
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.diversity import WIDEST
from gcbs.theory.fokker_planck.domain import Domain, Region, between
from gcbs.theory.fokker_planck.equation import Stated
from gcbs.theory.fokker_planck.problem import equation_of
from gcbs.theory.numerics.refinement import Budget, Outgrown, Unresolved
from gcbs.theory.system import System

_NORMAL_REACH = 7  # deviations of a normal start. Beyond lie 1e-12 of the units.
_FEWEST_NODES = 48
_MOST_NODES = 2400  # at the coarsest level. Four more levels then fit into the largest grid.
# On the coarsest grid, the force at the start times dx is at most this many times the noise.
# Central differences beyond that send ripples against the drift.
_STEEPEST = 4
_TOUCHED = 1e-9  # the probability at an end from which on the range grows
_GROWTH = 0.4  # of the range, at each end that is touched
_FARTHEST = 1e4  # widths
_MOST_BINS = 200  # of a density that is shown


class Transient(Chain):
    def __init__(self, region: Region, level: int, budget: Budget) -> None:
        super().__init__(region, level, budget)
        assert isinstance(region.equation, Stated)
        self._stated = region.equation
        self._touched = np.zeros(2, bool)  # the ends, as the last check found them

    @property
    def shows_one_unit(self) -> bool:
        """Whether the observable is the x of a single unit, so that p is its density."""
        return self._stated.is_alone and self._stated.dynamics.equations.observable == "S"

    def at_level(self, level: int) -> "Transient":
        finer = Transient(self.region, level, self.budget)
        finer._touched = self._touched  # so that this system knows where to grow
        return finer

    def first(self) -> np.ndarray:
        """Return the start, with each unit shared among three nodes by a quadratic spline.

        That adds dx²/4 to the variance wherever the unit lies, so the error can be extrapolated.
        """
        nodes = self.links.shape[1]
        places, weights = _quadrature(self._stated.dynamics.starts[0], self.dx[0])
        index = (places - self.x[0]) / self.dx[0]
        nearest = index.round().astype(int)
        offset = index - nearest
        shares = {-1: (0.5 - offset) ** 2 / 2, 0: 0.75 - offset**2, 1: (0.5 + offset) ** 2 / 2}
        p = np.zeros(nodes)
        for side, share in shares.items():
            own = nearest + side
            own = own % nodes if self.links.is_circle else own.clip(0, nodes - 1)
            p += np.bincount(own, weights * share, nodes)
        return self.scaled(np.tile(p, len(self.domains)))

    def first_spread(self, phi: np.ndarray) -> np.ndarray:
        return self._variances((phi.cumsum(axis=1) - phi) * self.dx, self.first())

    def check(self, states: np.ndarray) -> None:
        if not np.isfinite(states).all():
            raise Unresolved("the equations have no value somewhere in the range of the units")
        if self.equation.is_diverse:
            self._check_diversity(states[-1])
        if self.links.is_circle:
            return
        at_ends = abs(states.reshape(-1, *self.links.shape)[:, :, [0, -1]]).sum(axis=1).max(axis=0)
        self._touched[:] = (at_ends > _TOUCHED) & ~np.array(self.domains[0].is_closed)
        if self._touched.any():
            raise Outgrown("the units run off, or reach an end of their range")

    def widened(self) -> System | None:
        domain = self.domains[0]
        # The start still has to be resolved, so the spacing may grow only slowly with the range.
        widest = (1 + _GROWTH / 4) * self.dx[0] * 2**self.level
        below, above = _GROWTH * (domain.high - domain.low) * self._touched
        wider = _domain(self._stated, domain.low - below, domain.high + above, widest)
        if not domain.high - domain.low < wider.high - wider.low < _FARTHEST:
            return None
        return Transient(replace(self.region, fixed=wider), 0, self.budget)


def of_point(point: Point, of_units: bool, budget: Budget) -> Transient:
    """Return the density of a point that is in its frame, in a range that just holds its start."""
    if of_units and point.angles:
        raise GcbsError(
            f"{point.model} does not count the turns of an angle. Use of: S, or the model full"
        )
    N = landmarks.INFINITE if point.is_limit else point.N
    equation = equation_of(point, landmarks.of_start(replace(point.dynamics, N=N)))
    spacing = WIDEST
    if equation.is_diverse:
        spacing = self_consistency.of_survey(equation.survey).layout.spacing
    start = point.dynamics.starts[0]
    # Around a sharp start there is room for the noise of a tenth of the frame's time.
    reach = _reach(start) + _NORMAL_REACH * math.sqrt(0.2 * equation.noise)
    domain = _domain(equation, start.centre - reach, start.centre + reach)
    # Close to an end the force may have a pole, which only the other rates can follow.
    is_central = not equation.survey.ends
    region = Region(
        equation, _first_means(equation)[None], spacing, fixed=domain, central=is_central
    )
    return Transient(region, 0, budget)


def _reach(start: Start) -> float:
    return start.width * (_NORMAL_REACH if start.law == "normal" else 1)


def _quadrature(start: Start, dx: float) -> tuple[np.ndarray, np.ndarray]:
    """Return places and weights that stand for a start, several in each cell of the grid."""
    count = max(math.ceil(16 * _reach(start) / dx), 64) if start.width else 1
    shares = (2 * np.arange(count) + 1) / count - 1
    is_normal = start.law == "normal"
    weights = np.exp(-((_NORMAL_REACH * shares) ** 2) / 2 * is_normal)
    return start.centre + _reach(start) * shares, weights / weights.sum()


def _first_means(equation: Stated) -> np.ndarray:
    places, weights = _quadrature(equation.dynamics.starts[0], np.inf)
    kinds = equation.kinds(WIDEST)
    terms = equation.terms(equation.felt, places, kinds.q[:, None])
    return np.nan_to_num(terms) @ weights @ kinds.shares


def _domain(equation: Stated, low: float, high: float, widest: float = np.inf) -> Domain:
    """Return that range within the ends, with a spacing up to `widest` that suits the force."""
    start = equation.dynamics.starts[0]
    first, last = equation.survey.interval
    if equation.is_circle:
        low, high = -math.pi, math.pi
    else:
        # An uneven grid would tip a start that is balanced on the centre of a symmetry.
        if not start.centre and not equation.survey.ends:
            high = max(high, -low)
            low = -high
        low = max(low, first)
        high = min(high, last)
    is_closed = low == equation.closed.get(-1), high == equation.closed.get(1)
    x = between(np.linspace(low, high, 128))[4 * is_closed[0] : 127 - 4 * is_closed[1]]
    q = np.array([-1.0, 1.0])[:, None, None] * equation.is_diverse
    forces = equation.force(x, q, _first_means(equation), equation.pushes[:, None])
    if equation.is_circle:  # whose noise may vanish somewhere
        forces = forces * equation.mobility(x, q, _first_means(equation))
    slopes = abs(np.diff(forces)) / (x[1] - x[0])
    # The units may yet gather, and the stiffness of a circle is then that of their own pull.
    alike = equation.terms(equation.felt, np.full(1, start.centre), 0.0)[:, 0]
    gathered = abs(np.diff(equation.velocity(x, 0.0, alike, 0.0))) / (x[1] - x[0])
    stiffness = np.nanmax(np.append(slopes, gathered * equation.is_circle), initial=0)
    near_start = abs(x - start.centre) <= start.width + (x[1] - x[0])
    push = np.nanmax(abs(forces[..., near_start]), initial=0)
    nodes = (high - low) * max(
        math.sqrt(stiffness / equation.noise), push / equation.noise / _STEEPEST
    )
    nodes = np.clip(max(nodes, (high - low) / widest), _FEWEST_NODES, _MOST_NODES)
    return Domain(low, high, float(equation.noise * (nodes / (high - low)) ** 2), is_closed)


# What single units show


class Histogram(NamedTuple):
    x: np.ndarray
    density: np.ndarray


def moments(system: System, p: np.ndarray) -> tuple[float, float]:
    """Return the mean and the variance of x over all units."""
    assert isinstance(system, Chain)
    mean = float(system.x @ p)
    return mean, float((system.x - mean) ** 2 @ p)


def histogram(system: Chain, p: np.ndarray) -> Histogram:
    nodes = system.links.shape[1]
    return Histogram(system.x[:nodes], p.reshape(-1, nodes).sum(axis=0) / system.dx[0])


def density(coarse: Histogram, fine: Histogram) -> Estimate:
    """Return the density where it is visible. Its error is its change from the coarser grid."""
    visible = np.flatnonzero(fine.density > 1e-4 * fine.density.max())
    shown = slice(visible[0], visible[-1] + 1, (visible[-1] - visible[0]) // _MOST_BINS + 1)
    x, value = (part[shown] for part in fine)
    return Estimate(np.maximum(value, 0), approximation=abs(value - np.interp(x, *coarse)), at=x)
