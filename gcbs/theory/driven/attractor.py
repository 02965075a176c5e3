"""The periodic state that the infinite system settles in, from a given start."""

from dataclasses import dataclass

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.numerics.fixed_point import NEUTRAL, distance, largest_multiplier, newton_step
from gcbs.theory.numerics.mesh import Mesh, fitted, half_period
from gcbs.theory.numerics.refinement import NotConverged
from gcbs.theory.system import System

CLOSE = 0.02  # the distance between states below which Newton's method is trusted
_STRONG = 0.5  # A state with a smaller multiplier is far from any bifurcation.


@dataclass(frozen=True)
class Attractor:
    orbit: Orbit  # A symmetric state's orbit is folded: it covers half a period.
    p: np.ndarray  # the state at t = 0
    multiplier: float


def multiplier(orbit: Orbit, p: np.ndarray) -> float:
    """Return the largest Floquet multiplier of the periodic state p."""
    return largest_multiplier(orbit, p, orbit.system.disturbance(p))


def symmetric_state(system: System) -> Attractor:
    """Return the symmetric periodic state, for coupling that does not favor one well."""
    p = system.neutral()
    # The mesh must suit the periodic state, so find that on a first mesh and fit a second.
    for _ in range(2):
        orbit = Orbit(system, fitted(system, p, folded=True))
        p = orbit.settle(p)
    return Attractor(orbit, p, multiplier(orbit, p))


def reached(
    system: System, drive: Drive, p: np.ndarray, known: Attractor | None = None
) -> Attractor:
    """Return the stable periodic state to which the dynamics leads from the state p.

    If it comes very close to a `known` state that attracts strongly, that is returned.
    """
    symmetric = worth_folding = system.symmetric
    for period in range(200):
        first, middle = half_period(system, drive, p)
        second, end = half_period(system, drive, middle, 1)
        end = system.normalized(end)
        if known and known.multiplier < _STRONG and distance(end, known.p) < CLOSE / 2:
            return known
        asymmetry = distance(system.mirrored(middle), end) if symmetric else np.inf
        if worth_folding and asymmetry < CLOSE:
            orbit = Orbit(system, Mesh(drive, second))
            state = orbit.settle(end)
            if (growth := multiplier(orbit, state)) < 1:
                return Attractor(orbit, state, growth)
            worth_folding = False
        if period == 0 or distance(end, p) > 0.5:
            p = end  # too far from periodic for a linearization to help
            continue
        orbit = Orbit(system, Mesh(drive, first + second))
        start, (p, whole) = p, newton_step(orbit, p, orbit(p), linear=False, goal=1e-3)
        if whole and distance(p, start) < min(CLOSE, asymmetry / 20):
            try:
                state = orbit.settle(p)
            except NotConverged:
                continue  # The state only lingered where a pair of states has just vanished.
            lopsided = not symmetric or is_lopsided(orbit)
            if lopsided and (growth := multiplier(orbit, state)) < 1 + NEUTRAL:
                return Attractor(orbit, state, growth)
        p = system.repaired(p)
    raise NotConverged(
        "the mean field did not settle, as happens next to a bifurcation or when it oscillates"
    )


def is_lopsided(orbit: Orbit) -> bool:
    """Whether the orbit's last passage breaks the symmetry S(t + T/2) = -S(t)."""
    first, second = orbit.response(64).reshape(2, -1)
    # The halves have meshes of their own, whose errors scale with the response.
    return bool(np.abs(first + second).max() > 3e-5 * orbit.system.width + 0.01 * np.ptp(first))
