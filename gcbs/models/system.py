"""What a model hands to the sampler, and the running of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import Kernel
from gcbs.kernels.driver import Clock, Memory
from gcbs.kernels.noise import PER_WORD
from gcbs.physics.point import Point


@dataclass(frozen=True)
class System:
    point: Point
    kernel: Kernel  # (parameters, memory, clock, out), through driver.integrate
    parameters: Any  # a named tuple
    start: Callable[[np.random.Generator], np.ndarray]  # independent states, [variable, lane]
    noises: int  # increments in a step
    work: tuple[int, int] = (0, 0)  # arrays too large for `scratch`, and rows in each
    single: bool = False  # whether the state may be held in single precision
    replicas: tuple[Any, ...] = ()  # if `parameters` were measured: their independent replicas
    doubt: str = ""  # why no result of this system should be trusted


class Ensemble:
    """LANES independent realizations of a system, with `steps` time steps in a half period."""

    def __init__(self, system: System, steps: int, entropy: int, paired: bool = False) -> None:
        self.system, self.steps, self.paired = system, steps, paired
        self.dt = system.point.period / 2 / steps
        rng = np.random.default_rng(entropy)
        # Rounding is harmless while a step's noise in S is a hundred times larger.
        noisy = system.point.D / system.point.N * self.dt > 1e-10 and system.point.D > 1e-4
        dtype = np.float32 if system.single and noisy else np.float64
        start = system.start(rng)
        self.memory = Memory(
            state=_aligned(start.shape, dtype),
            work=_aligned((*system.work, LANES), dtype),
            noise=_aligned((2 * system.noises + PER_WORD, LANES), dtype),
            generator=_aligned((4, LANES), np.uint32),
        )
        self.memory.state[:] = start
        self.memory.generator[:] = rng.integers(2**32, size=(4, LANES), dtype=np.uint32)

    def skip(self, periods: int) -> None:
        """Run whole periods and keep nothing of them."""
        for done in range(0, periods, 1024):
            self.advance(min(periods - done, 1024), 1, 1)

    def advance(self, periods: int, blocks: int, kept: int) -> np.ndarray:
        """Run the first `kept` of the `blocks` equal blocks of each half period.

        Returns ∫ S(t) exp(-iΩ(t - t_block)) dt over each, as [half period, block, lane].
        """
        system, point = self.system, self.system.point
        sine = point.waveform == "sine"
        steps = self.steps // blocks
        clock = Clock(self.dt, steps, point.A, point.Omega, sine, system.noises, self.paired)
        out = np.full((2 * periods, kept, 2, LANES), np.nan)
        system.kernel(system.parameters, self.memory, clock, out)
        integrals = np.empty((2 * periods, kept, LANES), complex)
        integrals.real, integrals.imag = out[:, :, 0], out[:, :, 1]
        return integrals


def either_well(rng: np.random.Generator) -> np.ndarray:
    """S = ±1 at random. Starting in both wells makes a lack of hopping visible."""
    return rng.choice([-1.0, 1.0], LANES)


def _aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
