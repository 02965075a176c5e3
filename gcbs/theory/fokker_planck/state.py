"""A periodic state that has been found, and is now followed to finer grids."""

import numpy as np

from gcbs.theory.fokker_planck.backward import Backward
from gcbs.theory.fokker_planck.basins import Basins
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.diffusion import MAX_NODES
from gcbs.theory.fokker_planck.fixed_point import periodic_rows
from gcbs.theory.fokker_planck.orbit import Orbit, regridded
from gcbs.theory.fokker_planck.refinement import TOLERANCE, Unresolved

AT_THE_ENDS = 1e-6  # the most probability that may touch an end of the domain


class State:
    """A periodic density p, and the `orbit` that holds its passage, both on the latest grid."""

    def __init__(self, orbit: Orbit, p: np.ndarray, basins: Basins | None = None) -> None:
        self.orbit, self.p, self.basins = orbit, p, basins
        self.mesh = orbit.mesh  # the mesh of level 0, which finer levels subdivide
        self._ahead = _head_start(orbit)

    def refine(self, level: int) -> Orbit:
        old = self.orbit.chain
        chain = Chain(old.equation, old.domain, level + self._ahead, old.budget)
        orbit = Orbit(chain, self.mesh.subdivided(2**level), deep_tails=bool(self.basins))
        if self.basins:
            self.basins = self.basins.on(orbit)
            p = self.basins.periodic()
        else:
            p = regridded(self.p, old, chain)
            p = orbit.settle(orbit.rested(p) if self.orbit.rests else p)
        self.check(orbit, p)
        self.orbit, self.p = orbit, p
        return orbit

    def check(self, orbit: Orbit, p: np.ndarray) -> None:
        """Refuse a refined state that is not the one that was found."""
        at_ends = (orbit.edges[:, [0, -1]] * ~np.array(orbit.chain.domain.is_closed)).max()
        if at_ends > AT_THE_ENDS:
            raise Unresolved("the density left the range that was foreseen for it")
        if orbit.chain.equation.mobility:  # The density may then fall off as a mere power of x.
            chain = orbit.chain
            beyond = at_ends * chain.x.size * chain.width**2
            if beyond > TOLERANCE * orbit.variance():
                raise Unresolved("the density has heavy tails, and may have no variance")

    def doubt(self) -> str:
        """Return why the state may not be the only one, or "" if there is no doubt."""
        return ""

    def weight(self) -> np.ndarray | float:
        """Return how much each edge counts in the residual of the backward equation."""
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


def _head_start(orbit: Orbit) -> int:
    """Return by how many levels the grid in x should be finer than the time mesh.

    A fast drive needs few steps, but holds the density far from balance, where the chain is of
    second order only once the drive's force times dx is below the noise.
    """
    chain = orbit.chain
    dx = np.sqrt(chain.noise / max(chain.domain.stiffness, 1e-300))
    nodes = max(chain.width / dx, 32)
    push = max(np.abs(chain.push(F)[0]).mean() for F in chain.equation.pushes)
    affordable = min(1e5 / (nodes * orbit.mesh.times.size), MAX_NODES / (16 * nodes))
    return int(np.log2(max(min(push * chain.width / nodes / chain.noise, affordable), 1)))
