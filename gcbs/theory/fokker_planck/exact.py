"""The models that are solved instead of sampled."""

from collections.abc import Callable
from dataclasses import asdict

import numpy as np

from gcbs.physics.point import Point
from gcbs.physics.result import Outcome
from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential
from gcbs.theory.fokker_planck import mean_field
from gcbs.theory.fokker_planck import one_variable as fokker_planck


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
