"""A step of N units: du_i = drift(u_i, means, F) dt + Σ_k g_k(u_i, means) √(2D) ∘ dB_k.

The scheme is that of kernels.schemes, with each Runge-Kutta stage fused into one pass over the
units. Row 0 of the state is the observable, and the variables of each unit in turn follow it.

Noise that depends on the state is in Stratonovich's form. Its Brownian path over a step is replaced
by two straight pieces, ξ/2 + η/√2 and then ξ/2 - η/√2, along each of which Runge-Kutta carries the
units. The bend between the pieces gives Lévy's area its variance, so the order stays 2 where noises
do not commute. See Ninomiya and Ninomiya, Finance and Stochastics 13, 415 (2009).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.lanes import Cell, Rows, Stack, Stacks, across, in_parts, like, loop, sqrt, stack
from gcbs.kernels.schemes import Forces, Path
from gcbs.models.units.walls import Wall, guarded

Function = Callable[..., Any]
# The work arrays: three stages of the drift, the terms of the means, and three stages of the noise.
_DRIFT, _TERMS, _NOISE, ARRAYS = 0, 3, 4, 7
_BENDS = math.sqrt(0.5), -math.sqrt(0.5)


@dataclass(frozen=True, eq=False)
class Unit:
    """The equations as functions of lanes, which translation.py writes.

    u is the stack of a unit's variables, m that of the means, and w that of its noises' increments.
    """

    source: str  # of the functions. With the next three it names the kernel in the cache.
    variables: int
    only_S: bool  # whether S is the observable and the only mean
    noise_feels: str  # nothing, one variable, the unit, or the means
    # (u, i, p, kept): what unit i adds to each mean. It keeps the costly ones.
    terms: Function = field(repr=False)
    drift: Function = field(repr=False)  # (u, m, F, h, i, p, kept): h times the drift
    increments: Function = field(repr=False)  # (xi, first, i, p): w, from the rows after `first`
    noise: Function = field(repr=False)  # (u, m, w, i, p): Σ_k g_k w_k
    in_range: Function = field(repr=False)  # (u): with each angle between -π and π
    observable: Function = field(repr=False)  # (m, F, p)
    merged: Any = field(
        repr=False, default=None
    )  # (u, i, p): Σ g², Σ g g' and Σ g'², see `_merged`
    # The last two are None if the diffusion is constant.
    kicks: Any = field(repr=False, default=None)  # (u, m, F, i, p): Σ_k g_k², and terms of the next
    diffusion: Any = field(repr=False, default=None)  # (their means, p): the observable's, over D


class Parameters(NamedTuple):
    unit: Unit
    N: int
    D: float
    constants: tuple[float, ...]  # of the equations
    q: np.ndarray  # [unit, lane], if the equations use it
    # Where a unit is one variable with the force … - c (x - centre)³: c × noise², and the centre.
    cubic: float
    centre: float
    spread: bool  # whether the lanes hold different units of one realization
    rows: Any  # of units: N, unless they are spread
    spare: np.ndarray  # 1 for those that only fill up the last row, and count in no mean
    own: Any  # rows of ξ that belong to single units. Those of the common noises follow.
    both: Any  # rows of ξ in all. Those of η follow.
    slaved: bool  # whether a fast variable follows the others, so that stability limits the step
    walls: tuple[Wall, ...]
    at_once: int  # lanes that take their step together. It changes the speed, and no number.


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    """Take a step, as kernels.loop describes it."""

    def of_some_lanes(x: Rows, work: Any, xi: Rows, q: Rows) -> Path:
        return _step(x, work, xi, p._replace(q=q), dt, F)

    return tuple(in_parts(of_some_lanes, 3, p.at_once, x, work, xi, p.q))


def _step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    p = p._replace(unit=guarded(p.unit, p.walls, dt, x[0]))
    unit, kept = p.unit, work[_TERMS]
    if p.spread:  # All lanes hold one realization, and so need the same common noise.
        for row in loop(p.own, p.both):
            xi[row] = across(xi[row]) * LANES**-0.5
            xi[p.both + row] = across(xi[p.both + row]) * LANES**-0.5
    u = Stacks(x, 1, unit.variables)
    m0 = stack([x[0]]) if unit.only_S else _means(lambda i: unit.terms(u[i], i, p, kept), p)

    def drift(y: Stack, m: Stack, F: float, h: float, i: int) -> Stack:
        return unit.drift(y, m, F, h, i, p, kept)

    def kicked(y: Stack, i: int) -> Stack:
        """Noise that feels no mean acts in the drift's last pass. Else it has passes of its own."""
        kick = {"nothing": _added, "one variable": _merged, "unit": _carried}.get(unit.noise_feels)
        return kick(y, m0, i, xi, p, dt) if kick else y

    def noise(y: Stack, m: Stack, bend: float, h: float, i: int) -> Stack:
        w = unit.increments(xi, 0, i, p) * (h / 2) + unit.increments(xi, p.both, i, p) * (h * bend)
        return unit.noise(y, m, w, i, p)

    m1, m2, m3, m4 = _runge_kutta(drift, kicked, u, m0, work, _DRIFT, p, dt, F)
    for bend in _BENDS if unit.noise_feels == "means" else ():
        size = sqrt(2 * p.D * dt)
        *_, m4 = _runge_kutta(noise, lambda y, i: y, u, m4, work, _NOISE, p, size, (bend,) * 3)
    x[0] = unit.observable(m4, F[2], p)
    middle = (unit.observable(m1, F[1], p) + unit.observable(m2, F[1], p)) * 0.5
    return unit.observable(m0, F[0], p), middle, unit.observable(m3, F[2], p)


