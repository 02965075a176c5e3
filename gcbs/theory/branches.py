"""The stationary states of infinitely many units of one variable, without a drive.

With S held, a unit's density is exp ∫ v/d dx, where d is the strength of its noise and v is Itô's
drift less d'. A branch is a root of m(S) - S, where m is the mean of that density. It is unstable
where m grows faster than S. Under attractive coupling it is otherwise stable.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gcbs.physics import obstacles
from gcbs.physics.calculus import minus
from gcbs.physics.outcome import Estimate, Outcome, Reason
from gcbs.physics.point import Point

_TAIL = 36  # The density counts down to exp(-this) of its peak, which is the rounding error.
# Places are the centre plus _SCALE × sinh(u), so they lie 2.5 % of their distance apart. S is
# sought within ±1000, as wells are, and x within ±1e6.
_SCALE = 0.05
_SCAN, _SEARCH = np.linspace(-10.6, 10.6, 848), np.linspace(-17.5, 17.5, 701)
_ZOOMS, _FINER = 3, 8  # into each place where m(S) comes close to S
_MOST_PLACES = 32  # to zoom into at once. More than that are the noise of the quadrature.
NODES = 257, 1025, 4097  # of the quadrature, in turn until the roots are within the tolerance
_TOLERANCE = 1e-5  # of 1 + |S|. A force that jumps may miss it, and is `ok` up to ten times that.
_MODES = 48  # of relaxation, which could start to oscillate under other than attractive coupling


def solve(point: Point, tries: tuple[int, ...] = NODES) -> Outcome:
    """Return the `branches` in rising order, with their errors, and whether each is `stable`."""
    unit = _Unit(point)
    with np.errstate(all="ignore"):
        for nodes in tries:
            S, errors, falls = _roots(unit, nodes)
            if (worst := (errors / (1 + abs(S))).max(initial=0)) < _TOLERANCE:
                break
        if point.dynamics.symmetric and len(S) % 2:
            S = (S - S[::-1]) / 2
        low, high = obstacles.interval(point.dynamics)
        kept = (low - _TOLERANCE <= S) & (high + _TOLERANCE >= S)
        S, errors, falls = S[kept], errors[kept], falls[kept]
        if not all(map(unit.is_connected, S if len(S) else [unit.centre])):
            return _doubtful(
                "a pole of the force or a zero of the noise divides the range; give start"
            )
        if not len(S):
            return _doubtful(
                "no branch was found: the density has no mean, or none that S can equal"
            )
        stable = [own and not unit.oscillates(root) for root, own in zip(S, falls, strict=True)]
    rough = Reason(
        "imprecise", "words", {"words": "the quadrature does not settle on the branches"}
    )
    index = np.arange(len(S))
    found = {
        "branches": Estimate(S, approximation=errors, at=index),
        "stable": Estimate(np.array(stable, float), at=index),
    }
    return Outcome(found, reasons=() if worst < 10 * _TOLERANCE else (rough,), method="solved")


def _doubtful(words: str) -> Outcome:
    return Outcome(reasons=(Reason("unresolved", "words", {"words": words}),), method="solved")


def _roots(unit: "_Unit", nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the roots of m(S) - S, their errors, and whether it falls through each."""
    S = np.sort(unit.centre + _SCALE * np.sinh(_SCAN))
    excess, error = unit.excess(S, nodes)
    for _ in range(_ZOOMS):  # Roots that are about to merge hide between two places.
        size = np.where(abs(excess) > error, abs(excess), 0)
        closest = np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:])) + 1
        closest = closest[size[closest].argsort()[:_MOST_PLACES]]
        crossing = np.flatnonzero(np.sign(excess[1:] * size[1:]) * excess[:-1] * size[:-1] < 0)
        cells = np.unique(np.append(np.add.outer(closest, np.arange(-2, 2)), crossing))
        cells = cells[(cells >= 0) & (cells < len(S) - 1)]
        new = np.linspace(S[cells], S[cells + 1], _FINER + 1)[1:-1].ravel()
        merged = np.hstack([[S, excess, error], [new, *unit.excess(new, nodes)]])
        S, excess, error = merged[:, merged[0].argsort()]
    # Only a sign that is beyond the error of the quadrature counts.
    known = np.flatnonzero(~(abs(excess) <= error))
    a, b = known[:-1], known[1:]
    a, b = (side[excess[a] * excess[b] < 0] for side in (a, b))
    slope = (excess[b] - excess[a]) / (S[b] - S[a])
    return S[a] - excess[a] / slope, np.maximum(error[a], error[b]) / abs(slope), slope < 0


