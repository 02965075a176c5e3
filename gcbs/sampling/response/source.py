"""The chunks of one batch, computed on demand.

Every chunk has a name, which fixes its random stream. So a result depends neither on the number
of threads nor on which chunks were known beforehand.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import Ensemble, System
from gcbs.sampling.response import chunk, estimators
from gcbs.sampling.response.chunk import Schedule
from gcbs.sampling.response.estimators import Estimate
from gcbs.sampling.response.settings import BLOCKS, Settings

# Called after every chunk, with the periods of the current stage that are done and planned.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Role:
    """A way to run a chunk. Roles with the same stream follow the same noise."""

    name: str
    stream: str
    step: float = 1  # in units of the batch's time step
    paired: bool = False  # whether it follows the noise of a run at half its step
    replica: int | None = None  # of a measured potential, in place of their mean


MAIN = Role("main", "main")


@dataclass(frozen=True)
class Source:
    system: System
    settings: Settings
    known: dict[str, np.ndarray]
    pool: Executor | None
    progress: Progress

    def probe(self, transient: int) -> list[int]:
        if "probe" not in self.known:
            self.known["probe"] = chunk.probe(self._ensemble("probe", MAIN), transient, BLOCKS)
        return self.known["probe"].tolist()

    def chunks(self, schedule: Schedule, count: int, *roles: Role) -> Iterator[np.ndarray]:
        """The records of the first `count` chunks in each role, in order."""
        label = f"{schedule.blocks}x{schedule.transient}+{schedule.periods}"
        wanted = {f"{r.name}-{label}-{i}": (r, i) for r in roles for i in range(count)}

        def compute(name: str) -> np.ndarray:
            if name in self.known:
                return self.known[name]
            role, index = wanted[name]
            return chunk.run(self._ensemble(f"{role.stream}-{label}-{index}", role), schedule)

        spread = self.pool.map if self.pool else map
        periods = LANES * schedule.periods
        for done, (name, records) in enumerate(zip(wanted, spread(compute, wanted), strict=True)):
            if name not in self.known:
                self.known[name] = records
                self.progress((done + 1) * periods, len(wanted) * periods)
            yield records

    def estimates(self, records: np.ndarray, window: int) -> tuple[Estimate, Estimate]:
        period = self.system.point.period
        return (
            estimators.coherent(records["Z"], period),
            estimators.incoherent(records["variances"][:, window], period),
        )

    def _ensemble(self, stream: str, role: Role) -> Ensemble:
        system, settings = self.system, self.settings
        if role.replica is not None:
            system = replace(system, parameters=system.replicas[role.replica])
        entropy = system.point.entropy(settings.seed, settings.batch, stream)
        return Ensemble(system, int(settings.steps / role.step), entropy, role.paired)
