"""The models by name. Importing this compiles nothing."""

import math
from dataclasses import dataclass

from gcbs.physics.point import Point


@dataclass(frozen=True)
class Model:
    module: str
    finer: float = 1  # how many times shorter its time step is than that of the N units
    cost: float = 0  # rough nanoseconds per step and realization, for estimates of run time
    per_unit: bool = False  # whether that cost grows with N
    histogram: bool = False  # whether it needs U^(N) measured first
    exact: bool = False  # whether it is solved, not sampled


ORDERS = range(2, 9)
_SOLVED = Model("gcbs.theory.fokker_planck.exact", exact=True)

# The closures with multiplicative noise take short steps to avoid blow-ups, not for accuracy.
MODELS = {
    "full": Model("gcbs.models.full", cost=1, per_unit=True),
    "linear": Model("gcbs.models.linear", cost=1, per_unit=True),
    "gaussian": Model("gcbs.models.closures.gaussian", finer=2, cost=5),
    "third": Model("gcbs.models.closures.third", finer=6, cost=12),
    "potential_infinite": Model("gcbs.models.potentials.infinite", cost=12),
    "potential_finite": Model("gcbs.models.potentials.finite", cost=12, histogram=True),
    **{f"cumulant{k}": Model("gcbs.models.closures.cumulant", 3 * k, 2 * k**2) for k in ORDERS},
    "mean_field": _SOLVED,
    "exact_full": _SOLVED,
    "exact_linear": _SOLVED,
    "exact_potential_infinite": _SOLVED,
    "exact_potential_finite": _SOLVED,
}


def default_dt(point: Point) -> float:
    """A step that keeps the bias of Q_u near 0.1 % or less.

    It follows the fastest relaxation that a unit meets: in the tilted well, through the coupling,
    and far out on the quartic wall, where the noise throws it.
    """
    well = 1.0
    for _ in range(40):
        well = (well + point.A) ** (1 / 3)
    coupling = max(point.theta, -2 * point.theta)
    rate = math.hypot(1.5 * (3 * well**2 - 1 + coupling), 12 * math.sqrt(point.D))
    return min(1 / rate / MODELS[point.model].finer, _escape_dt(point))


def _escape_dt(point: Point) -> float:
    """The step at which a climb over the barrier tilts each increment by under 0.9 of its size.

    The increments are bounded, so they would make a steeper climb too rare. Barriers above 15
    times the noise are never climbed in a run, and need no shorter step.
    """
    depth = 1 + max(-point.theta, 0)  # repulsion deepens each unit's well
    steepest = 2 * (depth / 3) ** 1.5
    if (opposing := steepest - point.A) <= 0:
        return math.inf
    barrier = depth**2 / 4 * (opposing / steepest) ** 1.5
    noise = point.D if MODELS[point.model].per_unit else point.D / point.N
    return 0.9**2 * max(noise, barrier / 15) / (2 * opposing**2)
