"""Q_u and Q_l of a one-variable model, from its Fokker-Planck and backward equations."""

from dataclasses import replace

import numpy as np

from gcbs.theory.fokker_planck.chain import Chain, Model
from gcbs.theory.fokker_planck.landscape import Slope, survey
from gcbs.theory.fokker_planck.orbit import Orbit, head_start, regridded
from gcbs.theory.fokker_planck.refinement import (
    TOLERANCE,
    Budget,
    NotConverged,
    Solution,
    Unresolved,
    extrapolate,
    no_result,
)
from gcbs.theory.fokker_planck.stepping import Drive, adaptive_half, common_mesh, subdivided
from gcbs.theory.fokker_planck.weak_drive import WEAK, scaled_down

__all__ = ["Solution", "solve"]


def solve(slope: Slope, noise: float, A: float, Omega: float, waveform: str) -> Solution:
    """The quantifiers of dx = (-slope(x) + F(t)) dt + sqrt(2 noise) dW, for an odd slope."""
    try:
        landscape = survey(slope, noise, A)
        drive = Drive(max(A, WEAK * noise / landscape.model.reach), Omega, waveform)
        with np.errstate(all="ignore"):  # A failed grid shows in its residual.
            solution = _solve(landscape.model, drive, landscape.wells)
    except Unresolved as cause:
        return no_result(cause)
    solution = solution.widened(landscape.error, landscape.error)
    if solution.status == "ok" and landscape.error > TOLERANCE:
        note = "The slope of the potential is too rough to tabulate to the tolerance."
        solution = replace(solution, status="imprecise", note=note)
    return scaled_down(solution, A / drive.A)


def _solve(model: Model, drive: Drive, wells: int) -> Solution:
    budget = Budget()
    chain = Chain(model, 1, budget)
    p = chain.boltzmann(0.0)
    # The mesh must suit the periodic density, which a first mesh serves to find.
    times = common_mesh([adaptive_half(chain, drive, p)[0]], drive, model.stiffness)
    p = Orbit(chain, drive, times).settle(p)
    times = common_mesh([adaptive_half(chain, drive, p)[0]], drive, model.stiffness)
    memory = _memory_of_start(Orbit(chain, drive, times), p) if wells > 2 else np.zeros(2)
    if not memory.max() < TOLERANCE:
        raise Unresolved("hopping between the inner and outer wells is too rare to resolve")

    ahead = head_start(model, drive, times)

    def at_level(level: int) -> np.ndarray:
        nonlocal chain, p
        orbit = Orbit(Chain(model, level + ahead, budget), drive, subdivided(times, level))
        chain, p = orbit.chain, orbit.settle(regridded(p, chain, orbit.chain))
        return orbit.quantifiers()

    return extrapolate(at_level, budget).widened(*memory)


def _memory_of_start(orbit: Orbit, p: np.ndarray) -> np.ndarray:
    """How much (Q_u, Q_l) change, relatively, when the search starts from a flat density.

    Symmetry fixes the populations of two wells. With more, they may relax so slowly that any
    choice looks periodic.
    """
    results = []
    for start in (p, np.full(p.size, 1 / p.size)):
        try:
            orbit.settle(start)
            results.append(orbit.quantifiers())
        except NotConverged:
            return np.full(2, np.inf)
    return np.abs(results[1] / results[0] - 1)
