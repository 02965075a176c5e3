"""cumulant2 … cumulant8: the hierarchy closed at that order, with 1 - 1/N and every noise."""

from typing import Any

from gcbs.kernels.compile import Kernel, jitable
from gcbs.kernels.driver import integrate
from gcbs.kernels.lanes import Rows, rows
from gcbs.kernels.schemes import SCRATCH, Drive, Path, factor, flow, ito_kick
from gcbs.models import closure, hierarchy
from gcbs.models.closure import Parameters
from gcbs.models.system import System
from gcbs.point import Point


@jitable
def drift(x: Rows, F: float, p: Parameters, work: Any, out: Rows) -> None:
    M, K = rows(work[SCRATCH]), rows(work[SCRATCH + 1])
    hierarchy.close(x, p.order, p.order + 2, M, K)
    hierarchy.drift(x[0], M, F, p, out)


@jitable
def noise(x: Rows, p: Parameters, work: Any, b: Rows) -> None:
    M, K = rows(work[SCRATCH]), rows(work[SCRATCH + 1])
    hierarchy.close(x, p.order, 2 * p.order - 2, M, K)
    hierarchy.covariance(M, p.order, b)
    factor(b, p.order - 1, True)


@jitable
def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Drive) -> Path:
    path = flow(drift, x, p.order, work, p, dt, F)
    ito_kick(noise, x, p.order, work, xi, p, dt)
    return path


@Kernel
def run(p: Parameters, memory: Any, clock: Any, out: Any) -> None:
    integrate(step, p, memory, clock, out)


def system(point: Point) -> System:
    order = int(point.model.removeprefix("cumulant"))
    return closure.system(point, run, order, 2 * order - 1, point.D * (1 - 1 / point.N))
