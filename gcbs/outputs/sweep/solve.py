"""The job that solves for Q_u and Q_l."""

from dataclasses import dataclass

from gcbs.outputs.job import Solution
from gcbs.physics.result import Outcome


@dataclass(frozen=True)
class SolvedResponse(Solution):
    def solve(self) -> Outcome:
        from gcbs.theory.fokker_planck import exact

        return exact.solve(self.point)
