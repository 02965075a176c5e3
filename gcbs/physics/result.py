"""What a simulation or a solver answers."""

import math
from dataclasses import dataclass
from typing import Any

STATUSES = ("ok", "imprecise", "unresolved", "diverged")  # from best to worst


@dataclass(frozen=True)
class Outcome:
    Q_u: float = math.nan
    Q_l: float = math.nan
    Q_u_err: float = math.nan
    Q_l_err: float = math.nan
    covariance: float = 0.0  # of those two errors
    Q_u_step_err: float = 0.0
    Q_l_step_err: float = 0.0
    # Errors that all batches share: from a histogram, or from a method's approximation.
    Q_u_shared_err: float = 0.0
    Q_l_shared_err: float = 0.0
    periods: int = 0
    diverged: int = 0
    switches: int = 0
    status: str = "ok"
    note: str = ""
    dt: float = math.nan  # none for a solved model
    phase_lag: float = math.nan  # -arg(S_1 / F_1)
    phase_lag_err: float = math.nan
    phase_lag_step_err: float = 0.0
    ratio_step_err: float | None = None  # relative, of Q_u / Q_l; None: that of both added
    Q_u_bound: float = math.nan  # where the response could be zero: the largest that it could be
    method: str = "plain"  # or pairs, or splitting
    rate: float = math.nan  # of hops between the wells, where splitting has measured it
    rate_err: float = math.nan

    def worst_error(self) -> float:
        """The largest relative error, of sampling or of the step, in Q_u, Q_l and their ratio."""
        if not self.Q_l > 0:
            return math.inf
        Q_l = math.hypot(self.Q_l_err, self.Q_l_shared_err) / self.Q_l
        errors = [Q_l, self.Q_l_step_err / self.Q_l]
        if math.isnan(self.Q_u_bound):
            Q_u = math.hypot(self.Q_u_err, self.Q_u_shared_err) / self.Q_u
            ratio = abs(Q_u**2 + Q_l**2 - 2 * self.covariance / self.Q_u / self.Q_l) ** 0.5
            errors += [Q_u, ratio, self.Q_u_step_err / self.Q_u, self.ratio_step_err or 0]
        return math.inf if any(map(math.isnan, errors)) else max(errors)

    def meets(self, target: float) -> bool:
        return self.status == "ok" and self.worst_error() <= target

    @classmethod
    def stored(cls, meta: dict[str, Any]) -> "Outcome":
        """From the record of a result file. Release 1.0 had other names, and the step elsewhere."""
        steps = meta.get("settings", {}).get("steps")
        released = {"dt": math.pi / meta["point"]["Omega"] / steps} if steps else {}
        values = {key.replace("histogram", "shared"): v for key, v in meta["outcome"].items()}
        return cls(**released | values)
