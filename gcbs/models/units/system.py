"""The N units as a system: `full`, and `linear` with its own equations."""

import math
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gcbs.models import paper
from gcbs.models.system import System, any_of, single_from
from gcbs.models.units import equilibrium, pilot
from gcbs.models.units.state import all_in, drawn, units_of
from gcbs.models.units.stepper import MOST_IN_SINGLE, alone, stepper
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, spell, substitute
from gcbs.physics.point import Point
from gcbs.survey import landmarks


def system(point: Point) -> System:
    """Return the units at a point that is in a frame of its own scales."""
    dynamics = point.dynamics
    found = _known(dynamics) if point.has_known_scales else pilot.run(point)
    made, coordinate = _observed(point, found), _coordinate(dynamics, found.wells)
    if coordinate == point.observable and not point.angles:
        return made

    @cache
    def ranked() -> System:
        # An angle is not wrapped there, so that a whole turn shows.
        other = replace(point, observable=coordinate, angles=())
        diffusion = float(other.dynamics.diffusion(found.starts[None]).mean())
        return _observed(other, replace(found, diffusion=diffusion))

    return replace(made, ranked=ranked)


def _observed(point: Point, found: pilot.Pilot) -> System:
    """Return the system that gives the point's observable."""
    dynamics, several = point.dynamics, point.N > 1
    in_equilibrium = None if found.walls else equilibrium.start(dynamics, found.low, found.high)

    def together(states: np.ndarray) -> list[np.ndarray]:
        return [all_in(dynamics, state) for state in states.T]

    return System(
        point,
        stepper(dynamics, point.N, slaved=found.slaved, walls=found.walls),
        in_equilibrium or any_of(together(found.starts)),
        found.dt,
        found.tau,
        lambda: sorted(together(found.wells), key=lambda state: state[0]),
        found.diffusion,
        partial(drawn, dynamics, point.N),
        variables=point.N * len(dynamics.equations.variables),
        single_from=found.single_from if point.N <= MOST_IN_SINGLE else math.inf,
        alone=alone(dynamics, found.single_from, found.slaved, found.walls),
        unit=_one_unit if several else None,
        resized=(lambda N: system(replace(point, N=N))) if several else None,
        of_one=partial(stepper, dynamics, 1, False, found.slaved, found.walls) if several else None,
        bounded_up_to=found.bounded_up_to,
        push=found.push,
        gap=found.gap,
        order=found.order,
        loss=found.loss,
        doubt=found.doubt,
        is_whole=bool(in_equilibrium) or point.has_known_scales or _is_one_line(dynamics),
    )


def _is_one_line(dynamics: Dynamics) -> bool:
    """Whether each unit is one variable that feels no other. Only wells can then hold it."""
    return len(dynamics.equations.variables) == 1 and (dynamics.N == 1 or not dynamics.coupled)


def _coordinate(dynamics: Dynamics, wells: np.ndarray) -> str | None:
    """Return an observable that tells the wells apart well. None stands for S."""
    if wells.shape[1] < 2:
        return None
    terms: list[Tree] = []
    for name in dynamics.equations.variables:
        terms += [("cos", name), ("sin", name)] if name in dynamics.angles else [name]
    directions = np.random.default_rng(0).normal(size=(64, len(terms)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    places = np.sort(directions @ dynamics.evaluate(terms, wells))
    gaps = np.diff(places).min(axis=1)
    if not dynamics.angles and np.diff(np.sort(wells[0])).min() > gaps.max() / 10:
        return None
    best = zip(directions[gaps.argmax()], terms, strict=True)
    return "mean(" + " + ".join(f"{weight:.3f}*{spell(term)}" for weight, term in best) + ")"


def _one_unit(point: Point, state: np.ndarray, S: float) -> System | None:
    """Return the unit with q = 0 while the others hold the means; None if it has one well only.

    `S` is the mean of the observable in the well that the state is in.
    """
    dynamics, given = point.dynamics, point.dynamics.equations
    *_, means = dynamics.spread_out(units_of(dynamics, state))
    held = means | {"N": point.N} | ({} if point.observable else {"S": S})
    renamed = {name: f"held_{k}" for k, name in enumerate(held)}
    sides = (spell(substitute(side, renamed)) for side in given.sides)
    lines = [f"d{name}/dt = {side}" for name, side in zip(given.variables, sides, strict=True)]
    parameters = dict(point.parameters) | {renamed[name]: float(v) for name, v in held.items()}
    stated = {"equations": "; ".join(lines), "parameters": parameters}
    seen = f"mean(cos({point.angles[0]}))" if point.angles else None
    unit = replace(point, model="full", N=1, observable=seen, **stated)  # type: ignore[arg-type]
    forces = landmarks.of_point(unit).stable.F
    has_wells = (forces == np.mean(unit.dynamics.drive.extremes)).sum() > 1
    return system(unit) if has_wells else None


def _known(dynamics: Dynamics) -> pilot.Pilot:
    """Return what a pilot would find for the paper's units, or the slower linear ones."""
    D, wells = dynamics.D, np.array([[-1.0, 1.0] if dynamics.is_paper else [0.0]])
    reach = 1.5 + math.sqrt(max(-dynamics.theta, 0)) + 2.5 * D**0.25
    single = single_from(D / dynamics.N) if D > 1e-4 else math.inf
    dt, noise = paper.step(dynamics, D), D / dynamics.N
    return pilot.Pilot(dt, paper.TAU, wells, wells, -reach, reach, single, noise, gap=wells.max())
