"""The chunks of one batch, computed on demand.

Every chunk has a name, which fixes its random stream. So a result depends neither on the number
of threads nor on which chunks were known beforehand.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling.response import chunk, estimators
from gcbs.sampling.response.chunk import Schedule
from gcbs.sampling.response.estimators import Estimate
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

BLOCKS = 64  # in a half period, where the memory of S may be shorter than that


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
    work: Work
    dt: float

    @property
    def budget(self) -> int:
        return self.settings.budget(self.system.point.period, self.system.relaxation)

    def probe(self, transient: int) -> list[int]:
        run = lambda: chunk.probe(self._ensemble("probe", MAIN), transient, BLOCKS)  # noqa: E731
        return self.work.one("probe", run).tolist()

    def chunks(self, schedule: Schedule, count: int, *roles: Role) -> Iterator[np.ndarray]:
        """The records of the first `count` chunks in each role, in order."""
        label = f"{schedule.blocks}x{schedule.transient}+{schedule.periods}"

        def compute(role: Role, index: int) -> np.ndarray:
            return chunk.run(self._ensemble(f"{role.stream}-{label}-{index}", role), schedule)

        wanted = {
            f"{r.name}-{label}-{i}": partial(compute, r, i) for r in roles for i in range(count)
        }
        return self.work.many(wanted, LANES * schedule.periods)

    def estimates(self, records: np.ndarray, window: int) -> tuple[Estimate, Estimate]:
        period = self.system.point.period
        return (
            estimators.coherent(records["Z"], period),
            estimators.incoherent(records["variances"][:, window], period),
        )

    def _ensemble(self, stream: str, role: Role) -> Ensemble:
        system, settings = self.system, self.settings
        if role.replica is not None:
            system = replace(
                system, stepper=replace(system.stepper, parameters=system.replicas[role.replica])
            )
        entropy = system.point.entropy(settings.seed, settings.batch, stream)
        return Ensemble(system, self.dt, entropy, role.step, role.paired)
