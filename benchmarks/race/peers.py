"""Heun's scheme in numba, NumPy and diffrax. Each runs some half periods from the case's start."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numba
import numpy as np

from benchmarks.common import timed
from benchmarks.race.cases import Case

# (state[variable, unit, realization], Case.half_period with its sign) -> Z; the state changes.
HalfPeriod = Callable[[np.ndarray, np.ndarray], Any]


class Run(NamedTuple):
    Z: np.ndarray  # [half period, realization], with the transient
    seconds: float  # without compiling


def _run(case: Case, halves: int, realizations: int, dtype: type, advance: HalfPeriod) -> Run:
    table = case.half_period(dtype)
    advance(case.start(realizations, dtype), table)  # compiles
    state = case.start(realizations, dtype)
    Z, taken = timed(lambda: [advance(state, (-1) ** half * table) for half in range(halves)])
    return Run(np.reshape(Z, (halves, realizations)), taken)


def numba_loop(case: Case, halves: int, realizations: int) -> Run:
    field, dx, dy = (numba.njit(fastmath=True)(function) for function in case.units.functions)
    N, dt, two = case.point.N, case.dt, bool(case.units.dy)
    size = math.sqrt(2 * case.point.D * dt)

    @numba.njit(fastmath=True)
    def one(x: np.ndarray, y: np.ndarray, table: np.ndarray, rng: Any) -> complex:
        ahead_x, ahead_y, S, Z = np.empty(N), np.zeros(N), x.mean(), 0j
        for n in range(len(table)):
            F = table[n, 0]
            h, total = field(S, F), 0.0
            for i in range(N):
                move, kick = dt * dx(x[i], y[i], h, F), size * rng.standard_normal()
                if two:
                    rise = dt * dy(x[i], y[i], h, F)
                    ahead_y[i] = y[i] + rise + kick
                    y[i], kick = ahead_y[i] - rise / 2, 0.0
                ahead_x[i] = x[i] + move + kick
                x[i] = ahead_x[i] - move / 2
                total += ahead_x[i]
            F = table[n, 1]
            h, total = field(total / N, F), 0.0
            for i in range(N):
                if two:
                    y[i] += dt / 2 * dy(ahead_x[i], ahead_y[i], h, F)
                x[i] += dt / 2 * dx(ahead_x[i], ahead_y[i], h, F)
                total += x[i]
            S = total / N
            Z += complex(table[n, 2] * S, table[n, 3] * S)
        return Z

    @numba.njit
    def each(state: np.ndarray, table: np.ndarray, rng: Any) -> np.ndarray:
        Z = np.empty(realizations, np.complex128)
        for r in range(realizations):
            x, y = state[0, :, r].copy(), state[-1, :, r].copy()
            Z[r] = one(x, y, table, rng)
            state[-1, :, r], state[0, :, r] = y, x
        return Z

    rng = np.random.default_rng(case.point.entropy("numba"))
    return _run(case, halves, realizations, np.float64, partial(each, rng=rng))


def _drift(case: Case) -> Callable[[Any, Any], list[Any]]:
    """Of each variable, for arrays of NumPy or JAX."""
    field, *drifts = case.units.functions

    def drift(state: Any, F: Any) -> list[Any]:
        h = field(state[0].mean(axis=0), F)
        return [f(state[0], state[-1], h, F) for f in drifts[: len(state)]]

    return drift


def numpy_arrays(case: Case, halves: int, realizations: int) -> Run:
    drift, dt, size = _drift(case), case.dt, math.sqrt(2 * case.point.D * case.dt)
    rng = np.random.default_rng(case.point.entropy("NumPy"))

    def advance(state: np.ndarray, table: np.ndarray) -> np.ndarray:
        S = np.empty((len(table), realizations), state.dtype)
        for n, (before, after) in enumerate(table[:, :2].tolist()):
            first = drift(state, before)
            for variable, rate in zip(state, first, strict=True):
                variable += dt * rate
            state[-1] += size * rng.standard_normal(state[0].shape, state.dtype)
            for variable, rate, again in zip(state, first, drift(state, after), strict=True):
                variable += dt / 2 * (again - rate)
            S[n] = state[0].mean(axis=0)
        return table[:, 2] @ S + 1j * (table[:, 3] @ S)

    return _run(case, halves, realizations, np.float32, advance)


def diffrax_heun(case: Case, halves: int, realizations: int) -> Run:
    import diffrax
    import jax
    import lineax

    drift, steps = _drift(case), case.tuning.steps
    size = math.sqrt(2 * case.point.D * case.dt)
    rng = np.random.default_rng(case.point.entropy("diffrax"))

    @jax.jit
    def solve(state: Any, F: Any, key: Any) -> Any:
        """Time is counted in steps. Only the last variable draws noise."""
        shape = jax.ShapeDtypeStruct(state[0].shape, state[0].dtype)

        def kick(noise: Any) -> tuple[Any, ...]:
            return *[jax.numpy.zeros_like(noise)] * (len(state) - 1), size * noise

        def rates(t: Any, y: Any, _: None) -> tuple[Any, ...]:
            return tuple(case.dt * rate for rate in drift(y, F[t.round().astype(int)]))

        noise = diffrax.ControlTerm(
            lambda t, y, _: lineax.FunctionLinearOperator(kick, shape),
            diffrax.UnsafeBrownianPath(shape, key),
        )
        means = diffrax.SubSaveAt(steps=True, fn=lambda t, y, _: y[0].mean(axis=0))
        return diffrax.diffeqsolve(
            diffrax.MultiTerm(diffrax.ODETerm(rates), noise),
            diffrax.Heun(),
            0.0,
            float(steps),
            None,
            state,
            saveat=diffrax.SaveAt(subs=[means, diffrax.SubSaveAt(t1=True)]),
            stepsize_controller=diffrax.StepTo(np.arange(steps + 1, dtype=np.float32)),
            adjoint=diffrax.ForwardMode(),
            max_steps=steps,
        ).ys

    def advance(state: np.ndarray, table: np.ndarray) -> np.ndarray:
        # One value of F for each time, so a jump is smeared over a step. That costs no time.
        F = np.append(table[:, 0], table[-1, 1])
        S, last = solve(tuple(state), F, jax.random.key(rng.integers(2**31)))
        state[:] = np.concatenate(last)
        return table[:, 2] @ np.asarray(S) + 1j * (table[:, 3] @ np.asarray(S))

    return _run(case, halves, realizations, np.float32, advance)
