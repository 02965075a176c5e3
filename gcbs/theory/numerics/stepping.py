"""Time steps. The scheme is TR-BDF2: second order and L-stable, with two implicit stages."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gcbs.theory.numerics.refinement import NotConverged
from gcbs.theory.system import System

GAMMA = 2 - 2**0.5  # the share of a step that its inner stage covers
_STAGES = np.array([GAMMA, 1])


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


def step(system: System, last: Step, h: float, F: tuple[float, float]) -> Step:
    """Return the system's next step. F holds the drive at its inner stage and at its end."""
    d = GAMMA * h / 2
    known = last.u + d * last.rate
    inner = system.implicit(known, last.u + GAMMA * h * last.trend, d, F[0])
    inner_rate = (inner - known) * (1 / d)
    change = inner - last.u
    known = last.u + change * (1 / (GAMMA * (2 - GAMMA)))
    u = system.implicit(known, last.u + change * (1 / GAMMA), d, F[1])
    return Step(u, (u - known) * (1 / d), (u - inner) * (1 / ((1 - GAMMA) * h)), inner_rate)


def controlled(
    system: System,
    u: np.ndarray,
    drive: Callable[[np.ndarray], np.ndarray],
    end: float,
    longest: float,
    allowed: Callable[[Step, float], float],
) -> Iterator[tuple[float, Step]]:
    """Yield the times up to the end, each with its step from the state u at t = 0.

    `drive` gives F at some times, and must not jump. No step is longer than `longest`, or errs by
    much more than is `allowed` for it and its length.
    """
    last = first_step(u, system.rate(u, float(drive(np.zeros(1))[0])))
    t = 0.0
    h = longest = min(longest, end)
    while t < end:
        h = min(h, longest)
        # Avoid a sliver at the end, which would read as a need for short steps there.
        t_next = end if t + h >= end * (1 - 1e-12) else min(t + h, (t + end) / 2)
        h = t_next - t
        if h < 1e-13 * max(t, longest):
            raise NotConverged("the time step fell to zero")
        inner_F, F = drive(t + h * _STAGES).tolist()
        new = step(system, last, h, (inner_F, F))
        error = misplaced(last, new, h) / allowed(new, h)
        if error < 2:
            last = new
            t = t_next
            yield t, new
        h *= min(max(error, 1e-6) ** (-1 / 3), 1.5) if error < 125 else 0.2


def of_its_way(step: Step, h: float) -> float:
    """Return an error to allow in a step, as a share of the way that it covers.

    A harmonic oscillation then gets 28 steps in a period however small it is, so that the scheme
    does not damp a weak instability. The constant keeps round-off from holding up a state at rest.
    """
    return 2e-3 * min(h * float(abs(step.trend).sum()), 0.5) + 1e-9


def misplaced(last: Step, new: Step, h: float) -> float:
    """Return the scheme's own estimate of the error of a step, summed over the nodes."""
    bend = (new.rate - new.inner_rate) / (1 - GAMMA) - (new.inner_rate - last.rate) / GAMMA
    return 0.081 * h * float(np.abs(bend).sum())
