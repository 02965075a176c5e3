"""The rates of the equations in a set of states, and the time step that they allow.

A step is the inverse of a weighted rate. Each weight was set by measuring the bias of Q_u for units
in which that rate dominates, and keeps it near 0.1 %. The driver checks the step in any case.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.paper import climbing_step
from gcbs.models.units.stepper import cubic
from gcbs.physics.calculus import derivative
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import nodes
from gcbs.survey.ends import kept_off
from gcbs.survey.landmarks import Survey
from gcbs.survey.resting import eigenvalues, jacobians

# Over a relaxation, Runge-Kutta errs by (λ dt)⁴/120, which is 0.05 % at λ dt = 1/2. A cubic force
# takes a longer step, since its fastest rates are met only in brief visits to its walls.
_OF_DRIFT, _OF_CUBIC = 2, 1.6
# The splitting errs by the square of dt times the rate at which the noise carries a unit across the
# bends of the drift. An angle's diffusion around its circle is such a rate too.
_OF_BENDS = 4
# A noise g(x) changes ln x with the variance 2 D g'² dt, which this keeps to 1/4.
_OF_STRETCHING = 8
_WIDTH = 0.05  # of the states' spread: slopes over it see a jump, and leave a smooth force as it is
_WAVES = ("sin", "cos", "tan")
_APART = 3  # A slaved variable is at least this many times faster than the others.


class Rates(NamedTuple):
    fastest: float  # which limits the step
    slowest: float  # of relaxation
    if_slaved: float  # It is below the fastest where the rule for a slaved variable gains.


def rates(dynamics: Dynamics, survey: Survey, units: np.ndarray, F: np.ndarray) -> Rates:
    """Return the rates that the states [unit, variable, sample] show, each under its F."""
    width = _WIDTH if units.shape[2] > LANES else 0.0
    units = _off_the_walls(survey, units, units)
    J = jacobians(dynamics, dynamics.drifts, units, F, width * (not survey.walls))
    turning = 0.0
    if dynamics.angles:
        J, turning = _with_angles(dynamics, units, F, J)
    values = eigenvalues(J)
    is_cubic = units.shape[1] == 1 and dynamics.polynomial_degree == 3
    # The error grows as the fourth power of a rate, so that is what is averaged.
    typical = np.mean(abs(values).max(axis=(0, 2)) ** 4) ** (1 / 4)
    fastest = float(max((_OF_CUBIC if is_cubic else _OF_DRIFT) * typical, turning))
    slowest = float(np.sqrt(np.mean(abs(values.real).min(axis=2) ** 2, axis=1)).min())
    if cubic(dynamics)[0] or not fastest:
        return Rates(fastest, slowest, fastest)  # The skewed kick mends the bends.
    # A slaved variable only has to stay stable, also in the check at twice the step.
    is_slaved = not dynamics.angles and _is_slaved(dynamics, J, *dynamics.spread_out(units))
    if_slaved = fastest / 2 if is_slaved else fastest
    # The noise's rates are means of squares, for which every third of many states is enough.
    every = slice(None, None, 3 if width else 1)
    of_noise = _of_noise(dynamics, survey, units[..., every], F[every], fastest, width)
    return Rates(max(fastest, of_noise), slowest, max(if_slaved, of_noise))


def _of_noise(
    dynamics: Dynamics,
    survey: Survey,
    units: np.ndarray,
    F: np.ndarray,
    fastest: float,
    width: float,
) -> float:
    """Return the weighted rate at which the noise changes the slopes of the drift, or its own size.

    The cube of the first is D (g f'')², and f'' is taken over the kick of one step.
    """
    bends = stretching = 0.0
    noises = dynamics.noise(*dynamics.spread_out(units))
    width *= not survey.walls
    fastest = max(fastest, survey.scales.rate)  # At the bottom of a flat well it is all but 0.
    for g, column in zip(noises, dynamics.equations.coefficients, strict=True):
        kick = g.swapaxes(0, 1) * math.sqrt(2 * dynamics.D / fastest)
        kicked = (_off_the_walls(survey, units + way * kick, units) for way in (1, -1))
        ahead, behind = (
            jacobians(dynamics, dynamics.drifts, y, F, width, both=False)[0] for y in kicked
        )
        bends += _mean_square(ahead - behind) * fastest / 8
        if dynamics.equations.multiplicative:
            stretching += dynamics.D * _mean_square(jacobians(dynamics, column, units, F))
    return max(_OF_BENDS * bends ** (1 / 3), _OF_STRETCHING * stretching)


def _off_the_walls(survey: Survey, units: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the units, but none right at a wall. The rates there grow without bound."""
    return kept_off(survey.walls, units.swapaxes(0, 1), typical.swapaxes(0, 1)).swapaxes(0, 1)


