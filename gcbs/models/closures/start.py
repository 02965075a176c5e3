"""What the closures share: their parameters, and their start with Gaussian units in one well."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.kernels.tracing import Fixed
from gcbs.models import moments, paper
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import Stepper, System, any_of, single_from
from gcbs.physics.point import Point


class Parameters(NamedTuple):
    N: float
    D: float
    theta: float
    order: int


def gaussian_state(S: float, D: float, theta: float, order: int) -> np.ndarray:
    """Return (S, M_2 … M_order) for Gaussian units with the mean S.

    Their variance is the stationary K_2 of the Gaussian closure at that S.
    """
    rate = 3 * S**2 + theta - 1
    K2 = (math.sqrt(rate**2 + 12 * D) - rate) / 6
    central = [
        (k % 2 == 0) * math.prod(range(1, k, 2)) * K2 ** (k / 2) for k in range(2, order + 1)
    ]
    return np.array([S, *central])


def system(
    point: Point, step: Callable[..., Any], order: int, noises: int, spread: float, finer: float
) -> System:
    """Return the system that a closure's `step` advances, with a start in either well.

    `noises` counts the random numbers of one step. `spread` is the noise strength that drives K_2,
    which is D or D(1 - 1/N). The time step is `finer` times shorter than that of the N units. With
    multiplicative noise, the shorter step is there to avoid blow-ups, not for accuracy.
    """
    wells = [gaussian_state(S, spread, point.theta, order) for S in (-1, 1)]
    stepper = Stepper(step, Parameters(float(point.N), point.D, point.theta, Fixed(order)), noises)
    noise = point.D / point.N
    dt = paper.step(point.dynamics, noise, finer)
    single = single_from(noise) if point.D > 1e-4 else math.inf
    built = System(
        point,
        stepper,
        any_of(wells),
        dt,
        paper.TAU,
        lambda: wells,
        noise,
        partial(moments.drawn, point.dynamics, order),
        variables=order,
        single_from=single,
        blows_up=True,
    )
    _check_mirror(built)
    return built


def _check_mirror(built: System) -> None:
    """Refuse a closure that is not odd in S and F.

    The samplers infer this symmetry from the units' equations, so a closure must have it too.
    """
    quiet = replace(built.stepper, parameters=built.stepper.parameters._replace(N=math.inf))
    point = replace(built.point, A=0.3, Omega=2.0, waveform="rectangular")
    states = np.array(built.wells() * (LANES // 2)).T
    trial = replace(built, point=point, stepper=quiet, start=lambda rng: states)
    S, mirrored = (Ensemble(trial, built.dt, 0, shifted=way).means(1, 1) for way in (False, True))
    if (abs(S[:, 0] + mirrored[:, 1]) > 1e-6).any():
        raise GcbsError(
            f"{point.model} is not odd in S and F, as the paper's equations are. For another "
            "force, state the equations and use the model full."
        )