class _Unit:
    """One unit while S is held."""

    def __init__(self, point: Point) -> None:
        # So many units that a mean in the noise adds nothing to Itô's term.
        self.dynamics = dynamics = replace(point.dynamics, N=10**15)
        self.velocity = minus(dynamics.drifts[0], dynamics.equations.ito_drifts[0])
        # A noise that vanishes at 0 keeps the units on the side to which the force there points.
        self.is_one_sided = not dynamics.strengths([0.0], means={"S": np.array([-0.7, 0.9])}).any()
        self.centre = 0.0 if self.is_one_sided else float(dynamics.first_state[0])
        self.reach = obstacles.interval(dynamics)

    def excess(self, S: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return m(S) - S, and its change on halving the nodes. It is NaN without a mean."""
        found = [np.zeros((2, 0))]
        for own in (
            np.array_split(S, len(S) * nodes // 2**14 + 1) if len(S) else []
        ):  # to fit caches
            u = self._nodes(own[:, None], nodes)
            fine, coarse = (self._mean(grid, own[:, None]) for grid in (u, u[:, ::2]))
            found.append(np.array([fine - own, abs(fine - coarse) + 1e-11 * (1 + abs(own))]))
        excess, error = np.hstack(found)
        return excess, error

    def is_connected(self, S: float) -> bool:
        """Whether a unit can reach all of its density, and without a start all around it too."""
        x = self._place(self._nodes(np.array([[S]]), 65), S)[0][0]
        if not np.isfinite(x).all() or (self.is_one_sided and abs(S) < 1e-4):
            return True
        if self.is_one_sided or self.dynamics.start:
            ends = np.clip(x[[1, -2]], *(0.999 * np.array(self.reach) + 0.001 * S))
        else:
            ends = 2 * abs(x).max() * np.array([-1, 1])
        return obstacles.is_open(self.dynamics, ends[:1], ends[1:])

    def oscillates(self, S: float) -> bool:
        """Whether a perturbation of the density grows, although m grows more slowly than S."""
        u = self._nodes(np.array([[S]]), 513)
        x, stretch = (part[0] for part in self._place(u, S))
        step = 1e-6 * (1 + abs(S))
        log_p, pushed = (self._log_weight(u, S + shift, S)[0] for shift in (0, step))
        push = (pushed - log_p) / step  # the change of ln p with S
        is_attractive = (
            np.diff(push) * np.diff(x) >= -1e-6 * abs(push).max() * abs(np.diff(x))
        ).all()
        if is_attractive or not np.isfinite(push).all() or (self.is_one_sided and abs(S) < 1e-4):
            return False
        from scipy.linalg import eigh_tridiagonal  # which is slow to load, and seldom needed

        # The diffusion as hops between the nodes, in its symmetric form.
        d = self.dynamics.strengths([x], means={"S": S})[0] / (stretch * np.diff(u[0, :2])) ** 2
        hop, ratio = np.sqrt(d[1:] * d[:-1]), np.exp(np.diff(log_p) / 2)
        leaving = np.append(hop * ratio, 0) + np.append(0, hop / ratio)
        rates, modes = eigh_tridiagonal(leaving, -hop, select="i", select_range=(0, _MODES))
        p = np.exp(log_p) / np.exp(log_p).sum()
        seen, driven = ((f - p @ f) * np.sqrt(p) @ modes for f in (x, push))
        growth = np.linalg.eigvals(np.outer(rates * driven, seen) - np.diag(rates))
        return bool(growth.real.max() > 1e-8 * rates[-1])

    def _place(self, u: np.ndarray, S: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return x and dx/du."""
        if not self.is_one_sided:
            return self.centre + _SCALE * np.sinh(u), _SCALE * np.cosh(u)
        at_zero = self.dynamics.evaluate([self.velocity], [0.0], means={"S": S})[0]
        x = np.where(at_zero < 0, -_SCALE, _SCALE) * np.exp(u)
        return x, x

    def _log_weight(self, u: np.ndarray, S: Any, side: Any) -> np.ndarray:
        """Return ln(p dx/du) on even grids [case, node], with a peak of 0, by Simpson's rule."""
        slopes = []
        for x, stretch in (self._place(v, side) for v in (u, (u[:, 1:] + u[:, :-1]) / 2)):
            v = self.dynamics.evaluate([self.velocity], [x], means={"S": S})[0]
            d = self.dynamics.strengths([x], means={"S": S})[0]
            is_reached = self.is_one_sided | ((self.reach[0] < x) & (x < self.reach[1]))
            slopes.append(np.where(is_reached, v / d * stretch, np.nan))
        rises = (slopes[0][:, 1:] + 4 * slopes[1] + slopes[0][:, :-1]) * (np.diff(u[:, :2]) / 6)
        # From the middle outwards, since the far ends would swamp all digits.
        known, half = np.nan_to_num(rises).clip(-1e100, 1e100), rises.shape[1] // 2
        below = -known[:, :half][:, ::-1].cumsum(axis=1)[:, ::-1]
        log_p = np.hstack([below, 0 * u[:, :1], known[:, half:].cumsum(axis=1)])
        log_p = np.where(np.isnan(slopes[0]), -np.inf, log_p + np.log(abs(self._place(u, side)[1])))
        return log_p - log_p.max(axis=1, keepdims=True)

    def _nodes(self, S: np.ndarray, count: int) -> np.ndarray:
        """Return even grids [case, node] of the u that the density fills; NaN if it has no end."""
        u = _SEARCH[None] + 0 * S
        for search, nodes in enumerate((129, count)):
            weight = self._log_weight(u, S, S)
            filled = weight > -_TAIL
            first = np.maximum(filled.argmax(axis=1) - 1, 0)
            last = u.shape[1] - 1 - np.maximum(filled[:, ::-1].argmax(axis=1) - 1, 0)
            low, high = (u[np.arange(len(u)), end] for end in (first, last))
            if not search:  # A tail may be cut at 1e6 if it adds under 1e-4 to the mean there.
                far = weight[:, -1] if self.is_one_sided else weight[:, [0, -1]].max(axis=1)
                high = np.where(far < -24, high, np.nan)
            u = np.linspace(low, high, nodes, axis=1)
        return u

    def _mean(self, u: np.ndarray, S: np.ndarray) -> np.ndarray:
        p = np.exp(self._log_weight(u, S, S))
        return (p * self._place(u, S)[0]).sum(axis=1) / p.sum(axis=1)
