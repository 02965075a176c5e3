"""A table row, from the outcomes of a point's batches."""

import math
from statistics import fmean
from typing import Any

from gcbs.physics.point import Point
from gcbs.physics.result import Outcome

STATUSES = ("ok", "imprecise", "unresolved", "diverged")  # from best to worst


def row(point: Point, outcomes: list[Outcome], seed: int, target_error: float) -> dict[str, Any]:

    def mean(name: str) -> float:
        return fmean(getattr(outcome, name) for outcome in outcomes)

    def variance(name: str) -> float:
        return fmean(getattr(outcome, name) ** 2 for outcome in outcomes) / len(outcomes)

    # mean_field gives N Q_l, so its Q_l is the leading order in 1/N.
    scale = 1 / point.N if point.model == "mean_field" else 1
    Q_u, Q_l = mean("Q_u"), mean("Q_l") * scale
    # All batches share one histogram and one step, so those errors do not average out.
    Q_u_err = math.sqrt(variance("Q_u_err") + mean("Q_u_histogram_err") ** 2)
    Q_l_err = math.sqrt(variance("Q_l_err") + mean("Q_l_histogram_err") ** 2) * scale
    Q_u_step, Q_l_step = mean("Q_u_step_err"), mean("Q_l_step_err")

    per_Q_l = 1 / Q_l if Q_l > 0 else math.nan
    R = Q_u * per_Q_l
    cross = 2 * R * mean("covariance") / len(outcomes)
    R_err = math.sqrt(abs(Q_u_err**2 + (R * Q_l_err) ** 2 - cross)) * per_Q_l
    R_step = (Q_u_step + abs(R) * Q_l_step) * per_Q_l
    per_R_in = 1 / point.dynamics.R_in if point.dynamics.R_in else math.nan

    worst = max(outcomes, key=lambda outcome: STATUSES.index(outcome.status))
    status, note = worst.status, worst.note
    if math.isfinite(worst.dt) and status == "ok" and not Q_l_err <= target_error * Q_l:
        status, note = "imprecise", "the budget ran out; raise max_periods"
        if mean("Q_l_histogram_err") > 0.7 * target_error * Q_l:
            note = "the histogram limits the error; raise histogram_draws"
    return dict(list(point.columns.items())[:7]) | {
        "Q_u": Q_u,
        "Q_u_err": Q_u_err,
        "Q_l": Q_l,
        "Q_l_err": Q_l_err,
        "R_in": point.dynamics.R_in,
        "R_out": R,
        "R_out_err": R_err,
        "G": R * per_R_in,
        "G_err": R_err * per_R_in,
        "periods": sum(outcome.periods for outcome in outcomes),
        "dt": worst.dt,
        "seed": seed,
        "diverged": sum(outcome.diverged for outcome in outcomes),
        "status": status,
        "Q_u_step_err": Q_u_step,
        "Q_l_step_err": Q_l_step,
        "R_out_step_err": R_step,
        "G_step_err": R_step * per_R_in,
        "N_Q_l": point.N * Q_l,
        "switches": sum(outcome.switches for outcome in outcomes),
        "note": note,
    }
