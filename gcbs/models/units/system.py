"""The N units as a system: `full`, and `linear` with its own equations."""

import math
import re
from dataclasses import replace

import numpy as np

from gcbs.models import paper
from gcbs.models.system import System, any_of, single_from
from gcbs.models.units import equilibrium, noiseless, pilot
from gcbs.models.units.stepper import MOST_IN_SINGLE, alone, state_of, stepper
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.point import Point


def system(point: Point) -> System:
    dynamics = point.dynamics
    found = (
        _known(dynamics) if dynamics.is_paper or point.model == "linear" else pilot.run(dynamics)
    )

    def together(states: np.ndarray) -> list[np.ndarray]:
        return [state_of(np.tile(state, (point.N, 1))) for state in states.T]

    start = equilibrium.start(dynamics, found.low, found.high) or any_of(together(found.starts))
    return System(
        point,
        stepper(dynamics, point.N),
        start,
        found.dt,
        found.tau,
        lambda: together(found.wells),
        found.single_from if point.N <= MOST_IN_SINGLE else math.inf,
        alone(dynamics, found.single_from),
        _one_unit if point.N > 1 else None,
        (lambda N: system(replace(point, N=N))) if point.N > 1 else None,
        found.bounded_up_to,
    )


def _one_unit(point: Point, S: float) -> System | None:
    """Return the unit with q = 0 while the others hold S fixed; None if it has one well only."""
    fixed = {"S_held": S, "N_held": point.N}
    text = re.sub(r"\b(S|N)\b", r"\1_held", point.dynamics.equations.text)
    unit = replace(
        point, model="full", N=1, equations=text, parameters=dict(point.parameters) | fixed
    )
    _, forces = noiseless.resting(unit.dynamics)
    return system(unit) if (forces == np.mean(unit.dynamics.drive.extremes)).sum() > 1 else None


def _known(dynamics: Dynamics) -> pilot.Pilot:
    """Return what a pilot would find for the paper's units, or the slower linear ones."""
    D, wells = dynamics.D, np.array([[-1.0, 1.0] if dynamics.is_paper else [0.0]])
    reach = 1.5 + math.sqrt(max(-dynamics.theta, 0)) + 2.5 * D**0.25
    single = single_from(D / dynamics.N) if D > 1e-4 else math.inf
    return pilot.Pilot(paper.step(dynamics, D), paper.TAU, wells, wells, -reach, reach, single)
