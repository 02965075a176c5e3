"""The keys of a switching entry, and its tasks."""

from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from gcbs.config import values
from gcbs.outputs import tasks
from gcbs.outputs.switching.simulate import SimulatedSwitching
from gcbs.outputs.tasks import Part
from gcbs.outputs.times.entry import LEVEL, Timed
from gcbs.sampling.passages import cost


def _levels(value: Any) -> list[float]:
    if not isinstance(value := values.plain(value), list) or len(value) != 2:
        raise ValueError("is not two levels. Write them like [-0.5, 0.5]")
    low, high = map(LEVEL, value)
    if low >= high:
        raise ValueError("does not rise. Give the low level, and then a higher one")
    return [low, high]


_TWO = {"type": "array", "items": LEVEL.schema, "minItems": 2, "maxItems": 2}


class Switching(Timed):
    kind, section = "switching", "switching"
    levels: Annotated[list[float], BeforeValidator(_levels), WithJsonSchema(_TWO)] = Field(
        default=[-0.5, 0.5], description="S passes when it goes from one of these to the other"
    )

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        self.check_reach(*self.levels)
        return self


def parts(entry: Switching, seed: int) -> list[Part]:
    job = partial(SimulatedSwitching, low=entry.levels[0], high=entry.levels[1])
    points = entry.points_of(entry.models)
    return [tasks.sampled(point, entry, seed, job, cost.of_switching) for point in points]
