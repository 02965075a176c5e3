"""A step of a derived closure, by the scheme of kernels.schemes.

Row 0 of the state is the observable. The means follow it, and then the central moments.
"""

import itertools
import math
from typing import Any, NamedTuple

from gcbs.kernels.closures import Functions, translate
from gcbs.kernels.lanes import Lanes, Rows, Stack, Stacks, if_less, sqrt
from gcbs.kernels.schemes import Forces, Path, Triangle, factor, ito_kick, platen_kick, runge_kutta
from gcbs.kernels.tracing import Fixed
from gcbs.models.system import Stepper
from gcbs.physics.closure import Closure
from gcbs.physics.dynamics import Dynamics

Floors = tuple[tuple[int, float], ...]
# The work arrays: the moments in the middle of the drift, and the three matrices of a kick.
_MIDDLE = 0
_TRIANGLES = 1, 2, 3
# Up to this size, writing out the loops over the covariance gains more than its compiling costs.
# It also does for one variable at any order, since high orders take many short steps.
_MOST_WRITTEN_OUT = 5


class Parameters(NamedTuple):
    closure: Functions
    constants: tuple[float, ...]  # of its functions
    N: float
    D: float
    size: int = 0  # of the covariance, as a `Triangle` takes it
    # The row of each variance among the moments, and the negative value below which it is lost.
    floors: Floors = ()


def stepper(closure: Closure, dynamics: Dynamics, floors: Floors = ()) -> Stepper:
    """Return the step of a closure with these values."""
    functions, constants = translate(closure, dynamics.values)
    m = len(functions.noisy)
    size = Fixed(m) if m <= max(_MOST_WRITTEN_OUT, closure.moments.order) else m
    parameters = Parameters(functions, constants, float(dynamics.N), dynamics.D, size, floors)
    increments = 2 * m + len(functions.directions) * (1 if functions.is_additive else 2)
    work = 1 + len(_TRIANGLES), max(functions.count, m * (m + 1) // 2)
    return Stepper(step, parameters, increments, work, None if functions.is_steady else diffusion)


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    """Take a step, as kernels.loop describes it."""
    closure = p.closure
    state = Stacks(x, 1, closure.count)
    start = state[0]
    first, second, third, end = runge_kutta(closure.drift, start, p, dt, F)
    if not closure.is_steady:
        Stacks(work[_MIDDLE], 0, closure.count)[0] = (first + second) * 0.5
    kicked = _kicked(end, work, xi, p, dt)
    for row, floor in p.floors:
        kicked[0] = if_less(kicked[row], floor, math.nan, kicked[0])
    state[0] = kicked

    def observed(u: Stack, F: float) -> Lanes:
        return closure.observable(u, F, p)[0]

    x[0] = observed(kicked, F[2])
    middle = (observed(first, F[1]) + observed(second, F[1])) * 0.5
    return observed(start, F[0]), middle, observed(third, F[2])


def diffusion(F: float, out: Rows, each: bool, work: Any, p: Parameters) -> None:
    """This is `Stepper.diffusion`. It is taken in the middle of the last step's drift."""
    middle = Stacks(work[_MIDDLE], 0, p.closure.count)[0]
    out[0] = p.D * abs(p.closure.diffusion(middle, F, p)[0])


def _kicked(u: Stack, work: Any, xi: Rows, p: Parameters, dt: float) -> Stack:
    """Return the moments after all the noise of a step.

    Noises that depend on the state do not commute. So the common ones act for half of the step
    before the units' own, and for half of it afterwards in the opposite order, as in Strang's rule.
    """
    directions = p.closure.directions
    rows = itertools.count(2 * len(p.closure.noisy))  # of the increments that the own noises leave
    if p.closure.is_additive:
        u = _own_kick(u, work, xi, p, dt)
        for index, direction in enumerate(directions):
            strength = p.D / p.N if index < p.closure.own else p.D
            g = direction(u, 0.0, p)
            u[: len(g)] += g * (sqrt(2 * strength * dt) * xi[next(rows)])
        return u

    half = sqrt(p.D * dt)
    for direction in directions:
        u = platen_kick(direction, u, xi[next(rows)], p, half)
    u = _own_kick(u, work, xi, p, dt)
    for direction in reversed(directions):
        u = platen_kick(direction, u, xi[next(rows)], p, half)
    return u


def _own_kick(u: Stack, work: Any, xi: Rows, p: Parameters, dt: float) -> Stack:
    if not p.closure.noisy:
        return u
    room = [Triangle(p.size, work[array]) for array in _TRIANGLES]
    if isinstance(p.size, int):
        # Written-out matrices can stay in registers. Storing the last makes the compiler work on
        # all lanes side by side, and not on one half after the other, which is a fifth slower.
        room[:2] = Triangle(p.size), Triangle(p.size)
    return ito_kick(noise, u, p.closure.noisy, room, xi, p, dt)


def noise(u: Stack, p: Parameters, b: Triangle) -> None:
    """Write the coefficients of the units' own noises: the Cholesky factor of their covariance."""
    places = [(i, j) for i in range(len(p.closure.noisy)) for j in range(i + 1)]
    for place, entry in zip(places, p.closure.covariance(u, 0.0, p), strict=True):
        b[place] = entry
    factor(b, repair=True)
