"""S(t) of one realization, beside the drive. It is short enough to need no tasks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from gcbs import waiting
from gcbs.config import values
from gcbs.config.schema import Entry, Noises, Sizes, System
from gcbs.config.values import Range
from gcbs.errors import GcbsError
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.units import system as units
from gcbs.models.units.state import all_in
from gcbs.outputs import cost, memory
from gcbs.outputs.kind import Kind
from gcbs.outputs.part import Part
from gcbs.physics.point import Point

if TYPE_CHECKING:
    import pandas as pd

_SAMPLES = 256  # in a half period: finer than a figure shows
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
        if cost.of_trajectory(point, entry.periods) > _LONGEST:
            raise GcbsError(f"{point.name} would take hours. Lower N or periods, or raise Omega.")
    return [Part(point) for point in points]


def table(entry: Trajectory, parts: Sequence[Part], seed: int) -> "pd.DataFrame":
    """Return for each point the times `t`, the drive `F`, and the mean of `S` around each."""
    import pandas as pd

    tables = []
    for part in parts:
        point, system = part.point, units.system(part.point)
        if point.start:
            system = system.started_in(all_in(point.dynamics, point.dynamics.first_state))
        dt = fitted(point.dynamics.drive, system.dt, _SAMPLES)
        ensemble = Ensemble(system, dt, point.entropy(seed, "trajectory"))
        S = ensemble.means(entry.periods, _SAMPLES)[:, 0]
        t = (np.arange(len(S)) + 0.5) * point.period / 2 / _SAMPLES
        columns = {"t": t, "F": point.dynamics.drive(t), "S": S, "dt": dt}
        tables.append(pd.DataFrame(part.beside(columns)))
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
        model: `full`, the N units themselves.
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
    values.named("model", model, values.choice, ["full"], "model of a trajectory")
    entry, seed = memory.entry(Trajectory, seed, N=N, D=D, periods=periods, **system)
    with waiting.bar(None), waiting.doing("running the trajectory"):
        return table(entry, parts(entry, seed), seed)


TRAJECTORY = Kind(
    Trajectory, parts, table, legend="One realization of the full system.", functions=(trajectory,)
)
