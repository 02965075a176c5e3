"""A quadrature over q, which has the standard normal distribution among infinitely many units."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gcbs.physics.expression import Tree, evaluate, names
from gcbs.theory.fokker_planck import breaks
from gcbs.theory.numerics.refinement import Unresolved

REACH = 5.5  # Beyond this |q| lie 4e-8 of the units.
WIDEST = 1.0  # The midpoint rule with this spacing gives the low moments of q to 1e-6.
_OUTERMOST = 3e-4  # the most that the last half unit of q may add. Less than that lies beyond.
MOST_KINDS = 1500  # It bounds the work and the memory.


class Kinds(NamedTuple):
    """The values of q that stand for all, in rising order, and the share of the units at each."""

    q: np.ndarray
    shares: np.ndarray

    def holds(self, sizes: np.ndarray) -> bool:
        """Whether the outermost q add next to nothing to sums with these terms [sum, kind]."""
        outermost = sizes[:, abs(self.q) > REACH - WIDEST / 2 - 1e-9].sum(axis=1)
        return bool((outermost <= _OUTERMOST * sizes.sum(axis=1)).all())


IDENTICAL = Kinds(np.zeros(1), np.ones(1))


class Diversity:
    """How q enters some expressions."""

    def __init__(self, trees: Sequence[Tree], values: Mapping[str, float]) -> None:
        self._values = values
        self._parts = [part for tree in trees for part in self._parts_in_q(tree)]
        places = np.linspace(-REACH, REACH, 2000)
        self._breaks = breaks.along("q", places, self._parts, values, breaks.JUMPS + breaks.KINKS)

    def _parts_in_q(self, tree: Tree) -> Iterator[Tree]:
        """Yield the largest parts of the tree in which nothing but q varies."""
        if names(tree) - {*self._values, "pi"} == {"q"}:
            yield tree
        elif isinstance(tree, tuple):
            for operand in tree[1:]:
                yield from self._parts_in_q(operand)

    def kinds(self, spacing: float) -> Kinds:
        """Return nodes about this far apart. Their error falls exponentially with their number."""
        if self._breaks.size:
            ends = itertools.pairwise([-REACH, *self._breaks, REACH])
            q, shares = np.hstack([self._piece(low, high, spacing) for low, high in ends])
        else:
            half = math.ceil(REACH / spacing)
            q = (np.arange(-half, half) + 0.5) * spacing
            shares = np.exp(-q * q / 2)
        if q.size > MOST_KINDS:
            raise Unresolved("the noise is too weak for so wide a diversity")
        return Kinds(q, shares / shares.sum())

    def _piece(self, low: float, high: float, spacing: float) -> np.ndarray:
        """Return Gauss's nodes and their shares between two breaks; one node for equal units."""
        inside = np.linspace(low, high, 66)[1:-1]
        parts = (evaluate(part, {**self._values, "q": inside}) for part in self._parts)
        is_uniform = not any(map(np.ptp, parts))
        # In the middle, Gauss's nodes lie π/2 times their mean distance apart.
        count = 1 if is_uniform else 2 + math.ceil(math.pi / 2 * (high - low) / spacing)
        nodes, weights = np.polynomial.legendre.leggauss(min(count, MOST_KINDS + 1))
        q = (low + high) / 2 + (high - low) / 2 * nodes
        shares = weights * np.exp(-q * q / 2)
        share = NormalDist().cdf(high) - NormalDist().cdf(low)
        return np.array([q, shares * share / shares.sum()])
