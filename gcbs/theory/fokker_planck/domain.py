"""The range of x that a density visits."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from gcbs.errors import GcbsError
from gcbs.survey.tails import RIM
from gcbs.theory.fokker_planck.diversity import WIDEST
from gcbs.theory.fokker_planck.equation import Equation, Means
from gcbs.theory.numerics.refinement import Unresolved

TAIL = 25.0  # The domain ends where the density is below exp(-TAIL) of its peak.
FAR = 1e7  # widths of the frame. Beyond this, x counts as having run off to infinity.
# Places on the way to a wall. They lie 2 % of their distance from the well apart, from 1e-6 on.
_OFFSETS = 1e-6 * np.sinh(np.linspace(-1, 1, 3000) * np.arcsinh(2 * FAR / 1e-6))
_BESIDE = 4  # of the 256 places that show the stiffness. At a closed end the force has a pole.
MAX_NODES = 40_000  # It bounds the memory. A noise too weak for it is declined.
NO_MEANS = np.empty((1, 0))  # the one case of units that feel none

Profile = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Domain:
    """The range of the units with one value of q."""

    low: float
    high: float
    stiffness: float  # the largest |d force/dx|, which sets the finest scales in x and t
    is_closed: tuple[bool, bool] = (False, False)  # whether each end is one that no unit reaches

    def count(self, noise: float) -> int:
        """Return the even number of nodes that resolves the narrowest well."""
        half = (self.high - self.low) / 2 * np.sqrt(self.stiffness / noise)
        return 2 * max(int(min(half, MAX_NODES)), 16)

    def nodes(self, count: int) -> np.ndarray:
        """Return a uniform grid, whose cells fill the range."""
        if count > MAX_NODES:
            raise Unresolved("the noise is too weak for the largest grid")
        offsets = np.arange(count) - (count - 1) / 2
        return (self.low + self.high) / 2 + (self.high - self.low) / count * offsets


@dataclass(frozen=True, eq=False)
class Region:
    """Where the units go, while the means stay among those of `means` [case, mean]."""

    equation: Equation
    means: np.ndarray
    spacing: float = WIDEST  # of the values of q that the stationary densities need
    margin: float = 0.0  # the share of its width by which each open end is moved outwards
    fixed: Domain | None = None  # the range of all units, if that is given
    central: bool = False  # whether a line takes central differences, as a circle does
    known: dict[float, Domain] = field(default_factory=dict)  # by q

    def domain(self, q: float) -> Domain:
        if self.fixed:
            return self.fixed
        if q not in self.known:
            find = _circle if self.equation.is_circle else _line
            self.known[q] = find(self, q)
        return self.known[q]

    def bound(self, side: int, x: np.ndarray, q: ArrayLike) -> np.ndarray:
        """Return the largest (side 1) or smallest (side -1) force that F and the means give."""
        F = self.equation.pushes[:, None]
        forces = [side * self.equation.force(x, q, means, F) for means in self.means]
        return side * np.max(forces, axis=(0, 1))


def between(nodes: np.ndarray) -> np.ndarray:
    """Return the edges, which lie between the nodes.

    They are just off the middle, because a force such as x/abs(x) is undefined at exactly 0.
    """
    return nodes[..., :-1] + (0.5 + 1e-9) * np.diff(nodes)


def boltzmann(force: np.ndarray, dx: ArrayLike, noise: float) -> np.ndarray:
    """Return the equilibrium density on the nodes, from the force on the edges (the last axis)."""
    gain = np.cumsum(np.insert(force, 0, 0.0, axis=-1), axis=-1) * np.divide(dx, noise)
    p = np.exp(np.maximum(gain - gain.max(axis=-1, keepdims=True), -400))
    return p / p.sum(axis=-1, keepdims=True)


def enclosing(equation: Equation) -> Region:
    """Return a region that is sure to hold identical units whose force is linear in S alone."""
    # S stays within the range of a single unit for which S = x.
    possible = Region(_Alone(equation), NO_MEANS).domain(0.0)
    Region(equation, np.array([[(possible.low + possible.high) / 2]])).domain(0.0)
    wide = Region(equation, np.array([[possible.low], [possible.high]]))
    try:
        wide.domain(0.0)
    except GcbsError:
        raise Unresolved("the force does not confine a unit at every likely S") from None
    high = _farthest_mean(wide, 1)
    low = -high if equation.symmetric else _farthest_mean(wide, -1)
    return Region(equation, np.array([[low], [high]]))


class _Alone(Equation):
    """One unit of an equation with S, which it takes for its own x."""

    def __init__(self, coupled: Equation) -> None:
        self._coupled = coupled
        self.noise = coupled.noise
        self.drive = coupled.drive
        self.symmetric = coupled.symmetric
        self.is_linear_in_F = coupled.is_linear_in_F

    def force(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray:
        return self._coupled.force(x, q, x[None], F)

    def in_words(self, x: float) -> str:
        return self._coupled.in_words(x)

    @property
    def closed(self) -> dict[int, float]:
        return self._coupled.closed


def _farthest_mean(region: Region, side: int) -> float:
    """Return the outermost self-consistent S, if the drive pushed outwards for ever."""
    equation = region.equation
    domain = region.domain(0.0)
    x = domain.nodes(domain.count(equation.noise))
    edges = between(x)
    inner, outer = region.means[::side, 0]
    for points in (65, 17, 17):
        S = np.linspace(inner, outer, points)
        pushes = np.unique(equation.pushes)
        forces = [side * equation.force(edges, 0.0, S[None, :, None], F) for F in pushes]
        p = boltzmann(side * np.max(forces, axis=0), x[1] - x[0], equation.noise)
        outwards = np.flatnonzero(side * (p @ x - S) >= 0)
        last = min(outwards.max(initial=0), points - 2)
        inner, outer = S[last : last + 2]
    return float(outer)


def _forces(region: Region, x: np.ndarray, q: float) -> np.ndarray:
    """Return the force [case, place] at the extremes of the drive and of the means."""
    equation = region.equation
    F = equation.pushes[:, None]
    return np.concatenate([equation.force(x, q, means, F) for means in region.means])


def _undefined(equation: Equation, x: float) -> GcbsError:
    where = equation.in_words(x)
    return GcbsError(f"the force is not finite at {where}, which the noise can reach")


def _circle(region: Region, q: float) -> Domain:
    x = between(np.linspace(-np.pi, np.pi, 258))
    forces = _forces(region, x, q)
    if not (is_defined := np.isfinite(forces).all(axis=0)).all():
        raise _undefined(region.equation, x[~is_defined][0])
    # No peak forms where the noise all but vanishes, since the drift carries the units on.
    mobility = region.equation.mobility(x, q, region.means[0])
    forces = forces * mobility / max(np.median(mobility), 1e-3)
    return Domain(-np.pi, np.pi, float(np.abs(np.diff(forces)).max() / (x[1] - x[0])))


def _line(region: Region, q: float) -> Domain:
    equation = region.equation
    high = _end(region, q, 1)
    # Under the symmetry, the grids must be exact mirror images.
    if equation.symmetric:
        low = -_end(region, -q, 1) if equation.mirrors_q else -high
    else:
        low = _end(region, q, -1)
    if region.margin:
        first, last = equation.closed.get(-1, -np.inf), equation.closed.get(1, np.inf)
        margin = region.margin * (high - low)
        low = max(low - margin, first)
        high = min(high + margin, last)
    is_closed = low == equation.closed.get(-1), high == equation.closed.get(1)
    first, last = _BESIDE * np.array(is_closed)
    x = np.linspace(low, high, 256)[first : 256 - last]
    forces = _forces(region, x, q)
    undefined = ~np.isfinite(forces).all(axis=0)
    usual = equation.force(between(x), q, region.means[0], equation.pushes.mean())
    # The density reaches an end only if the range was cut short there.
    at_ends = boltzmann(usual, x[1] - x[0], equation.noise)[[0, -1]]
    undefined[[0, -1]] |= (at_ends > 1e-6) & ~np.array(is_closed)
    if undefined.any():
        raise _undefined(equation, x[undefined][0])
    return Domain(low, high, float(np.abs(np.diff(forces)).max() / (x[1] - x[0])), is_closed)


def _end(region: Region, q: float, side: int) -> float:
    equation = region.equation
    closed = side * equation.closed.get(side, side * np.inf)
    end = _wall(lambda y: side * region.bound(side, side * y, q), equation.noise, closed)
    if end is not None:
        return side * end
    drive = equation.drive
    F = drive((np.arange(64)[:, None] + 0.5) * drive.period / 64)

    def on_average(y: np.ndarray) -> np.ndarray:
        return side * equation.force(side * y, q, region.means[0], F).mean(axis=0)

    if _wall(on_average, equation.noise) is not None:
        raise Unresolved("the force does not confine the motion at every phase of the drive")
    which = f" for the units with q = {q:.2g}" * equation.is_diverse
    raise GcbsError(
        f"the equation runs off to infinity: far out at {'positive' if side > 0 else 'negative'} "
        f"values no force holds it back{which}. Add a confining term, such as -x**3"
    )


def _wall(outward: Profile, noise: float, closed: float = np.inf) -> float | None:
    """Return where the potential has risen by TAIL times the noise beyond its outermost minimum.

    `outward` is the force along the direction of the search, and `closed` an end on the way that
    no unit reaches. None means that nothing confines x.
    """
    well = 0.0
    for _ in range(3):  # Each round centres the places on the well, and so finds it more closely.
        y = well + _OFFSETS
        force = outward(y)
        last, is_plain = _outermost_well(y, force)
        if not abs(well := y[last]) < FAR:
            return None
    inward = np.maximum(-force[last:], 0)
    climb = np.cumsum((inward[1:] + inward[:-1]) / 2 * np.diff(y[last:]))
    height = TAIL * noise
    if is_plain:  # The range ends just below the rim, if units hardly ever climb that high.
        height = min(height, 0.97 * np.nanmax(climb))
    beyond = np.flatnonzero(~(climb < height))
    if height < RIM * noise or not beyond.size:
        return None
    # Where the force ceases to be defined, the range ends just before.
    wall = float(y[last + beyond[0] + np.isfinite(climb[beyond[0]])])
    # Towards a closed end the density falls as a mere power, so a range that gets near takes it in.
    return closed if closed - wall < (wall - well) / 10 else wall


def _outermost_well(y: np.ndarray, force: np.ndarray) -> tuple[int, bool]:
    """Return the last place where the force points outwards, and whether a plain lies beyond it.

    On a plain the force is 0 until its formula overflows. That is no well.
    """
    last = np.flatnonzero(force >= 0).max(initial=0)
    pulling = np.flatnonzero(force[:last] < 0)
    is_plain = bool(np.isnan(force[last + 1 : last + 2]).any() and pulling.size)
    if is_plain:
        last = np.flatnonzero(force[: pulling[-1]] >= 0).max(initial=0)
    if not last:  # The force points inwards everywhere, so the other side has no wall.
        last = np.argmax(np.isfinite(force) & (y >= 0))
    return int(last), is_plain
