"""The step of N units at a point, and their states."""

import math

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.cache import has_only_avx2
from gcbs.kernels.tracing import Fixed
from gcbs.models.system import Alone, Stepper
from gcbs.models.units.scheme import ARRAYS, Parameters, diffusion, step
from gcbs.models.units.translation import translate
from gcbs.models.units.walls import Wall
from gcbs.physics.dynamics import Dynamics, quantiles

# From this many rows of state on, LANES realizations outgrow a core's caches, and one realization
# has enough rows to hide the latency of a sum across the lanes.
_ALONE_FROM = 600
MOST_IN_SINGLE = 10_000  # A sum of more rows than this loses too many digits in single precision.


def stepper(
    dynamics: Dynamics,
    N: int,
    spread: bool = False,
    slaved: bool = False,
    walls: tuple[Wall, ...] = (),
) -> Stepper:
    """Return the step of N units, in rows or spread over the lanes. A pilot takes a small N."""
    given, found = dynamics.equations, translate(dynamics)
    rows = math.ceil(N / LANES) if spread else N
    q = quantiles(N) if "q" in given.names else np.zeros(1)
    q = np.resize(q, (rows, LANES)) if spread else np.outer(q, np.ones(LANES))
    spare = np.arange(LANES)[None] >= N - LANES * (rows - 1)
    own = rows * given.own_noises
    both = own + len(given.noises) - given.own_noises
    strength, centre = cubic(dynamics)
    q, spare = q.astype("f4"), spare.astype("f4")
    parameters = Parameters(
        found.unit,
        N,
        dynamics.D,
        found.constants,
        q,
        strength,
        centre,
        spread,
        rows,
        spare,
        own,
        both,
        slaved,
        walls,
        Fixed(LANES if spread else _lanes_at_once(dynamics, N)),
    )
    work = ARRAYS, rows * max(len(given.variables), found.kept)
    increments = {"nothing": both, "one variable": rows}.get(found.unit.noise_feels, 2 * both)
    return Stepper(step, parameters, increments, work, diffusion if found.unit.kicks else None)


def _lanes_at_once(dynamics: Dynamics, N: int) -> int:
    """Return a quarter of the lanes where all of them would overflow AVX2's sixteen registers.

    That gains a tenth to a fifth for units of several variables. It loses as much where there is
    too little other work to hide the latency of each operation: with few units, or with functions.
    """
    is_crowded = len(dynamics.equations.variables) > 1 and has_only_avx2()
    return LANES // 4 if is_crowded and N >= 8 and dynamics.polynomial_degree < math.inf else LANES


def alone(
    dynamics: Dynamics, single_from: float, slaved: bool, walls: tuple[Wall, ...]
) -> Alone | None:
    N, variables = dynamics.N, len(dynamics.equations.variables)
    if N * variables < _ALONE_FROM:
        return None

    def spread(column: np.ndarray) -> np.ndarray:
        units = np.resize(column[1:], (math.ceil(N / LANES), LANES, variables))
        return np.vstack([np.full(LANES, column[0]), units.swapaxes(1, 2).reshape(-1, LANES)])

    return Alone(stepper(dynamics, N, True, slaved, walls), spread, single_from)


def cubic(dynamics: Dynamics) -> tuple[float, float]:
    """Return `Parameters.cubic` and `centre`; 0 unless the force is one cubic at any S, F, q."""
    given = dynamics.equations
    is_simple = len(given.variables) == len(given.noises) == given.own_noises == 1
    if not is_simple or given.multiplicative or dynamics.polynomial_degree != 3:
        return 0.0, 0.0
    mean, F, q = np.array([[0, 0.7, 0, 0], [0, 0, 0.7, 0], [0, 0, 0, 0.7]])[..., None]
    f = dynamics.drift([np.arange(-1.0, 3)], F, q, dict.fromkeys(dynamics.terms, mean))[0]
    third, second = np.diff(f, 3)[:, 0], np.diff(f, 2)[:, 0]
    noise = dynamics.noise([0.0], q).ravel()
    if not third[0] < 0 or np.ptp([third, second, noise], axis=1).max() > 1e-9 * abs(third[0]):
        return 0.0, 0.0
    return float(-third[0] / 6 * noise[0] ** 2), float(-second[0] / third[0])
