"""Running LANES realizations of a system."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gcbs.kernels import LANES, noise, tracing
from gcbs.kernels.loop import Fourier, Memory, integrate
from gcbs.kernels.mesh import Mesh, mesh
from gcbs.models.system import Stepper, System
from gcbs.waiting import Pace

# Rows of state that one call of a kernel advances by a step. That takes about a tenth of a second,
# after which Ctrl-C is heard.
SLICE = 2**22


class Ensemble:
    """Independent realizations, at phase 0 of the drive between any two calls.

    The steps are `factor` × dt. With `paired` they follow the noise of the same entropy's run at
    half of that. With `shifted` the drive is half a period ahead. With `double` the state is
    in double precision even where the noise does not need it.
    """

    def __init__(
        self,
        system: System,
        dt: float,
        entropy: int,
        factor: float = 1,
        paired: bool = False,
        shifted: bool = False,
        double: bool = False,
    ) -> None:
        self.system, self.dt, self.factor, self.shifted = system, dt, factor, shifted
        rng = np.random.default_rng(entropy)
        dtype = (
            np.float32
            if dt * factor > (system.alone or system).single_from and not double
            else np.float64
        )
        self.stepper, states = system.stepper, [system.start(rng)]
        if system.alone:
            self.stepper, states = system.alone.stepper, list(map(system.alone.spread, states[0].T))
        self.memories = [memory(self.stepper, state, dtype, rng, paired) for state in states]
        source = noise.draw if dt <= system.bounded_up_to else noise.draw_gaussian
        stepper = self.stepper
        self._kernel = partial(tracing.run, integrate, source, stepper.step, stepper.parameters)
        self._slice = max(SLICE // (len(states[0]) + self.stepper.noises), 2)

    @property
    def S(self) -> np.ndarray:
        """The present S of each realization."""
        rows = np.array([own.state[0] for own in self.memories], float)
        return rows[:, 0] if self.system.alone else rows[0]

    def skip(self, periods: int) -> None:
        """Run whole periods and keep nothing of them."""
        self.totals(periods, Fourier(0), 2)

    def totals(self, periods: int, integrand: Any, rows: int) -> np.ndarray:
        """Return the integral over whole periods, as [row, lane]."""
        steps = self._mesh(1, 1)._replace(blocks=0)  # so that all periods add to the same two
        return self._run(steps, periods, integrand, (2, rows), int(self.shifted), 0).sum(axis=0)

    def integrals(
        self, periods: int, blocks: int, kept: int, with_noise: bool = False
    ) -> np.ndarray:
        """Run the first `kept` of the `blocks` equal blocks of each half period.

        Returns ∫ S(t) exp(-iΩ(t - t_block)) dt over each, as [half period, block, part, lane].
        `with_noise`, two more parts hold that of the noise.
        """
        out = self._by_block(periods, blocks, kept, Fourier(1, with_noise))
        return out.reshape(-1, kept, *out.shape[1:])

    def means(self, periods: int, blocks: int) -> np.ndarray:
        """Return the mean of S over each equal block of each half period, as [block, lane].

        The steps are dt only if `kernels.mesh.fitted` fitted it to these blocks; else shorter.
        """
        out = self._by_block(periods, blocks, blocks, Fourier(0))
        return out[:, 0] * (2 * blocks / self.system.point.period)

    def _mesh(self, blocks: int, kept: int) -> Mesh:
        drive = self.system.point.dynamics.drive
        return mesh(drive, self.dt, self.factor, blocks, kept, self._slice)

    def _by_block(self, periods: int, blocks: int, kept: int, integrand: Fourier) -> np.ndarray:
        shape, first = (2 * periods * kept, integrand.height), kept * self.shifted
        return self._run(self._mesh(blocks, kept), periods, integrand, shape, first, first)

    def _run(
        self, steps: Mesh, periods: int, integrand: Any, shape: Any, first: int, skipped: int
    ) -> np.ndarray:
        """Return the integrals [block, row, lane] of a run from the `first` block on."""
        start, results = int(steps.stretches["block"].searchsorted(first)), []
        count, pace = periods * len(steps.stretches), Pace()
        for done, own in enumerate(self.memories):
            out = np.zeros((*shape, LANES))
            for span in slices(steps, start, start + count, self._slice):
                self._kernel(own, steps, (*span, skipped), integrand, out)
                pace.reached((done + (span[1] - start) / count) / len(self.memories))
                if np.isnan(own.state[0]).all():
                    out[np.isnan(out[:, 0]).all(axis=1).argmax() :] = math.nan
                    break
            results.append(out[..., 0].copy() if self.system.alone else out)
        return np.stack(results, axis=-1) if self.system.alone else out


def slices(steps: Mesh, first: int, end: int, most: int) -> Iterator[tuple[int, int]]:
    """Yield ranges of the stretches from `first` to `end`, each of at most about `most` steps."""
    stride = max(most // int(steps.stretches["steps"].max()), 1)
    return ((start, min(start + stride, end)) for start in range(first, end, stride))


def memory(
    stepper: Stepper, state: np.ndarray, dtype: Any, rng: np.random.Generator, paired: bool = False
) -> Memory:
    """Return all that a kernel works on, for realizations in this state, with new generators."""
    new = Memory(
        state=aligned(state.shape, dtype),
        work=aligned((*stepper.work, LANES), dtype),
        noise=aligned((2 * stepper.noises + noise.PER_WORD, LANES), dtype),
        generator=aligned((4, LANES), np.uint32),
        path=aligned((3, LANES), dtype),
        noises=stepper.noises,
        paired=int(paired),
    )
    new.state[:] = state
    new.generator[:] = rng.integers(2**32, size=(4, LANES), dtype=np.uint32)
    return new


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size].view(dtype).reshape(shape)
