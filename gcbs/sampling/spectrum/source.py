"""The chunks of one plan, computed on demand. A chunk's name fixes its random stream."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling.settings import Settings
from gcbs.sampling.spectrum import chunk
from gcbs.sampling.spectrum.chunk import Pool
from gcbs.sampling.spectrum.plan import Plan
from gcbs.sampling.work import Work

FEWEST_CHUNKS = 3  # about a hundred realizations, so that the error bar itself is reliable
# Chunks double in length after this many, so that ten times the periods add few records.
_PER_DOUBLING = 4
_MOST_BLOCKS = 2**24  # of a chunk's realization: a kill loses no more than about a minute

Run = Callable[[str, int], np.ndarray]  # estimates by realization, from a stream and its segments


@dataclass(frozen=True)
class Source:
    system: System
    settings: Settings
    work: Work
    plan: Plan
    fragile: bool = False  # whether realizations blow up, so that they must stay short

    def segments(self, index: int) -> int:
        # From the first, a chunk is no shorter than the periods that it discards.
        plan = self.plan
        shortest = math.ceil((plan.transient + plan.ahead) / plan.segment)
        longest = 1 if self.fragile else _MOST_BLOCKS // (plan.segment * plan.blocks)
        return max(min(shortest * 2 ** min(index // _PER_DOUBLING, 30), longest), shortest)

    def count(self, periods: float) -> int:
        """How many chunks hold these periods."""
        count, held = 0, 0
        while held < periods:
            held += LANES * self.segments(count) * self.plan.segment
            count += 1
        return count

    def affordable(self, budget: int) -> int:
        """How many chunks do not exceed these periods."""
        return self.count(budget + 1) - 1

    def main(self, count: int) -> Pool:
        return self._pool("main", self._run, count)

    def change(self, factor: float, periods: float) -> Pool:
        """How all estimates change from steps of factor × dt to half of that, on the same noise."""

        def difference(stream: str, segments: int) -> np.ndarray:
            coarse = self._run(stream, segments, factor, paired=True)
            return coarse - self._run(stream, segments, factor / 2)

        return self._pool(f"step{factor}", difference, self.count(periods))

    def replica(self, index: int, periods: float) -> Pool:
        """With one replica of a measured potential. All replicas follow the same noise."""
        stepper = replace(self.system.stepper, parameters=self.system.replicas[index])
        own = replace(self, system=replace(self.system, stepper=stepper))
        return self._pool("replica", own._run, self.count(periods), str(index))

    def _run(
        self, stream: str, segments: int, factor: float = 1, paired: bool = False
    ) -> np.ndarray:
        entropy = self.system.point.entropy(self.settings.seed, self.settings.batch, stream)
        ensemble = Ensemble(self.system, self.plan.dt, entropy, factor, paired)
        return chunk.run(ensemble, self.plan, segments)

    def _pool(self, role: str, run: Run, count: int, variant: str = "") -> Pool:
        def compute(stream: str, segments: int) -> np.ndarray:
            return chunk.record(run(stream, segments))

        lengths, pieces = [self.segments(index) for index in range(count)], {}
        for index, segments in enumerate(lengths):
            stream = f"spectrum-{role}-{self.plan.label}-{index}x{segments}"
            pieces[f"{variant}{stream}"] = partial(compute, stream, segments)
        typical, pool = LANES * self.plan.segment * sum(lengths) // count, Pool()
        for index, record in enumerate(self.work.many(pieces, typical)):
            pool = pool.plus(record, lengths[index] * self.plan.segment)
        return pool
