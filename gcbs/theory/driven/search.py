"""The periodic state of infinitely many units, and whether it is the only one.

Attractive coupling preserves the order of densities. The states reached from the lowest and the
highest possible start therefore enclose every other periodic state: if they are the same, there is
no other. Under any other coupling, the states reached from several starts must agree.
"""

from dataclasses import replace

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.physics.outcome import Reason, doubt
from gcbs.theory.driven.attractor import (
    CLOSE,
    Attractor,
    is_lopsided,
    multiplier,
    reached,
    symmetric_state,
)
from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.driven.state import State
from gcbs.theory.numerics.fixed_point import NEUTRAL, RESIDUAL, distance, leading_eigenvalues
from gcbs.theory.numerics.refinement import Lost, NotConverged, Unresolved
from gcbs.theory.system import System

# The search is repeated with A smaller by this share. That is more than the search's grid shifts
# the amplitude at which a second state appears.
MARGIN = 0.002
# On a whole period, not folded by the symmetry, a multiplier this close to 1 amplifies round-off
# beyond the tolerance.
SLOWEST = 1e-5
_RESOLVED = 0.3  # A step of so many radians of an oscillation damps it by only 1e-4 per radian.

TWO_STATES = "two states"  # outputs/notes.py has its words
SEVERAL = "There are several periodic states, and the result belongs to the {}."
FROZEN = (
    "Single units hop too rarely for the periodic state to be found, "
    "and the result belongs to one choice of the wells' populations."
)
BORDERLINE = (
    "The parameters are too close to a bifurcation to tell whether there are several periodic "
    "states, and the result belongs to the one that was found."
)


class Searched(State):
    def __init__(self, system: System) -> None:
        drive = system.drive
        self._attracts = system.attracts
        found, self._doubt = self._search(system, drive)
        if self._attracts and not self._doubt and drive.A:
            # A slightly weaker drive shows a state that the search may have only just missed.
            try:
                near = self._search(system, replace(drive, A=drive.A * (1 - MARGIN)), found)[1]
            except NotConverged:
                near = BORDERLINE
            self._doubt = near and BORDERLINE
        if system.attracts and system.repels and not self._doubt:
            _check_slow_growth(found)
        self._growth = [found.multiplier]
        found.orbit(found.p)
        super().__init__(found.orbit, found.p)

    def _search(
        self, system: System, drive: Drive, known: Attractor | None = None
    ) -> tuple[Attractor, str]:
        """Return a periodic state, and why it may not be the only one ("" if there is no doubt)."""
        symmetric = system.symmetric
        if symmetric and not self._attracts:
            found = symmetric_state(system)
            if found.multiplier > 0.999:  # The symmetry fixes the populations of only two wells.
                flat = system.repaired(np.ones(system.size))
                return found, "" if _leads_to(flat, found) else FROZEN
            return found, ""
        first, *others = system.starts()
        found = reached(system, drive, first, known)
        if not found.orbit.mesh.folded:
            if found.multiplier > 1 - (NEUTRAL if symmetric else SLOWEST):
                return found, FROZEN
            if symmetric:
                return found, TWO_STATES
        which = "first that was found" if system.repels and self._attracts else "lowest"
        # Under the symmetry, the highest start is the mirror image of the lowest.
        for start in others if system.repels or not symmetric else ():
            try:
                other = reached(system, drive, start, found)
            except Lost:
                continue
            if other is found:
                continue
            if distance(other.p, found.p) > 5 * CLOSE or not _leads_to(other.p, found):
                return found, FROZEN if other.multiplier > 1 - NEUTRAL else SEVERAL.format(which)
        return found, ""

    def reasons(self) -> list[Reason]:
        if (words := self._doubted()) == TWO_STATES:
            return [doubt("solved_in_one_well")]
        return [doubt("words", words=words)] if words else []

    def check(self, orbit: Orbit, p: np.ndarray) -> None:
        super().check(orbit, p)
        if self._doubt == TWO_STATES and not is_lopsided(orbit):
            raise NotConverged("the parameters are too close to symmetry breaking")
        if not self._doubt and self._growth[0] > 0.5:
            self._growth.append(multiplier(orbit, p))
            orbit(p)

    def _doubted(self) -> str:
        if self._doubt:
            return self._doubt
        largest = self._growth[-1] + np.ptp(self._growth[-2:])
        if not self._attracts and largest > 1 + 10 * NEUTRAL:
            raise Unresolved("the periodic state is unstable")
        return BORDERLINE if self._attracts and largest >= 1 else ""

    def tolerance(self) -> float:
        # A harmonic counts down to 1e-5 of the observable's swing, and then needs four digits.
        swing = min(np.ptp(self.orbit.mean) / self.orbit.system.width, 1)
        return max(1e-8 * swing * (1 - self._growth[-1]), RESIDUAL)

    def weight(self) -> np.ndarray | float:
        # If the state fills only one well, phi may never converge in the other, empty one.
        if self._doubt in ("", BORDERLINE):
            return 1.0
        return self.orbit.system.occupancy(self.orbit.states[0].astype(float))


def _check_slow_growth(found: Attractor) -> None:
    """Refuse a state that is stable only because long steps damp a weakly growing oscillation."""
    orbit = found.orbit
    system = orbit.system
    orbit(found.p)
    fastest = 0.0
    for k in np.linspace(0, len(orbit.F) - 1, 4).astype(int):
        rates = _frozen_rates(system, orbit.states[k].astype(float), orbit.F[k])
        fastest = max(fastest, abs(rates[rates.real > 0].imag).max(initial=0))
    if fastest * max(orbit.steps) > _RESOLVED:
        finer = Orbit(system, orbit.mesh.limited(_RESOLVED / fastest))
        if multiplier(finer, finer.settle(found.p)) > 1:
            raise Unresolved("the periodic state is unstable")


def _frozen_rates(system: System, u: np.ndarray, F: float) -> np.ndarray:
    """Return the leading eigenvalues of the Jacobian at one moment."""
    h = 3 / system.stiffness  # Collective modes are a few times slower than the fastest.
    known = u - h * system.rate(u, F)

    def resolvent(change: np.ndarray) -> np.ndarray:
        return (system.implicit(known + 1e-3 * change, u, h, F) - u) / 1e-3

    return leading_eigenvalues(resolvent, system.disturbance(u)) / h


def _leads_to(p: np.ndarray, found: Attractor) -> bool:
    try:
        return distance(found.orbit.settle(p), found.p) < 1e-5
    except NotConverged:
        return False
