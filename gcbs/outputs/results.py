"""Reading the result of a single task, in the current format or in format 1."""

import math
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gcbs import store
from gcbs.outputs import (
    averages,
    escape,
    evolution,
    potential,
    spectrum,
    sweep,
    switching,
    trajectory,
)
from gcbs.outputs.part import Part
from gcbs.outputs.task import Result, Task
from gcbs.physics.outcome import Estimate, Outcome, Reason
from gcbs.physics.point import Point
from gcbs.physics.spectrum import landmarks
from gcbs.sampling.batch import Settings

if TYPE_CHECKING:
    import pandas as pd

Record = Mapping[str, Any]
_SETTINGS = {field.name for field in fields(Settings)}
_TABLES = {
    sweep.SAMPLER: sweep.table,
    sweep.SOLVER: sweep.table,
    spectrum.SAMPLER: spectrum.table,
    spectrum.SOLVER: spectrum.table,
    switching.SAMPLER: switching.table,
    escape.SAMPLER: escape.table,
    averages.SAMPLER: averages.table,
    averages.SOLVER: averages.table,
    evolution.SAMPLER: evolution.table,
    evolution.SOLVER: evolution.table,
    trajectory.SAMPLER: trajectory.table,
    # Results of release 1.2 name the solvers thus.
    "gcbs.theory.fokker_planck.exact": sweep.table,
    "gcbs.theory.fokker_planck.spectrum": spectrum.table,
    "gcbs.theory.branches": averages.table,
}


def read(path: Path) -> "pd.DataFrame":
    """Return the rows that this one result gives. A solution has no seed."""
    record, arrays = store.read(path)
    if record["rule"] == "histogram":
        return potential.measured(arrays)
    if record["format_version"] == 1:
        record = _from_format_1(record)
    task = Task.from_record(record)
    assert task.point
    part = Part(task.point, (task,), (Result(record, arrays),))
    return _TABLES[task.module]([part], task.settings.seed if task.settings else None)


def _from_format_1(record: Record) -> dict[str, Any]:
    """Return the record as it is written now. Format 1 had a layout for each kind of outcome."""
    old, point, solved = record["outcome"], Point(**record["point"]), record["rule"] == "solve"
    arguments = {k: record[k] for k in ("low", "high", "start", "threshold", "of") if k in record}
    if "Q_u" in old:
        module, (estimates, targeted) = sweep.SOLVER if solved else sweep.SAMPLER, _response(old)
    elif "P" in old:
        module, estimates = spectrum.SOLVER if solved else spectrum.SAMPLER, _curves(old, point)
        targeted = ("landmarks",)
    else:
        module, name = (switching.SAMPLER, "rate") if "low" in record else (escape.SAMPLER, "time")
        estimates, targeted = _passages(old, name), (name,)
    counts = {key: old[key] for key in ("periods", "diverged", "switches") if key in old}
    counts |= {"realizations": old.get("runs", 0), "passages": old.get("times", 0)}
    # Release 1.0 kept the step among the settings, as the number in a half period.
    steps = record.get("settings", {}).get("steps")
    settings = {k: v for k, v in record.get("settings", {}).items() if k in _SETTINGS}
    dt = old.get("dt", point.period / 2 / steps if steps else math.nan)
    reasons = [Reason(old["status"], "words", {"words": old["note"]})]
    if "belongs to one well" in old["note"]:  # Format 1 had only the words.
        reasons = [Reason(old["status"], "solved_in_one_well")]
    if "Q_u_bound" in estimates and not solved:
        status = "imprecise" if point.dynamics.F1 and old["Q_u_bound"] else "ok"
        code = "no_response" if status == "ok" else "response_too_small"
        reasons.append(Reason(status, code, {"bound": old["Q_u_bound"]}))
    method = "solved" if solved else old.get("method", "plain")
    outcome = Outcome(estimates, () if solved else targeted, tuple(reasons), counts, dt, method)
    kept = {key: record[key] for key in ("rule", "point", "code_digest", "libraries")}
    new = {"module": module, "arguments": arguments, "outcome": outcome.record}
    return kept | new | ({} if solved else {"settings": settings})


def _response(old: Record) -> tuple[dict[str, Estimate], tuple[str, ...]]:
    def estimate(name: str) -> Estimate:
        shared = old.get(f"{name}_shared_err", old.get(f"{name}_histogram_err", 0.0))
        step = old.get(f"{name}_step_err", 0.0)
        return Estimate(old[name], old[f"{name}_err"], approximation=shared, step_bias=step)

    found = {name: estimate(name) for name in ("Q_u", "Q_l", "phase_lag", "rate") if name in old}
    Q_u, Q_l = found["Q_u"], found["Q_l"]
    if Q_l.value > 0:
        R = Q_u.value / Q_l.value
        variance = Q_u.error**2 + (R * Q_l.error) ** 2 - 2 * R * old["covariance"]
        step = (Q_u.step_error + abs(R) * Q_l.step_error) / Q_l.value
        if old.get("ratio_step_err") is not None:
            step = abs(R) * old["ratio_step_err"]
        found["R_out"] = Estimate(R, math.sqrt(abs(variance)) / Q_l.value, step_bias=step)
    if math.isfinite(bound := old.get("Q_u_bound", math.nan)):
        return found | {"Q_u_bound": Estimate(bound)}, ("Q_l",)
    return found, ("Q_u", "Q_l", "R_out")


def _curves(old: Record, point: Point) -> dict[str, Estimate]:
    curves = {
        name: Estimate(c["value"], c["error"], 0.0, c["bias"], c["step_error"], at=c["at"])
        for name in ("P", "C_incoh", "C_coh", "S", "cosine", "sine")
        if (c := old[name])["at"]
    }
    if P := curves.get("P"):
        curves["landmarks"] = P.part(landmarks(P, point.Omega))
    return curves


def _passages(old: Record, name: str) -> dict[str, Estimate]:
    def estimate(m: Record, histogram: float = 0.0, at: Any = None) -> Estimate:
        return Estimate(
            np.array(m["value"]), m["error"], histogram, 0.0, m["bias"], m["bias_error"], at
        )

    found = {name: estimate(old["mean"], old["histogram_error"])}
    found |= {"outside": Estimate(old["outside"]), "not_escaped": Estimate(old["stuck"])}
    return found | ({"density": estimate(old["density"], at=old["t"])} if old["density"] else {})
