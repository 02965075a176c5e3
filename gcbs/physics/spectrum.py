"""The correlations and the spectrum of S, as a simulation or a solver answers them."""

import math
from dataclasses import dataclass, field

import numpy as np

HARMONICS = 16  # of the mean response, from the 0th
FALL = 1e-3  # P is listed until it has fallen by this factor


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class Curve:
    at: np.ndarray = field(default_factory=_nothing)
    value: np.ndarray = field(default_factory=_nothing)
    error: np.ndarray = field(default_factory=_nothing)  # which falls with more batches
    bias: np.ndarray = field(default_factory=_nothing)  # of windows, grids and histograms
    step_error: np.ndarray = field(default_factory=_nothing)

    def first(self, count: int) -> "Curve":
        return Curve(*(part[:count] for part in vars(self).values()))


@dataclass(frozen=True)
class Spectrum:
    """For the mean field, P and C_incoh stand for N times them."""

    P: Curve = Curve()  # by angular frequency
    C_incoh: Curve = Curve()  # by lag
    C_coh: Curve = Curve()  # at the same lags
    S: Curve = Curve()  # the mean response, by time within a period
    # S(t) is the sum over k of cosine[k] cos(kΩt) + sine[k] sin(kΩt).
    cosine: Curve = Curve()
    sine: Curve = Curve()
    status: str = "ok"
    note: str = ""
    periods: int = 0
    diverged: int = 0
    dt: float = math.nan  # none for a solved model


def fallen(P: np.ndarray, floor: float) -> int:
    """How many values there are up to the first from which P stays below `floor`."""
    return int(np.flatnonzero(floor <= P).max(initial=0)) + 2


def telling(P: Curve, Omega: float) -> list[int]:
    """Where P has to meet a target: at 0, at Ω and at its highest."""
    return [0, int(np.abs(P.at - Omega).argmin()), int(P.value.argmax())]
