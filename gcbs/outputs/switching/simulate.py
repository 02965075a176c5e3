"""The job that samples passages between two levels."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gcbs.outputs.job import Simulation
from gcbs.sampling.passages.outcome import Passages
from gcbs.sampling.work import Work

if TYPE_CHECKING:
    from gcbs.models.system import System


@dataclass(frozen=True)
class SimulatedSwitching(Simulation):
    low: float
    high: float

    def sample(self, system: "System", work: Work) -> Passages:
        from gcbs.sampling.passages import switching

        return switching.run(system, self.settings, work, self.low, self.high)
