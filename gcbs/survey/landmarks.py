"""The survey of a point: where its units rest, what bounds their range, and their scales.

Samplers and solvers take all of this from here. Its numbers are in the frame of the point.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.calculus import plus
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree
from gcbs.physics.point import Point
from gcbs.survey import ends, resting, scales
from gcbs.survey.ends import End
from gcbs.survey.resting import Resting

_MOST_HOMES = 8  # states whose ranges are examined. A periodic force has no last well.
# Where nothing rests, a home is sought at these distances from some state, in widths of the frame.
_TRIALS = (0.1, -0.1, 1.1, -1.1, 11, -11, 110, -110)
_AT_END = 1e-7  # widths. A start may reach this far beyond an end, whose place is rounded.
INFINITE = 10**15  # units: so many that one of them has no effect on a mean


class _Cell(NamedTuple):
    """A state, with the ends of the range that a unit can reach from it."""

    state: np.ndarray
    ends: tuple[End, ...]

    def holds(self, other: "_Cell") -> bool:
        return bool(ends.are_inside(self.ends, other.state[:, None])[0])


@dataclass(frozen=True, eq=False)
class Survey:
    dynamics: Dynamics
    home: np.ndarray  # a state that the units visit; if they have a stable one, it is that
    ends: tuple[End, ...]  # of the range about it
    stable: Resting  # the stable states that count
    resting: Resting  # all, also the unstable ones and those out of reach
    elsewhere: np.ndarray | None = None  # a stable state that neither reaches home nor is reached
    rests: bool = False  # whether home is a stable state of the drift, in either calculus
    beside: np.ndarray | None = None  # the place that an arbitrary home was chosen next to
    way: float = 0.0  # of an escape: how far its first variable has to go, with the sign

    @cached_property
    def scales(self) -> scales.Scales:
        centre = self.home if self.beside is None else self.beside
        return scales.measure(
            self.dynamics, self.home, centre, self.rests, self.stable, abs(self.way)
        )

    @property
    def walls(self) -> tuple[End, ...]:
        """The ends that a time step could cross."""
        return tuple(end for end in self.ends if not end.is_approached)

    @property
    def interval(self) -> tuple[float, float]:
        """The range of the first variable. It spans a vanishing noise between two homes."""
        bounding = self.ends if self.elsewhere is None else self.walls
        places = {end.inward: end.place for end in bounding if end.variable == 0}
        return places.get(1, -np.inf), places.get(-1, np.inf)

    def check_start(self) -> None:
        """Refuse a spread start that reaches beyond an end of the range."""
        for end in self.walls:
            start = self.dynamics.starts[end.variable]
            if start.width and (end.inward * (np.array(start.range) - end.place) < -_AT_END).any():
                raise GcbsError(
                    f"the start reaches beyond {self.dynamics.in_words(end.variable, end.place)}, "
                    f"{end.kind}. Narrow it, or use uniform(low, high)"
                )

    def check_connected(self) -> None:
        """Refuse wells that cannot reach each other, unless the symmetry gives their weights."""
        dynamics = self.dynamics
        if self.elsewhere is None or dynamics.symmetric or dynamics.reflection(odd=False):
            return
        index = int(abs(self.home - self.elsewhere).argmax())
        values = sorted([self.home[index], self.elsewhere[index]])
        first, second = (dynamics.in_words(index, value) for value in values)
        raise GcbsError(
            f"the states at {first} and {second} cannot reach each other, because of a pole of "
            "the force or a zero of the noise. Say which is meant, with start."
        )


def of_point(point: Point) -> Survey:
    """Return the survey of the point's stationary state."""
    return of_dynamics(replace(point.dynamics, N=INFINITE if point.is_limit else point.N))


def of_dynamics(dynamics: Dynamics) -> Survey:
    """Return the same for the dynamics of a point, whose N is that of its model."""
    # The drive is only ever held still here, so all of its frequencies share one survey.
    return _survey(replace(dynamics, drive=replace(dynamics.drive, Omega=1.0)))


def of_escape(dynamics: Dynamics, way: float) -> Survey:
    """Return the survey of a way from the start, along the first variable. It may be 0."""
    count = len(dynamics.equations.variables)
    halfway = dynamics.first_state + np.eye(count)[0] * way / 2
    # An end between the start and the threshold bounds the range. One at the start does not.
    near_start = dynamics.first_state + 1e-4 * (halfway - dynamics.first_state)
    return replace(_from(dynamics, near_start), home=dynamics.first_state, way=way)


