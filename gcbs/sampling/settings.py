"""What goes into a batch and what comes out. Importing this needs no compiler."""

import math
from dataclasses import dataclass

BLOCKS = 64  # in a half period, where the memory of S may be shorter than that


@dataclass(frozen=True)
class Settings:
    seed: int
    steps: int  # in a half period; a multiple of 2 × BLOCKS with `short_memory`, else of 2
    short_memory: bool  # whether S may forget well within a half period
    relaxation: float  # the least time to discard
    transient: float | None  # the time to discard, if the user has fixed it
    target_error: float  # of this batch
    max_periods: int  # of this batch
    batch: int = 0
    batches: int = 1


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
