"""The third-order approximation, as the paper prints it: Itô noise, and no 1/N in K_2."""

from typing import Any

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Rows, sqrt
from gcbs.kernels.schemes import Forces, Path, flow, ito_kick
from gcbs.models.closures import start
from gcbs.models.closures.start import Parameters
from gcbs.models.system import System
from gcbs.physics.point import Point


@jitable
def drift(x: Rows, F: float, p: Parameters, out: Rows) -> None:
    S, K2, K3 = x[0], x[1], x[2]
    rate = 1 - 3 * S * S - p.theta
    out[0] = S - S * S * S - 3 * S * K2 - K3 + F
    out[1] = 2 * (rate * K2 - 3 * S * K3 - 3 * K2 * K2 + p.D)
    out[2] = 3 * (rate * K3 - 6 * S * K2 * K2 - 9 * K2 * K3)


@jitable
def noise(x: Rows, p: Parameters, b: Rows) -> None:
    K2, K3 = x[1], x[2]
    root = sqrt(abs(K2))
    b[0] = 2 * root  # η_1 in K_2
    b[2] = 3 / root * K3  # η_1 in K_3
    b[3] = 3 / root * sqrt(abs(2 * K2 * K2 * K2 - K3 * K3))  # η_2 in K_3


@jitable
def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, 3, p, dt, F)
    ito_kick(noise, x, 3, xi, p, dt)
    return path


def system(point: Point) -> System:
    return start.system(point, step, order=3, noises=5, spread=point.D, finer=6)
