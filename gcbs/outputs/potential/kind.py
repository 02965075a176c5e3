"""Effective potentials, and the function for one."""

from typing import TYPE_CHECKING, Any

from gcbs.config import values
from gcbs.outputs import memory
from gcbs.outputs.kind import DRAWS, NOISE, SEED, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.potential.entry import Potential, parts
from gcbs.theory.equilibrium.reach import reach

if TYPE_CHECKING:
    import pandas as pd


def potential(
    method: str,
    N: int | None = None,
    D: float | None = None,
    *,
    histogram_draws: int | None = None,
    seed: int | None = None,
    **system: Any,
) -> "pd.DataFrame":
    """The effective potential of S for the paper's equations, over all that the drive reaches.

    Args:
        method: `histogram` (sampled) or `exact` for N units, or `infinite` for N → ∞.
        N: The number of units.
        D: The strength of each unit's noise.
        histogram_draws: How many unit positions the histogram draws.
        seed: The histogram's random stream derives from it.
        **system: Keys of a config's `system`. `theta` enters, and `A` sets the range of S.

    Returns:
        `S`, `U` with U(0) = 0, `dU_dS`, their errors, and `status`.

    Raises:
        GcbsError: For bad input, or other equations than the paper's.

    Example:
        >>> gcbs.potential("exact", N=10, D=0.08).plot(x="S", y="U")
    """
    from gcbs.outputs.potential import table

    methods = ["histogram", "exact", "infinite"]
    method = values.named("method", method, values.choice, methods, "method")
    N = 10 if N is None and method == "infinite" else N  # there it only sets the range
    keys = Potential.without_drive(system)
    entry, seed = memory.one_point(
        Potential, seed, N=N, D=D, histogram_draws=histogram_draws, **keys
    )
    if method == "histogram":
        return table.measured(memory.compute(parts(entry, seed))[0].results[0].arrays)
    N, D = entry.N[0], entry.D[0]
    return table.theory(method, N, D, entry.theta, reach(N, D, entry.A))


_METHOD = Option("method", "histogram, exact or infinite", required=True)
POTENTIAL = Kind(
    Potential,
    parts,
    legend="The infinite system, the histogram of N units, and the exact potential of N units.",
    commands=(
        Command(
            "potential",
            "list an effective potential",
            potential,
            (_METHOD, SIZE, NOISE, DRAWS, SEED, *SYSTEM),
            report=lambda table, options: {"method": options["method"], **table.to_dict("list")},
        ),
    ),
    judged=True,
)
