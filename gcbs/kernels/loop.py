"""The time loop that all models share: drive, noise, and the integrals of S over blocks.

A model's `step(x, work, xi, parameters, dt, F)` takes the drive at the start, middle and end of a
step, and returns S at the same three times, as Simpson's rule needs them. Afterwards x[0] is S,
with the step's noise added.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.lanes import like, rows
from gcbs.kernels.mesh import Mesh, forces
from gcbs.kernels.noise import increments


class Memory(NamedTuple):
    state: np.ndarray  # [row, lane]; row 0 is S
    work: np.ndarray  # [scratch array, row, lane]
    noise: np.ndarray  # [increment, lane]
    generator: np.ndarray  # [4, lane]
    noises: int  # increments in a step
    paired: bool  # whether they follow the noise of a run at half the step


def integrate(
    source: Any,
    step: Any,
    parameters: Any,
    memory: Memory,
    mesh: Mesh,
    span: tuple[int, int, int],
    fourier: bool,
    out: np.ndarray,
) -> None:
    """Run the stretches from span[0] up to span[1], counted on through the periods.

    out[block - span[2]] gains the real and imaginary part of ∫ S exp(-iΩ(t - t_block)) dt or,
    unless `fourier`, of ∫ S dt. The run ends early once every lane has blown up.
    """
    x, xi, generator = rows(memory.state), rows(memory.noise), rows(memory.generator)
    for count in range(span[0], span[1]):
        period, index = divmod(count, len(mesh.stretches))
        stretch = mesh.stretches[index]
        dt = stretch.dt
        e0, turn = (stretch.wave, stretch.turn) if fourier else (1 + 0j, 1 + 0j)
        block = period * mesh.blocks + stretch.block - span[2]
        total = rows(out[block])
        real = imaginary = like(total, 0)  # double precision, whatever the state's
        for n in range(stretch.steps):
            increments(source, xi, memory.noises, memory.paired, generator)
            S0, S1, S2 = step(x, memory.work, xi, parameters, dt, forces(mesh, stretch, n))
            e1 = e0 * turn
            e2 = e1 * turn
            real += e0.real * S0 + 4 * e1.real * S1 + e2.real * S2
            imaginary += e0.imag * S0 + 4 * e1.imag * S1 + e2.imag * S2
            e0 = e2
        total[0] += real * (dt / 6)
        total[1] += imaginary * (dt / 6)
        lane = 0
        while lane < out.shape[2] and math.isnan(out[block, 0, lane]):
            lane += 1
        if lane == out.shape[2]:
            out[block:] = math.nan
            return
