"""One time step. The scheme is TR-BDF2: second order and L-stable, with two implicit stages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

GAMMA = 2 - 2**0.5  # the share of a step that its inner stage covers

# A function of (stage, known, guess, h) that returns the solution u of u = known + h du/dt, at the
# inner stage (0) or at the end of the step (1).
Implicit = Callable[[int, np.ndarray, np.ndarray, float], np.ndarray]


class Step(NamedTuple):
    u: np.ndarray
    rate: np.ndarray  # du/dt
    trend: np.ndarray  # a difference quotient: a safer predictor than du/dt in stiff modes
    inner_rate: np.ndarray  # du/dt at the inner stage


def first_step(u: np.ndarray, rate: np.ndarray) -> Step:
    return Step(u, rate, np.zeros_like(u), rate)


def linear_step(
    solve: Callable[[int, np.ndarray, float], np.ndarray], u: np.ndarray, rate: np.ndarray, h: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return u and du/dt after a step of a linear equation, whose stages need no guess."""
    d = GAMMA * h / 2
    known = u + (solve(0, u + d * rate, d) - u) * (1 / (GAMMA * (2 - GAMMA)))
    u = solve(1, known, d)
    return u, (u - known) * (1 / d)


def step(solve: Implicit, last: Step, h: float) -> Step:
    d = GAMMA * h / 2
    known = last.u + d * last.rate
    inner = solve(0, known, last.u + GAMMA * h * last.trend, d)
    inner_rate = (inner - known) * (1 / d)
    change = inner - last.u
    known = last.u + change * (1 / (GAMMA * (2 - GAMMA)))
    u = solve(1, known, last.u + change * (1 / GAMMA), d)
    return Step(u, (u - known) * (1 / d), (u - inner) * (1 / ((1 - GAMMA) * h)), inner_rate)


def misplaced(last: Step, new: Step, h: float) -> float:
    """Return the scheme's own estimate of the error of a step, summed over the nodes."""
    bend = (new.rate - new.inner_rate) / (1 - GAMMA) - (new.inner_rate - last.rate) / GAMMA
    return 0.081 * h * float(np.abs(bend).sum())
