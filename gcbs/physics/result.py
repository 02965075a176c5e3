"""What a simulation or a solver answers."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    Q_u: float = math.nan
    Q_l: float = math.nan
    Q_u_err: float = math.nan
    Q_l_err: float = math.nan
    covariance: float = 0.0  # of those two errors
    Q_u_step_err: float = 0.0
    Q_l_step_err: float = 0.0
    Q_u_histogram_err: float = 0.0
    Q_l_histogram_err: float = 0.0
    periods: int = 0
    diverged: int = 0
    switches: int = 0
    status: str = "ok"
    note: str = ""
