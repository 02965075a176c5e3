"""The time loop that all models share: drive, noise, and the integrals of S over blocks.

A model's `step(x, work, xi, parameters, dt, F)` takes the drive at the start, middle and end of a
step, and returns S at the same three times, as Simpson's rule needs them. Afterwards x[0] is S,
with the step's noise added.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import tracing
from gcbs.kernels.compile import call, jitable, rows
from gcbs.kernels.lanes import (
    Cell,
    Rows,
    Stack,
    across,
    first_lane,
    if_less,
    like,
    loop,
    sqrt,
    stack,
)
from gcbs.kernels.mesh import forces
from gcbs.kernels.noise import pair_up
from gcbs.kernels.schemes import Forces, Path


class Memory(NamedTuple):
    state: np.ndarray  # [row, lane]; row 0 is S
    work: np.ndarray  # [scratch array, row, lane]
    noise: np.ndarray  # [increment, lane]
    generator: np.ndarray  # [4, lane]
    path: np.ndarray  # [3, lane]: where `take_step` gets S from
    noises: int  # increments in a step
    paired: int  # 1 if they follow the noise of a run at half the step, and else 0


class Fourier(NamedTuple):
    """The integrand whose two rows are the parts of S exp(-iΩ(t - t_block)), or of S itself."""

    turns: int  # 1 for the first and 0 for the second, so that one kernel serves both
    # Whether two more rows have the same of a white noise of unit variance: the sum of all noises.
    with_noise: bool = False

    @property
    def height(self) -> int:
        return 4 if self.with_noise else 2

    def summands(self, stretch: Any, total: Rows, memory: Any) -> Callable[[Path], Stack]:
        """Return the function that gives Simpson's sum for each step of a stretch in turn."""
        wave, turn = (
            stack([if_less(0, self.turns, real, 1.0), if_less(0, self.turns, imaginary, 0.0)])
            for real, imaginary in (stretch.wave, stretch.turn)
        )
        waves = Cell(wave)

        def summand(S: Path) -> Stack:
            e0 = waves.value
            e1 = _times(e0, turn)
            waves.value = e2 = _times(e1, turn)
            of_S = e0 * S[0] + 4 * e1 * S[1] + e2 * S[2]
            if not self.with_noise:
                return of_S
            kicks = Cell([memory.noise[0]])
            for row in loop(1, memory.noises):
                kicks.value += memory.noise[row]
            return stack([*of_S, *e2 * (6 / sqrt(stretch.dt * memory.noises)) * kicks.value[0]])

        return summand


def integrate(
    source: Any, step: Any, p: Any, memory: Any, mesh: Any, span: Any, integrand: Any, out: Any
) -> None:
    """Run the stretches from span[0] up to span[1], counted on through the periods.

    out[block - span[2]] gains the time integral of an integrand such as `Fourier`. No more steps
    are taken once every lane has blown up.
    """
    xi, noises, in_period = memory.noise, memory.noises, mesh.stretches.length
    start = Cell([like(memory.path, 0)])  # of each sum. It turns NaN with the last lane.
    for count in loop(span[0], span[1]):
        stretch = mesh.stretches[count % in_period]
        total = out[count // in_period * mesh.blocks + stretch.block - span[2]]
        summand = integrand.summands(stretch, total, memory)
        sums = Cell([like(total, start.value[0])] * integrand.height)  # in double precision
        for n in loop(0, if_less(first_lane(start.value[0]), 1, stretch.steps, 0)):
            source(xi, 0, noises, memory.generator)
            source(xi, noises, noises + noises * memory.paired, memory.generator)
            pair_up(xi, noises * memory.paired)
            F = forces(mesh, stretch, n)
            sums.value += summand(step(memory.state, memory.work, xi, p, stretch.dt, F))
        for k, part in enumerate(sums.value):
            total[k] += part * (stretch.dt / 6)
        alive = across(if_less(abs(total[0]), math.inf, 1, 0))
        start.value = [if_less(0, alive, 0, math.nan)]


def _times(a: Stack, b: Stack) -> Stack:
    """Return the product of two complex numbers, each given as its two parts."""
    return stack([a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]])


def one_step(step: Any, parameters: Any, memory: Memory) -> np.ndarray:
    """Return a model's step in the form in which `take_step` takes it."""
    return tracing.bound(_one_step, 0.0, (0.0, 0.0, 0.0), memory.state, step, parameters, memory)


def _one_step(dt: float, F: Forces, x: Rows, step: Any, p: Any, memory: Any) -> None:
    for k, S in enumerate(step(x, memory.work, memory.noise, p, dt, F)):
        memory.path[k] = S


@jitable
def take_step(step: np.ndarray, x: Rows, memory: Memory, dt: float, F: Forces) -> Path:
    """In a numba kernel, advance x with the memory's increments, and return the path of S."""
    call(step, dt, F[0], F[1], F[2], x)
    path = rows(memory.path)
    return path[0], path[1], path[2]
