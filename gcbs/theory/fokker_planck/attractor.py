"""Which periodic state the infinite system settles in: the symmetric one, or one well.

Attractive coupling preserves the order of densities. The state reached from the highest possible
start therefore lies above every other periodic state, and its mirror image below. If it is
symmetric, there is no other. If not, there is a pair, whether or not a stable symmetric state
lies between them.
"""

from dataclasses import dataclass

import numpy as np

from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.fixed_point import NEUTRAL, distance, largest_multiplier, newton_step
from gcbs.theory.fokker_planck.orbit import Orbit
from gcbs.theory.fokker_planck.refinement import NotConverged
from gcbs.theory.fokker_planck.stepping import Drive, adaptive_half, common_mesh

CLOSE = 0.02  # a distance between densities from which Newton's method is trusted


@dataclass(frozen=True)
class Attractor:
    chain: Chain
    times: np.ndarray
    p: np.ndarray  # the density at t = 0
    halves: int  # 1 for a symmetric state, 2 for a state in one well
    multiplier: float


def multiplier(orbit: Orbit, p: np.ndarray) -> float:
    """The largest Floquet multiplier of the periodic density p."""
    # A tilt moves probability both within wells and between them; the square breaks its parity.
    x = orbit.chain.x / orbit.chain.x[-1]
    tilt = x + x * x / 2
    return largest_multiplier(orbit, p, p * (tilt - tilt @ p))


def symmetric_state(chain: Chain, drive: Drive, stiffness: float) -> Attractor:
    """The symmetric state, for coupling that does not favor one well."""
    p = chain.boltzmann(0.0)
    for _ in range(
        2
    ):  # The mesh must suit the periodic density, which a first mesh serves to find.
        times = common_mesh([adaptive_half(chain, drive, p)[0]], drive, stiffness)
        orbit = Orbit(chain, drive, times)
        p = orbit.settle(p)
    return Attractor(chain, times, p, 1, multiplier(orbit, p) if chain.theta else 0.0)


def lowest_state(chain: Chain, drive: Drive, stiffness: float, p: np.ndarray) -> Attractor:
    """The state reached from a density p that lies below every periodic state."""
    symmetric_is_unstable = False
    for period in range(200):
        first, middle = adaptive_half(chain, drive, p)
        second, end = adaptive_half(chain, drive, middle[::-1])
        end = end[::-1]
        if not symmetric_is_unstable and distance(middle[::-1], end) < CLOSE:
            orbit = Orbit(chain, drive, common_mesh([second], drive, stiffness))
            symmetric = orbit.settle(end)
            growth = multiplier(orbit, symmetric)
            if growth < 1:
                return Attractor(chain, orbit.times, symmetric, 1, growth)
            symmetric_is_unstable = True
        if period == 0 or distance(end, p) > 0.5:
            p = end  # too far from periodic for a linearization to help
            continue
        orbit = Orbit(chain, drive, common_mesh([first, second], drive, stiffness), halves=2)
        start, (p, whole) = p, newton_step(orbit, p, orbit(p), linear=False, goal=1e-3)
        asymmetry = distance(middle[::-1], end)
        if whole and distance(p, start) < min(CLOSE, asymmetry / 20):
            try:
                well = orbit.settle(p)
            except NotConverged:
                continue  # It was the slow passage where a pair has just vanished.
            growth = multiplier(orbit, well)
            if is_asymmetric(orbit) and growth < 1 + NEUTRAL:
                return Attractor(chain, orbit.times, well, 2, growth)
        p = np.maximum(p, 0) / np.maximum(p, 0).sum()
    raise NotConverged("the mean field did not settle, as happens next to a bifurcation")


def is_asymmetric(orbit: Orbit) -> bool:
    """Whether the two half periods of the orbit's last passage differ."""
    return bool(np.abs(orbit.mean[0] - orbit.mean[-1]).max() > 1e-4)
