"""The equation that the solvers take, and the range of x that its density visits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.drive import Drive
from gcbs.theory.fokker_planck.refinement import Unresolved

TAIL = 25.0  # The domain ends where the density is below exp(-TAIL) of its peak.
_RIM = 12.0  # A well in a plain counts as closed if units climb to its rim less than exp(-this).
FAR = 1e7  # Beyond this, x counts as having run off to infinity.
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
    x = np.linspace(low, high, 256)
    forces = np.concatenate([equation.force(x, S, equation.pushes[:, None]) for S in means])
    undefined = ~np.isfinite(forces).all(axis=0)
    usual = equation.force(between(x), means[0], equation.pushes.mean())
    # The density reaches an end only if the range was cut short there.
    undefined[[0, -1]] |= boltzmann(usual, x[1] - x[0], equation.noise)[[0, -1]] > 1e-6
    if undefined.any():
        where = x[undefined][0]
        raise GcbsError(f"the force is not finite at {where:.3g}, which the noise can reach")
    return Domain(low, high, float(np.abs(np.diff(forces)).max() / (x[1] - x[0])), means)


def _end(equation: Equation, means: tuple[float, ...], side: int) -> float:
    end = _wall(lambda y: side * equation.bound(side, side * y, means), equation.noise)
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


def _wall(outward: Profile, noise: float) -> float | None:
    """Return where the potential has risen by TAIL times the noise beyond its outermost minimum.

    `outward` is the force along the direction of the search. None means that nothing confines x.
    """
    # The points are spaced by 2 % of their distance from a centre, which each round moves to the
    # outermost minimum.
    stretch = np.arcsinh(2 * FAR / 1e-6)
    offsets, centre = 1e-6 * np.sinh(np.linspace(-stretch, stretch, 3000)), 0.0
    for _ in range(3):
        y = centre + offsets
        force = outward(y)
        last = np.flatnonzero(force >= 0).max(initial=0)
        # A plain that ends only where the formula overflows is no well.
        if is_rim := bool(np.isnan(force[last + 1 : last + 2]).any() and (force[:last] < 0).any()):
            last = np.flatnonzero(force[: np.flatnonzero(force[:last] < 0)[-1]] >= 0).max(initial=0)
        if not last:  # The force points inwards everywhere, so the other side has no wall.
            last = int(np.argmax(np.isfinite(force) & (y >= 0)))
        if not abs(centre := y[last]) < FAR:
            return None
    inward = np.maximum(-force[last:], 0)
    climb = np.cumsum((inward[1:] + inward[:-1]) / 2 * np.diff(y[last:]))
    height = min(TAIL * noise, 0.97 * np.nanmax(climb)) if is_rim else TAIL * noise
    if height < _RIM * noise or not (beyond := np.flatnonzero(~(climb < height))).size:
        return None
    # Where the force ceases to be defined, the range ends just before.
    return float(y[last + beyond[0] + np.isfinite(climb[beyond[0]])])