def diffusion(F: float, out: Rows, each: bool, work: Any, p: Parameters) -> None:
    """This is `Stepper.diffusion`. It is taken in the middle of the last step's drift."""
    unit = guarded(p.unit, p.walls, 0.0, out[0])
    u = Stacks(work[_DRIFT + 1], 0, unit.variables)
    m = _means(lambda i: unit.terms(u[i], i, p, work[_TERMS]), p)
    if each:
        for i in loop(0, p.rows):
            out[i] = p.D * unit.kicks(u[i], m, F, i, p)[0]
    else:
        out[0] = p.D * unit.diffusion(_means(lambda i: unit.kicks(u[i], m, F, i, p), p), p)


def _means(terms: Function, p: Parameters, example: Stack = None) -> Stack:
    """Return the means of `terms(i)` over the units. An example of them saves writing it twice."""
    first = terms(0) if example is None else stack(like(part, 0) for part in example)
    total, last = Cell(first), Cell(first)
    for i in loop(int(example is None), p.rows):
        last.value = terms(i)
        total.value += last.value
    sums = stack(map(across, total.value - last.value * p.spare[0])) if p.spread else total.value
    return sums * (1.0 / p.N)


def _runge_kutta(
    move: Function,
    finish: Function,
    u: Stacks,
    m: Stack,
    work: Any,
    first: int,
    p: Parameters,
    dt: float,
    F: Any,
) -> tuple[Stack, ...]:
    """Take a step of all units, and return the means of each stage.

    `move(y, m, F, h, i)` is h times the velocity of unit i in the state y.
    With a slaved variable, the last stage starts from the one before. That lowers the order to 3,
    and is stable up to dt × rate = 5.1, where the classical rule fails from 2.8 on.
    """
    y1, y2, y3 = (Stacks(work[first + k], 0, p.unit.variables) for k in range(3))

    def stage(out: Stacks, moved: Function) -> Stack:
        def terms(i: int) -> Stack:
            out[i] = y = moved(i)
            return p.unit.terms(y, i, p, work[_TERMS])

        return _means(terms, p, m)

    def last(i: int) -> Stack:
        # This is u + dt (k1 + 2 k2 + 2 k3)/6. Only differences are divided, so rounding cancels.
        if p.slaved:
            start, three = y3[i], y1[i] - y3[i]
        else:
            start, three = y2[i], (y1[i] - y2[i]) + (y3[i] - u[i])
        moved = start + (three * (1 / 3) + move(y3[i], m3, F[2], dt / 6, i))
        return p.unit.in_range(finish(moved, i))

    m1 = stage(y1, lambda i: u[i] + move(u[i], m, F[0], dt / 2, i))
    m2 = stage(y2, lambda i: u[i] + move(y1[i], m1, F[1], dt / 2, i))
    start, rest = (y2, dt / 2) if p.slaved else (u, dt)
    m3 = stage(y3, lambda i: start[i] + move(y2[i], m2, F[1], rest, i))
    return m1, m2, m3, stage(u, last)


def _added(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
    # Under a cubic force the splitting's leading error is -cubic (D dt)² (∂² + x∂³) in the
    # generator. A slightly wider and skewed kick cancels it.
    skew, w = p.cubic * p.D * dt * dt / 2, p.unit.increments(xi, 0, i, p)
    kicked = u + p.unit.noise(u, m, sqrt(2 * p.D * dt * (1 + 2 * skew)) * w, i, p)
    return kicked + (skew * u - skew * p.centre) * (w[0] * w[0] - 1) if len(u) == 1 else kicked


def _merged(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
    """The own noises of one variable act as a single one, whose coefficient is the root of Σ g².

    If each g is linear, the flow along that noise is a sinh and a cosh, here to the fourth order.
    """
    squares, with_slopes, slopes = p.unit.merged(u, i, p)
    w = sqrt(2 * p.D * dt) * xi[i]
    z = slopes * (w * w)
    return u + sqrt(squares) * w * (1 + z * (1 / 6)) + with_slopes * (w * w) * (0.5 + z * (1 / 24))


def _carried(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
    size, noise = sqrt(2 * p.D * dt), p.unit.noise
    straight = p.unit.increments(xi, 0, i, p) * (size / 2)
    bend = p.unit.increments(xi, p.both, i, p) * (size * _BENDS[0])
    for w in (straight + bend, straight - bend):
        k1 = noise(u, m, w, i, p)
        k2 = noise(u + 0.5 * k1, m, w, i, p)
        k3 = noise(u + 0.5 * k2, m, w, i, p)
        u = u + (k1 + 2 * (k2 + k3) + noise(u + k3, m, w, i, p)) * (1 / 6)
    return u
