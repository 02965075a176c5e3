"""Averages of random models in random units, against their known stationary densities."""

import math
import time
from typing import Any

import numpy as np

import gcbs
from tests.densities import FAMILIES
from tests.restating import Units

QUANTITIES = ("mean", "abs_mean", "variance")


def scores(index: int) -> dict[str, Any]:
    """Return a point's family and status, and the miss of each quantity in its errors.

    A refusal has the status `refused`. A moment that does not exist is missed by any number.
    """
    rng = np.random.default_rng([2026, index])
    family = FAMILIES[index % len(FAMILIES)]
    known = family(rng)
    units = Units.drawn(rng, known.system, observable=rng.random() < 0.3)
    found = {"index": index, "family": family.__name__, "has_moments": known.tail > 4}
    start = time.process_time()
    try:
        row = gcbs.average("full", **units.restated(known.system), seed=index, threads=1)
    except gcbs.GcbsError as refusal:
        return found | {"status": "refused", "note": str(refusal)}
    found |= {"status": row["status"], "note": row["note"], "seconds": time.process_time() - start}
    exact = known.averages(*units.seen)
    for name in QUANTITIES:
        # The symmetry gives some means exactly, and then only their last digits are off.
        rounding = 1e-12 * abs(exact[name]) + 1e-9 * abs(units.seen[1]) * (name != "variance")
        error = math.hypot(row[f"{name}_err"], row[f"{name}_step_err"], rounding)
        exists = known.tail > (2 if name == "variance" else 1)
        found[name] = (row[name] - exact[name]) / error if exists else math.inf
    return found
