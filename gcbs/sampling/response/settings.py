"""What goes into a batch. Importing this needs no compiler."""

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
