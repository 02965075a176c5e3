"""How far the units move about their home, and how fast."""

from typing import NamedTuple

import numpy as np

from gcbs.physics.dynamics import Dynamics
from gcbs.survey import dimensions, ends, resting
from gcbs.survey.resting import Resting

# The terms of the equations may balance at a width that the noise never comes near. A width is at
# most this many of the noise's spread, so that the fluctuations keep their digits.
_WIDEST = 1000
# A width is at least these shares of the swing under a slow drive, and of the way from the start.
# The first is small since a fast drive moves the units far less. The second only has to keep a
# start from passing for a blow-up.
_OF_SWING, _OF_START = 1 / 30, 1e-4
_AT_REST = 1e-5  # widths: how well the place of a resting state is known, even in a flat well
_DISTANCES = np.geomspace(1e-9, 1e9, 73)  # at which the force is compared with the noise


class Scales(NamedTuple):
    widths: np.ndarray  # of each variable: the distance over which things change
    spreads: np.ndarray  # how far the noise moves each about a stable home; NaN if that is unknown
    rate: float  # of the fastest motion at home


@np.errstate(all="ignore")
def measure(
    dynamics: Dynamics,
    home: np.ndarray,
    centre: np.ndarray,
    rests: bool,
    stable: Resting,
    way: float,
) -> Scales:
    """Return the scales at home. `way` is the length of an escape, or 0.

    The terms are compared about `centre`. That is home, unless home is an arbitrary place.
    """
    count = len(home)
    slopes = resting.jacobians(dynamics, dynamics.drifts, home[None, :, None], np.zeros(1))[:, 0]
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    spreads = np.full(count, np.nan)
    if rests:
        spreads = np.fmin(_linear_spreads(dynamics, home, slopes), _reaches(dynamics, home))
    least = np.where(np.arange(count) == 0, way or spreads[0], spreads)
    is_root = rests or centre is not home
    balanced, _ = dimensions.balance(dynamics, centre, np.nan_to_num(least), _AT_REST * is_root)
    widths = np.fmax(np.fmin(balanced, _WIDEST * least), least)

    if stable.states.size:
        offsets = abs(stable.states.T - home)
        widths = np.maximum(widths, _OF_SWING * np.median(offsets, axis=0))
        widths = np.maximum(widths, _half_gap(stable.wells, home, widths))
    if dynamics.start:
        widths = np.maximum(widths, _OF_START * abs(dynamics.first_state - home))
    widths = np.where(dynamics.is_angle, 1.0, widths)

    rates = [
        abs(resting.eigenvalues(slopes)).max(),
        *(dynamics.strengths(home) / widths**2),
        *(abs(dynamics.drift(home)) / widths),
    ]
    return Scales(widths, spreads, float(np.nan_to_num(rates, posinf=0).max()))


def _linear_spreads(dynamics: Dynamics, home: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the standard deviations of the linearized equations; NaN for what they leave open.

    The covariance C solves Lyapunov's equation J C + C Jᵀ + 2 D gᵀg = 0. J is that of one unit, or
    of all together if one by itself is not stable.
    """
    count = len(home)
    g = np.nan_to_num(dynamics.noise(home), posinf=0, neginf=0)
    for J in slopes:
        if resting.eigenvalues(J).real.max() < 0:
            operator = np.kron(J, np.eye(count)) + np.kron(np.eye(count), J)
            C = np.linalg.pinv(operator, 0) @ (-2 * dynamics.D * g.T @ g).ravel()
            variances = C[:: count + 1]
            return np.sqrt(np.where(variances > 0, variances, np.nan))
    return np.full(count, np.nan)


def _reaches(dynamics: Dynamics, home: np.ndarray) -> np.ndarray:
    """Return the distance along each variable at which the force outweighs its noise, or NaN.

    In a well that is flat at the bottom, this is far less than the linear spread.
    """
    found = np.full(len(home), np.nan)
    for index in np.flatnonzero(dynamics.strengths(home) > 0):
        moves = np.outer(_DISTANCES, [-1, 1])
        state = home[:, None, None] + np.eye(len(home))[index][:, None, None] * moves
        means = ends.one_unit_at(dynamics, home, state)
        force = dynamics.drift(state, means=means)[index] - dynamics.drift(home)[index]
        is_held = (-moves * force > dynamics.strengths(home)[index]).any(axis=1)
        if is_held.any():
            found[index] = _DISTANCES[is_held.argmax()]
    return found


def _half_gap(wells: np.ndarray, home: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return half the way from the well at home to the next, in each variable; 0 without two."""
    if wells.shape[1] < 2:
        return np.zeros(len(home))
    first, second = sorted(wells.T, key=lambda well: np.linalg.norm((well - home) / widths))[:2]
    return abs(first - second) / 2
