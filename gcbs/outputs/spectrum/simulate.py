"""The job that samples a spectrum."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from gcbs.outputs.job import Simulation
from gcbs.physics.spectrum import Spectrum
from gcbs.sampling.work import Work

if TYPE_CHECKING:
    from gcbs.models.system import System


@dataclass(frozen=True)
class SimulatedSpectrum(Simulation):
    def sample(self, system: "System", work: Work) -> Spectrum:
        from gcbs.sampling.spectrum import batch

        return batch.run(system, self.settings, work)
