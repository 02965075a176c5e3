"""The keys of a sweep, and its tasks."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gcbs.config import values
from gcbs.config.schema import Grid, Models
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import tasks
from gcbs.outputs.sweep.simulate import SimulatedResponse
from gcbs.outputs.sweep.solve import SolvedResponse
from gcbs.outputs.tasks import Part
from gcbs.physics.point import Point
from gcbs.sampling.response import cost

QUANTITIES = ("Q_u", "Q_l", "R_out", "G", "phase_lag", "N_Q_l", "rate")
_SOLVING = 0.09, 0.01  # seconds, and seconds × D: weak noise needs fine grids


class Sweep(Grid):
    kind, section = "sweep", "sweeps"
    looks = ("x", "y", "quantities")
    models: Models
    x: str | None = Field(default=None, description="the x axis, where two parameters are lists")
    y: str | None = Field(default=None, description="the other of the two, for a map")
    quantities: Annotated[list[str], *values.choices(QUANTITIES, "quantity")] | None = Field(
        default=None, description="what the figure shows"
    )

    @model_validator(mode="before")
    @classmethod
    def _axes_by_any_case(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = data.get("parameters")
        axes = [*cls.AXES, *(given if isinstance(given, Mapping) else ())]
        named = (key for key in ("x", "y") if data.get(key) is not None)
        return {**data, **{k: values.named(k, data[k], values.choice, axes, "axis") for k in named}}

    @model_validator(mode="after")
    def _has_its_axes(self) -> Self:
        varied = self.varied
        if len(varied) > 2:
            raise GcbsError(f"{', '.join(varied)} are all lists. Keep two, and split the sweep")
        if len(varied) == 2 and self.x not in varied:
            raise GcbsError(f"{' and '.join(varied)} are lists. Name one of them with x:")
        if self.y and (len(varied) < 2 or {self.x, self.y} != set(varied)):
            raise GcbsError("a map needs two lists, with x: naming one and y: the other")
        if self.x and self.x not in (varied or self.axes):
            remedy = f"Write x: {varied[0]}" if varied else "Remove x:"
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. {remedy}")
        return self


def part(point: Point, entry: Grid, seed: int) -> Part:
    if not MODELS[point.model].exact:
        return tasks.sampled(point, entry, seed, SimulatedResponse, cost.seconds)
    seconds = min(_SOLVING[0] + _SOLVING[1] / point.D, 10)
    # One solution of the limit serves every N, unless the equations name it.
    limit = point.model == "mean_field" and "N" not in point.dynamics.equations.names
    return tasks.solved(point, SolvedResponse(replace(point, N=1) if limit else point), seconds)


def parts(entry: Sweep, seed: int) -> list[Part]:
    return [part(point, entry, seed) for point in entry.points_of(entry.models)]
