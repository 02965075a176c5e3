"""What a sweep's figure shows of each row, and on which scale."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gcbs.outputs import drawing, marks

USUAL = ("Q_u", "Q_l", "R_out", "G")
# From what span of its values on a quantity is better read on a log axis.
_LOG_FROM = {"Q_u": 100, "phase_lag": np.inf}
_USUALLY_LOG_FROM = 30


def readings(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """`value`, `error`, `bound` and `status` of each row. A row with a bound has no value."""
    error = marks.combined_error(table, quantity.removeprefix("N_"))
    signal = table.get("Q_u_bound", pd.Series(np.nan, table.index))
    Q_l = table.Q_l.where(table.Q_l > 0)
    bounds = {"Q_u": signal, "R_out": signal / Q_l}
    bounds["G"] = bounds["R_out"] / table.R_in.where(table.R_in > 0)
    of_signal = quantity in (*bounds, "phase_lag")
    return pd.DataFrame(
        {
            "value": table[quantity].mask(signal.notna() & of_signal),
            "error": error * table.N if quantity == "N_Q_l" else error,
            "bound": bounds.get(quantity, np.nan),
            "status": table.status,
        }
    )


def log_from(quantity: str, curves: Sequence[pd.DataFrame]) -> float:
    """A resonance is about the values near its peak, which a log axis would squeeze together."""
    trusted = [curve.value[curve.status.isin(marks.TRUSTED)].dropna() for curve in curves]
    trusted = [values for values in trusted if len(values)]
    # 1.2: beyond the jitter of a plateau at the loosest usual target.
    peaked = any(v.max() > 1.2 * max(v.iloc[0], v.iloc[-1]) for v in trusted)
    alike = not drawing.wide([values.max() for values in trusted], 10)
    if quantity in ("Q_u", "R_out", "G") and peaked and alike:
        return np.inf
    return _LOG_FROM.get(quantity, _USUALLY_LOG_FROM)


def extent(read: pd.DataFrame) -> pd.Series:
    """The values that choose the scale. An untrusted one that a log axis cannot hold is marked."""
    needed = read.status.isin(marks.TRUSTED) | (read.value > 0)
    return pd.concat([read.value[needed], read.bound[read.bound == 0]])
