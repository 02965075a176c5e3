"""The effective potential of the infinite system, with the noise of N units."""

import numpy as np

from gcbs.models import tabulated
from gcbs.models.system import System
from gcbs.point import Point
from gcbs.theory.equilibrium import infinite_potential
from gcbs.theory.reach import reach


def system(point: Point) -> System:
    S = np.linspace(0, reach(point.N, point.D, point.A), 2001)
    return tabulated.system(point, S, infinite_potential(S, point.D, point.theta)[1])
