"""Q_u, Q_l and the phase lag of the models that are solved instead of sampled."""

import cmath
import math

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome, doubt
from gcbs.physics.point import Point
from gcbs.theory import models
from gcbs.theory.driven.periodic import periodic_state, reasons
from gcbs.theory.numerics.refinement import TOLERANCE, Budget, Unresolved, extrapolate
from gcbs.theory.system import System, with_enough_room

# If linear response errs by less than this, it gives the first harmonic S_1, through the backward
# equation. The mean itself would soon lose so weak a signal in round-off.
LINEAR = 3e-5
# S_1 counts as zero below these shares of the whole response and of the observable's range.
NO_HARMONIC, ROUND_OFF = 1e-5, 1e-11
_UNFELT = 1e-14  # A linear response below this share of A is round-off.


@models.solver(at_Omega=True)
def solve(point: Point) -> Outcome:
    """Return the quantifiers with the errors of the grid. For mean_field, Q_l stands for N Q_l."""
    try:
        with np.errstate(all="ignore"):  # A failed grid shows in its residual.
            return with_enough_room(models.system_of(point, Budget()), _solve)
    except Unresolved as cause:
        return Outcome(reasons=(doubt("words", words=cause.note),), method="solved")


def _solve(system: System) -> Outcome:
    state = periodic_state(system, only_Omega=True)
    roughness = system.roughness
    nonlinearity = state.orbit.system.nonlinearity(state.orbit.states)
    weak = nonlinearity < LINEAR
    lost = state.orbit.system.push_round_off()
    if lost > TOLERANCE:
        raise Unresolved("the drive's share of the force is lost in round-off")
    direction, floor = 0j, 0.0

    def at_level(level: int) -> np.ndarray:
        """Return the two components of S_1, and Q_l, on the grid of this level.

        The components lie along and across the first S_1 that was found, in the complex plane. That
        separates the error of its size from the error of its phase.
        """
        nonlocal direction, floor
        orbit = state.refine(level)
        backward = state.backward(np.ones(1), carried=True, pushed=weak)
        if backward.pushed is not None:
            S1 = complex(orbit.average(backward.pushed)[0])
            floor = NO_HARMONIC * float(np.abs(backward.pushed).max()) + _UNFELT * system.drive.A
        else:
            S1 = complex(orbit.harmonics(2)[1])
            floor = NO_HARMONIC * float(np.ptp(orbit.mean)) + ROUND_OFF * orbit.system.width
        direction = direction or cmath.exp(1j * cmath.phase(S1))
        return np.array([(S1 / direction).real, (S1 / direction).imag, backward.power[0]])

    def scales(values: np.ndarray) -> np.ndarray:
        size = math.hypot(*values[:2])
        size = size if size > floor else floor / TOLERANCE + 1e-300
        return np.array([size / 2, size, values[2]])

    limit = extrapolate(at_level, scales, system.budget)
    (along, across, Q_l), errors = limit.values.tolist(), limit.errors.tolist()
    S1, other = complex(along, across), roughness + nonlinearity * weak + lost
    size, F1 = abs(S1), system.drive.F1
    lag = lag_err = math.nan
    if size <= floor:
        size, Q_u_err = 0.0, 2 * (floor + math.hypot(*errors[:2])) ** 2
    else:
        size_err = (abs(along) * errors[0] + abs(across) * errors[1]) / size
        Q_u_err = 2 * size_err * (2 * size + size_err) + 2 * size**2 * other
        if F1:
            lag = -cmath.phase(S1 * direction / F1)
            lag_err = (abs(along) * errors[1] + abs(across) * errors[0]) / size / size + other
    estimates = {
        "Q_u": Estimate(2 * size**2, approximation=Q_u_err),
        "Q_l": Estimate(Q_l, approximation=errors[2] + roughness * Q_l),
        "phase_lag": Estimate(lag, approximation=lag_err),
    }
    return Outcome(estimates, reasons=reasons(state, limit), method="solved")
