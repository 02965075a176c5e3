"""The moments of the units, and their closing: all joint cumulants above some order are 0.

A moment is known by its powers, one for each variable. With y = u - mean(u), that of the powers
(2, 1) is the central moment mean(y_1² y_2). In a polynomial it is the name `M[2,1]`, which no name
of the user's can equal, and its cumulant is `K[2,1]`.
"""

import itertools
import math
from dataclasses import dataclass

from gcbs.physics.expression import Tree
from gcbs.physics.polynomials import Polynomial, constant, factor, total

Powers = tuple[int, ...]


def is_moment(tree: Tree) -> bool:
    """Whether a factor is the name of a central moment, or of a cumulant."""
    return isinstance(tree, str) and tree[:2] in ("M[", "K[")


def name_of(powers: Powers, letter: str = "M") -> str:
    return f"{letter}[{','.join(map(str, powers))}]"


def powers_of(name: str) -> Powers:
    return tuple(map(int, name[2:-1].split(",")))


@dataclass(frozen=True)
class Moments:
    """Those of a closure. The unit's q is a last variable that never moves."""

    variables: tuple[str, ...]
    has_q: bool
    order: int

    @property
    def all_variables(self) -> tuple[str, ...]:
        return self.variables + ("q",) * self.has_q

    @property
    def means(self) -> list[str]:
        """Their names, as the equations spell them."""
        return ["S", *(f"mean({variable})" for variable in self.variables[1:])]

    @property
    def central(self) -> list[Powers]:
        """The central moments that move, by their degree."""
        count = len(self.all_variables)
        return [
            tuple(map(chosen.count, range(count)))
            for degree in range(2, self.order + 1)
            for chosen in itertools.combinations_with_replacement(range(count), degree)
            if chosen[0] < len(self.variables)
        ]

    @property
    def state(self) -> list[str]:
        """The names of all that move: the means, and then the central moments."""
        return [*self.means, *map(name_of, self.central)]

    @property
    def variances(self) -> list[int]:
        """The place of each variable's variance in the state."""
        pure = (powers for powers in self.central if sum(powers) == 2 == max(powers))
        return [self.state.index(name_of(powers)) for powers in pure]

    @property
    def of_q(self) -> dict[str, int]:
        """The names of the moments of q alone, which are known, each with its power."""
        rest = (0,) * len(self.variables)
        return {name_of((*rest, k)): k for k in range(2, self.order + 1, 2) if self.has_q}

    def moment(self, powers: Powers) -> Polynomial:
        """Return a central moment: its name, or else 0 or 1."""
        degree = sum(powers)
        is_odd_in_q = self.has_q and powers[-1] == degree and degree % 2
        if degree < 2 or is_odd_in_q or (self.order == 2 and degree % 2):
            return constant(int(degree == 0))
        return factor(name_of(powers))

    def closing(self, name: str) -> Polynomial | None:
        """Return a cumulant, or a moment above the order, in terms of lower ones; else None."""
        powers = powers_of(name)
        if name.startswith("K"):
            return self.moment(powers) - self._products(powers)
        return self._products(powers) if sum(powers) > self.order else None

    def _cumulant(self, powers: Powers) -> Polynomial:
        """Up to the third order, cumulants are central moments."""
        moment = self.moment(powers)
        return factor(name_of(powers, "K")) if moment and sum(powers) > 3 else moment

    def _products(self, powers: Powers) -> Polynomial:
        """Return a moment less its own cumulant.

        For one variable M_k = Σ_j C(k - 1, j - 1) K_j M_(k-j), which is the derivative of
        M(s) = exp K(s). For several, the derivative is by the first variable that the moment holds.
        """
        first = next(index for index, power in enumerate(powers) if power)
        one = [int(index == first) for index in range(len(powers))]
        rest = [power - own for power, own in zip(powers, one, strict=True)]
        terms = []
        for taken in itertools.product(*(range(power + 1) for power in rest)):
            if 0 < sum(taken) < min(self.order, sum(rest)):
                cumulant = self._cumulant(tuple(a + b for a, b in zip(taken, one, strict=True)))
                moment = self.moment(tuple(a - b for a, b in zip(rest, taken, strict=True)))
                terms.append(cumulant * moment * math.prod(map(math.comb, rest, taken)))
        return total(terms)
