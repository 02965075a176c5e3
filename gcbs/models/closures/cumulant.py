"""The closures cumulant2 … cumulant8, which keep the factor 1 - 1/N and every noise term."""

from typing import Any

from gcbs.kernels.lanes import Rows, Stack
from gcbs.kernels.schemes import Forces, Path, Triangle, factor, flow, ito_kick
from gcbs.models.closures import hierarchy, start
from gcbs.models.closures.start import Parameters
from gcbs.models.system import System
from gcbs.physics.point import Point


def drift(x: Stack, F: float, p: Parameters) -> Stack:
    return hierarchy.drift(x[0], hierarchy.close(x, p.order + 2), F, p)


def noise(x: Stack, p: Parameters) -> Triangle:
    b = hierarchy.covariance(hierarchy.close(x, 2 * p.order - 2), p.order)
    factor(b, repair=True)
    return b


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, p.order, p, dt, F)
    ito_kick(noise, x, p.order, xi, p, dt)
    return path


def system(point: Point) -> System:
    order = int(point.model.removeprefix("cumulant"))
    return start.system(
        point, step, order, 2 * order - 1, point.D * (1 - 1 / point.N), finer=3 * order
    )
