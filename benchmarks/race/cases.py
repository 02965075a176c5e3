"""The task and the cases of the race. They were fixed before anybody ran them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.common import paper
from gcbs.physics.point import Point

ERROR = 0.01  # of each of Q_u, Q_l and G, from sampling and again from the step, as `ok` demands
TRANSIENT = 100.0  # the time that a peer discards, far beyond the memory of Z in every case


@dataclass(frozen=True)
class Units:
    """Equations as one would write them for speed, in text that is both C and Python.

    The field h is shared by all units. The noise acts on the last variable.
    """

    h: str = "0.5*S + F"
    dx: str = "x*(0.5 - x*x) + h"
    dy: str | None = None
    start: tuple[float, ...] = (-1.0,)
    noise: str | None = None  # its coefficient, if that holds x. Only the C loop takes one.

    @property
    def functions(self) -> list[Callable[..., Any]]:
        """h(S, F), and the two drifts of (x, y, h, F)."""
        drifts = (eval(f"lambda x, y, h, F: {drift}") for drift in (self.dx, self.dy or "0"))
        return [eval(f"lambda S, F: {self.h}"), *drifts]


@dataclass(frozen=True)
class Tuning:
    """The best settings for Heun's scheme, which the part `tune` finds and prints."""

    steps: int  # in a half period
    cut: float  # where a half period starts, as a share of it after the drive's start
    lags: int  # of the covariances of Z that count, in half periods
    tapered: bool  # whether two more count in part
    periods: int  # of all realizations together, after the transient


@dataclass(frozen=True)
class Case:
    name: str
    point: Point
    tuning: Tuning
    units: Units = Units()

    @property
    def dt(self) -> float:
        return self.point.period / 2 / self.tuning.steps

    @property
    def transient(self) -> int:
        """In half periods."""
        return math.ceil(2 * TRANSIENT / self.point.period)

    def retuned(self, **changes: Any) -> "Case":
        return replace(self, tuning=replace(self.tuning, **changes))

    def start(self, realizations: int, dtype: type) -> np.ndarray:
        """As [variable, unit, realization]."""
        start: np.ndarray = np.array(self.units.start, dtype)[:, None, None]
        return np.tile(start, (1, self.point.N, realizations))

    def half_period(self, dtype: type) -> np.ndarray:
        """For each step: F at its start and end, and the weights in Re Z and Im Z of S at its end.

        All change sign in the next half period. Being periodic, the sum is the trapezoidal rule.
        """
        steps = self.tuning.steps
        first = round(self.tuning.cut * steps)
        start, end = math.pi / steps * (first + np.arange(steps) + [[0], [1]])
        F = np.sin([start, end] if self.point.waveform == "sine" else [(start + end) / 2] * 2)
        F = self.point.A * (F if self.point.waveform == "sine" else np.sign(F))
        rows = [*F, self.dt * np.cos(end), -self.dt * np.sin(end)]
        return np.ascontiguousarray(np.transpose(rows), dtype)


_BIASED = "dx/dt = x - x**3 + 0.05 + theta*(S - x) + F + xi"
_MULTIPLICATIVE = "dx/dt = x - x**3 + theta*(S - x) + F + xi + 0.5*x*xi2"
_EXCITABLE = "dx/dt = (x - x**3/3 - y + theta*(S - x))/0.1; dy/dt = x + 1.05 + F + xi"
CASES = [
    Case("Rectangular, D = 0.2", paper(10, 0.2), Tuning(2659, 0.7, 0, False, 8700)),
    Case("Rectangular, D = 0.08", paper(10, 0.08), Tuning(2733, 0.35, 0, False, 21400)),
    Case("Sine", paper(10, 0.2, waveform="sine"), Tuning(3353, 0.35, 0, False, 9800)),
    Case("Fast drive", paper(10, 0.2, Omega=0.5), Tuning(50, 0.7, 4, True, 61600)),
    Case(
        "Asymmetric well",
        replace(paper(10, 0.15, Omega=0.05), equations=_BIASED),
        Tuning(666, 0, 0, False, 23700),
        Units(h="0.5*S + F + 0.05"),
    ),
    Case(
        "FitzHugh-Nagumo",
        Point("full", 10, 0.01, 0.5, 0.05, 0.8, "sine", equations=_EXCITABLE),
        Tuning(92, 0, 3, False, 83700),
        Units("5*S", "x*(5 - 10.0/3*x*x) - 10*y + h", "x + 1.05 + F", (-1.05, -0.664)),
    ),
    Case(
        "Multiplicative noise",
        replace(paper(10, 0.15, Omega=0.05), equations=_MULTIPLICATIVE, calculus="stratonovich"),
        Tuning(615, 0.7, 0, False, 16700),
        Units(noise="sqrtf(1 + 0.25*x*x)"),  # One noise does for both, and saves C a Gaussian.
    ),
    Case("Rectangular, N = 100", paper(100, 0.2), Tuning(2659, 0, 0, False, 6700)),
]
