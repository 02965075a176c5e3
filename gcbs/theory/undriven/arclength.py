"""One branch of stationary states, followed by its arclength so that it can turn round a fold.

A place on it is y = (z, t), where t stands for the parameter. See Kuznetsov, Elements of Applied
Bifurcation Theory (2004), chapter 10.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gcbs.theory.numerics.refinement import NotConverged
from gcbs.theory.system import Balance
from gcbs.theory.undriven import roots
from gcbs.theory.undriven.stationary import GROWING

_LONGEST = 0.07  # step, relative to 1 + |z|
_SHORTEST = 1e-5
_SHARPEST = 0.25  # the angle by which the branch may turn in one step
_CROWDED = 1e-3  # A step that holds several transitions is halved down to this length.
_MOST_STEPS = 500
_CORRECTED = 1e-7  # A correction below this ends Newton's method.
_ON_IT = 3e-8  # So does this residual at once. Units at an end of their range leave about as much.
_MOST_CORRECTIONS = 10
_STEP = 1e-6  # of the difference in t


class Node(NamedTuple):
    y: np.ndarray
    jacobian: np.ndarray  # of the residual, by z and then by t
    tangent: np.ndarray
    growth_rates: np.ndarray  # by falling real part. A double one counts once.

    @property
    def unstable_modes(self) -> int:
        return int((self.growth_rates.real > GROWING).sum())

    @property
    def root(self) -> roots.Root:
        return roots.Root(self.y[:-1], self.jacobian[:, :-1])


class Family:
    """The balances for t from 0 to `length`."""

    def __init__(self, balance_at: Callable[[float], Balance], length: float) -> None:
        self.balance_at = lru_cache(maxsize=8)(balance_at)
        self.length = length

    def finer(self) -> "Family | None":
        if self.balance_at(0.0).finer() is None:
            return None
        return Family(lambda t: self.balance_at(t).finer() or self.balance_at(t), self.length)

    def residual(self, y: np.ndarray) -> np.ndarray:
        return self.balance_at(float(y[-1])).residual(y[:-1, None])[0][:, 0]

    def node(self, y: np.ndarray, towards: np.ndarray) -> Node:
        """Return the node at a place on a branch, with the tangent that is closest to `towards`."""
        balance = self.balance_at(float(y[-1]))
        (residual,), (slopes,) = roots.linearized(balance, y[:-1, None], central=True)
        step = _STEP if y[-1] < self.length / 2 else -_STEP  # which stays within the range
        by_t = (self.residual(np.append(y[:-1], y[-1] + step)) - residual) / step
        jacobian = np.column_stack([slopes, by_t])
        if not np.isfinite(jacobian).all():
            raise NotConverged("the branch ends")
        tangent = towards - roots.inverse(jacobian) @ (jacobian @ towards)
        rates = balance.growth_rates(y[:-1], slopes)
        rates = rates[np.argsort(-rates.real)]
        is_copy = np.tril(abs(rates[:, None] - rates) < 1e-4 * abs(rates) + GROWING, -1).any(axis=1)
        return Node(y, jacobian, tangent / np.linalg.norm(tangent), rates[~is_copy])

    def corrected(self, y: np.ndarray, normal: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
        """Return the place on the branch in the plane through y with this normal.

        The method is Broyden's, from the Jacobian at a place nearby.
        """
        residual = self.residual(y)
        if abs(residual).max() < _ON_IT:
            return y
        for _ in range(_MOST_CORRECTIONS):
            if not np.isfinite(residual).all():
                break
            move = -roots.inverse(np.vstack([jacobian, normal]))[:, :-1] @ residual
            move -= normal * (normal @ move)
            if abs(move).max() < _CORRECTED and abs(residual).max() < 10 * _CORRECTED:
                return y + move
            y = y + move
            before = residual
            residual = self.residual(y)
            jacobian = jacobian + np.outer(residual - before - jacobian @ move, move) / (
                move @ move
            )
        raise NotConverged("the branch was lost")

    def followed(self, z: np.ndarray, t: float) -> list[Node]:
        """Return the nodes from a state at one end of the range, until the branch leaves that.

        It also stops where it turns back at a pitchfork, or cannot be followed.
        """
        along_t = np.eye(z.size + 1)[-1]
        nodes = [self.node(np.append(z, t), along_t if t == 0 else -along_t)]
        h = np.inf
        while h > _SHORTEST and len(nodes) < _MOST_STEPS:
            last = nodes[-1]
            h = min(h, _LONGEST * (1 + float(np.linalg.norm(last.y[:-1]))))
            try:
                new = self._next(last, h)
            except NotConverged:
                h /= 2
                continue
            nodes.append(new)
            if new.y[-1] in (0, self.length) or is_vertex(last, new):
                break
            h *= 1.5 if new.tangent @ last.tangent > np.cos(_SHARPEST / 2) else 1
        return nodes

    def _next(self, last: Node, h: float) -> Node:
        """Return the node a step further, or on the end of the range if that comes first."""
        guess = y = last.y + h * last.tangent
        if 0 < y[-1] < self.length:
            y = self.corrected(guess, last.tangent, last.jacobian)
        if not 0 < y[-1] < self.length:
            end = float(np.clip(y[-1], 0, self.length))
            guess = last.y + (y - last.y) * (end - last.y[-1]) / (y[-1] - last.y[-1])
            y = self.corrected(guess, np.eye(y.size)[-1], last.jacobian)
            y[-1] = end
        # Such a long correction may have led to another branch.
        if not np.linalg.norm(y - guess) < _SHARPEST * h or np.array_equal(y, last.y):
            raise NotConverged("the step is too long")
        new = self.node(y, last.tangent)
        change = abs(new.unstable_modes - last.unstable_modes)
        is_crowded = change > (1 if turns_back(last, new) else 2) and h > _CROWDED
        is_sharp = not new.tangent @ last.tangent > np.cos(_SHARPEST)
        if is_sharp or (is_crowded and not is_vertex(last, new)):
            raise NotConverged("the step is too long")
        return new

    def between(self, first: Node, second: Node, share: float) -> Node:
        """Return the node at this share of the way between two neighbours."""
        chord = second.y - first.y
        jacobian = first.jacobian + share * (second.jacobian - first.jacobian)
        guess = interpolated(first, second, share)
        y = self.corrected(guess, chord / np.linalg.norm(chord), jacobian)
        return self.node(y, chord)


def turns_back(first: Node, second: Node) -> bool:
    return bool(first.tangent[-1] * second.tangent[-1] < 0)


def is_vertex(first: Node, second: Node) -> bool:
    """Whether the branch turns back at a pitchfork, and not at a fold.

    At a fold the parameter pushes along the critical direction. At a pitchfork that push passes
    through 0.
    """
    if not turns_back(first, second):
        return False
    before, after = (np.linalg.svd(node.jacobian[:, :-1])[0][:, -1] for node in (first, second))
    pushes = (before @ first.jacobian[:, -1]) * (after @ second.jacobian[:, -1])
    return bool(pushes * (before @ after) < 0)


def interpolated(first: Node, second: Node, share: float) -> np.ndarray:
    """Return the place on Hermite's cubic between two nodes."""
    chord = second.y - first.y
    length = np.linalg.norm(chord)
    bends = (1 - share) * (length * first.tangent - chord) - share * (
        length * second.tangent - chord
    )
    return first.y + share * chord + share * (1 - share) * bends
