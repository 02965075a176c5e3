"""The branches along an axis as smooth curves, and their transitions.

Each state at a point of the axis is continued to its neighbours, in the frame of the lower one.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from gcbs.physics.dynamics import Dynamics
from gcbs.physics.frame import Scale
from gcbs.physics.outcome import NO_CURVE, Outcome
from gcbs.physics.point import Point
from gcbs.survey import framing
from gcbs.theory import models
from gcbs.theory.numerics.refinement import Unresolved
from gcbs.theory.system import Balance
from gcbs.theory.undriven import arclength, roots, stationary, transitions
from gcbs.theory.undriven.arclength import Family, Node

_AXIS = 2.0  # the length of a whole axis, beside changes of z of order 1
_BESIDE = 1e-3  # Closer than this to a pitchfork, the growth rates are too small to have a sign.
_PRECISE = 2e-3  # widths. Next to a transition, a place may be off by half of this.
_SAME = 1e-3  # States whose observables or features differ by less count as one.


class Curve(NamedTuple):
    """A part of a branch with one stability and no fold, in the user's units."""

    places: np.ndarray  # rows of the parameter, the observable, and the observable's error
    is_stable: bool
    allowed: float  # the error up to which a place is precise


class Transition(NamedTuple):
    parameter: float
    error: float
    kind: str


@np.errstate(all="ignore")
def along(
    axis: str, solved: Sequence[tuple[Point, Outcome]]
) -> tuple[list[Curve], list[Transition]]:
    """Return what lies between solved points, given in rising order along the axis."""
    curves: list[Curve] = []
    found: list[Transition] = []
    arrivals: list[np.ndarray] = []
    for (low, at_low), (high, at_high) in itertools.pairwise(solved):
        ends = low.dynamics.values[axis], high.dynamics.values[axis]
        changes = []
        try:
            interval = _interval(low, axis, ends, _AXIS / (len(solved) - 1))
            arrivals = interval.explore(arrivals, at_low, at_high)
            changes = interval.transitions
            for curve in interval.curves:
                _join(curves, curve, interval.observable.width)
        except Unresolved:
            arrivals = []
        stabilities = [own.estimates.get("stable", NO_CURVE).value for own in (at_low, at_high)]
        slack = _SAME * (ends[1] - ends[0])
        is_explained = changes or any(t.parameter > ends[0] - slack for t in found)
        if sorted(stabilities[0]) != sorted(stabilities[1]) and not is_explained:
            changes = [Transition(sum(ends) / 2, (ends[1] - ends[0]) / 2, transitions.UNKNOWN)]
        for new in changes:  # Mirror images change together.
            if not any(_is_same(new, old) for old in found):
                found.append(new)
    # A transition on a point of the axis may show only from the other side.
    named = [t for t in found if t.kind != transitions.UNKNOWN]
    found = [t for t in found if t in named or not any(_is_same(t, own) for own in named)]
    return curves, sorted(found)


def _is_same(a: Transition, b: Transition) -> bool:
    is_alike = a.kind == b.kind or a.kind == transitions.UNKNOWN
    return is_alike and abs(a.parameter - b.parameter) <= a.error + b.error


def _join(curves: list[Curve], new: Curve, width: float) -> None:
    """Add the curve to the one that it goes on from, or else to the list."""
    first = new.places[0]
    for k, curve in enumerate(curves):
        for places in curve.places, curve.places[::-1]:
            meets = places[-1, 0] == first[0] and abs(places[-1, 1] - first[1]) < _SAME * width
            goes_on = (places[-2, 0] - first[0]) * (new.places[1, 0] - first[0]) < 0
            if meets and goes_on and curve.is_stable == new.is_stable:
                curves[k] = new._replace(places=np.vstack([places, new.places[1:]]))
                return
    curves.append(new)


def _interval(low: Point, axis: str, ends: tuple[float, float], length: float) -> "_Interval":
    framed, unit = framing.along(models.at_its_size(low), axis, max(map(abs, ends)))
    # At an end, a term may vanish and leave a symmetry that the rest of the interval lacks.
    middle = framed.moved(axis, sum(ends) / 2 / unit)
    balance = models.balance_of(middle)
    dynamics = models.dynamics_of(middle)

    def balance_at(t: float) -> Balance:
        value = (ends[0] + t / length * (ends[1] - ends[0])) / unit
        return balance.moved(_moved(dynamics, axis, value))

    return _Interval(Family(balance_at, length), ends, framed.frame.observable)


