"""Refusing a point before any job starts, where that takes no simulation."""

import contextlib

import numpy as np

from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.models.units.noiseless import check_confined, check_connected, check_defined, resting
from gcbs.models.units.translation import translate
from gcbs.physics.equations import PAPER
from gcbs.physics.point import Point


def check(point: Point, kind: str) -> None:
    """Raise what the point's job would raise about its equations, and name the point."""
    if point.equations == PAPER and not point.observable:
        return
    try:
        if kind == "averages" and MODELS[point.model].exact:
            check_confined(point.dynamics)
        elif MODELS[point.model].exact:
            _check_solvable(point)
        elif MODELS[point.model].per_unit:
            translate(point.dynamics)
            if kind == "escape":  # Its units may well run off after they have escaped.
                check_defined(point.dynamics)
            else:
                check_confined(point.dynamics)
                if point.dynamics.may_divide_by_zero:  # The search is too slow for every point.
                    check_connected(point.dynamics, resting(point.dynamics)[0])
    except GcbsError as error:
        raise GcbsError(f"{point.name}: {error}") from None


def _check_solvable(point: Point) -> None:
    # Imported here because SciPy is slow to load, and most studies never come this way.
    from gcbs.theory.fokker_planck.problem import equation_of
    from gcbs.theory.fokker_planck.refinement import Unresolved

    # Unresolved gives a row with that status, and is no failure.
    with contextlib.suppress(Unresolved), np.errstate(all="ignore"):
        equation_of(point)
