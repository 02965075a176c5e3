"""The third-order approximation, as the paper prints it: Itô noise, and no 1/N in K_2."""

from typing import Any

from gcbs.kernels.lanes import Rows, Stack, Stacks, sqrt
from gcbs.kernels.schemes import Forces, Path, Triangle, flow, ito_kick
from gcbs.models.closures import start
from gcbs.models.closures.start import Parameters
from gcbs.models.system import System
from gcbs.physics.point import Point


def drift(x: Stack, F: float, p: Parameters) -> Stack:
    S, K2, K3 = x
    rate = 1 - 3 * S * S - p.theta
    return [
        S - S * S * S - 3 * S * K2 - K3 + F,
        2 * (rate * K2 - 3 * S * K3 - 3 * K2 * K2 + p.D),
        3 * (rate * K3 - 6 * S * K2 * K2 - 9 * K2 * K3),
    ]


def noise(x: Stack, p: Parameters, b: Triangle) -> None:
    """Write the coefficient of η_1 in K_2, and those of η_1 and η_2 in K_3."""
    _, K2, K3 = x
    root = sqrt(abs(K2))
    b[0, 0] = 2 * root
    b[1, 0] = 3 / root * K3
    b[1, 1] = 3 / root * sqrt(abs(2 * K2 * K2 * K2 - K3 * K3))


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, 3, p, dt, F)
    state = Stacks(x, 0, 3)
    state[0] = ito_kick(noise, state[0], (1, 2), [Triangle(2) for _ in range(3)], xi, p, dt)
    x[0] += sqrt(2 * p.D / p.N * dt) * xi[4]
    return path


def system(point: Point) -> System:
    return start.system(point, step, order=3, noises=5, finer=6)
