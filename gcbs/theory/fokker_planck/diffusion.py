"""The equation that the solvers take, and the range of x that its density visits."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.drive import Drive
from gcbs.survey.tails import RIM
from gcbs.theory.fokker_planck.refinement import Unresolved

TAIL = 25.0  # The domain ends where the density is below exp(-TAIL) of its peak.
FAR = 1e7  # widths of the frame. Beyond this, x counts as having run off to infinity.
# Places on the way to a wall. They lie 2 % of their distance from the well apart, from 1e-6 on.
_OFFSETS = 1e-6 * np.sinh(np.linspace(-1, 1, 3000) * np.arcsinh(2 * FAR / 1e-6))
_BESIDE = 4  # of the 256 places that show the stiffness. At a closed end the force has a pole.
MAX_NODES = 40_000  # It bounds the memory. A noise too weak for it is declined.

Force = Callable[[np.ndarray, Any, Any], np.ndarray]  # a function of x, S and F, which broadcast
Profile = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Equation:
    """The flux of the density p is mobility(x) × (force(x, S, F) p - noise dp/dx), with S = <x>.

    The force is linear in S. Under additive noise the mobility is 1, and the equation is
    dx = force dt + sqrt(2 noise) dW.
    """

    force: Force
    noise: float
    drive: Drive
    symmetric: bool  # whether x -> -x, half a period later, leaves it unchanged
    coupled: bool = False  # whether the force depends on S
    affine: bool = True  # whether it is linear in F
    mobility: Profile | None = None
    # The places that no unit reaches, by their side: -1 below the range, and 1 above.
    closed: Mapping[int, float] = field(default_factory=dict)
    in_words: Callable[[float], str] = "S = {:.3g}".format  # a place, in the user's units

    @property
    def pushes(self) -> np.ndarray:
        """Values of F at which the force takes its extremes, or comes close to them."""
        if self.affine:
            return np.array(self.drive.extremes)
        return np.concatenate(
            [
                self.drive.A * piece(np.linspace(piece.start, piece.end, 1 + 32 * varies))
                for piece in self.drive.pieces
                for varies in [not piece.constant]
            ]
        )

    def bound(self, side: int, x: np.ndarray, means: tuple[float, ...]) -> np.ndarray:
        """Return the largest (side 1) or smallest (side -1) force at each x.

        The extreme is taken over the drive's values F, and over S between the `means`.
        """
        forces = [side * self.force(x, S, self.pushes[:, None]) for S in means]
        return side * np.max(forces, axis=(0, 1))


@dataclass(frozen=True)
class Domain:
    low: float
    high: float
    stiffness: float  # the largest |d force/dx|, which sets the finest scales in x and t
    means: tuple[float, ...] = (0.0,)  # the range of S, where the force depends on it
    is_closed: tuple[bool, bool] = (False, False)  # whether each end is one that no unit reaches

    def nodes(self, noise: float, level: int = 0) -> np.ndarray:
        """Return a uniform grid that resolves the narrowest well. Each level halves its spacing."""
        width = self.high - self.low
        n = 2 * max(int(min(width / 2 * np.sqrt(self.stiffness / noise), MAX_NODES)), 16) * 2**level
        if n > MAX_NODES:
            raise Unresolved("the noise is too weak for the largest grid")
        return (self.low + self.high) / 2 + width / n * (np.arange(n) - (n - 1) / 2)


def between(nodes: np.ndarray) -> np.ndarray:
    """Return the edges, which lie between the nodes.

    They are just off the middle, because a force such as x/abs(x) is undefined at exactly 0.
    """
    return nodes[:-1] + (0.5 + 1e-9) * np.diff(nodes)


def boltzmann(force: np.ndarray, dx: float, noise: float) -> np.ndarray:
    """Return the equilibrium density on the nodes, from the force on the edges (the last axis)."""
    gain = np.cumsum(np.insert(force, 0, 0.0, axis=-1), axis=-1) * (dx / noise)
    p = np.exp(np.maximum(gain - gain.max(axis=-1, keepdims=True), -400))
    return p / p.sum(axis=-1, keepdims=True)


def domain_of(equation: Equation) -> Domain:
    """Return the range of x to which the drive, the mean field and the noise can take a unit."""
    if not equation.coupled:
        return _domain(equation, (0.0,))
    # S stays within the range of a single unit for which S = x.
    alone = replace(equation, force=lambda x, _, F: equation.force(x, x, F), coupled=False)
    possible = _domain(alone, (0.0,))
    _domain(equation, ((possible.low + possible.high) / 2,))
    try:
        wide = _domain(equation, (possible.low, possible.high))
    except GcbsError:
        raise Unresolved("the force does not confine a unit at every likely S") from None
    high = _farthest_mean(equation, wide, 1)
    low = -high if equation.symmetric else _farthest_mean(equation, wide, -1)
    return _domain(equation, (low, high))


def _farthest_mean(equation: Equation, domain: Domain, side: int) -> float:
    """Return the outermost self-consistent S, if the drive pushed outwards for ever."""
    x = domain.nodes(equation.noise)
    edges = between(x)
    inner, outer = domain.means[::side]
    for points in (65, 17, 17):
        S = np.linspace(inner, outer, points)
        forces = [side * equation.force(edges, S[:, None], F) for F in np.unique(equation.pushes)]
        p = boltzmann(side * np.max(forces, axis=0), x[1] - x[0], equation.noise)
        outwards = np.flatnonzero(side * (p @ x - S) >= 0)
        last = min(outwards.max(initial=0), points - 2)
        inner, outer = S[last : last + 2]
    return float(outer)


def _domain(equation: Equation, means: tuple[float, ...]) -> Domain:
    high = _end(equation, means, 1)
    low = -high if equation.symmetric else _end(equation, means, -1)
    is_closed = low == equation.closed.get(-1), high == equation.closed.get(1)
    first, last = _BESIDE * np.array(is_closed)
    x = np.linspace(low, high, 256)[first : 256 - last]
    forces = np.concatenate([equation.force(x, S, equation.pushes[:, None]) for S in means])
    undefined = ~np.isfinite(forces).all(axis=0)
    usual = equation.force(between(x), means[0], equation.pushes.mean())
    # The density reaches an end only if the range was cut short there.
    at_ends = boltzmann(usual, x[1] - x[0], equation.noise)[[0, -1]]
    undefined[[0, -1]] |= (at_ends > 1e-6) & ~np.array(is_closed)
    if undefined.any():
        where = equation.in_words(x[undefined][0])
        raise GcbsError(f"the force is not finite at {where}, which the noise can reach")
    stiffness = float(np.abs(np.diff(forces)).max() / (x[1] - x[0]))
    return Domain(low, high, stiffness, means, is_closed)


def _end(equation: Equation, means: tuple[float, ...], side: int) -> float:
    closed = side * equation.closed.get(side, side * np.inf)
    end = _wall(lambda y: side * equation.bound(side, side * y, means), equation.noise, closed)
    if end is not None:
        return side * end
    drive = equation.drive
    F = drive((np.arange(64)[:, None] + 0.5) * drive.period / 64)
    mean = _wall(lambda y: side * equation.force(side * y, means[0], F).mean(0), equation.noise)
    if mean is not None:
        raise Unresolved("the force does not confine the motion at every phase of the drive")
    raise GcbsError(
        f"the equation runs off to infinity: far out at {'positive' if side > 0 else 'negative'} "
        "values no force holds it back. Add a confining term, such as -x**3"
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
