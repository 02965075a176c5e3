"""The other ways to simulate `full`. Each advances its realizations by half a period at a time."""

import ctypes
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numba
import numpy as np

from benchmarks.common import library
from gcbs.physics.point import Point

# (x[unit, realization], point, steps, force, generator) -> S[step, realization]; x changes.
HalfPeriod = Callable[[np.ndarray, Point, int, float, np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Peer:
    name: str
    scheme: str
    dtype: type
    realizations: Callable[[int], int]  # to advance together, given N
    half_period: HalfPeriod

    def sample(self, point: Point, steps: int, halves: int) -> np.ndarray:
        """Z[half period, realization] by the trapezoidal rule, from a start in the lower well."""
        rng = np.random.default_rng([point.entropy(self.name, self.scheme), steps])
        x: np.ndarray = np.full((point.N, self.realizations(point.N)), -1, self.dtype)
        angle = math.pi * np.arange(steps + 1) / steps
        weights = np.array([np.cos(angle), -np.sin(angle)]) * point.period / 2 / steps
        weights[:, [0, -1]] /= 2
        later: np.ndarray = weights[:, 1:].astype(self.dtype)
        Z = []
        for half in range(halves):
            sign, first = (-1) ** half, np.outer(weights[:, 0], x.mean(axis=0))
            real, imaginary = first + later @ self.half_period(x, point, steps, sign * point.A, rng)
            Z.append(sign * (real + 1j * imaginary))
        return np.array(Z)


@numba.njit(fastmath=True)
def _loop(x: np.ndarray, steps: int, dt: float, D: float, theta: float, F: float, rng: Any) -> Any:
    N, size = len(x), math.sqrt(2 * D * dt)
    y, S, mean = np.empty(N), np.empty((steps, 1)), x.mean()
    for n in range(steps):
        h, total = theta * mean + F, 0.0
        for i in range(N):
            move = dt * (x[i] * (1 - theta - x[i] * x[i]) + h)
            y[i] = x[i] + move + size * rng.standard_normal()
            x[i] = y[i] - move / 2
            total += y[i]
        h, total = theta * total / N + F, 0.0
        for i in range(N):
            x[i] += dt / 2 * (y[i] * (1 - theta - y[i] * y[i]) + h)
            total += x[i]
        S[n, 0] = mean = total / N
    return S


def _numba(x: np.ndarray, point: Point, steps: int, F: float, rng: Any) -> np.ndarray:
    return _loop(x.ravel(), steps, point.period / 2 / steps, point.D, point.theta, F, rng)


def _numpy(x: np.ndarray, point: Point, steps: int, F: float, rng: Any) -> np.ndarray:
    dt, theta = point.period / 2 / steps, point.theta
    S, mean = np.empty((steps, x.shape[1]), x.dtype), x.mean(axis=0)
    for n in range(steps):
        move = x * (dt * (1 - theta) - dt * x * x) + dt * (theta * mean + F)
        x += move + math.sqrt(2 * point.D * dt) * rng.standard_normal(x.shape, x.dtype)
        again = x * (dt * (1 - theta) - dt * x * x) + dt * (theta * x.mean(axis=0) + F)
        x += (again - move) / 2
        S[n] = mean = x.mean(axis=0)
    return S


def _c(x: np.ndarray, point: Point, steps: int, F: float, rng: Any) -> np.ndarray:
    S = np.empty((steps, x.shape[1]), np.float32)
    generator = rng.integers(2**32, size=(4, 512), dtype=np.uint32)
    numbers = map(ctypes.c_float, (point.period / 2 / steps, point.D, point.theta, F))
    library("heun").half_period(point.N, steps, *numbers, x.ctypes, generator.ctypes, S.ctypes)
    return S


@cache
def _diffrax_solve(scheme: str) -> Any:
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    area = diffrax.BrownianIncrement if scheme == "Heun" else diffrax.SpaceTimeLevyArea

    def solve(x: Any, times: Any, numbers: Any, key: Any) -> Any:
        D, theta, F = numbers
        path = diffrax.UnsafeBrownianPath(jax.ShapeDtypeStruct(x.shape, x.dtype), key, area)
        size = lineax.DiagonalLinearOperator(jax.numpy.full(x.shape, (2 * D) ** 0.5))
        drift = diffrax.ODETerm(lambda t, y, _: y * (1 - theta - y * y) + theta * y.mean(0) + F)
        means = diffrax.SubSaveAt(steps=True, fn=lambda t, y, _: y.mean(axis=0))
        return diffrax.diffeqsolve(
            diffrax.MultiTerm(drift, diffrax.ControlTerm(lambda t, y, _: size, path)),
            getattr(diffrax, scheme)(),
            times[0],
            times[-1],
            None,
            x,
            saveat=diffrax.SaveAt(subs=[means, diffrax.SubSaveAt(t1=True)]),
            stepsize_controller=diffrax.StepTo(times),
            adjoint=diffrax.ForwardMode(),
            max_steps=len(times) - 1,
        ).ys

    return jax.jit(solve)


def _diffrax(scheme: str, x: np.ndarray, point: Point, steps: int, F: float, rng: Any) -> Any:
    import jax

    solve = _diffrax_solve(scheme)
    times = np.linspace(0, point.period / 2, steps + 1, dtype=x.dtype)
    numbers = np.array([point.D, point.theta, F], x.dtype)
    S, x[:] = solve(x, times, numbers, jax.random.key(rng.integers(2**31)))
    return np.asarray(S)


C = Peer("C", "Heun", np.float32, lambda N: 64, _c)
NUMBA = Peer("numba loop", "Heun", np.float64, lambda N: 1, _numba)
NUMPY = Peer("NumPy", "Heun", np.float32, lambda N: 10_240 // N, _numpy)
DIFFRAX = [
    Peer("diffrax", scheme, dtype, lambda N: 5120 // N, partial(_diffrax, scheme))
    for scheme in ("Heun", "ShARK", "SRA1")
    for dtype in (np.float32, np.float64)
]
