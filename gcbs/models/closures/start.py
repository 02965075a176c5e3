"""What the closures share: their parameters, and their start with Gaussian units in one well."""

import math
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import Kernel
from gcbs.models.system import System, either_well
from gcbs.physics.point import Point


class Parameters(NamedTuple):
    N: float
    D: float
    theta: float
    order: int


def gaussian_state(S: float, D: float, theta: float, order: int) -> np.ndarray:
    """(S, M_2 … M_order) with the variance at which the Gaussian closure's K_2 rests."""
    rate = 3 * S**2 + theta - 1
    K2 = (math.sqrt(rate**2 + 12 * D) - rate) / 6
    moments = [
        (k % 2 == 0) * math.prod(range(1, k, 2)) * K2 ** (k / 2) for k in range(2, order + 1)
    ]
    return np.array([S, *moments])


def system(point: Point, kernel: Kernel, order: int, noises: int, spread: float) -> System:
    """`spread` is the noise strength that drives K_2: D, or D(1 - 1/N)."""

    def start(rng: np.random.Generator) -> np.ndarray:
        state = np.outer(gaussian_state(1, spread, point.theta, order), np.ones(LANES))
        state[0] = either_well(rng)
        return state

    parameters = Parameters(float(point.N), point.D, point.theta, order)
    return System(point, kernel, parameters, start, noises, single=True)
