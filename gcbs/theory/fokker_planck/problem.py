"""The density of a solved model at a point of parameters."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.drive import Drive
from gcbs.physics.point import Point
from gcbs.survey import landmarks
from gcbs.survey.ends import ZERO, End
from gcbs.survey.landmarks import Survey
from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential
from gcbs.theory.fokker_planck import self_consistency
from gcbs.theory.fokker_planck.domain import NO_MEANS, Region, enclosing
from gcbs.theory.fokker_planck.equation import Stated, felt_means
from gcbs.theory.fokker_planck.tabulated import tabulated
from gcbs.theory.numerics.refinement import Unresolved
from gcbs.theory.undriven import roots


def region_of(point: Point) -> Region:
    """Return the point's equation, with the range of x that matters."""
    dynamics = point.dynamics
    if point.model.startswith("exact_potential"):
        dynamics.need_paper(point.model)
        potential = {
            "exact_potential_infinite": partial(infinite_potential, D=point.D, theta=point.theta),
            "exact_potential_finite": partial(
                finite_potential, N=point.N, D=point.D, theta=point.theta
            ),
        }[point.model]
        drive = dynamics.drive if dynamics.driven else Drive(0.0, point.Omega, "rectangular")
        return tabulated(lambda S: potential(S)[1], point.D / point.N, drive)
    survey = landmarks.of_point(point)
    survey = replace(survey, dynamics=replace(survey.dynamics, drive=dynamics.drive))
    equation = equation_of(point, survey)
    _check_bounded(survey, survey.ends)
    if not (equation.felt or equation.is_diverse):
        return Region(equation, NO_MEANS)
    if equation.felt == ("S",) and equation.is_linear_in_means and not equation.is_diverse:
        return enclosing(equation)
    return _between_extremes(equation)


def equation_of(point: Point, survey: Survey) -> Stated:
    """Return the point's own equation, unless an even grid cannot follow its density."""
    dynamics = point.dynamics
    dynamics.need_one_variable(point.model, point.is_limit)
    if point.model == "exact_full" and point.N != 1:
        raise GcbsError(f"exact_full solves one unit, and N is {point.N}. Use the model full")
    felt = felt_means(dynamics) if dynamics.coupled else ()
    equation = Stated(survey, felt if point.is_limit else None)
    if not 0 < equation.noise < np.inf:
        cause = (
            "the coefficient of xi is 0 or undefined" if point.D else "D is 0. Use the model full"
        )
        raise GcbsError(f"{point.model} needs noise, and {cause}")
    _check_range(survey)
    return equation


def _check_range(survey: Survey) -> None:
    """Decline a range that is in pieces, or a density that an even grid cannot follow."""
    for end in survey.ends if survey.dynamics.angles else ():
        where = survey.dynamics.in_words(0, end.place)
        raise Unresolved(f"the circle is cut at {where}, {end.kind}")
    if survey.elsewhere is not None:
        raise Unresolved("a pole of the force or a zero of the noise divides the range; give start")
    _check_bounded(survey, [end for end in survey.ends if not end.is_approached])


def _check_bounded(survey: Survey, ends: Iterable[End]) -> None:
    """Decline a density that has a pole at one of these ends. One that is only approached takes
    an infinite time to form it.
    """
    for end in ends:
        # The density goes as the distance to the power of the repulsion, over the noise's strength.
        if end.kind == ZERO and end.repulsion < end.noise_power - 1e-3:
            where = survey.dynamics.in_words(0, end.place)
            raise Unresolved(f"the density grows without bound at {where}; use the model full")


def _between_extremes(equation: Stated) -> Region:
    """Return the region of the states in which a constant F at either extreme holds the units.

    It is no proven bound, so a state that touches its ends is solved again in a wider one.
    """
    means = []
    spacings = []
    for F in {equation.pushes.min(), equation.pushes.max()}:
        balance = self_consistency.of_survey(equation.survey, float(F))
        spacings.append(balance.layout.spacing)
        if equation.is_circle:  # Its range is known, and only the stiffness is in question.
            means += list(balance.trial_means().T)
        elif equation.felt:
            guesses = balance.guesses()
            outermost = [*guesses.argmin(axis=1), *guesses.argmax(axis=1)]
            guesses = guesses[:, [*outermost, *range(4 * balance.size)]]
            means += [balance.felt(z) for z in roots.from_guesses(balance, guesses, 1e-4)]
    if not equation.felt:
        return Region(equation, NO_MEANS, min(spacings))
    if not means:  # Then the range of units that are all at home serves, or shows what is amiss.
        means = [equation.terms(equation.felt, equation.survey.home, 0.0)[:, 0]]
    return Region(equation, np.array(means), min(spacings))
