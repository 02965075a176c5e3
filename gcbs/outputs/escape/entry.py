"""The keys of an escape entry, and its tasks."""

from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gcbs.config import values
from gcbs.config.schema import Section
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import tasks
from gcbs.outputs.escape.simulate import SimulatedEscape
from gcbs.outputs.tasks import Part
from gcbs.outputs.times.entry import Level, Timed
from gcbs.sampling.passages import cost

_OF = ("S", "units")
_Number = Annotated[float, *values.Range(-1e300, 1e300).one()]
_Positive = Annotated[float, *values.Range(0, 1e300).one()]


class Datum(Section):
    x: _Number = Field(description="its place on the figure's x axis")
    of: Annotated[str, *values.option(_OF, "variable")] = "S"
    time: _Positive
    time_err: _Positive | None = None


class Data(Section):
    label: Annotated[str, BeforeValidator(str)] = Field(
        description="whose they are, for the legend"
    )
    points: list[Datum] = Field(min_length=1)


class Escapes(Timed):
    kind, section = "escape", "escapes"
    looks = ("x", "data")
    start: Level = Field(description="every unit's first variable at t = 0")
    threshold: Level = Field(description="the level to reach")
    of: Annotated[list[str], *values.choices(_OF, "variable")] = Field(
        default=["S"], description="S, or units for the mean of each one's own time, or both"
    )
    data: Data | None = Field(
        default=None, description="times from elsewhere, to draw beside these"
    )

    @property
    def view(self) -> dict[str, Any]:
        return self.model_dump(include=set(self.looks))

    @property
    def size(self) -> int:
        return super().size * len(self.of)

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        if self.start == self.threshold:
            raise GcbsError(f"start and threshold are both {self.start:g}. Move them apart")
        reduced = [model for model in self.models if not MODELS[model].per_unit]
        if "units" in self.of and reduced:
            raise GcbsError(f"{reduced[0]} has no single units. Use of: S, or the model full")
        if self.data and not (self.x or len(self.varied) == 1):
            raise GcbsError("data need an x axis. Make a parameter a list, and name it with x:")
        self.check_reach(self.start, self.threshold)
        return self


def parts(entry: Escapes, seed: int) -> list[Part]:
    """Each point in turn, for each of `of`."""
    job = partial(SimulatedEscape, start=entry.start, threshold=entry.threshold)
    return [
        tasks.sampled(point, entry, seed, partial(job, of=of), partial(cost.of_escape, of=of))
        for point in entry.points_of(entry.models)
        for of in entry.of
    ]
