"""The closures cumulant2 … cumulant8, which keep the factor 1 - 1/N and every noise term."""

from typing import Any

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Rows, scratch
from gcbs.kernels.schemes import MOST_VARIABLES, Forces, Path, factor, flow, ito_kick
from gcbs.models.closures import hierarchy, start
from gcbs.models.closures.start import Parameters
from gcbs.models.system import System
from gcbs.physics.point import Point

_MOMENTS = 2 * MOST_VARIABLES - 1  # the noise needs M_0 … M_{2n-2}


@jitable
def drift(x: Rows, F: float, p: Parameters, out: Rows) -> None:
    M, K = scratch(x, _MOMENTS), scratch(x, _MOMENTS)
    hierarchy.close(x, p.order, p.order + 2, M, K)
    hierarchy.drift(x[0], M, F, p, out)


@jitable
def noise(x: Rows, p: Parameters, b: Rows) -> None:
    M, K = scratch(x, _MOMENTS), scratch(x, _MOMENTS)
    hierarchy.close(x, p.order, 2 * p.order - 2, M, K)
    hierarchy.covariance(M, p.order, b)
    factor(b, p.order - 1, True)


@jitable
def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, p.order, p, dt, F)
    ito_kick(noise, x, p.order, xi, p, dt)
    return path


def system(point: Point) -> System:
    order = int(point.model.removeprefix("cumulant"))
    return start.system(
        point, step, order, 2 * order - 1, point.D * (1 - 1 / point.N), finer=3 * order
    )
