"""The keys of an entry of trajectories. They are short enough to need no tasks."""

from typing import Annotated

from pydantic import Field

from gcbs.config.schema import Entry, Noises, Sizes, System
from gcbs.config.values import Range
from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.outputs.tasks import Part
from gcbs.physics.point import Point

_USUAL_DT = 0.1
_LONGEST = 7200  # seconds: it runs where Snakemake does, which may be a login node


class Trajectory(Entry, System):
    kind, section = "trajectory", "trajectories"
    N: Sizes
    D: Noises
    periods: Annotated[int, *Range(1, 100, whole=True).one()] = Field(
        default=4, description="of the drive"
    )

    @property
    def panels(self) -> int:
        return len(self.N) * len(self.D)


def parts(entry: Trajectory, seed: int) -> list[Part]:
    system = {key: getattr(entry, key) for key in System.model_fields}
    points = [Point("full", N, D, **system) for N in entry.N for D in entry.D]
    for point in points:
        steps = entry.periods * point.period / _USUAL_DT
        if 1e-9 * LANES * point.N * steps > _LONGEST:
            raise GcbsError(
                f"the run at N = {point.N} would take hours. Lower N or periods, or raise Omega."
            )
    return [Part(point) for point in points]
