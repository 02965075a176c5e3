"""Q_u and N Q_l of infinitely many units, from the nonlinear Fokker-Planck equation."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from gcbs.theory.equilibrium.tilted import right_minimum, tilted, unit_potential
from gcbs.theory.fokker_planck.attractor import (
    Attractor,
    is_asymmetric,
    lowest_state,
    multiplier,
    symmetric_state,
)
from gcbs.theory.fokker_planck.chain import TAIL, Chain, Model
from gcbs.theory.fokker_planck.fixed_point import NEUTRAL
from gcbs.theory.fokker_planck.orbit import Orbit, head_start, regridded
from gcbs.theory.fokker_planck.refinement import (
    Budget,
    NotConverged,
    Solution,
    Unresolved,
    extrapolate,
    no_result,
)
from gcbs.theory.fokker_planck.stepping import Drive, subdivided
from gcbs.theory.fokker_planck.weak_drive import WEAK, scaled_down

SEARCH_LEVEL = 2
MARGIN = 0.002  # in A: more than the search's grid shifts the point where the symmetry breaks

TWO_STATES = "There are two periodic states, one in each well, and the result belongs to one well"
FROZEN = (
    "Single units hop too rarely for the periodic state to be found, "
    "and the result belongs to units that all start in one well."
)
BORDERLINE = (
    "The parameters are too close to symmetry breaking to tell whether there are two periodic "
    "states, and the result belongs to the symmetric one."
)


def solve(D: float, theta: float, A: float, Omega: float, waveform: str) -> Solution:
    """The quantifiers at N = infinity. Q_l and Q_l_err hold N Q_l."""
    model = _model(D, theta, A)
    # Near the transition only 1 / Omega limits the response, hence the second scale.
    width = np.sqrt(D / model.stiffness)
    drive = Drive(max(A, WEAK * min(D / model.reach, 10 * Omega * width)), Omega, waveform)
    try:
        with np.errstate(all="ignore"):  # A failed grid shows in its residual.
            return scaled_down(_solve(model, drive), A / drive.A)
    except Unresolved as cause:
        return no_result(cause)


def _static_field(D: float, theta: float, A: float) -> float:
    """The largest h = theta m(h) + A: the field on a unit when the force A is held forever."""

    def excess(h: float) -> float:
        return float(theta * tilted(np.array([h]), D, theta).mean[0] + A - h)

    # m <= 1 + A^(1/3), since m^3 - m <= A in equilibrium.
    return float(brentq(excess, 0.0, A + max(theta, 0) * (1 + np.cbrt(A)), xtol=1e-14))


def _model(D: float, theta: float, A: float) -> Model:
    A = max(A, WEAK * D)
    # A repulsive mean field opposes the drive, but adds to it just after a reversal.
    h = _static_field(D, theta, A) if theta >= 0 else 2 * A
    well = float(right_minimum(np.array(h), theta))
    potential = partial(unit_potential, theta=theta)

    def shortfall(x: float) -> float:
        rise = potential(np.array(x)) - potential(np.array(well)) - h * (x - well)
        return float(TAIL * D - rise)

    reach = brentq(shortfall, well, well + 2 * (4 * TAIL * D) ** 0.25)
    return Model(potential, D, theta, reach, 3 * reach**2 + theta - 1)


def _search(model: Model, drive: Drive, budget: Budget) -> Attractor:
    chain = Chain(model, SEARCH_LEVEL, budget)
    if model.theta <= 0:
        return symmetric_state(chain, drive, model.stiffness)
    lowest = chain.boltzmann(-_static_field(model.noise, model.theta, drive.A))
    return lowest_state(chain, drive, model.stiffness, lowest)


def _solve(model: Model, drive: Drive) -> Solution:
    budget = Budget()
    found = _search(model, drive, budget)
    borderline = model.theta > 0 and found.halves == 1 and _pair_is_near(model, drive, budget)
    chain, p, growth = found.chain, found.p, [found.multiplier]
    ahead = head_start(model, drive, found.times)

    def at_level(level: int) -> np.ndarray:
        nonlocal chain, p
        times = subdivided(found.times, level)
        orbit = Orbit(Chain(model, level + ahead, budget), drive, times, found.halves)
        periodic = orbit.settle(regridded(p, chain, orbit.chain))
        if found.halves == 2 and not is_asymmetric(orbit):
            raise NotConverged("the parameters are too close to symmetry breaking")
        quantifiers = orbit.quantifiers()
        chain, p = orbit.chain, periodic
        if found.halves == 1 and found.multiplier > 0.5:
            growth.append(multiplier(orbit, p))
        return quantifiers

    solution = extrapolate(at_level, budget)
    if found.halves == 2:
        note = TWO_STATES + ("; " + solution.note.lower() if solution.note else ".")
        frozen = found.multiplier > 1 - NEUTRAL
        return replace(solution, status="unresolved", note=FROZEN if frozen else note)

    largest = growth[-1] + np.ptp(growth[-2:])
    if model.theta < 0 and largest > 1 + 10 * NEUTRAL:
        raise Unresolved("the symmetric state is unstable")
    if model.theta > 0 and (largest >= 1 or borderline):
        return replace(solution, status="unresolved", note=BORDERLINE)
    return solution


def _pair_is_near(model: Model, drive: Drive, budget: Budget) -> bool:
    """Whether a slightly weaker drive has a pair of states, which the search may have missed."""
    weaker = replace(drive, A=drive.A * (1 - MARGIN))
    try:
        return _search(model, weaker, budget).halves == 2
    except NotConverged:
        return True
