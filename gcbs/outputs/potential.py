"""Effective potentials on a common grid of S."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gcbs import store
from gcbs.config import values
from gcbs.config.schema import Draws, PaperNoises, Sizes, Static
from gcbs.outputs import memory
from gcbs.outputs.kind import DRAWS, NOISE, SEED, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part, histogram
from gcbs.outputs.task import digest_of
from gcbs.physics.outcome import Outcome, doubt, verdict
from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential, reach

if TYPE_CHECKING:
    import pandas as pd


class Potential(Static):
    kind, section = "potential", "potentials"
    method = "an effective potential"
    N: Sizes
    D: PaperNoises
    histogram_draws: Draws

    @property
    def panels(self) -> int:
        return len(self.N) * len(self.D)


def parts(entry: Potential, seed: int) -> list[Part]:
    points = (entry.point(N, D) for N in entry.N for D in entry.D)
    return [Part(at, (histogram(at, entry.histogram_draws, seed),)) for at in points]


def table(entry: Potential, parts: Sequence[Part], seed: int) -> "pd.DataFrame":
    """Return a row for each point, method and S."""
    import pandas as pd

    own = store.provenance(digest_of(__name__))
    tables = []
    for part in parts:
        N, D, theta, (result,) = part.point.N, part.point.D, entry.theta, part.results
        for method in ("infinite", "exact", "histogram"):
            if method == "histogram":
                rows = measured(result.arrays).assign(**part.provenance)
            else:
                rows = theory(method, N, D, theta, part.tasks[0].arguments["reach"]).assign(**own)
            labels = pd.DataFrame({"method": method, "N": N, "D": D, "theta": theta}, rows.index)
            tables.append(labels.join(rows))
    return pd.concat(tables, ignore_index=True)


def theory(method: str, N: int, D: float, theta: float, reach: float) -> "pd.DataFrame":
    S = _grid(reach)
    if method == "infinite":
        return _table(S, *infinite_potential(S, D, theta))
    return _table(S, *finite_potential(S, N, D, theta))


def measured(histogram: dict[str, np.ndarray]) -> "pd.DataFrame":
    """Return a histogram's rows. In a gap they have no numbers, and a gap at S = 0 leaves no U."""
    S = _grid(histogram["S"][-1])
    known = np.where(histogram["covered"], 1, np.nan)

    def mean_and_error(replicas: np.ndarray) -> list[np.ndarray]:
        error = replicas.std(axis=0, ddof=1) / np.sqrt(len(replicas))
        return [
            np.interp(abs(S), histogram["S"], v * known) for v in (replicas.mean(axis=0), error)
        ]

    U, U_err = mean_and_error(histogram["U"] * known[0])
    slope, slope_err = mean_and_error(histogram["slopes"])
    return _table(S, U, np.sign(S) * slope, U_err, slope_err)


def _grid(reach: float) -> np.ndarray:
    return np.arange(-round(100 * reach), round(100 * reach) + 1) / 100


def _table(
    S: np.ndarray, U: Any, slope: Any, U_err: Any = 0.0, slope_err: Any = 0.0
) -> "pd.DataFrame":
    import pandas as pd

    in_a_gap, _ = verdict(Outcome(reasons=(doubt("histogram_gaps"),)), np.inf)
    table = pd.DataFrame({"S": S, "U": U, "U_err": U_err, "dU_dS": slope, "dU_dS_err": slope_err})
    return table.assign(status=np.where(np.isfinite(U), "ok", in_a_gap))


def potential(
    method: str,
    N: int | None = None,
    D: float | None = None,
    *,
    histogram_draws: int | None = None,
    seed: int | None = None,
    **system: Any,
) -> "pd.DataFrame":
    """Find the effective potential of the paper's units, over all that the drive reaches.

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
    methods = ["histogram", "exact", "infinite"]
    method = values.named("method", method, values.choice, methods, "method")
    N = 10 if N is None and method == "infinite" else N  # there it only sets the range
    keys = Potential.without_drive(system)
    entry, seed = memory.one_point(
        Potential, seed, N=N, D=D, histogram_draws=histogram_draws, **keys
    )
    if method == "histogram":
        return measured(memory.compute(parts(entry, seed))[0].results[0].arrays)
    N, D = entry.N[0], entry.D[0]
    return theory(method, N, D, entry.theta, reach(N, D, entry.A))


_METHOD = Option("method", "histogram, exact or infinite", required=True)
POTENTIAL = Kind(
    Potential,
    parts,
    table,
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
