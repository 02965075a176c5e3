"""The keys that escapes and switching share."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from gcbs.config import values
from gcbs.config.schema import Grid, Models
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.theory.equilibrium.reach import reach

LEVEL = values.Range(-1e6, 1e6)
Level = Annotated[float, *LEVEL.one()]


class Timed(Grid):
    looks: ClassVar[tuple[str, ...]] = ("x",)
    models: Models
    x: str | None = Field(default=None, description="the x axis, where two parameters are lists")

    @model_validator(mode="before")
    @classmethod
    def _axis_by_any_case(cls, data: Any) -> Any:
        if not isinstance(data, Mapping) or data.get("x") is None:
            return data
        given = data.get("parameters")
        axes = [*cls.AXES, *(given if isinstance(given, Mapping) else ())]
        return {**data, "x": values.named("x", data["x"], values.choice, axes, "axis")}

    @model_validator(mode="after")
    def _can_be_run_and_drawn(self) -> Self:
        if solved := [model for model in self.models if MODELS[model].exact]:
            raise GcbsError(f"{solved[0]} is solved, and has no paths to time. Use the model full")
        if len(self.varied) > 2:
            raise GcbsError(
                f"{', '.join(self.varied)} are all lists. Keep two, and split the entry"
            )
        if self.x and self.x not in self.varied:
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. Remove x:")
        return self

    def check_reach(self, *levels: float) -> None:
        """An effective potential is tabulated only as far as S goes."""
        for point in self.points_of([m for m in self.models if m.startswith("potential")]):
            end = reach(point.N, point.D, max(map(abs, point.dynamics.drive.extremes)))
            if (far := max(levels, key=abs)) and abs(far) > end:
                raise GcbsError(
                    f"{point.model} is known for S within ±{end:g}, and {far:g} lies beyond. Use "
                    "the model full"
                )
