"""The equation of a solved model at a point of parameters, and its periodic state."""

from functools import partial
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.calculus import minus
from gcbs.physics.drive import Drive
from gcbs.physics.outcome import Reason, doubt
from gcbs.physics.point import Point
from gcbs.survey import landmarks
from gcbs.survey.ends import ZERO
from gcbs.survey.landmarks import Survey
from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential
from gcbs.theory.fokker_planck import one_variable
from gcbs.theory.fokker_planck.diffusion import Domain, Equation, domain_of
from gcbs.theory.fokker_planck.mean_field import TWO_STATES, MeanField
from gcbs.theory.fokker_planck.refinement import TOLERANCE, Budget, Limit, Unresolved
from gcbs.theory.fokker_planck.state import State
from gcbs.theory.fokker_planck.tabulated import tabulated


def periodic_state(point: Point, budget: Budget, only_Omega: bool) -> tuple[State, float]:
    """Return the state, and the relative error that tabulating a potential adds to every result."""
    equation, domain, roughness = equation_of(point)
    if equation.coupled:
        return MeanField(equation, domain, budget), roughness
    return one_variable.find(equation, domain, budget, only_Omega), roughness


def equation_of(point: Point) -> tuple[Equation, Domain, float]:
    """Return the equation, the range of x that matters, and the roughness.

    The roughness is the relative error from tabulating the potential, and 0 if there is no table.
    """
    dynamics = point.dynamics
    drive = dynamics.drive if dynamics.driven else Drive(0.0, point.Omega, "rectangular")
    if point.model.startswith("exact_potential"):
        dynamics.need_paper(point.model)
        potential = {
            "exact_potential_infinite": partial(infinite_potential, D=point.D, theta=point.theta),
            "exact_potential_finite": partial(
                finite_potential, N=point.N, D=point.D, theta=point.theta
            ),
        }[point.model]
        return tabulated(lambda S: potential(S)[1], point.D / point.N, drive)
    equation = _stated(point, drive)
    return equation, domain_of(equation), 0.0


def _stated(point: Point, drive: Drive) -> Equation:
    dynamics, infinite = point.dynamics, point.model == "mean_field"
    dynamics.need_one_variable(point.model, infinite)
    if point.model == "exact_full" and point.N != 1:
        raise GcbsError(f"exact_full solves one unit, and N is {point.N}. Use the model full")
    survey = landmarks.of_point(point)
    noise = float(dynamics.strengths(survey.home)[0])
    if not 0 < noise < np.inf:
        raise GcbsError(f"{point.model} needs noise, and the coefficient of xi is 0 or undefined")
    _check_range(survey)
    coupled, (low, high) = infinite and dynamics.coupled, survey.interval
    # The flux is (f - d') p - d p', with Itô's drift f and the strength d of the noise. Itô's term
    # is d'/2, so f - d' is Stratonovich's drift less that term.
    velocity = minus(dynamics.drifts[0], dynamics.equations.ito_drifts[0])

    def mobility(x: np.ndarray) -> np.ndarray:
        return dynamics.strengths([x])[0] / noise

    def force(x: np.ndarray, S: Any, F: Any) -> np.ndarray:
        found = dynamics.evaluate([velocity], [x], F, 0.0, {"S": S} if coupled else None)[0]
        found = found / mobility(x) if dynamics.equations.multiplicative else found
        return np.where((low < x) & (x < high), found, np.nan)

    return Equation(
        force,
        noise if infinite else noise / point.N,  # The mean of linear units obeys their equation.
        drive,
        dynamics.symmetric,
        coupled,
        dynamics.degree("F") in (0, 1),
        mobility if dynamics.equations.multiplicative else None,
        {-end.inward: end.place for end in survey.ends if not end.is_reached},
        partial(dynamics.in_words, 0),
    )


def _check_range(survey: Survey) -> None:
    """Decline a range that is in pieces, or a density that an even grid cannot follow."""
    if survey.elsewhere is not None:
        raise Unresolved("a pole of the force or a zero of the noise divides the range; give start")
    for end in survey.ends:
        # The density goes as the distance to the power of the repulsion, over the noise's strength.
        if end.kind == ZERO and end.repulsion < end.noise_power - 1e-3:
            where = survey.dynamics.in_words(0, end.place)
            raise Unresolved(f"the density grows without bound at {where}; use the model full")


def reasons(state: State, limit: Limit, roughness: float) -> tuple[Reason, ...]:
    """Return why a solution may not be unique, or has missed its tolerance."""
    rough = "The slope of the potential is too rough to tabulate to the tolerance."
    found = (
        ("unresolved", state.doubt()),
        ("imprecise", limit.shortfall or rough * (roughness > TOLERANCE)),
    )
    return tuple(said(status, words) for status, words in found if words)


def said(status: str, words: str) -> Reason:
    """Return a reason in the solver's own words. The one that figures need has a code."""
    if words == TWO_STATES:
        return doubt("solved_in_one_well")
    return Reason(status, "words", {"words": words})
