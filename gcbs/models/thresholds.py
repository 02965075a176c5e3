"""The static threshold of the infinite system, exact or from a closure, and its error.

Order 0 stands for the exact threshold, and A = 0 gives the critical noise.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from gcbs.errors import GcbsError
from gcbs.models.closures import threshold as closure
from gcbs.theory.equilibrium import potentials as equilibrium

_WIDTHS = 10.0 ** np.arange(-12, -1)  # relative to D; the root finders stop at the first
_FINER = 1e-8  # a thousandth of the closures' usual tolerance
_NODES_A_WIDTH, _MOST_NODES = 8, 10**6  # the plain sum is exact to rounding from about 2 a width


def noise(A: float, theta: float, order: int) -> float:
    """Return the D above which the force A leaves one state; NaN if there is none."""
    try:
        if order:
            return closure.static_threshold(A, theta, order) or math.nan
        return equilibrium.static_threshold(A, theta) or math.nan
    except GcbsError:
        return math.nan


def amplitude(D: float, theta: float, order: int) -> float:
    """Return the force above which one state is left."""
    if order:
        return closure.threshold_amplitude(D, theta, order)
    return equilibrium.threshold_amplitude(D, theta)


def threshold_error(D: float, A: float, theta: float, order: int) -> float:
    """Return the narrowest bracket around D in which a second method finds it; NaN if none."""

    def two_states(D: float) -> float:
        if order:
            return closure.threshold_amplitude(D, theta, order, _FINER) - A
        return _largest_restoring_force(D, theta) - A

    for width in _WIDTHS * D if D > 0 else ():
        if two_states(D - width) > 0 >= two_states(D + width):
            return float(width)
    return math.nan


def _largest_restoring_force(D: float, theta: float) -> float:
    """Return the largest θ m(h) - h, by plain sums on a grid, which the exact theory avoids."""
    reach = 2 + math.sqrt(abs(theta)) + 4 * D**0.25
    nodes = 2 * _NODES_A_WIDTH * reach * math.sqrt((3 + abs(theta)) / D)
    if nodes > _MOST_NODES:
        return math.nan
    x = np.linspace(-reach, reach, round(nodes))

    def mean(f: Callable[[np.ndarray], np.ndarray], h: float) -> float:
        energy = x**4 / 4 + (theta - 1) * x**2 / 2 - h * x
        return float(np.average(f(x), weights=np.exp((energy.min() - energy) / D)))

    def slope(h: float) -> float:
        return theta * (mean(np.square, h) - mean(np.positive, h) ** 2) / D - 1

    if slope(0) <= 0:
        return 0.0
    h = brentq(slope, 0, theta)
    # Just below D_c the force is too small to resolve, but the slope says that it is positive.
    return max(theta * mean(np.positive, h) - h, math.ulp(0))
