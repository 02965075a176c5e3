"""S(t) of one realization."""

from typing import NamedTuple

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System


class Trajectory(NamedTuple):
    t: np.ndarray
    F: np.ndarray
    S: np.ndarray  # the mean over the interval around each t
    dt: float


def run(
    system: System, seed: int, periods: int, samples: int, dt: float | None = None
) -> Trajectory:
    """From the system's start, with `samples` values in each half period."""
    point = system.point
    dt = fitted(point.dynamics.drive, dt or system.dt, samples)
    S = Ensemble(system, dt, point.entropy(seed, "trajectory")).means(periods, samples)[:, 0]
    t = (np.arange(len(S)) + 0.5) * point.period / 2 / samples
    return Trajectory(t, point.dynamics.drive(t), S, dt)
