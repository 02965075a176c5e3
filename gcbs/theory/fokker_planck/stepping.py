"""Time steps over the first half period, where F >= 0, and the choice of their lengths.

The scheme is TR-BDF2: second order and L-stable, with two implicit stages per step.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.refinement import NotConverged

GAMMA = 2 - np.sqrt(2)
MIN_STEPS = 16
STEP_ERROR = 1e-3  # probability misplaced per step on the coarsest mesh

# (t, known, guess, h) -> the solution u of u = known + h du/dt at time t
Implicit = Callable[[float, np.ndarray, np.ndarray, float], np.ndarray]


@dataclass(frozen=True)
class Drive:
    A: float
    Omega: float
    waveform: str

    def __post_init__(self) -> None:
        if self.waveform not in ("rectangular", "sine"):
            raise ValueError(f"waveform must be 'rectangular' or 'sine', not {self.waveform!r}")

    @property
    def half_period(self) -> float:
        return np.pi / self.Omega

    def __call__(self, t: float) -> float:
        """F(t) for 0 <= t <= T/2."""
        return self.A * np.sin(self.Omega * t) if self.waveform == "sine" else self.A


class Step(NamedTuple):
    u: np.ndarray
    rate: np.ndarray  # du/dt
    trend: np.ndarray  # a difference quotient: a safer predictor than du/dt in stiff modes
    inner_rate: np.ndarray  # du/dt at the inner stage


def first_step(u: np.ndarray, rate: np.ndarray) -> Step:
    return Step(u, rate, np.zeros_like(u), rate)


def step(solve: Implicit, last: Step, t: float, h: float) -> Step:
    """Advance from t to t + h."""
    d = GAMMA * h / 2
    known = last.u + d * last.rate
    inner = solve(t + GAMMA * h, known, last.u + GAMMA * h * last.trend, d)
    inner_rate = (inner - known) / d
    change = inner - last.u
    known = last.u + change / (GAMMA * (2 - GAMMA))
    u = solve(t + h, known, last.u + change / GAMMA, d)
    return Step(u, (u - known) / d, (u - inner) / ((1 - GAMMA) * h), inner_rate)


def forward(chain: Chain, drive: Drive) -> Implicit:
    return lambda t, known, guess, h: chain.forward_solve(known, guess, h, drive(t))


def adaptive_half(chain: Chain, drive: Drive, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Step p over half a period with error control. Returns the times and the final p."""
    solve, end = forward(chain, drive), drive.half_period
    last = first_step(p, chain.forward_rate(p, drive(0)))
    times, h = [0.0], end / MIN_STEPS
    while (t := times[-1]) < end:
        h = min(h, end / MIN_STEPS)
        # Avoid a sliver at the end, which would read as a need for short steps there.
        t_next = end if t + h >= end else min(t + h, (t + end) / 2)
        h = t_next - t
        if h < 1e-12 * end:
            raise NotConverged("the time step fell to zero")
        new = step(solve, last, t, h)
        bend = (new.rate - new.inner_rate) / (1 - GAMMA) - (new.inner_rate - last.rate) / GAMMA
        error = np.nan_to_num(0.081 * h * np.abs(bend).sum() / STEP_ERROR, nan=1e6)
        if error < 2:
            last = new
            times.append(t_next)
        h *= np.clip(max(error, 1e-6) ** (-1 / 3), 0.2, 1.5)
    return np.array(times), last.u


def common_mesh(meshes: list[np.ndarray], drive: Drive, stiffness: float) -> np.ndarray:
    """Times whose steps vary smoothly and are nowhere longer than those of the given meshes."""
    end = drive.half_period
    # The density relaxes just after a jump of F, and the backward solution just before one.
    near_ends = np.geomspace(min(0.5 / stiffness, end / MIN_STEPS), end / 2, 40)
    t = np.unique(np.concatenate([*meshes, near_ends, end - near_ends]))
    h = np.min([np.interp(t, (m[:-1] + m[1:]) / 2, np.diff(m)) for m in meshes], axis=0)
    if drive.waveform == "rectangular":
        h[[0, -1]] = np.minimum(h[[0, -1]], near_ends[0])
    # Steps may grow by 30 % each, in both directions of time.
    h = np.minimum.accumulate(h - 0.3 * t) + 0.3 * t
    h = np.minimum.accumulate((h + 0.3 * t)[::-1])[::-1] - 0.3 * t
    steps = np.append(0, np.cumsum(2 * np.diff(t) / (h[:-1] + h[1:])))
    return np.interp(np.linspace(0, steps[-1], int(steps[-1]) + 2), steps, t)


def subdivided(times: np.ndarray, level: int) -> np.ndarray:
    index = np.arange((times.size - 1) * 2**level + 1) / 2**level
    return np.interp(index, np.arange(times.size), times)
