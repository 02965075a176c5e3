"""The static threshold as a curve in the (D, A) plane, exact and for each closure."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gcbs.errors import GcbsError
from gcbs.models.closures import threshold as closure_threshold
from gcbs.outputs.job import Computed
from gcbs.outputs.threshold.entry import Threshold
from gcbs.outputs.threshold.error import threshold_error
from gcbs.theory.equilibrium import potentials as equilibrium


def _static(A: float, theta: float, order: int) -> float:
    try:
        if order:
            return closure_threshold.static_threshold(A, theta, order) or math.nan
        return equilibrium.static_threshold(A, theta) or math.nan
    except GcbsError:
        return math.nan


def _amplitude(D: float, theta: float, order: int) -> float:
    if order:
        return closure_threshold.threshold_amplitude(D, theta, order)
    return equilibrium.threshold_amplitude(D, theta)


def table(entry: Threshold, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    theta, A = entry.theta, entry.A
    D_c = equilibrium.critical_noise(theta) or math.nan
    noises = (D_c if D_c > 0 else 0.1) * np.linspace(0.06, 1.14, 28) ** 2
    rows = [("critical", 0, D_c, 0.0)]
    for order in (0, *entry.orders):
        rows.append(("static", order, _static(A, theta, order), A))
        rows += [("curve", order, D, _amplitude(D, theta, order)) for D in noises]
    # On a curve D is given, not found.
    errors = [math.nan if q == "curve" else threshold_error(D, a, theta, k) for q, k, D, a in rows]
    found = pd.DataFrame(rows, columns=["quantity", "order", "D", "A"])
    return found.assign(theta=theta, D_err=errors)
