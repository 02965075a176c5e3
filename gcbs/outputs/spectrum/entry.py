"""The keys of an entry of spectra, and its tasks."""

from dataclasses import replace
from typing import Self

from pydantic import model_validator

from gcbs.config.schema import Grid, Models
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import tasks
from gcbs.outputs.spectrum.simulate import SimulatedSpectrum
from gcbs.outputs.spectrum.solve import SolvedSpectrum
from gcbs.outputs.tasks import Part
from gcbs.physics.point import Point
from gcbs.sampling.spectrum import cost

_MOST_CURVES = 24  # that can still be told apart in a panel


class Spectra(Grid):
    kind, section = "spectrum", "spectra"
    models: Models

    @model_validator(mode="after")
    def _fits_a_panel(self) -> Self:
        if self.size > _MOST_CURVES:
            raise GcbsError(f"its figure has {self.size} curves. Split it: {_MOST_CURVES} fit")
        return self


def _part(point: Point, entry: Spectra, seed: int) -> Part:
    if not MODELS[point.model].exact:
        part = tasks.sampled(point, entry, seed, SimulatedSpectrum, cost.seconds)
        roomy = (replace(task, megabytes=task.megabytes + cost.MEGABYTES) for task in part.tasks)
        return replace(part, tasks=tuple(roomy))
    # One solution of the limit serves every N.
    solved = replace(point, N=1) if point.model == "mean_field" else point
    return tasks.solved(point, SolvedSpectrum(solved), seconds=2)


def parts(entry: Spectra, seed: int) -> list[Part]:
    return [_part(point, entry, seed) for point in entry.points_of(entry.models)]
