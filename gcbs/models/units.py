"""N globally coupled units: dx_i = [f(x_i) + θ(S - x_i) + F] dt + √(2D) dB_i.

The scheme is that of kernels.schemes, with each Runge-Kutta stage fused into one pass.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import Kernel, jitable
from gcbs.kernels.lanes import Lanes, Rows, like, rows
from gcbs.kernels.schemes import Drive, Path
from gcbs.models.system import System
from gcbs.physics.point import Point

# A sum of more units than this loses too many digits in single precision.
_MOST_IN_SINGLE = 10_000


class Parameters(NamedTuple):
    N: int
    D: float
    theta: float
    cubic: float  # f(x) = … - cubic x³


@jitable
def _stage(force: Any, x: Rows, y: Rows, h: Lanes, p: Parameters, dt: float, out: Rows) -> Lanes:
    """out = x + dt × (the drift at y in the field h = θS + F). Returns the mean of out."""
    total = like(x, 0)
    for i in range(p.N):
        moved = x[i] + dt * (force(y[i], p.theta) + h)
        out[i] = moved
        total += moved
    return total * (1 / p.N)


@jitable
def step(
    force: Any, x: Rows, work: np.ndarray, xi: Rows, p: Parameters, dt: float, F: Drive
) -> Path:
    """One step. `force(x, θ)` is f(x) - θx. The row after the units holds S."""
    y1, y2, y3 = rows(work[0]), rows(work[1]), rows(work[2])
    S0 = x[p.N]
    S1 = _stage(force, x, x, p.theta * S0 + F[0], p, dt / 2, y1)
    S2 = _stage(force, x, y1, p.theta * S1 + F[1], p, dt / 2, y2)
    S3 = _stage(force, x, y2, p.theta * S2 + F[1], p, dt, y3)
    # The splitting's leading error is -cubic (D dt)² (∂² + x∂³) in the generator. A slightly
    # wider and skewed kick cancels it.
    skew = p.cubic * p.D * dt**2 / 2
    kick = math.sqrt(2 * p.D * dt * (1 + 2 * skew))
    h, total = p.theta * S3 + F[2], like(x, 0)
    for i in range(p.N):
        first_three = (y1[i] + 2 * y2[i] + y3[i] - 4 * x[i]) * (1 / 3)  # dt (k1 + 2k2 + 2k3) / 6
        moved = x[i] + first_three + dt / 6 * (force(y3[i], p.theta) + h)
        bend = skew * moved  # the kick is kick ξ + bend (ξ² - 1)
        moved = moved - bend + xi[i] * (kick + bend * xi[i])
        x[i] = moved
        total += moved
    x[p.N] = total * (1 / p.N)
    return S0, (S1 + S2) * 0.5, S3


def system(point: Point, kernel: Kernel, linear: float, cubic: float) -> System:
    """The system of units with f = linear x - cubic x³, started from its undriven equilibrium.

    Starting there spares the slow hopping by which weakly coupled units would find it. Given the
    field h, the units are independent; h itself has the weight exp(-Nh²/2θD) Z(h)^N. Repulsive
    coupling has no such form, and starts from h = 0.
    """
    N, D, theta = point.N, point.D, point.theta
    reach = 1.5 + math.sqrt(max(-theta, 0)) + 2.5 * D**0.25
    x = np.linspace(-reach, reach, 256)
    h = max(theta, 0) * np.linspace(-reach, reach, 128)
    exponent = (np.outer(h, x) - cubic * x**4 / 4 - (theta - linear) * x**2 / 2) / D
    peak = exponent.max(axis=1)
    cumulative = np.exp(exponent - peak[:, None]).cumsum(axis=1)
    log_weight = N * (peak + np.log(cumulative[:, -1]) - h**2 / (2 * (theta or 1) * D))
    of_field = np.exp(log_weight - log_weight.max()).cumsum()
    # Row k is shifted to run from k to k + 1, so that one search serves every lane's field.
    of_unit = (np.arange(len(h))[:, None] + cumulative / cumulative[:, -1:]).ravel()

    def start(rng: np.random.Generator) -> np.ndarray:
        field = of_field.searchsorted(rng.random(LANES) * of_field[-1])
        units = x[of_unit.searchsorted(field[:, None] + rng.random((LANES, N))) % len(x)].T
        return np.vstack([units, units.mean(axis=0)])

    parameters = Parameters(N, D, theta, cubic)
    return System(point, kernel, parameters, start, N, (3, N), single=N <= _MOST_IN_SINGLE)
