"""The job that solves for a spectrum."""

from dataclasses import dataclass

from gcbs.outputs.job import Solution
from gcbs.physics.spectrum import Spectrum


@dataclass(frozen=True)
class SolvedSpectrum(Solution):
    def solve(self) -> Spectrum:
        from gcbs.theory.fokker_planck import spectrum

        return spectrum.solve(self.point)
