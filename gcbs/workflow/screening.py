"""Refusing a point before any job starts, where that takes no simulation."""

import contextlib

import numpy as np

from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.models.units.translation import translate
from gcbs.physics.equations import PAPER
from gcbs.physics.point import Point
from gcbs.survey import framing, landmarks, tails


def check(point: Point, kind: str) -> None:
    """Raise what the point's job would raise about its equations, and name the point."""
    if point.equations == PAPER and not point.observable:
        return
    try:
        if MODELS[point.model].per_unit:
            translate(point.dynamics)
        if kind == "escape":  # Its units may well run off after they have escaped.
            landmarks.check_defined(point.dynamics)
        elif kind == "evolution":  # Nothing has to confine its units.
            framing.of_evolution(point, of_units=False)
        elif kind != "averages" and MODELS[point.model].exact:
            _check_solvable(framing.of_point(point))
        else:
            survey = landmarks.of_point(framing.of_point(point))
            tails.check_confined(survey)
            if MODELS[point.model].per_unit or (point.order and not point.is_limit):
                survey.check_connected()
    except GcbsError as error:
        raise GcbsError(f"{point.name}: {error}") from None


def _check_solvable(point: Point) -> None:
    # Imported here because SciPy is slow to load, and most studies never come this way.
    from gcbs.theory import models
    from gcbs.theory.numerics.refinement import Budget, Unresolved

    # Unresolved gives a row with that status, and is no failure.
    with contextlib.suppress(Unresolved), np.errstate(all="ignore"):
        models.system_of(point, Budget())