def _moved(dynamics: Dynamics, axis: str, value: float) -> Dynamics:
    if axis in ("D", "theta"):
        return replace(dynamics, **{axis: value})  # type: ignore[arg-type]
    return replace(dynamics, parameters=tuple((dict(dynamics.parameters) | {axis: value}).items()))


@dataclass
class _Interval:
    """The range between two neighbouring points, and what has been found in it."""

    family: Family
    ends: tuple[float, float]  # in the user's units
    observable: Scale
    curves: list[Curve] = field(default_factory=list)
    transitions: list[Transition] = field(default_factory=list)
    _reached: list[np.ndarray] = field(default_factory=list)  # the y of each end of a branch

    def explore(self, guesses: list[np.ndarray], low: Outcome, high: Outcome) -> list[np.ndarray]:
        """Follow every branch of the two points, and return the z of the states at the higher."""
        length = self.family.length
        for t, outcome in (0.0, low), (length, high):
            for z in self._states(t, guesses, outcome):
                if not self._is_reached(z, t):
                    self._add(self.family.followed(z, t))
            guesses = [y[:-1] for y in self._reached if y[-1] == length]
        return guesses

    def _states(self, t: float, guesses: list[np.ndarray], outcome: Outcome) -> list[np.ndarray]:
        """Return the z at an end. They are sought anew only if the guesses miss a value."""
        balance = self.family.balance_at(t)
        wanted = self.observable.to_frame(outcome.estimates.get("branches", NO_CURVE).value)
        if guesses and len(guesses) == len(wanted) and guesses[0].size == balance.size:
            found = roots.from_guesses(balance, np.column_stack(guesses))
            values = np.sort([balance.observe(z)[0] for z in found])
            if values.size == wanted.size and np.allclose(values, wanted, _SAME, _SAME):
                return found
        try:
            return [root.z for root in roots.all_of(balance, [])]
        except Unresolved:  # as where the end has a symmetry of its own
            return []

    def _is_reached(self, z: np.ndarray, t: float) -> bool:
        features = self.family.balance_at(t).features
        others = (features(y[:-1]) for y in self._reached if y[-1] == t)
        return any(np.allclose(features(z), other, _SAME, _SAME) for other in others)

    def _add(self, nodes: list[Node]) -> None:
        """Record a branch, in curves that end on its transitions."""
        self._reached += [nodes[0].y, nodes[-1].y]
        end = None
        if len(nodes) > 1 and arclength.is_vertex(*nodes[-2:]):
            end = transitions.vertex(*nodes[-2:])
            self._reached.pop()
            nodes = nodes[:-1]
            while len(nodes) > 1 and abs(nodes[-1].y[-1] - end[-1]) < _BESIDE:
                nodes.pop()
        places = [self._place(nodes[0])]
        is_stable = not nodes[0].unstable_modes
        for first, second in itertools.pairwise(nodes):
            if not self.family.balance_at(float(second.y[-1])).is_possible(second.y[:-1]):
                end = None
                break
            turns = arclength.turns_back(first, second)
            differ = turns or first.unstable_modes != second.unstable_modes
            if differ and (change := transitions.located(self.family, first, second)):
                places.append(self._critical_place(change.y, places[-1]))
                error = change.error / self.family.length * (self.ends[1] - self.ends[0])
                self.transitions.append(Transition(places[-1][0], error, change.kind))
                if turns or is_stable == bool(second.unstable_modes):
                    self.curves.append(
                        Curve(np.array(places), is_stable, _PRECISE * self.observable.width)
                    )
                    places = places[-1:]
            is_stable = not second.unstable_modes
            places.append(self._place(second))
        if end is not None:
            places.append(self._critical_place(end, places[-1]))
        if len(places) > 1:
            self.curves.append(Curve(np.array(places), is_stable, _PRECISE * self.observable.width))

    def _parameter(self, t: float) -> float:
        share = t / self.family.length
        return (1 - share) * self.ends[0] + share * self.ends[1]

    def _place(self, node: Node) -> tuple[float, float, float]:
        balance = self.family.balance_at(float(node.y[-1]))
        balance.check(node.root.z)
        value, error, _ = stationary.observed(balance, balance.finer(), node.root)
        return (
            self._parameter(node.y[-1]),
            self.observable.to_user(value),
            self.observable.width * error,
        )

    def _critical_place(
        self, y: np.ndarray, before: tuple[float, float, float]
    ) -> tuple[float, float, float]:
        """Return the place of a transition. Its slope is singular, so it borrows an error."""
        value = self.family.balance_at(float(y[-1])).observe(y[:-1])[0]
        return self._parameter(y[-1]), self.observable.to_user(value), before[2]
