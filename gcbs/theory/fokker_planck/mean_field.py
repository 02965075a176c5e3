"""The periodic state of infinitely many units, and whether it is the only one.

Attractive coupling preserves the order of densities. The states reached from the lowest and the
highest possible start therefore enclose every other periodic state: if they are the same, there is
no other. Under the symmetry one is the mirror image of the other.
"""

from dataclasses import replace

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.theory.fokker_planck.attractor import (
    CLOSE,
    Attractor,
    is_lopsided,
    multiplier,
    reached,
    symmetric_state,
)
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.diffusion import Domain, Equation
from gcbs.theory.fokker_planck.fixed_point import NEUTRAL, distance
from gcbs.theory.fokker_planck.orbit import Orbit
from gcbs.theory.fokker_planck.refinement import Budget, NotConverged, Unresolved
from gcbs.theory.fokker_planck.state import State

SEARCH_LEVEL = 2  # of the grid that decides how many states there are, and so finer than for one
# The search is repeated with A smaller by this share. That is more than the search's grid shifts
# the amplitude at which a second state appears.
MARGIN = 0.002
# On a whole period, not folded by the symmetry, a multiplier this close to 1 amplifies round-off
# beyond the tolerance.
SLOWEST = 1e-5

TWO_STATES = "two states"  # outputs/notes.py has its words
SEVERAL = "There are several periodic states, and the result belongs to the lowest."
FROZEN = (
    "Single units hop too rarely for the periodic state to be found, "
    "and the result belongs to one choice of the wells' populations."
)
BORDERLINE = (
    "The parameters are too close to a bifurcation to tell whether there are several periodic "
    "states, and the result belongs to the one that was found."
)


class MeanField(State):
    def __init__(self, equation: Equation, domain: Domain, budget: Budget) -> None:
        chain, drive = Chain(equation, domain, SEARCH_LEVEL, budget), equation.drive
        pulls = np.array([chain.pull(F) for F in equation.pushes])
        self._attracts = bool(pulls.max() > 1e-12 * np.abs(pulls).max())
        self._repels = bool(pulls.min() < -1e-12 * np.abs(pulls).max())
        found, self._doubt = self._search(chain, drive)
        if self._attracts and not self._doubt and drive.A:
            # A slightly weaker drive shows a state that the search may have only just missed.
            try:
                near = self._search(chain, replace(drive, A=drive.A * (1 - MARGIN)))[1]
            except NotConverged:
                near = BORDERLINE
            self._doubt = near and BORDERLINE
        self._growth = [found.multiplier]
        found.orbit(found.p)
        super().__init__(found.orbit, found.p)

    def _search(self, chain: Chain, drive: Drive) -> tuple[Attractor, str]:
        """Return a periodic state, and why it may not be the only one ("" if there is no doubt)."""
        symmetric = chain.equation.symmetric
        if symmetric and not self._attracts:
            found = symmetric_state(chain)
            if found.multiplier > 0.999:  # The symmetry fixes the populations of only two wells.
                flat = np.full(found.p.size, 1 / found.p.size)
                return found, "" if _leads_to(flat, found) else FROZEN
            return found, ""
        found = reached(chain, drive, chain.equilibrium(-1))
        if not found.orbit.mesh.folded:
            if found.multiplier > 1 - (NEUTRAL if symmetric else SLOWEST):
                return found, FROZEN
            if symmetric:
                return found, TWO_STATES
        # Coupling that also repels does not preserve the order, so a start in between is tried too.
        for side in [1] * (not symmetric) + [0] * (self._attracts and self._repels):
            other = reached(chain, drive, chain.equilibrium(side))
            if distance(other.p, found.p) > 5 * CLOSE or not _leads_to(other.p, found):
                return found, FROZEN if other.multiplier > 1 - NEUTRAL else SEVERAL
        return found, ""

    def check(self, orbit: Orbit, p: np.ndarray) -> None:
        super().check(orbit, p)
        if self._doubt == TWO_STATES and not is_lopsided(orbit):
            raise NotConverged("the parameters are too close to symmetry breaking")
        if not self._doubt and self._growth[0] > 0.5:
            self._growth.append(multiplier(orbit, p))
            orbit(p)

    def doubt(self) -> str:
        if self._doubt:
            return self._doubt
        largest = self._growth[-1] + np.ptp(self._growth[-2:])
        if not self._attracts and largest > 1 + 10 * NEUTRAL:
            raise Unresolved("the periodic state is unstable")
        return BORDERLINE if self._attracts and largest >= 1 else ""

    def weight(self) -> np.ndarray | float:
        # If the state fills only one well, phi may never converge in the other, empty one.
        if self._doubt in ("", BORDERLINE):
            return 1.0
        return np.sqrt(np.abs(self.orbit.edges[0].astype(float))) + 1e-15


def _leads_to(p: np.ndarray, found: Attractor) -> bool:
    try:
        return distance(found.orbit.settle(p), found.p) < 1e-5
    except NotConverged:
        return False
