"""Trajectories, and the function for them."""

from typing import TYPE_CHECKING, Any

from gcbs.config import values
from gcbs.outputs import memory
from gcbs.outputs.job import Computed
from gcbs.outputs.kind import Kind
from gcbs.outputs.trajectory.entry import Trajectory, parts

if TYPE_CHECKING:
    import pandas as pd


def trajectory(
    model: str = "full",
    N: Any = None,
    D: Any = None,
    *,
    periods: int | None = None,
    seed: int | None = None,
    **system: Any,
) -> "pd.DataFrame":
    """One realization of S(t), the mean over the units of their first variable.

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
    return TRAJECTORY.table(entry, [Computed(part.point, ()) for part in parts(entry, seed)], seed)


TRAJECTORY = Kind(
    Trajectory, parts, legend="One realization of the full system.", functions=(trajectory,)
)
