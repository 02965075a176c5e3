"""The N units as a system: `full`, and `linear` with its own equations."""

import math
import re
from dataclasses import replace

import numpy as np

from gcbs.models import paper
from gcbs.models.system import System, any_of, single_from
from gcbs.models.units import equilibrium, landscape
from gcbs.models.units.stepper import alone, state_of, stepper
from gcbs.models.units.survey import Survey, survey
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.point import Point

# A sum of more rows than this loses too many digits in single precision.
_MOST_IN_SINGLE = 10_000


def system(point: Point) -> System:
    dynamics = point.dynamics
    found = _known(dynamics) if dynamics.is_paper or point.model == "linear" else survey(dynamics)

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
        alone(dynamics, found.single_from),
        _one_unit if point.N > 1 else None,
        (lambda N: system(replace(point, N=N))) if point.N > 1 else None,
    )


def _one_unit(point: Point, S: float) -> System | None:
    """The unit with q = 0."""
    fixed = {"S_held": S, "N_held": point.N}
    text = re.sub(r"\b(S|N)\b", r"\1_held", point.dynamics.equations.text)
    unit = replace(
        point, model="full", N=1, equations=text, parameters=dict(point.parameters) | fixed
    )
    _, forces = landscape.resting(unit.dynamics)
    return system(unit) if (forces == np.mean(unit.dynamics.drive.extremes)).sum() > 1 else None


def _known(dynamics: Dynamics) -> Survey:
    """The paper's units need no pilot run, nor the linear ones, which relax no faster."""
    D, wells = dynamics.D, np.array([[-1.0, 1.0] if dynamics.is_paper else [0.0]])
    reach = 1.5 + math.sqrt(max(-dynamics.theta, 0)) + 2.5 * D**0.25
    single = single_from(D / dynamics.N) if D > 1e-4 else math.inf
    return Survey(paper.step(dynamics, D), paper.RELAXATION, wells, wells, -reach, reach, single)
