"""What a batch of escapes or of switching answers."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class Measured:
    """One number, or one for each bin."""

    value: np.ndarray
    error: np.ndarray  # of sampling
    bias: np.ndarray  # of the step, with its sign
    bias_error: np.ndarray  # the noise of that measurement

    @classmethod
    def of(
        cls,
        value: float = math.nan,
        error: float = math.nan,
        bias: float = math.nan,
        bias_error: float = math.nan,
    ) -> "Measured":
        return cls(*map(np.array, (value, error, bias, bias_error)))

    @property
    def step_error(self) -> np.ndarray:
        """The bias, or the noise of its measurement if that is larger."""
        return np.maximum(abs(self.bias), self.bias_error)


@dataclass(frozen=True)
class Passages:
    mean: Measured = field(default_factory=Measured.of)  # the escape time, or the rate
    histogram_error: float = 0.0  # of the mean, from a measured potential
    t: np.ndarray = field(default_factory=lambda: np.empty(0))  # the middles of the bins
    density: Measured | None = None
    outside: float = math.nan  # the share of the times that no bin holds
    runs: int = 0
    times: int = 0  # escapes or passages
    stuck: float = 0.0  # the share of the watched values that never crossed
    diverged: int = 0  # runs
    dt: float = math.nan
    method: str = "counting"
    status: str = "ok"
    note: str = ""
