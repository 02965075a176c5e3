"""A point's answer and its rows, from the outcomes of its batches."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from gcbs.physics.result import STATUSES
from gcbs.sampling.passages.outcome import Measured, Passages

_OF_BINS = ("t", "density", "density_err", "density_step_err")


def _averaged(batches: Sequence[Measured]) -> Measured:
    """Noise averages out, and the bias of the step does not."""
    value, error, bias, noise = np.array([[*vars(batch).values()] for batch in batches]).swapaxes(
        0, 1
    )
    error, noise = (np.sqrt((part**2).sum(axis=0)) / len(batches) for part in (error, noise))
    return Measured(value.mean(axis=0), error, bias.mean(axis=0), noise)


def answer(
    name: str, batches: Sequence[Passages], own: Mapping[str, Any], seed: int, target: float
) -> dict[str, Any]:
    """The mean under this name, then the kind's own columns, and last the density as arrays."""
    mean = _averaged([batch.mean for batch in batches])
    value, step_error = float(mean.value), float(mean.step_error)
    histogram_error = fmean(batch.histogram_error for batch in batches)  # all share one histogram
    error = math.hypot(float(mean.error), histogram_error)

    worst = max(batches, key=lambda batch: (STATUSES.index(batch.status), bool(batch.note)))
    status, notes = worst.status, [worst.note]
    if status == "ok":
        if not histogram_error <= 0.7 * target * value and not error <= target * value:
            notes.insert(0, f"the histogram limits the {name}; raise histogram_draws")
        elif not error <= target * value:
            notes.insert(
                0, f"the budget ran out before the {name} met its target; raise max_periods"
            )
        elif not step_error <= target * value:
            notes.insert(0, f"the step error of the {name} is above the target; shorten dt")
        status = "imprecise" if len(notes) > 1 else "ok"

    densities = [b.density for b in batches if b.density and np.array_equal(b.t, batches[0].t)]
    arrays = [np.empty(0)] * len(_OF_BINS)
    if len(densities) == len(batches):
        density = _averaged(densities)
        arrays = [batches[0].t, density.value, density.error, density.step_error]
    elif worst.method == "splitting" and math.isfinite(value):
        notes.append("splitting gives no density")
    return {
        name: value,
        f"{name}_err": error,
        f"{name}_step_err": step_error,
        **own,
        "runs": sum(batch.runs for batch in batches),
        "diverged": sum(batch.diverged for batch in batches),
        "dt": max(batch.dt for batch in batches),
        "seed": seed,
        "status": status,
        "note": "; ".join(filter(None, notes)),
        "outside": fmean(batch.outside for batch in batches),
        **dict(zip(_OF_BINS, arrays, strict=True)),
    }


def rows(found: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One for each bin of the density, or one without a bin if there is none."""
    bins = list(zip(*(found[name] for name in _OF_BINS), strict=True))
    return [
        {**found, **dict(zip(_OF_BINS, one, strict=True))}
        for one in bins or [(math.nan,) * len(_OF_BINS)]
    ]
