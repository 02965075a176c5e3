"""Effective potentials on a common grid of S."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from gcbs import store
from gcbs.outputs.job import Computed, digest_of
from gcbs.outputs.potential.entry import Potential
from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential


def _grid(reach: float) -> np.ndarray:
    return np.arange(-round(100 * reach), round(100 * reach) + 1) / 100


def _table(
    S: np.ndarray, U: Any, slope: Any, U_err: Any = 0.0, slope_err: Any = 0.0
) -> pd.DataFrame:
    table = pd.DataFrame({"S": S, "U": U, "U_err": U_err, "dU_dS": slope, "dU_dS_err": slope_err})
    return table.assign(status=np.where(np.isfinite(U), "ok", "unresolved"))


def theory(method: str, N: int, D: float, theta: float, reach: float) -> pd.DataFrame:
    S = _grid(reach)
    if method == "infinite":
        return _table(S, *infinite_potential(S, D, theta))
    return _table(S, *finite_potential(S, N, D, theta))


def measured(histogram: dict[str, np.ndarray]) -> pd.DataFrame:
    """Where the histogram has a gap, the numbers are missing; U also if the gap is at S = 0."""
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


def table(entry: Potential, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    own = store.provenance(digest_of(__name__))
    tables = []
    for part in parts:
        N, D, theta, (result,) = part.point.N, part.point.D, entry.theta, part.results
        for method in ("infinite", "exact", "histogram"):
            if method == "histogram":
                rows = measured(result.arrays).assign(**result.provenance)
            else:
                rows = theory(method, N, D, theta, result.record["reach"]).assign(**own)
            labels = pd.DataFrame({"method": method, "N": N, "D": D, "theta": theta}, rows.index)
            tables.append(labels.join(rows))
    return pd.concat(tables, ignore_index=True)