def of_start(dynamics: Dynamics) -> Survey:
    """Return the survey of the units' first moves. From an end, they go the way of their drift."""
    first = dynamics.first_state
    found = _from(dynamics, first)
    if ends.are_inside(found.walls, first[:, None])[0]:
        return found
    ito = dynamics.evaluate(list(map(plus, dynamics.drifts, dynamics.equations.ito_drifts)), first)
    stated = dynamics.evaluate(dynamics.equations.drifts, first)
    return _from(dynamics, first + 1e-4 * np.sign(np.where(np.isfinite(ito), ito, stated)))


def _from(dynamics: Dynamics, state: np.ndarray) -> Survey:
    none = Resting(np.empty((len(state), 0)), np.empty(0), np.empty(0, bool))
    return Survey(dynamics, state, ends.around(dynamics, state), none, none)


def check_defined(dynamics: Dynamics, drifts: Sequence[Tree] = ()) -> None:
    """Refuse a start at which the equations have no value, or these `drifts` in their place."""
    if not _is_defined(dynamics, dynamics.first_state, drifts):
        raise GcbsError(
            "the equations have no value at the start, as with a 0/0. Start just beside it, or "
            "write sign(x) for x/abs(x)"
        )


@lru_cache(maxsize=64)
def _survey(dynamics: Dynamics) -> Survey:
    found = resting.search(dynamics, resting.effective_drifts(dynamics))
    from_start = _cells(dynamics, [dynamics.first_state]) if dynamics.start else []
    limits = from_start[0].ends if from_start else ()
    cells = _cells(dynamics, _stable_within(dynamics, found, limits))
    if not cells and dynamics.equations.multiplicative:
        # The density may peak at an end. The mean then still rests where Itô's drift vanishes.
        ito = list(map(plus, dynamics.drifts, dynamics.equations.ito_drifts))
        cells = _cells(dynamics, _stable_within(dynamics, resting.search(dynamics, ito), limits))
    rests = bool(cells)
    beside = None
    if not (cells := cells or from_start):
        # An oscillation goes round an unstable state, and a jump of the force may hold the units.
        beside = min(found.states.T, key=np.linalg.norm, default=dynamics.first_state)
        cells = _next_to(dynamics, beside)
    # A cell from which units pass into another for good is no home.
    closed = [c for c in cells if all(o.holds(c) for o in cells if c.holds(o))] or cells
    home = closed[0]
    others = [cell for cell in closed if not home.holds(cell)]
    counts = [ends.are_inside(cell.ends, found.states) for cell in (home, *others)]
    stable = found.where(found.stable & np.any(counts, axis=0))
    elsewhere = others[0].state if others else None
    return Survey(dynamics, home.state, home.ends, stable, found, elsewhere, rests, beside)


def _stable_within(dynamics: Dynamics, found: Resting, limits: Iterable[End]) -> np.ndarray:
    """Return the stable states [state, variable] within the limits, the likeliest home first.

    That is the one under the weakest drive, nearest to the start, and of equals the upper one.
    """
    kept = found.where(found.stable & ends.are_inside(tuple(limits), found.states))
    distances = np.linalg.norm(kept.states.T - dynamics.first_state, axis=1).round(6)
    return kept.states.T[np.lexsort([-kept.states[0], distances, abs(kept.F)])][:_MOST_HOMES]


def _cells(dynamics: Dynamics, states: Iterable[np.ndarray]) -> list[_Cell]:
    """Return the cells of those states that lie on no end."""
    cells = (_Cell(state, ends.around(dynamics, state)) for state in states)
    return [cell for cell in cells if cell.holds(cell)]


def _next_to(dynamics: Dynamics, origin: np.ndarray) -> list[_Cell]:
    """Return the cell of a state near this one, at which the equations have a value."""
    for trial in (origin + distance for distance in _TRIALS):
        if _is_defined(dynamics, trial) and (cells := _cells(dynamics, [trial])):
            return cells
    return [_Cell(origin + _TRIALS[0], ())]


def _is_defined(dynamics: Dynamics, state: np.ndarray, drifts: Sequence[Tree] = ()) -> bool:
    drift = dynamics.evaluate(drifts or dynamics.drifts, state)
    values = drift + dynamics.strengths(state) + dynamics.observed(state[None])
    return bool(np.isfinite(values).all())
