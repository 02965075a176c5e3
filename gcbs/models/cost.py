"""Rough costs and rates for planning. No result depends on them, so an edit here reruns nothing.

The constants come from the times that the default study and the examples record. They take any
equations for the paper's.
"""

import math

from gcbs.models.registry import MODELS
from gcbs.physics.point import Point

_NANOSECONDS = {"gaussian": 3.6, "third": 25, "potential_infinite": 4.5, "potential_finite": 5}
_SPINODAL = 2 / 27**0.5  # the force that removes a well of one unit without noise


def nanoseconds(point: Point) -> float:
    """For one realization to advance by a step of the N units."""
    if MODELS[point.model].per_unit:
        return 0.9 + 0.42 * point.N * len(point.dynamics.equations.variables)
    return _NANOSECONDS.get(point.model) or 1.8 * order(point) ** 3


def order(point: Point) -> int:
    """Of a cumulant closure; else 0."""
    return int(point.model[-1]) if point.model.startswith("cumulant") else 0


def margin(point: Point) -> float:
    """By how much the drive exceeds the static threshold, which the noise lowers to 0 at D_c."""
    critical = 0.457 * max(point.theta, 0.01) ** 0.8
    threshold = _SPINODAL * max(1 - (point.D * (1 - 1 / point.N) / critical) ** 0.55, 0)
    return max(map(abs, point.dynamics.drive.extremes)) - threshold


def hop_rate(point: Point) -> float:
    """By Kramers' law, over the barrier that the drive leaves."""
    return 0.02 * math.exp(-point.N / point.D * max(-margin(point), 0) ** 1.5)
