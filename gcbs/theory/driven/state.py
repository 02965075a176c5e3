"""A periodic state that has been found, and is now followed to finer grids."""

import numpy as np

from gcbs.physics.outcome import Reason
from gcbs.theory.driven.backward import Backward
from gcbs.theory.driven.basins import Basins
from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.numerics.fixed_point import RESIDUAL, periodic_rows


class State:
    """A periodic state p, and the `orbit` that holds its passage, both on the latest grid."""

    def __init__(self, orbit: Orbit, p: np.ndarray, basins: Basins | None = None) -> None:
        self.orbit, self.p, self.basins = orbit, p, basins
        self.mesh = orbit.mesh  # the mesh of level 0, which finer levels subdivide
        self._ahead = orbit.system.head_start(orbit.mesh.times.size)

    def refine(self, level: int) -> Orbit:
        old = self.orbit.system
        system = old.at_level(level + self._ahead)
        orbit = Orbit(system, self.mesh.subdivided(2**level), deep_tails=bool(self.basins))
        if self.basins:
            self.basins = self.basins.on(orbit)
            p = self.basins.periodic()
        else:
            p = old.carried_over(self.p, system)
            p = orbit.settle(orbit.rested(p) if self.orbit.rests else p, self.tolerance())
        self.check(orbit, p)
        self.orbit, self.p = orbit, p
        return orbit

    def check(self, orbit: Orbit, p: np.ndarray) -> None:
        """Refuse a refined state that is not the one that was found."""
        orbit.system.check(orbit.states)
        orbit.system.check_pinned(p)
        orbit.system.check_smooth(orbit.states, orbit.F)

    def reasons(self) -> list[Reason]:
        """Return why the state may not be the only one."""
        return []

    def tolerance(self) -> float:
        """Return the residual that the periodic state may keep."""
        return RESIDUAL

    def weight(self) -> np.ndarray | float:
        """Return how much each component counts in the residual of the backward equation."""
        return 1.0

    def backward(self, harmonics: np.ndarray, carried: bool, pushed: bool = False) -> Backward:
        """Return the periodic solution of the backward equation, at these multiples of Ω."""
        backward, weight = Backward(self.orbit, harmonics, carried), self.weight()
        if pushed:
            backward.pushed = np.empty((self.orbit.mean.size, harmonics.size), complex)
        if self.basins and carried:
            self.basins.settle(backward)
        else:
            periodic_rows(lambda u: weight * backward(u / weight), backward.shape)
        return backward
