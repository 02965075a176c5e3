"""The effective potential of the infinite system, with the noise of N units."""

import numpy as np

from gcbs.models.potentials import tabulated
from gcbs.models.system import System
from gcbs.physics.point import Point
from gcbs.theory.equilibrium.potentials import infinite_potential
from gcbs.theory.equilibrium.reach import reach


def system(point: Point) -> System:
    S = np.linspace(0, reach(point.N, point.D, max(map(abs, point.dynamics.drive.extremes))), 2001)
    return tabulated.system(point, S, infinite_potential(S, point.D, point.theta)[1])