def _is_slaved(dynamics: Dynamics, J: np.ndarray, *units: Any) -> bool:
    """Whether one variable is far faster than all else, and no noise kicks it.

    It then follows the others closely at any step that is stable, as in an excitable unit.
    """
    squares = np.nan_to_num(J[0] * J[0].swapaxes(1, 2)).mean(axis=0)  # of rates and frequencies
    fast = squares.diagonal().argmax()
    others = np.delete(abs(squares).ravel(), fast * (len(squares) + 1))
    is_apart = others.size and squares[fast, fast] > _APART**2 * others.max()
    return bool(is_apart and not dynamics.strengths(*units)[fast].any())


def _mean_square(matrices: np.ndarray) -> float:
    """Return that of each matrix's largest eigenvalue."""
    return float(np.mean(abs(eigenvalues(matrices)).max(axis=-1) ** 2))


def _with_angles(
    dynamics: Dynamics, units: np.ndarray, F: np.ndarray, J: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the Jacobians with the diffusion around the circle, and the rate of turning."""
    angles = dynamics.is_angle
    strengths = dynamics.strengths(*dynamics.spread_out(units))
    own = np.diag(np.nanmean(strengths, axis=(1, 2)) * angles)
    J = J - np.array([own, own / dynamics.N])[:, None]
    trees = (*dynamics.drifts, dynamics.equations.observable)
    before, after = (
        dynamics.evaluate(trees, state, F, q, means)
        for state, q, means in map(dynamics.spread_out, (units, units + angles[:, None]))
    )
    speed = math.sqrt(np.nanmean(before[:-1][angles] ** 2))
    turning = max(_OF_DRIFT * speed, _OF_BENDS * own.max())
    # If nothing changes when all units turn together, that slow motion plays no part.
    return J[:1] if np.allclose(before, after) else J, turning


def of_waves(dynamics: Dynamics, units: np.ndarray, F: np.ndarray) -> float:
    """Return the weighted rate at which these units pass through the sines in their equations.

    Where units run far along a periodic force, its slopes are lost in a finite difference.
    """
    variables = dynamics.equations.variables
    trees = [*dynamics.drifts, *itertools.chain(*dynamics.equations.coefficients)]
    parts = (node for tree in (*trees, *dynamics.terms.values()) for node, _ in nodes(tree))
    phases = {part[1] for part in parts if isinstance(part, tuple) and part[0] in _WAVES}
    if not phases:
        return 0.0
    state, q, means = dynamics.spread_out(units)
    drift, noise = dynamics.drift(state, F, q, means), dynamics.noise(state, q, means)
    fastest = 0.0
    for phase in phases:
        slopes = dynamics.evaluate([derivative(phase, v) for v in variables], state, F, q, means)
        speed = math.sqrt(np.nanmean((slopes * drift).sum(axis=0) ** 2))
        diffusion = dynamics.D * np.nanmean(((slopes * noise).sum(axis=1) ** 2).sum(axis=0))
        fastest = max(fastest, _OF_DRIFT * speed, _OF_BENDS * float(diffusion))
    return fastest


def hopping_step(survey: Survey) -> float:
    """Return `climbing_step` for the lowest barrier out of each well, for one variable."""
    dynamics, (states, F, _) = survey.dynamics, survey.stable
    climbs: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for held in np.unique(F) if len(states) == 1 else []:
        wells = states[0, held == F]
        for k in range(len(wells) - 1):
            x, dx = np.linspace(wells[k], wells[k + 1], 128, retstep=True)
            force = dynamics.drift([x], held)[0]
            noise = dynamics.strengths([x])[0]
            for way in (-1, 1) if noise.min() > 1e-6 * noise.max() else ():
                # In units of the noise at each place.
                against = np.maximum(way * force, 1e-100) / np.sqrt(noise)
                barrier = (against / np.sqrt(noise)).sum() * dx
                climbs.setdefault((k, way), []).append((barrier, against.max()))
    easiest = map(min, climbs.values())
    return min((climbing_step(f, barrier, 1) for barrier, f in easiest), default=math.inf)
