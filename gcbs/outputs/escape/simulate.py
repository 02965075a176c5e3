"""The job that samples escapes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from gcbs.models.registry import MODELS
from gcbs.outputs.job import Arrays, Simulation
from gcbs.sampling.passages.outcome import Passages
from gcbs.sampling.work import Work

if TYPE_CHECKING:
    from gcbs.models.system import System


@dataclass(frozen=True)
class SimulatedEscape(Simulation):
    start: float
    threshold: float
    of: str

    def run(self, work: Work, histogram: Arrays | None) -> object:
        """The units need no system, which would refuse equations that nothing confines."""
        from gcbs.sampling.passages import escape, start

        if not MODELS[self.point.model].per_unit:
            return super().run(work, histogram)
        asked = start.Escape(self.start, self.threshold, self.of)
        course, dt = start.of_units(self.point.dynamics, asked, self.settings.dt)
        return escape.run(self.point, course, dt, self.settings, work)

    def sample(self, system: "System", work: Work) -> Passages:
        from gcbs.sampling.passages import escape, start

        asked = start.Escape(self.start, self.threshold, self.of)
        course, dt = start.of_reduced(system, asked, self.settings.dt)
        found = escape.run(self.point, course, dt, self.settings, work, system.replicas)
        doubted = system.doubt and found.status == "ok"
        return replace(found, status="unresolved", note=system.doubt) if doubted else found
