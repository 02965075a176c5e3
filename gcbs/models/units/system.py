"""The N units as a system: `full`, and `linear` with its own equations."""

import math

import numpy as np

from gcbs.models import paper
from gcbs.models.system import System, any_of, single_from
from gcbs.models.units import equilibrium
from gcbs.models.units.stepper import alone, state_of, stepper
from gcbs.models.units.survey import Survey, survey
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.point import Point

# A sum of more rows than this loses too many digits in single precision.
_MOST_IN_SINGLE = 10_000


def system(point: Point) -> System:
    dynamics = point.dynamics
    found = _known(dynamics) if dynamics.is_paper else survey(dynamics)

    def together(states: np.ndarray) -> list[np.ndarray]:
        return [state_of(np.tile(state, (point.N, 1))) for state in states.T]

    start = equilibrium.start(dynamics, found.low, found.high) or any_of(together(found.starts))
    return System(
        point,
        stepper(dynamics, point.N),
        start,
        found.dt,
        found.relaxation,
        lambda: together(found.wells),
        found.single_from if point.N <= _MOST_IN_SINGLE else math.inf,
        alone(dynamics),
    )


def _known(dynamics: Dynamics) -> Survey:
    """The paper's units need no pilot run."""
    D, wells = dynamics.D, np.array([[-1.0, 1.0]])
    reach = 1.5 + math.sqrt(max(-dynamics.theta, 0)) + 2.5 * D**0.25
    single = single_from(D / dynamics.N) if D > 1e-4 else math.inf
    return Survey(paper.step(dynamics, D), paper.RELAXATION, wells, wells, -reach, reach, single)
