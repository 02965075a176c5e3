"""Keeping a step within the range of each variable.

No path crosses an end that cannot be reached, but a finite kick may. It is then reflected. Next to
the end lies a thin layer, in which the equations are taken as at its edge: a pole of the force
would otherwise fling a unit away. Both errors vanish with the step, and its check measures them.

The equations do not say what happens at an end that is reached. A realization is lost there.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

from gcbs.kernels.functions import minimum, power
from gcbs.kernels.lanes import Lanes, Stack, if_less, like, stack
from gcbs.kernels.tracing import Fixed
from gcbs.survey.ends import End

Unit = TypeVar("Unit", bound=Any)  # scheme.Unit
# What becomes of a distance beyond the end: it is multiplied by one of these.
REFLECTED, LOST, KEPT = -1.0, math.nan, 1.0


class Wall(NamedTuple):
    variable: int
    inward: int
    place: float
    beyond: float  # REFLECTED, LOST or KEPT
    thinnest: float  # of the layer, so that rounding never takes a root of a negative number
    # The layer is (stiffness × dt)^exponent thick.
    stiffness: float
    exponent: float
    thickest: float  # Farther out, other terms may well cancel the pole's.


def wall(end: End, beyond: float | None = None) -> Wall:
    """Return the wall at an end.

    A force K/δ^m relaxes at the rate mK/δ^(m + 1). The layer ends where that is 2/dt, so that
    Runge-Kutta stays stable. A unit then leaves it about as fast as it would in truth.
    """
    if beyond is None:
        beyond = LOST if end.is_reached else REFLECTED
    is_repelling = not end.is_reached
    return Wall(
        Fixed(end.variable),
        Fixed(end.inward),
        end.place,
        beyond,
        1e-9 * abs(end.place) + 1e-30,
        is_repelling * end.force_power * end.force_size / 2,
        1 / (end.force_power + 1),
        math.inf if end.is_felt else end.room / 2,
    )


def guarded(unit: Unit, walls: tuple[Wall, ...], dt: float, lanes: Lanes) -> Unit:
    """Return the unit's functions, such that they keep within the walls."""
    if not walls:
        return unit
    layers = [
        minimum(power(like(lanes, w.stiffness * dt), w.exponent), w.thickest) + w.thinnest
        for w in walls
    ]

    def off_the_walls(u: Stack) -> Stack:
        u = list(u)
        for w, layer in zip(walls, layers, strict=True):
            distance = w.inward * (u[w.variable] - w.place)
            u[w.variable] = if_less(distance, layer, w.place + w.inward * layer, u[w.variable])
        return stack(u)

    def in_range(u: Stack) -> Stack:
        u = list(unit.in_range(u))
        for w in walls:
            offset = u[w.variable] - w.place
            u[w.variable] = if_less(
                w.inward * offset, 0, w.place + w.beyond * offset, u[w.variable]
            )
        return stack(u)

    def inside(function: Callable[..., Any] | None) -> Callable[..., Any] | None:
        return function and (lambda u, *others: function(off_the_walls(u), *others))

    return replace(
        unit,
        terms=unit.terms if unit.only_S else inside(unit.terms),
        drift=inside(unit.drift),
        noise=inside(unit.noise),
        kicks=inside(unit.kicks),
        in_range=in_range,
    )
