"""S(t) of one realization, beside the drive. Also the function for it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from gcbs.config import values
from gcbs.config.schema import Entry, Noises, Sizes, System
from gcbs.config.values import Range
from gcbs.models import registry
from gcbs.outputs import memory
from gcbs.outputs.kind import Kind
from gcbs.outputs.part import Part
from gcbs.outputs.task import Task
from gcbs.physics.closure import ORDERS
from gcbs.physics.point import Point
from gcbs.sampling.batch import Settings

if TYPE_CHECKING:
    import pandas as pd

SAMPLER = "gcbs.sampling.trajectory"
_MODELS = ["full", *(f"cumulant{order}" for order in ORDERS)]


class Trajectory(Entry, System):
    kind, section = "trajectory", "trajectories"
    model: Annotated[str, *values.option(_MODELS, "model of a trajectory")] = Field(
        default="full", description="full, or a closure from cumulant2 to cumulant8"
    )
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
    points = [Point(entry.model, N, D, **system) for N in entry.N for D in entry.D]
    for point in points:
        registry.check(point)
    settings = Settings(seed, target_error=1.0)  # One realization has no error to bring down.
    arguments = {"periods": entry.periods}
    return [Part(at, (Task("simulate", SAMPLER, at, settings, arguments),)) for at in points]


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return for each point the times `t`, the drive `F`, and the mean of `S` around each."""
    import pandas as pd

    tables = []
    for part in parts:
        (outcome,) = part.batches
        t = outcome["S"].at
        columns = {"t": t, "F": part.point.dynamics.drive(t), "S": outcome["S"].value}
        tables.append(pd.DataFrame(part.beside(columns | {"dt": outcome.dt})))
    return pd.concat(tables, ignore_index=True)


def trajectory(
    model: str = "full",
    N: Any = None,
    D: Any = None,
    *,
    periods: int | None = None,
    seed: int | None = None,
    **system: Any,
) -> "pd.DataFrame":
    """Run one realization of S(t), the mean over the units of their first variable.

    Args:
        model: `full` for the N units themselves, or a closure from `cumulant2` to `cumulant8`.
        N: The number of units, or a list of them.
        D: The strength of each unit's noise, or a list of them.
        periods: How many periods of the drive to run; 4 by default.
        seed: The random stream derives from it.
        **system: Keys of a config's `system`, such as `equations`, `parameters` or `Omega`.

    Returns:
        The point, and 512 times `t` a period with the drive `F` and `S`. `gcbs.plot` draws it.

    Raises:
        GcbsError: For bad input.

    Example:
        >>> gcbs.trajectory(N=30, D=0.2, periods=2).plot(x="t", y=["F", "S"])
    """
    entry, seed = memory.entry(Trajectory, seed, model=model, N=N, D=D, periods=periods, **system)
    return table(memory.compute(parts(entry, seed), threads=1), seed)


TRAJECTORY = Kind(
    Trajectory,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="One realization of the full system, or of a closure.",
    functions=(trajectory,),
)
