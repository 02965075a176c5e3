"""Where a branch changes between two of its nodes, and the name of that change."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from gcbs.theory.numerics.refinement import NotConverged
from gcbs.theory.undriven import arclength
from gcbs.theory.undriven.arclength import Family, Node
from gcbs.theory.undriven.stationary import GROWING

FOLD, PITCHFORK, HOPF, TRANSCRITICAL, UNKNOWN = (
    "fold",
    "pitchfork",
    "hopf",
    "transcritical",
    "unknown",
)
_LOCATED = 1e-6  # of the way between two nodes
_SETTLED = 1e-5  # If a finer resolution moves t by more, the next is tried too.
_STILL = 1e-4  # A mode with a lower frequency does not oscillate.
_ASIDE = 1e-2  # how far from a branch the residual is probed for a term of second order
_NO_SECOND_ORDER = 5e-3  # Terms of fourth order add about _ASIDE² to its coefficient.


class Change(NamedTuple):
    y: np.ndarray
    error: float  # of t
    kind: str


def located(family: Family, first: Node, second: Node) -> Change | None:
    """Return the change between two nodes that differ in their unstable modes or direction.

    It is None if two growing modes have only come to count as one, or as two.
    """
    try:
        node = _critical(family, first, second)
    except NotConverged:
        return Change((first.y + second.y) / 2, abs(second.y[-1] - first.y[-1]), UNKNOWN)
    is_unstable = first.unstable_modes and second.unstable_modes
    is_critical = abs(node.growth_rates.real).min(initial=np.inf) < _STILL
    if is_unstable and not (is_critical or arclength.turns_back(first, second)):
        return None
    kind = _kind(family, node, first, second)
    least = _LOCATED * float(np.linalg.norm(second.y - first.y)) + 10 * GROWING
    error = least
    finer = family.finer()
    while finer:
        try:
            better = _critical(finer, first, second)
        except NotConverged:
            return Change(node.y, float(np.linalg.norm(second.y - first.y)), kind)
        error = least + abs(better.y[-1] - node.y[-1])
        node = better
        finer = finer.finer() if error > _SETTLED else None
    return Change(node.y, error, kind)


def vertex(first: Node, second: Node) -> np.ndarray:
    """Return the place at which a branch turns back at a pitchfork.

    Newton's method is singular there. The branch that crosses gives the transition more closely.
    """
    side = np.sign(first.tangent[-1])

    def lag(share: float) -> float:
        return -side * arclength.interpolated(first, second, share)[-1]

    share = minimize_scalar(lag, bounds=(0, 1), method="bounded").x
    return arclength.interpolated(first, second, share)


def _critical(family: Family, first: Node, second: Node) -> Node:
    """Return the node at which the branch turns back, or else at which a mode starts to grow."""
    mode = min(first.unstable_modes, second.unstable_modes)
    is_fold = arclength.turns_back(first, second)
    nodes = {}

    def test(share: float) -> float:
        if share not in nodes:
            nodes[share] = family.between(first, second, share)
        node = nodes[share]
        if is_fold:
            return node.tangent[-1]
        # A mode that is not among the leading ones decays fast.
        return node.growth_rates[mode].real - GROWING if mode < node.growth_rates.size else -1.0

    # At another resolution, a change next to a node may have moved beyond it.
    for low, high in (0.0, 1.0), (-0.3, 1.3):
        if test(low) * test(high) <= 0:
            share = brentq(test, low, high, xtol=_LOCATED)
            test(share)
            return nodes[share]
    raise NotConverged("the transition was lost")


def _kind(family: Family, node: Node, first: Node, second: Node) -> str:
    if arclength.turns_back(first, second):
        return FOLD
    rates = node.growth_rates
    if rates.size and abs(rates[abs(rates.real).argmin()].imag) > _STILL:
        return HOPF
    # Another branch crosses. It does so at a right angle unless the residual has a term of second
    # order along the critical direction. If there is not just one, a symmetry is at work.
    left, sizes, right = np.linalg.svd(node.jacobian[:, :-1])
    aside = np.append(_ASIDE * right[-1], 0)
    even = (family.residual(node.y + aside) + family.residual(node.y - aside)) / 2
    is_symmetric = (sizes < _STILL).sum() != 1
    is_odd = abs(left[:, -1] @ (even - family.residual(node.y))) < _NO_SECOND_ORDER * _ASIDE**2
    return PITCHFORK if is_symmetric or is_odd else TRANSCRITICAL
