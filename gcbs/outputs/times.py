"""The keys and the columns that escapes and switching share."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import model_validator

from gcbs.config.schema import Grid, Plotted
from gcbs.config.stated import LEVEL
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs.part import Part, columns
from gcbs.physics.outcome import NO_CURVE
from gcbs.theory.equilibrium.potentials import reach

Level = Annotated[float, *LEVEL.one()]


class Timed(Plotted):
    @property
    def curves_of_a_value(self) -> int:
        return len(self.models) * len(getattr(self, "of", ["S"]))

    @model_validator(mode="after")
    def _is_simulated(self) -> Self:
        if solved := [model for model in self.models if MODELS[model].exact]:
            raise GcbsError(f"{solved[0]} is solved, and has no paths to time. Use the model full")
        if self.x and not self.varied:
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. Remove x:")
        return self


def check_reach(entry: Grid, *levels: float) -> None:
    """Refuse a start or levels beyond an effective potential's table, which ends where S does."""
    potentials = [model for model in entry.model_names if model.startswith("potential")]
    for point in entry.model_copy(update={"models": potentials}).points():
        far = max([*levels, point.dynamics.first_state[0]], key=abs)
        if abs(far) > (end := reach(point.N, point.D, point.dynamics.drive.strongest)):
            raise GcbsError(
                f"{point.model} is known for S within ±{end:g}, and {far:g} lies beyond. Use "
                "the model full"
            )


def answer(part: Part, name: str, own: Mapping[str, Any], seed: int | None) -> dict[str, Any]:
    """Return what was asked, the mean of this name, the kind's own columns, and the density."""
    outcome = part.outcome
    density = outcome.estimates.get("density", NO_CURVE)
    found = {
        **part.tasks[0].arguments,
        **columns(name, outcome[name]),
        **own,
        "runs": part.count("realizations") * (outcome.method != "splitting"),
        "diverged": part.count("diverged"),
        "dt": outcome.dt,
        "seed": seed,
        **part.judgement,
        "outside": outcome["outside"].value,
        "t": density.at,
        **columns("density", density),
    }
    return part.beside(found)
