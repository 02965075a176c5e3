"""The deterministic system that each solved model stands for."""

from collections.abc import Callable
from dataclasses import replace
from functools import wraps

from gcbs.physics.closure import ORDERS
from gcbs.physics.drive import Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import names
from gcbs.physics.outcome import Outcome
from gcbs.physics.point import Point
from gcbs.survey import conversion, landmarks
from gcbs.theory import closure
from gcbs.theory.fokker_planck import problem, self_consistency
from gcbs.theory.numerics.refinement import Budget
from gcbs.theory.small_system import Description, SmallBalance, SmallSystem
from gcbs.theory.system import Balance, System

Solver = Callable[..., Outcome]
# The models of a few components, by name. Any other is a density.
DESCRIPTIONS: dict[str, Callable[[Dynamics], Description]] = {
    f"mean_field_cumulant{order}": closure.of_order(order) for order in ORDERS
}


def dynamics_of(point: Point) -> Dynamics:
    """Return what the units obey. In the limit, none of them has any effect on a mean."""
    return landmarks.of_point(point).dynamics


def system_of(point: Point, budget: Budget) -> System:
    """Return the motion of a point that is in its frame, at the coarsest resolution."""
    if point.model in DESCRIPTIONS:
        return SmallSystem(DESCRIPTIONS[point.model](dynamics_of(point)), _drive(point), budget)
    from gcbs.theory.fokker_planck.chain import Chain  # which loads SciPy, and that is slow

    return Chain(problem.region_of(point), 0, budget)


def from_start(point: Point, of_units: bool, budget: Budget) -> System:
    """Return the same for an evolution, which needs no stationary state."""
    if point.model in DESCRIPTIONS:
        description = DESCRIPTIONS[point.model](replace(point.dynamics, N=landmarks.INFINITE))
        return SmallSystem(description, _drive(point), budget, [description.first()[0]])
    from gcbs.theory.fokker_planck import transient

    return transient.of_point(point, of_units, budget)


def _drive(point: Point) -> Drive:
    return replace(point.dynamics.drive, A=point.A * point.dynamics.driven)


def balance_of(point: Point) -> Balance:
    """Return the equation of the stationary states of an undriven point that is in its frame."""
    if point.model in DESCRIPTIONS:
        return SmallBalance(DESCRIPTIONS[point.model](dynamics_of(point)))
    return self_consistency.of_survey(landmarks.of_point(point))


def at_its_size(point: Point) -> Point:
    """Return a point of the limit with an infinite N, if its observable holds one.

    That of a mean drift may, through Itô's term. Restating the point would put in its own N.
    """
    holds_N = "N" in names(point.dynamics.equations.observable)
    return replace(point, N=landmarks.INFINITE) if point.is_limit and holds_N else point


def solver(at_Omega: bool) -> Callable[[Solver], Solver]:
    """Make a solver work at the size and in the frame of its point. See `conversion.solver`."""

    def decorate(solve: Solver) -> Solver:
        in_frame = conversion.solver(at_Omega)(solve)
        return wraps(solve)(lambda point, *arguments: in_frame(at_its_size(point), *arguments))

    return decorate
