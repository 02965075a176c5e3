"""Dimensional analysis: the scales that the equations show as they are written.

A physicist makes equations dimensionless by choosing units in which their terms balance. Here that
is a least-squares fit of logarithms. It needs no search, so it works at any order of magnitude, and
it tells the search for the resting states where to look.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, names, substitute
from gcbs.survey.folding import ONE, Sum, add, fold, is_number, number, offset

# The weight of the noise, and of a length that is only known to occur, such as that to the start.
# They decide where the terms of the drift leave a scale open, as in linear equations.
_HINT = 0.03
# The size of a result goes as these powers of the sizes of its operands.
_POWERS: dict[str, list[float]] = {
    **{"*": [1, 1], "/": [1, -1], "sqrt": [0.5], "abs": [1]},
    **{name: [0] for name in ("sign", "step", "log")},
}


def anchors(dynamics: Dynamics) -> dict[str, list[float]]:
    """Return for each variable the values that the equations measure it from: 310 for x - 310."""
    stated = dynamics.equations
    given = {name: number(value) for name, value in dynamics.values.items()}
    found: dict[str, list[float]] = {name: [] for name in stated.variables}
    for tree in (*stated.drifts, *itertools.chain(*stated.coefficients)):
        for name, zero in _zeros(substitute(tree, dynamics.terms), given, set(found)):
            short = float(f"{zero:.15g}")
            found[name].append(short if math.isclose(short, zero, rel_tol=5e-16) else zero)
    return found


def _zeros(
    tree: Tree, given: Mapping[str, Sum], variables: set[str]
) -> Iterator[tuple[str, float]]:
    """Yield the variable and the zero of each largest part that is linear in one variable."""
    held = names(tree) & variables
    if len(held) == 1:
        (name,) = held
        folded = fold(tree, given)
        if name in folded and folded.keys() <= {ONE, name}:
            yield name, 0.0 - offset(folded) / folded[name]
            return
    if held and isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from _zeros(operand, given, variables)


def balance(
    dynamics: Dynamics, centres: np.ndarray, lengths: np.ndarray, blur: float = 0.0
) -> tuple[np.ndarray, float]:
    """Return the widths and the time in which the terms about these centres are nearest to 1.

    `lengths` hint at the widths, where they are not 0. An angle has the width 1. If the centres are
    a resting state, `blur` is their error. What it leaves of terms that cancel there is no scale.
    """
    stated = dynamics.equations
    given = {name: number(value) for name, value in dynamics.values.items()} | {"F": {}}
    for (name, own), centre in zip(anchors(dynamics).items(), centres.tolist(), strict=True):
        centre = next((anchor for anchor in own if abs(anchor - centre) <= blur), centre)
        given[name] = add(number(centre), {name: 1.0})
    # A mean stands for its term, as it does where all units are alike.
    given |= {mean: fold(term, given) for mean, term in dynamics.terms.items()}
    fit = _Fit(stated.variables, dynamics.angles)
    for index, name in enumerate(stated.variables):
        width = fit.of_term(name)
        drift = fold(stated.drifts[index], given)
        for term in fit.of_terms({part: drift[part] for part in drift if part != ONE or not blur}):
            fit.conditions.append(term + fit.time - width)
        for column in stated.coefficients:
            for term in fit.of_terms(fold(column[index], given)):
                kick = term + (fit.time + fit.of_number(dynamics.D)) / 2
                fit.conditions.append(_HINT * (kick - width))
        if lengths[index]:
            fit.conditions.append(_HINT * (width - fit.of_number(lengths[index])))
    *widths, time = np.exp(fit.solution())
    return np.array(widths), float(time)


class _Fit:
    """Logarithms of sizes, as their weights on those of each width, of the time, and on 1."""

    def __init__(self, variables: tuple[str, ...], angles: tuple[str, ...]) -> None:
        *widths, self.time, self._one = np.eye(len(variables) + 2)
        pairs = zip(variables, widths, strict=True)
        self._widths = {name: width for name, width in pairs if name not in angles}
        self._nothing = 0 * self._one
        self.conditions = [self._nothing]  # logarithms that should be 0

    def solution(self) -> np.ndarray:
        rows = np.array([row for row in self.conditions if np.isfinite(row).all()])
        return np.linalg.lstsq(rows[:, :-1], -rows[:, -1])[0]

    def of_number(self, value: float) -> np.ndarray:
        return np.append(self._nothing[:-1], math.log(abs(value)) if value else math.nan)

    def of_terms(self, a: Sum) -> list[np.ndarray]:
        return [self.of_term(term) + self.of_number(factor) for term, factor in a.items()]

    def of_term(self, term: Any) -> np.ndarray:
        if not isinstance(term, tuple):
            return self._widths.get(term, self._nothing)
        operation = term[0]
        operands = [dict(operand) for operand in term[1:]]
        if operation in ("min", "max"):
            return self._balanced([size for a in operands for size in self.of_terms(a)])
        powers = _POWERS.get(operation)
        if operation == "**" and is_number(operands[1]):
            powers = [offset(operands[1])]
        if powers:
            pairs = zip(powers, operands, strict=False)
            return np.sum([p * self._balanced(self.of_terms(a)) for p, a in pairs], axis=0)
        for a in operands:  # Any other function changes over a range of order 1, and has that size.
            self.conditions += self.of_terms({part: a[part] for part in a if part != ONE})
        return self._nothing

    def _balanced(self, sizes: list[np.ndarray]) -> np.ndarray:
        """Ask the terms of a sum to have one size, and return that."""
        common = np.mean(sizes or [self._nothing], axis=0)
        self.conditions += [size - common for size in sizes]
        return common
