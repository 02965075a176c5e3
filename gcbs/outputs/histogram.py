"""The job that measures U^(N), for its own table and for the model that moves in it."""

from dataclasses import asdict, dataclass

from gcbs.outputs.job import Arrays, Job
from gcbs.sampling.work import Work


@dataclass(frozen=True)
class Histogram(Job):
    rule = "histogram"
    N: int
    D: float
    theta: float
    reach: float
    draws: int
    seed: int

    @property
    def name(self) -> str:
        return f"the histogram at N = {self.N}, D = {self.D:g}, theta = {self.theta:g}"

    def run(self, work: Work, histogram: Arrays | None) -> None:
        from gcbs.sampling.histogram import measure

        work.known.update(measure(**asdict(self))._asdict())
