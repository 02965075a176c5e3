"""The paper's system: bistable units, f(x) = x - x³."""

from typing import Any

from gcbs.kernels.compile import Kernel, jitable
from gcbs.kernels.driver import integrate
from gcbs.kernels.lanes import Lanes, Rows
from gcbs.kernels.schemes import Drive, Path
from gcbs.models import units
from gcbs.models.system import System
from gcbs.physics.point import Point


@jitable
def force(x: Lanes, theta: float) -> Lanes:
    return x * (1 - theta - x * x)


@jitable
def step(x: Rows, work: Any, xi: Rows, p: units.Parameters, dt: float, F: Drive) -> Path:
    return units.step(force, x, work, xi, p, dt, F)


@Kernel
def run(p: units.Parameters, memory: Any, clock: Any, out: Any) -> None:
    integrate(step, p, memory, clock, out)


def system(point: Point) -> System:
    return units.system(point, run, linear=1.0, cubic=1.0)
