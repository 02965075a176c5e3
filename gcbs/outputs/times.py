"""The keys and the columns that escapes and switching share."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import model_validator

from gcbs.config.schema import Plotted
from gcbs.config.stated import LEVEL
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs.part import Part, columns
from gcbs.physics.outcome import NO_CURVE
from gcbs.theory.equilibrium.potentials import reach

if TYPE_CHECKING:
    import pandas as pd

Level = Annotated[float, *LEVEL.one()]
_OF_BINS = ("t", "density", "density_err", "density_step_err")


class Timed(Plotted):
    @model_validator(mode="after")
    def _is_simulated(self) -> Self:
        if solved := [model for model in self.models if MODELS[model].exact]:
            raise GcbsError(f"{solved[0]} is solved, and has no paths to time. Use the model full")
        if self.x and not self.varied:
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. Remove x:")
        return self

    def check_reach(self, *levels: float) -> None:
        """Refuse levels beyond the table of an effective potential, which ends where S does."""
        far = max(levels, key=abs)
        potentials = [model for model in self.models if model.startswith("potential")]
        for point in self.model_copy(update={"models": potentials}).points():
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


def by_bin(answers: Iterable[Mapping[str, Any]]) -> "pd.DataFrame":
    """Return a row for each bin of each answer's density, or one without a bin if it has none."""
    import pandas as pd

    rows = []
    for found in answers:
        bins = list(zip(*(found[name] for name in _OF_BINS), strict=True))
        for one in bins or [(math.nan,) * len(_OF_BINS)]:
            rows.append({**found, **dict(zip(_OF_BINS, one, strict=True))})
    return pd.DataFrame(rows)
