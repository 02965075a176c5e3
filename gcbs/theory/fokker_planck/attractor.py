"""The periodic state that the infinite system settles in, from a given start."""

from dataclasses import dataclass

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.fixed_point import NEUTRAL, distance, largest_multiplier, newton_step
from gcbs.theory.fokker_planck.mesh import Mesh, fitted, half_period
from gcbs.theory.fokker_planck.orbit import Orbit
from gcbs.theory.fokker_planck.refinement import NotConverged

CLOSE = 0.02  # the distance between densities below which Newton's method is trusted


@dataclass(frozen=True)
class Attractor:
    orbit: Orbit  # A symmetric state's orbit is folded: it covers half a period.
    p: np.ndarray  # the density at t = 0
    multiplier: float


def multiplier(orbit: Orbit, p: np.ndarray) -> float:
    """Return the largest Floquet multiplier of the periodic density p."""
    # Disturb p by a tilt, which moves probability both within wells and between them. The square
    # adds an even part, so that modes of both parities are excited.
    x = orbit.chain.x / orbit.chain.x[-1]
    tilt = x + x * x / 2
    return largest_multiplier(orbit, p, p * (tilt - tilt @ p))


def symmetric_state(chain: Chain) -> Attractor:
    """Return the symmetric periodic state, for coupling that does not favor one well."""
    p = chain.equilibrium()
    # The mesh must suit the periodic density, so find that on a first mesh and fit a second.
    for _ in range(2):
        orbit = Orbit(chain, fitted(chain, p, folded=True))
        p = orbit.settle(p)
    return Attractor(orbit, p, multiplier(orbit, p))


def reached(chain: Chain, drive: Drive, p: np.ndarray) -> Attractor:
    """Return the stable periodic state to which the dynamics leads from the density p."""
    symmetric = worth_folding = chain.equation.symmetric
    for period in range(200):
        first, middle = half_period(chain, drive, p)
        second, end = half_period(chain, drive, middle, 1)
        asymmetry = distance(middle[::-1], end) if symmetric else np.inf
        if worth_folding and asymmetry < CLOSE:
            orbit = Orbit(chain, Mesh(drive, second))
            state = orbit.settle(end)
            if (growth := multiplier(orbit, state)) < 1:
                return Attractor(orbit, state, growth)
            worth_folding = False
        if period == 0 or distance(end, p) > 0.5:
            p = end  # too far from periodic for a linearization to help
            continue
        orbit = Orbit(chain, Mesh(drive, first + second))
        start, (p, whole) = p, newton_step(orbit, p, orbit(p), linear=False, goal=1e-3)
        if whole and distance(p, start) < min(CLOSE, asymmetry / 20):
            try:
                state = orbit.settle(p)
            except NotConverged:
                continue  # The density only lingered where a pair of states has just vanished.
            lopsided = not symmetric or is_lopsided(orbit)
            if lopsided and (growth := multiplier(orbit, state)) < 1 + NEUTRAL:
                return Attractor(orbit, state, growth)
        p = np.maximum(p, 0) / np.maximum(p, 0).sum()
    raise NotConverged(
        "the mean field did not settle, as happens next to a bifurcation or when it oscillates"
    )


def is_lopsided(orbit: Orbit) -> bool:
    """Whether the orbit's last passage breaks the symmetry <x(t + T/2)> = -<x(t)>."""
    first, second = orbit.response(64).reshape(2, -1)
    # The halves have meshes of their own, whose errors scale with the response.
    return bool(np.abs(first + second).max() > 3e-5 * orbit.chain.width + 0.01 * np.ptp(first))
