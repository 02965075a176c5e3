"""The C loop, and Q_l from its output. It shares no code with gcbs, so each checks the other."""

import ctypes
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.common import library
from benchmarks.race.cases import Case

REALIZATIONS = 64  # R of heun.c


class Value(NamedTuple):
    mean: float
    error: float

    @classmethod
    def of(cls, samples: np.ndarray) -> "Value":
        return cls(float(samples.mean()), float(samples.std(ddof=1)) / math.sqrt(samples.size))


def compiled(case: Case) -> ctypes.CDLL:
    units = case.units
    macros = {
        "N": case.point.N,
        "FIELD": units.h,
        "DX": units.dx,
        "DY": units.dy,
        "NOISE": units.noise,
    }
    options = (f"-D{name}={value}" for name, value in macros.items() if value)
    return library(Path(__file__).with_name("heun.c"), "-fsingle-precision-constant", *options)


def sample(case: Case, periods: float, merged: int = 1, stream: str = "race") -> np.ndarray:
    """Z[half period, realization] after the transient: ∫ S exp(-iΩt) dt over each half period."""
    halves = case.transient + 2 * math.ceil(periods / REALIZATIONS)
    rng = np.random.default_rng(case.point.entropy(stream))
    seed = rng.integers(2**32, size=(4, REALIZATIONS), dtype=np.uint32)
    Z = np.empty((halves, 2, REALIZATIONS), np.float32)
    arrays = case.start(REALIZATIONS, np.float32), case.half_period(np.float32), seed, Z
    numbers = map(ctypes.c_float, (case.dt, case.point.D))
    compiled(case).run(halves, case.tuning.steps, merged, *numbers, *(a.ctypes for a in arrays))
    return (Z[:, 0] + 1j * Z[:, 1])[case.transient :].astype(complex)


def Q_u_samples(Z: np.ndarray, period: float) -> np.ndarray:
    """One for each realization, to first order in its deviation from the others."""
    mean = Z.mean()
    return 8 / period**2 * (2 * (mean.conjugate() * Z.mean(axis=0)).real - abs(mean) ** 2)


def Q_l_samples(Z: np.ndarray, period: float, lags: int, tapered: bool) -> np.ndarray:
    """One for each half period and realization, from its covariances with those before it.

    So a period gives two samples, which is all that the symmetry offers. Each half has a mean of
    its own, so they are right without it too. A stay in one well makes the covariances alternate
    in sign, which the taper cancels.
    """
    halves = Z.reshape(-1, 2, Z.shape[1])
    y = (halves - halves.mean(axis=(0, 2), keepdims=True)).reshape(Z.shape)
    weights = [1, *[2] * lags, *([1.5, 0.5] if tapered else [])]
    first = len(weights) - 1
    past = sum(weight * y[first - lag : len(y) - lag] for lag, weight in enumerate(weights))
    return 2 / (math.pi * period) * (y[first:].conjugate() * past).real


def quantities(Z: np.ndarray, case: Case, stretches: int = 1) -> dict[str, np.ndarray]:
    """Return all but independent samples of Q_u, Q_l and their ratio, which is G up to a constant.

    Each realization gives as many as it has `stretches`.
    """
    Q_l = Q_l_samples(Z, case.point.period, case.tuning.lags, case.tuning.tapered)
    kept = len(Q_l) // (2 * stretches) * 2 * stretches

    def by_stretch(values: np.ndarray) -> np.ndarray:
        return values[-kept:].reshape(stretches, -1, Z.shape[1]).mean(axis=1).reshape(1, -1)

    Q_u, Q_l = Q_u_samples(by_stretch(Z), case.point.period), by_stretch(Q_l)[0]
    G = Q_u.mean() / Q_l.mean() * (1 + Q_u / Q_u.mean() - Q_l / Q_l.mean())
    return {"Q_u": Q_u, "Q_l": Q_l, "G": G}
