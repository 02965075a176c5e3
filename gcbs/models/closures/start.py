"""What the closures of the paper's equations share: a start with Gaussian units in one well."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.models import moments, paper
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import Stepper, System, any_of, single_from
from gcbs.physics.point import Point


class Parameters(NamedTuple):
    N: float
    D: float
    theta: float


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


def wells(D: float, theta: float, order: int) -> list[np.ndarray]:
    """Return a Gaussian state in either well. D is the noise strength that drives K_2."""
    return [gaussian_state(S, D, theta, order) for S in (-1, 1)]


def in_wells(
    point: Point, stepper: Stepper, states: list[np.ndarray], order: int, finer: float
) -> System:
    """Return a closure of the paper's units, which starts in one of these states.

    The time step is `finer` times shorter than that of the N units. With multiplicative noise, the
    shorter step is there to avoid blow-ups, not for accuracy.
    """
    noise = point.D / point.N
    dt = paper.step(point.dynamics, noise, finer)
    single = single_from(noise) if point.D > 1e-4 else math.inf
    return System(
        point,
        stepper,
        any_of(states),
        dt,
        paper.TAU,
        lambda: states,
        noise,
        partial(moments.drawn, point.dynamics, order),
        variables=order,
        single_from=single,
        blows_up=True,
    )


def system(point: Point, step: Callable[..., Any], order: int, noises: int, finer: float) -> System:
    """Return a closure that is written by hand, and whose `step` takes so many random numbers."""
    stepper = Stepper(step, Parameters(float(point.N), point.D, point.theta), noises)
    built = in_wells(point, stepper, wells(point.D, point.theta, order), order, finer)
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
