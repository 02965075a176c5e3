"""A step of N units: du_i = drift(u_i, S, F, q_i) dt + noise(q_i) √(2D) dB_i.

The scheme is that of kernels.schemes, with each Runge-Kutta stage fused into one pass. Row 0 of the
state is S, and the variables of each unit in turn follow it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Lanes, Rows, across, like, part, rows, stacks
from gcbs.kernels.schemes import Forces, Path


class Parameters(NamedTuple):
    N: int
    D: float
    constants: tuple[float, ...]  # of the equations
    q: np.ndarray  # [unit, lane], if the equations use it
    # Where a unit is one variable with the force … - c (x - centre)³: c × noise², and the centre.
    cubic: float
    centre: float
    # Below N if the lanes hold different units of one realization. Units that only fill up the
    # last row then have a 1 in `spare`, and do not count in S.
    rows: int
    spare: np.ndarray


@jitable
def _mean(total: Lanes, last: Lanes, p: Parameters) -> Lanes:
    if p.rows < p.N:
        total = across(total - last * rows(p.spare)[0])
    return total * (1 / p.N)


@jitable
def _stage(drift: Any, u: Rows, y: Rows, S: Lanes, F: float, p: Any, dt: float, out: Rows) -> Lanes:
    """Set out = u + dt × the drift at y, and return the S of out."""
    q, total, last = rows(p.q), like(S, 0), like(S, 0)
    for i in range(p.rows):
        out[i] = moved = u[i] + dt * drift(y[i], S, like(S, F), q[i], p.constants)
        last = part(moved, 0)
        total += last
    return _mean(total, last, p)


@jitable
def step(
    drift: Any, noise: Any, x: Rows, work: np.ndarray, xi: Rows, p: Parameters, dt: float, F: Forces
) -> Path:
    S0, q = x[0], rows(p.q)
    unit = noise(S0, q[0], p.constants)
    u, y1 = stacks(x, 1, unit), stacks(rows(work[0]), 0, unit)
    y2, y3 = stacks(rows(work[1]), 0, unit), stacks(rows(work[2]), 0, unit)
    S1 = _stage(drift, u, u, S0, F[0], p, dt / 2, y1)
    S2 = _stage(drift, u, y1, S1, F[1], p, dt / 2, y2)
    S3 = _stage(drift, u, y2, S2, F[1], p, dt, y3)
    # Under a cubic force the splitting's leading error is -cubic (D dt)² (∂² + x∂³) in the
    # generator. A slightly wider and skewed kick cancels it.
    skew = p.cubic * p.D * dt**2 / 2
    kick = math.sqrt(2 * p.D * dt * (1 + 2 * skew))
    total, last = like(x, 0), like(x, 0)
    for i in range(p.rows):
        first_three = (y1[i] + 2 * y2[i] + y3[i] - 4 * u[i]) * (1 / 3)  # dt (k1 + 2k2 + 2k3) / 6
        moved = u[i] + first_three + dt / 6 * drift(y3[i], S3, like(x, F[2]), q[i], p.constants)
        bend = skew * moved - skew * p.centre  # the kick is kick ξ + bend (ξ² - 1)
        moved = moved - bend + xi[i] * (kick * noise(S0, q[i], p.constants) + bend * xi[i])
        u[i] = moved
        last = part(moved, 0)
        total += last
    x[0] = _mean(total, last, p)
    return S0, (S1 + S2) * 0.5, S3
