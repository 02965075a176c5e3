"""A step of a derived closure, by the scheme of kernels.schemes.

Row 0 of the state is the observable. The means follow it, and then the central moments.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from gcbs.kernels.lanes import Lanes, Rows, Stack, Stacks, if_less, sqrt
from gcbs.kernels.schemes import Forces, Path, Triangle, factor, ito_kick, platen_kick, runge_kutta
from gcbs.models.closures.translation import Functions


class Parameters(NamedTuple):
    closure: Functions
    constants: tuple[float, ...]  # of its functions
    N: float
    D: float
    # The row of a variance among the moments, and the negative value below which it is lost.
    floors: tuple[tuple[int, float], ...] = ()


def increments(closure: Functions) -> int:
    """Return how many random numbers a step takes."""
    return 2 * len(closure.noisy) + len(closure.directions) * (1 if closure.is_additive else 2)


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    """Take a step, as kernels.loop describes it."""
    closure = p.closure
    state = Stacks(x, 1, closure.count)
    start = state[0]
    first, second, third, end = runge_kutta(closure.drift, start, p, dt, F)
    if not closure.is_steady:
        Stacks(work[0], 0, closure.count)[0] = (first + second) * 0.5
    kicked = _kicked(end, map(xi.__getitem__, itertools.count()), p, dt)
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
    middle = Stacks(work[0], 0, p.closure.count)[0]
    out[0] = p.D * abs(p.closure.diffusion(middle, F, p)[0])


def _kicked(u: Stack, xi: Iterator[Lanes], p: Parameters, dt: float) -> Stack:
    """Return the moments after all the noise of a step.

    Noises that depend on the state do not commute. So the common ones act for half of the step
    before the units' own, and for half of it afterwards in the opposite order, as in Strang's rule.
    """
    directions = p.closure.directions
    if p.closure.is_additive:
        u = _own_kick(u, xi, p, dt)
        for direction in directions:
            g = direction(u, 0.0, p)
            u[: len(g)] += g * (sqrt(2 * p.D * dt) * next(xi))
        return u

    half = sqrt(p.D * dt)
    for direction in directions:
        u = platen_kick(direction, u, next(xi), p, half)
    u = _own_kick(u, xi, p, dt)
    for direction in reversed(directions):
        u = platen_kick(direction, u, next(xi), p, half)
    return u


def _own_kick(u: Stack, xi: Iterator[Lanes], p: Parameters, dt: float) -> Stack:
    return ito_kick(noise, u, p.closure.noisy, xi, p, dt) if p.closure.noisy else u


def noise(u: Stack, p: Parameters) -> Triangle:
    """Return the coefficients of the units' own noises: the Cholesky factor of their covariance."""
    entries = iter(p.closure.covariance(u, 0.0, p))
    b = [list(itertools.islice(entries, row + 1)) for row in range(len(p.closure.noisy))]
    factor(b, repair=True)
    return b
