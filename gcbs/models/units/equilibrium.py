"""A start from the undriven equilibrium, for units that have one in closed form.

It spares the slow hopping by which weakly coupled units would find it.
"""

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import Start
from gcbs.models.units.state import state_of
from gcbs.physics.dynamics import Dynamics


def start(dynamics: Dynamics, low: float, high: float) -> Start | None:
    """Return it for identical units of one variable under a force f(x) + cS; else None.

    The units have to stay between `low` and `high`.

    Given the field h, the units are independent; h itself has the weight exp(-Nh²/2cD) Z(h)^N.
    Repulsive coupling has no such form, and starts from h = 0.
    """
    given = dynamics.equations
    is_plain = not (given.multiplicative or dynamics.angles or dynamics.start)
    if not is_plain or len(given.variables) > 1 or given.own_noises < len(given.noises):
        return None
    if any(dynamics.degree(name) != 0 for name in {"q", *dynamics.terms} - {"S"}):
        return None
    x, dx = np.linspace(low, high, 256, retstep=True)
    means = dict.fromkeys(dynamics.terms, np.array([[0.0], [1.0]]))
    force, coupled = dynamics.drift([x - dx / 2], means=means)[0]
    c, N, D = float((coupled - force).mean()), dynamics.N, float(dynamics.strengths([0.0])[0])
    constant = np.ptp(coupled - force) <= 1e-9 * abs(force).max()
    if dynamics.degree("S") not in (0, 1) or not constant or D == 0 or (c < 0 and low + high):
        return None
    h = max(c, 0) * np.linspace(low, high, 128)
    exponent = (np.outer(h, x) + force.cumsum() * dx) / D
    peak = exponent.max(axis=1)
    cumulative = np.exp(np.maximum(exponent - peak[:, None], -700)).cumsum(axis=1)
    log_weight = N * (peak + np.log(cumulative[:, -1]) - h**2 / (2 * (c or 1) * D))
    of_field = np.exp(log_weight - log_weight.max()).cumsum()
    # Row k is shifted to run from k to k + 1, so that one search serves every lane's field.
    of_unit = (np.arange(len(h))[:, None] + cumulative / cumulative[:, -1:]).ravel()

    def draw(rng: np.random.Generator) -> np.ndarray:
        field = of_field.searchsorted(rng.random(LANES) * of_field[-1])
        units = x[of_unit.searchsorted(field[:, None] + rng.random((LANES, N))) % len(x)]
        return state_of(dynamics, units.T[:, None])

    return draw
