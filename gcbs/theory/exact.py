"""The models that are solved instead of sampled."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from gcbs.point import Point
from gcbs.sampling.settings import Outcome
from gcbs.theory import fokker_planck, mean_field
from gcbs.theory.equilibrium import finite_potential, infinite_potential


def solve(point: Point) -> Outcome:
    """Q_u and Q_l with their discretization errors. For mean_field, Q_l stands for N Q_l."""
    N, D, theta = point.N, point.D, point.theta
    drive = point.A, point.Omega, point.waveform
    if point.model == "mean_field":
        return Outcome(**asdict(mean_field.solve(D, theta, *drive)))
    slopes: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "exact_full": lambda S: S**3 - S,
        "exact_linear": lambda S: S,
        "exact_potential_infinite": lambda S: infinite_potential(S, D, theta)[1],
        "exact_potential_finite": lambda S: finite_potential(S, N, D, theta)[1],
    }
    return Outcome(**asdict(fokker_planck.solve(slopes[point.model], D / N, *drive)))
