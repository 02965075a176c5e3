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
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Rows, Stack, across, like, part, rows, stack, stacks
from gcbs.kernels.schemes import Forces, Path

Function = Callable[..., Any]
# The work arrays: three stages of the drift, the terms of the means, and three stages of the noise.
_DRIFT, _TERMS, _NOISE, ARRAYS = 0, 3, 4, 7
_BEND = math.sqrt(0.5)


class Parameters(NamedTuple):
    N: int
    D: float
    constants: tuple[float, ...]  # of the equations
    q: np.ndarray  # [unit, lane], if the equations use it
    # Where a unit is one variable with the force … - c (x - centre)³: c × noise², and the centre.
    cubic: float
    centre: float
    # Below N if the lanes hold different units of one realization. Units that only fill up the
    # last row then have a 1 in `spare`, and count in no mean.
    rows: int
    spare: np.ndarray
    own: int  # rows of ξ that belong to single units. Those of the common noises follow.
    both: int  # rows of ξ in all. Those of η follow.


class Unit(NamedTuple):
    """The equations as functions of lanes, which translation.py writes.

    u is the stack of a unit's variables, m that of the means, and w that of its noises' increments.
    """

    variables: Function  # (x): any stack as high as u
    terms: Function  # (u, i, p, kept): what unit i adds to each mean. It keeps the costly ones.
    drift: Function  # (u, m, F, i, p, kept)
    increments: Function  # (xi, first, i, p): w, from the rows of xi that begin at `first`
    noise: Function  # (u, m, w, i, p): Σ_k g_k w_k
    on_circle: Function  # (u): with each angle between -π and π
    observable: Function  # (m, F, p)
    kicks: Function  # (u, m, F, i, p): the unit's own Σ_k g_k², and its terms of `diffusion`
    diffusion: Function  # (means of the kicks, p): that of the observable, over D
    only_S: bool  # whether S is the observable and the only mean
    noise_feels: str  # nothing, the unit, or the means


@jitable
def _mean(total: Stack, last: Stack, p: Parameters) -> Stack:
    if p.rows < p.N:
        total = across(total - last * rows(p.spare)[0])
    return total * (1 / p.N)


