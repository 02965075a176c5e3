"""Where expressions jump or bend sharply along one variable. A quadrature has to be cut there."""

from collections.abc import Iterable, Mapping

import numpy as np

from gcbs.physics.expression import Tree, evaluate, names, nodes

JUMPS = ("sign", "step")
KINKS = ("abs", "min", "max")
_HALVINGS = 50  # of the interval that holds a break, which ends at the rounding error


def along(
    name: str,
    places: np.ndarray,
    trees: Iterable[Tree],
    values: Mapping[str, float],
    functions: tuple[str, ...],
) -> np.ndarray:
    """Return, in rising order, where one of the functions switches between two of the places.

    Only a function counts whose argument holds nothing but the name and the `values`.
    """
    found = []
    for node in {node for tree in trees for node, _ in nodes(tree) if isinstance(node, tuple)}:
        if node[0] in functions and names(node) - {*values, "pi"} == {name}:
            argument = node[1] if len(node) == 2 else ("-", *node[1:])
            found += _zeros(argument, name, places, values).tolist()
    return np.unique(np.round(found, 12))


def _zeros(tree: Tree, name: str, places: np.ndarray, values: Mapping[str, float]) -> np.ndarray:
    def is_positive(at: np.ndarray) -> np.ndarray:
        return evaluate(tree, {**values, name: at}) > 0

    cells = np.flatnonzero(np.diff(is_positive(places)))
    low = places[cells]
    high = places[cells + 1]
    at_low = is_positive(low)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_below = is_positive(middle) == at_low
        low = np.where(is_below, middle, low)
        high = np.where(is_below, high, middle)
    return high
