"""Sums of a unit's variables that neither the drift nor any noise changes."""

from collections.abc import Mapping
from typing import Any

from gcbs.physics import algebra
from gcbs.physics.equations import Equations
from gcbs.physics.expression import substitute

# Terms cancel if they agree to this share. That allows for numbers which a script has rounded.
_ROUNDING = 1e-11
_Row = dict[Any, float]


def sums(equations: Equations, values: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """Return for each variable that moves as a sum of earlier ones the weights of those.

    This is Gauss's elimination on the terms of the right-hand sides.
    """
    found: dict[str, dict[str, float]] = {}
    if len(equations.variables) == 1:
        return found
    independent: list[tuple[_Row, _Row]] = []  # each sum's terms, and its variables' weights
    for name, side in zip(equations.variables, equations.sides, strict=True):
        normal = algebra.normal(substitute(side, values))
        try:
            terms = {product: float(factor) for product, factor in normal.items()}
        except OverflowError:
            return {}
        weights = {name: 1.0}
        for other_terms, other_weights in independent:
            pivot = next(iter(other_terms))
            factor = terms.get(pivot, 0.0) / other_terms[pivot]
            terms = _less(terms, factor, other_terms)
            weights = _less(weights, factor, other_weights)
        if terms:
            independent.append((terms, weights))
        else:
            found[name] = {other: -weight for other, weight in weights.items() if other != name}
    return found


def _less(a: _Row, factor: float, b: _Row) -> _Row:
    """Return a - factor × b, without what cancels."""
    rest = {key: a.get(key, 0.0) - factor * b.get(key, 0.0) for key in a | b}
    return {
        key: value for key, value in rest.items() if abs(value) > _ROUNDING * abs(a.get(key, 0))
    }