def step_of(unit: Unit) -> Function:
    """Return the step of these units, as kernels.loop describes it."""
    variables, drift, increments, observable = (
        unit.variables,
        unit.drift,
        unit.increments,
        unit.observable,
    )
    noise, means_of = unit.noise, _means_of(unit)

    @jitable
    def drift_field(y: Stack, m: Stack, F: float, i: int, xi: Rows, p: Any, kept: Rows) -> Stack:
        return drift(y, m, F, i, p, kept)

    @jitable
    def noise_field(y: Stack, m: Stack, bend: float, i: int, xi: Rows, p: Any, kept: Rows) -> Stack:
        w = increments(xi, 0, i, p) * 0.5 + increments(xi, p.both, i, p) * bend
        return noise(y, m, w, i, p)

    @jitable
    def S_in_row_0(x: Rows, u: Rows, p: Parameters, kept: Rows) -> Stack:
        return stack((x[0],))

    first_means = S_in_row_0 if unit.only_S else means_of
    # Noise that feels no mean acts in the drift's last pass. Else it needs passes of its own.
    kicked = {"nothing": _added, "unit": _carried, "means": _unkicked}[unit.noise_feels](unit)
    drifted = _runge_kutta(unit, drift_field, kicked, _DRIFT)
    along_piece = _runge_kutta(unit, noise_field, _unkicked(unit), _NOISE)

    @jitable
    def carry_all(u: Rows, m: Stack, work: np.ndarray, xi: Rows, p: Any, dt: float) -> Stack:
        for bend in (_BEND, -_BEND):
            m = along_piece(u, m, work, xi, p, math.sqrt(2 * p.D * dt), (bend, bend, bend))[3]
        return m

    @jitable
    def leave_all(u: Rows, m: Stack, work: np.ndarray, xi: Rows, p: Any, dt: float) -> Stack:
        return m

    after_drift = carry_all if unit.noise_feels == "means" else leave_all

    @jitable
    def step(x: Rows, work: np.ndarray, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
        if p.rows < p.N:  # All lanes hold one realization, and so need the same common noise.
            for row in range(p.own, p.both):
                xi[row] = across(xi[row]) * LANES**-0.5
                xi[p.both + row] = across(xi[p.both + row]) * LANES**-0.5
        u = stacks(x, 1, variables(x[0]))
        m0 = first_means(x, u, p, rows(work[_TERMS]))
        m1, m2, m3, m4 = drifted(u, m0, work, xi, p, dt, F)
        x[0] = observable(after_drift(u, m4, work, xi, p, dt), F[2], p)
        middle = (observable(m1, F[1], p) + observable(m2, F[1], p)) * 0.5
        return observable(m0, F[0], p), middle, observable(m3, F[2], p)

    return step


def diffusion_of(unit: Unit) -> Function:
    """Return `Stepper.diffusion`. It is taken in the middle of the last step's drift."""
    variables, kicks, of_observable = unit.variables, unit.kicks, unit.diffusion
    means_of = _means_of(unit)

    @jitable
    def diffusion(work: np.ndarray, p: Parameters, F: float, each: bool, out: Rows) -> None:
        x = rows(work[_DRIFT + 1])
        u = stacks(x, 0, variables(x[0]))
        m = means_of(x, u, p, rows(work[_TERMS]))
        total = last = kicks(u[0], m, F, 0, p) * 0
        for i in range(p.rows):
            last = kicks(u[i], m, F, i, p)
            total += last
            if each:
                out[i] = p.D * part(last, 0)
        if not each:
            out[0] = p.D * of_observable(_mean(total, last, p), p)

    return diffusion


def _means_of(unit: Unit) -> Function:
    terms = unit.terms

    @jitable
    def means_of(x: Rows, u: Rows, p: Parameters, kept: Rows) -> Stack:
        total = last = terms(u[0], 0, p, kept)
        for i in range(1, p.rows):
            last = terms(u[i], i, p, kept)
            total += last
        return _mean(total, last, p)

    return means_of


def _runge_kutta(unit: Unit, field: Function, finish: Function, first: int) -> Function:
    """Return a function that moves all units along a field, and gives each stage's means."""
    terms = unit.terms

    @jitable
    def stage(
        u: Rows, y: Rows, m: Stack, F: float, xi: Rows, p: Any, kept: Rows, dt: float, out: Rows
    ) -> Stack:
        """Set out = u + dt × the field at y, and return the means of out."""
        total = last = like(m, 0)
        for i in range(p.rows):
            out[i] = moved = u[i] + dt * field(y[i], m, F, i, xi, p, kept)
            last = terms(moved, i, p, kept)
            total += last
        return _mean(total, last, p)

    @jitable
    def advance(u: Rows, m: Stack, work: np.ndarray, xi: Rows, p: Any, dt: float, F: Forces) -> Any:
        kept, y1 = rows(work[_TERMS]), stacks(rows(work[first]), 0, u[0])
        y2, y3 = stacks(rows(work[first + 1]), 0, u[0]), stacks(rows(work[first + 2]), 0, u[0])
        m1 = stage(u, u, m, F[0], xi, p, kept, dt / 2, y1)
        m2 = stage(u, y1, m1, F[1], xi, p, kept, dt / 2, y2)
        m3 = stage(u, y2, m2, F[1], xi, p, kept, dt, y3)
        total = last = like(m, 0)
        for i in range(p.rows):
            first_three = (y1[i] + 2 * y2[i] + y3[i] - 4 * u[i]) * (1 / 3)  # dt (k1 + 2k2 + 2k3)/6
            moved = u[i] + first_three + dt / 6 * field(y3[i], m3, F[2], i, xi, p, kept)
            u[i] = moved = finish(moved, m, i, xi, p, dt)
            last = terms(moved, i, p, kept)
            total += last
        return m1, m2, m3, _mean(total, last, p)

    return advance


def _added(unit: Unit) -> Function:
    increments, noise, on_circle = unit.increments, unit.noise, unit.on_circle

    @jitable
    def added(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
        # Under a cubic force the splitting's leading error is -cubic (D dt)² (∂² + x∂³) in the
        # generator. A slightly wider and skewed kick cancels it.
        skew, w = p.cubic * p.D * dt**2 / 2, increments(xi, 0, i, p)
        size, bend = math.sqrt(2 * p.D * dt * (1 + 2 * skew)), skew * u - skew * p.centre
        return on_circle(u + size * noise(u, m, w, i, p) + bend * (part(w, 0) * part(w, 0) - 1))

    return added


def _carried(unit: Unit) -> Function:
    increments, noise, on_circle = unit.increments, unit.noise, unit.on_circle

    @jitable
    def along(u: Stack, m: Stack, w: Stack, i: int, p: Parameters) -> Stack:
        k1 = noise(u, m, w, i, p)
        k2 = noise(u + 0.5 * k1, m, w, i, p)
        k3 = noise(u + 0.5 * k2, m, w, i, p)
        return u + (k1 + 2 * (k2 + k3) + noise(u + k3, m, w, i, p)) * (1 / 6)

    @jitable
    def carried(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
        size = math.sqrt(2 * p.D * dt)
        straight = increments(xi, 0, i, p) * (size / 2)
        bend = increments(xi, p.both, i, p) * (size * _BEND)
        return on_circle(along(along(u, m, straight + bend, i, p), m, straight - bend, i, p))

    return carried


def _unkicked(unit: Unit) -> Function:
    on_circle = unit.on_circle

    @jitable
    def unkicked(u: Stack, m: Stack, i: int, xi: Rows, p: Parameters, dt: float) -> Stack:
        return on_circle(u)

    return unkicked
