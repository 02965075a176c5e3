"""When the two economies of a step are safe: single precision, and increments of four values.

The check of the step sees neither's error, since both of its runs share it.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gcbs.kernels import noise
from gcbs.models.system import single_from
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, evaluate
from gcbs.survey.landmarks import Survey

# The error of the mean force after a kick, over the spread of the force. For units with a tanh, the
# bias of Q_u was about as large.
_COARSENESS = 1e-3
_ROUNDING = 1e-3  # the most that single precision may change an expression, over its spread


def needs_double(dynamics: Dynamics, survey: Survey, units: np.ndarray) -> bool:
    """Whether single precision fails at any step, for units [unit, variable, sample] like these.

    It does where units come close to an end or to a 0/0, and where an expression is a small
    difference of large terms.
    """
    if dynamics.may_divide_by_zero or any(end.is_felt for end in survey.ends):
        return True
    state, q, means = dynamics.spread_out(units)
    given = dynamics.equations
    known = dynamics.values | means | dict(zip(given.variables, state, strict=True))
    known |= {"q": q, "F": dynamics.drive.strongest}
    single = {name: np.float32(value) for name, value in known.items()}
    trees = [*dynamics.drifts, *dynamics.terms.values(), given.observable]
    for tree in itertools.chain(trees, *given.coefficients):
        exact = evaluate(tree, known)
        scale = np.std(exact) if tree in trees else np.mean(abs(exact))
        if (
            np.std(exact)
            and not np.median(abs(_in_single(tree, single) - exact)) <= _ROUNDING * scale
        ):
            return True
    return False


def _in_single(tree: Tree, values: Mapping[str, Any]) -> Any:
    if isinstance(tree, tuple):
        operands = {f"{k}": _in_single(operand, values) for k, operand in enumerate(tree[1:])}
        return evaluate((tree[0], *operands), operands)
    return np.float32(evaluate(tree, values))


def shortest_in_single(dynamics: Dynamics, units: np.ndarray, slowest: float) -> float:
    """Return the shortest step whose noise stands clear of the rounding of single precision."""
    state, q, means = dynamics.spread_out(units)
    white = dynamics.strengths(state, q, means).mean(axis=(1, 2))
    # Each variable fluctuates as if it had a noise of its variance × the rate of relaxation.
    noises = np.minimum(units.var(axis=2).mean(axis=0) * slowest, np.where(white, white, np.inf))
    steps = list(map(single_from, noises / dynamics.N, abs(units).mean(axis=(0, 2))))
    if dynamics.equations.observable != "S":  # It may be a small difference of large means.
        of_observable = dynamics.observed(units).var() * slowest * len(units) / dynamics.N
        largest_mean = abs(np.array([*means.values()])).mean(axis=1).max()
        steps.append(single_from(of_observable, largest_mean))
    return max(steps)


def longest_bounded(
    dynamics: Dynamics, survey: Survey, units: np.ndarray, F: np.ndarray, dt: float
) -> float:
    """Return the longest step after whose kick the four-valued increments give the right means.

    They are exact for a polynomial of up to the fifth degree, but sample a narrow bend coarsely.
    """
    if any(end.is_felt for end in survey.walls):
        return 0.0
    terms = [term for term in dynamics.terms.values() if isinstance(term, tuple)]
    if dynamics.polynomial_degree <= 5 and not terms:
        return math.inf
    trees = (*dynamics.drifts, *terms)
    state, _, means = dynamics.spread_out(units[..., ::2, None])
    state = state[:, 0]
    F = F[::2, None]
    fine = np.linspace(-5, 5, 61)
    gaussian = np.exp(-(fine**2) / 2) / np.exp(-(fine**2) / 2).sum()
    spread = np.nanstd(dynamics.evaluate(trees, state, F, 0.0, means), axis=(1, 2))

    def is_right(kick: np.ndarray) -> bool:
        true, found = (
            dynamics.evaluate(trees, state + kick * values, F, 0.0, means) @ chances
            for values, chances in ((fine, gaussian), (noise.VALUES, noise.CHANCES))
        )
        miss = np.nan_to_num(found - true, posinf=0, neginf=0).std(axis=1)
        return bool((miss <= _COARSENESS * spread + 1e-12).all())

    coefficients = dynamics.noise(state, 0.0, means)
    for step in dt * 2.0 ** np.arange(2, -8, -0.5):
        if all(map(is_right, coefficients * math.sqrt(2 * dynamics.D * step))):
            return float(step)
    return 0.0
