"""A table row, from the outcomes of a point's batches."""

import cmath
import math
from statistics import fmean
from typing import Any

from gcbs.physics.point import Point
from gcbs.physics.result import STATUSES, Outcome

OCCASIONAL = ("duty", "Q_u_bound", "rate", "rate_err")  # columns that most rows leave empty


def row(point: Point, outcomes: list[Outcome], seed: int, target_error: float) -> dict[str, Any]:
    def mean(name: str) -> float:
        return fmean(getattr(outcome, name) for outcome in outcomes)

    def variance(name: str) -> float:
        return fmean(getattr(outcome, name) ** 2 for outcome in outcomes) / len(outcomes)

    # mean_field gives N Q_l, so its Q_l is the leading order in 1/N.
    scale = 1 / point.N if point.model == "mean_field" else 1
    Q_u, Q_l = mean("Q_u"), mean("Q_l") * scale
    # All batches share one histogram and one step, so those errors do not average out.
    Q_u_err = math.sqrt(variance("Q_u_err") + mean("Q_u_shared_err") ** 2)
    Q_l_err = math.sqrt(variance("Q_l_err") + mean("Q_l_shared_err") ** 2) * scale
    Q_u_step, Q_l_step = mean("Q_u_step_err"), mean("Q_l_step_err")

    per_Q_l = 1 / Q_l if Q_l > 0 else math.nan
    R = Q_u * per_Q_l
    cross = 2 * R * mean("covariance") / len(outcomes)
    R_err = math.sqrt(abs(Q_u_err**2 + (R * Q_l_err) ** 2 - cross)) * per_Q_l
    R_step = (Q_u_step + abs(R) * Q_l_step) * per_Q_l
    if Q_u and all(outcome.ratio_step_err is not None for outcome in outcomes):
        R_step = abs(R) * mean("ratio_step_err")
    R_in = point.dynamics.R_in
    per_R_in = 1 / R_in if R_in else math.nan

    worst = max(outcomes, key=lambda outcome: (STATUSES.index(outcome.status), bool(outcome.note)))
    solved, hopping = math.isnan(worst.dt), [o for o in outcomes if math.isfinite(o.rate)]
    columns = list(point.columns.items())
    numbers = dict(columns[:7]) | {
        "Q_u": Q_u,
        "Q_u_err": Q_u_err,
        "Q_l": Q_l,
        "Q_l_err": Q_l_err,
        "R_in": R_in,
        "R_out": R,
        "R_out_err": R_err,
        "G": R * per_R_in,
        "G_err": R_err * per_R_in,
        "periods": sum(outcome.periods for outcome in outcomes),
        "dt": max(outcome.dt for outcome in outcomes),
        "seed": seed,
        "diverged": sum(outcome.diverged for outcome in outcomes),
        "status": worst.status,
        "Q_u_step_err": Q_u_step,
        "Q_l_step_err": Q_l_step,
        "R_out_step_err": R_step,
        "G_step_err": R_step * per_R_in,
        "N_Q_l": point.N * Q_l,
        "switches": sum(outcome.switches for outcome in outcomes),
        "note": worst.note,
        "phase_lag": cmath.phase(sum(cmath.exp(1j * outcome.phase_lag) for outcome in outcomes)),
        "phase_lag_err": math.sqrt(variance("phase_lag_err")),
        "phase_lag_step_err": mean("phase_lag_step_err"),
        "Q_u_bound": mean("Q_u_bound"),
        "method": "solved" if solved else max(outcome.method for outcome in outcomes),
        "rate": fmean(outcome.rate for outcome in hopping) if hopping else math.nan,
        "rate_err": math.hypot(*(o.rate_err for o in hopping)) / len(hopping)
        if hopping
        else math.nan,
    }
    if not solved and worst.status == "ok":
        status, remark = _verdict(numbers, target_error, mean("Q_l_shared_err"))
        numbers |= {"status": status, "note": "; ".join(filter(None, [remark, worst.note]))}
    return numbers | dict(columns[7:])


def _per_cent(share: float) -> str:
    return (
        "unknown" if math.isnan(share) else f"{100 * share:.2g} %" if share < 0.99 else "all of it"
    )


def _verdict(numbers: dict[str, Any], target: float, shared: float) -> tuple[str, str]:
    """Whether every error of a simulated row meets the target; if not, which, and the remedy."""
    bound, gain = numbers["Q_u_bound"], "G" if numbers["R_in"] else "R_out"
    quantities = ["Q_u", "Q_l", gain] if math.isnan(bound) else ["Q_l"]

    def missed(error: str) -> str:
        shares = {
            q: numbers[f"{q}_{error}"] / numbers[q] if numbers[q] > 0 else math.inf
            for q in quantities
        }
        return ", ".join(
            f"{q} ({_per_cent(share)})" for q, share in shares.items() if not share <= target
        )

    faults = []
    if sampling := missed("err"):
        limited = (
            numbers["model"] == "potential_finite" and 0 < 0.7 * target * numbers["Q_l"] < shared
        )
        remedy = (
            "the histogram limits it, so raise histogram_draws" if limited else "raise max_periods"
        )
        faults.append(f"the error of {sampling} is above the target: {remedy}")
    if numbers["Q_l"] > 0 and (step := missed("step_err")):
        faults.append(
            f"the step error of {step} is not within the target: shorten dt, or leave it automatic"
        )
    if math.isnan(bound):
        return "imprecise" if faults else "ok", "; ".join(faults)
    if not numbers["R_in"] or not bound:
        remark = f"there is no response at Ω: Q_u is below {bound:.2g}"
        return "imprecise" if faults else "ok", "; ".join([*faults, remark])
    remark = (
        f"the response is too small to measure: Q_u is below {bound:.2g}; raise A or max_periods"
    )
    return "imprecise", "; ".join([*faults, remark])
