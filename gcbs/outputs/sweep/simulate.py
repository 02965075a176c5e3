"""The job that samples Q_u and Q_l."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gcbs.outputs.job import Simulation
from gcbs.physics.result import Outcome
from gcbs.sampling.work import Work

if TYPE_CHECKING:
    from gcbs.models.system import System


@dataclass(frozen=True)
class SimulatedResponse(Simulation):
    def sample(self, system: "System", work: Work) -> Outcome:
        from gcbs.sampling.response import batch

        return batch.run(system, self.settings, work)
