"""The Gaussian approximation, as the paper prints it: no 1/N and no noise in K_2."""

from typing import Any

from gcbs.kernels.lanes import Rows, Stack, sqrt
from gcbs.kernels.schemes import Forces, Path, flow
from gcbs.models.closures import start
from gcbs.models.closures.start import Parameters
from gcbs.models.system import System
from gcbs.physics.point import Point


def drift(x: Stack, F: float, p: Parameters) -> Stack:
    S, K2 = x
    return [
        S - S * S * S - 3 * S * K2 + F,
        2 * ((1 - 3 * S * S - p.theta) * K2 - 3 * K2 * K2 + p.D),
    ]


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, 2, p, dt, F)
    x[0] += sqrt(2 * p.D / p.N * dt) * xi[0]
    return path


def system(point: Point) -> System:
    return start.system(point, step, order=2, noises=1, finer=2)
