"""The time loop that all models share: drive, noise, and the Fourier integral of S."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import like, rows
from gcbs.kernels.noise import draw


class Clock(NamedTuple):
    dt: float
    steps: int  # in a block; blocks end exactly on the jumps of the drive
    A: float
    Omega: float
    sine: bool
    noises: int  # increments in a step
    paired: bool  # each increment sums two, to follow the noise of a run at dt/2


class Memory(NamedTuple):
    state: np.ndarray  # [variable, lane]
    work: np.ndarray  # [scratch array, row, lane]
    noise: np.ndarray  # [increment, lane]
    generator: np.ndarray  # [4, lane]


@jitable
def _all_lost(values: np.ndarray) -> bool:
    lane = 0
    while lane < len(values) and math.isnan(values[lane]):
        lane += 1
    return lane == len(values)


@jitable
def integrate(step: Any, parameters: Any, memory: Memory, clock: Clock, out: np.ndarray) -> None:
    """Advance by `out.shape[0]` half periods, starting with the positive one.

    out[half, block] gets the real and imaginary part of ∫ S(t) exp(-iΩ(t - t_block)) dt. The run
    ends early once every lane has blown up.
    `step(x, work, xi, parameters, dt, F)` takes the drive at the start, middle and end of a
    step, and returns S at the same three times, as Simpson's rule needs them.
    """
    x, xi, generator = rows(memory.state), rows(memory.noise), rows(memory.generator)
    dt, n = clock.dt, clock.noises
    turn = cmath.exp(-0.5j * clock.Omega * dt)
    for half in range(out.shape[0]):
        A = -clock.A if half % 2 else clock.A
        for block in range(out.shape[1]):
            total = rows(out[half, block])
            total[0] = total[1] = like(total, 0)  # double precision, whatever the state's
            phase = cmath.exp(-1j * clock.Omega * dt * clock.steps * block)
            e0 = 1 + 0j
            for _ in range(clock.steps):
                e1 = e0 * turn
                e2 = e1 * turn
                F = (A, A, A)
                if clock.sine:
                    F = (-A * (phase * e0).imag, -A * (phase * e1).imag, -A * (phase * e2).imag)
                draw(xi, 0, n, generator)
                if clock.paired:
                    draw(xi, n, 2 * n, generator)
                    for i in range(n):
                        xi[i] = (xi[i] + xi[n + i]) * math.sqrt(0.5)
                S0, S1, S2 = step(x, memory.work, xi, parameters, dt, F)
                total[0] += e0.real * S0 + 4 * e1.real * S1 + e2.real * S2
                total[1] += e0.imag * S0 + 4 * e1.imag * S1 + e2.imag * S2
                e0 = e2
            total[0], total[1] = total[0] * (dt / 6), total[1] * (dt / 6)
            if _all_lost(out[half, block, 0]):
                return
