"""The ends of each variable's range: a pole of the force, a zero of the noise, or an edge beyond
which the equations have no value.

Feller's test says whether an end is reached. At the distance δ from it, let Itô's drift push a unit
back with the force f, and let its noise have the strength d. The end is never reached if the
*repulsion* δ f/d tends to 1 or more. See Karlin and Taylor, A Second Course in Stochastic Processes
(1981), chapter 15.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, evaluate, names, nodes, substitute
from gcbs.physics.outcome import Reason, doubt, remark

POLE, ZERO, EDGE = "a pole of the force", "a zero of the noise", "beyond which they have no value"
# Ends are sought at these distances from the units, in widths of the frame. The irrational ratio
# keeps them off any 0/0 at a round number.
_DISTANCES = np.append(0, np.geomspace(1e-9, 1e7, 1024) * math.sqrt(0.5))
_MOST_PLACES = 8  # of one expression on each side, since a sine has no last zero
# An end is probed at these shares of the way back from it. Its leading power dominates there, and
# rounding does not yet.
_PROBES = np.array([1e-5, 1e-7])
_ON = 1e-7  # A state this close to an end lies on it. Newton's method comes closer than that.
_CLEAR = 6  # standard deviations. A kick never takes a unit to a pole that is farther away.
_SLACK = 1e-3  # in a power or a repulsion that these two probes give


class End(NamedTuple):
    variable: int
    place: float
    inward: int  # +1 if the range lies above it, and -1 if below
    kind: str
    room: float  # its distance from the state that it was seen from
    repulsion: float  # the least under any F. It is NaN for a variable that has no noise.
    noise_power: float  # The noise's strength goes as δ to this power.
    # The force goes as force_size / δ^force_power, if it has a pole.
    force_power: float
    force_size: float

    @property
    def is_reached(self) -> bool:
        """Whether a unit can get there in a finite time."""
        return not (self.is_approached or self.repulsion > 1 - _SLACK)

    @property
    def is_approached(self) -> bool:
        """Whether the noise fades at least as δ, so that no path and no step ever gets there."""
        return self.kind == ZERO and self.noise_power > 2 - _SLACK

    @property
    def is_felt(self) -> bool:
        """Whether units come so close that it takes care to keep them off.

        The share of them within δ of the end goes about as δ to the power of the repulsion. Beyond
        the eighth power, hardly any come within a kick of it.
        """
        return self.repulsion < 8 and not self.is_reached

    def distance(self, states: np.ndarray) -> np.ndarray:
        """Return how far inside the states [variable, …] lie."""
        return self.inward * (states[self.variable] - self.place)


@np.errstate(all="ignore")
def around(dynamics: Dynamics, home: np.ndarray) -> tuple[End, ...]:
    """Return the nearest end on each side of each variable, for units in this state."""
    found: list[End] = []
    critical, constants = _critical(dynamics), {"pi", *dynamics.values}
    for index, name in enumerate(dynamics.equations.variables):
        own = [tree for tree in critical if names(tree) - constants == {name}]
        values = [partial(_value, dynamics, tree, name) for tree in own]
        for outward in (-1, 1) if own and name not in dynamics.angles else ():
            line = home[index] + outward * (_DISTANCES - 2 * _ON)  # so an end at home is seen too
            places = {place for value in values for place in _zeros(value, line)}
            nearest_first = sorted(places, key=lambda place: outward * place)
            ends = (_examined(dynamics, home, index, place, -outward) for place in nearest_first)
            found += itertools.islice(filter(None, ends), 1)
    return tuple(found)


def are_inside(ends: Sequence[End], states: np.ndarray) -> np.ndarray:
    """Return which of the states [variable, state] lie within all these ends, and not on one."""
    inside = np.ones(states.shape[1], bool)
    for end in ends:
        inside &= end.distance(states) > _ON
    return inside


def order(walls: Sequence[End]) -> int:
    """Return the power of the step with which its bias falls, at the least.

    A step errs for the units within a kick of a wall. Their share goes as dt^(repulsion/2) or less.
    """
    return 1 if any(end.is_felt and end.repulsion < 3 for end in walls) else 2


def loss(dynamics: Dynamics, walls: Sequence[End]) -> Reason | None:
    """Return the remark for realizations that are lost, if that may be at one of these ends."""
    reached = [
        f"{dynamics.in_words(end.variable, end.place)}, {end.kind}"
        for end in walls
        if end.is_reached
    ]
    return remark("end_reached", where="; or ".join(reached)) if reached else None


@np.errstate(all="ignore")
def moving_pole(
    dynamics: Dynamics, home: np.ndarray, fixed: Sequence[End], units: np.ndarray
) -> Reason | None:
    """Return a doubt if units [unit, variable, sample] like these come near a pole that moves.

    That of 1/(x - y) is no fixed value of either variable, so no wall keeps a step from jumping it.
    """
    moving = {*dynamics.equations.variables, *dynamics.terms}
    state, q, means = dynamics.spread_out(units)
    for tree in _critical(dynamics):
        if len(names(tree) & moving) < 2:
            continue
        values = dynamics.evaluate([tree], state, 0.0, q, means)
        is_near = abs(np.nanmedian(values)) < _CLEAR * np.nanstd(values)
        if is_near and any(_passes_pole(dynamics, tree, home, fixed, k) for k in range(len(home))):
            return doubt("moving_pole")
    return None


def _passes_pole(
    dynamics: Dynamics, tree: Tree, home: np.ndarray, fixed: Sequence[End], index: int
) -> bool:
    """Whether a unit that moves along this variable meets a pole where the tree changes sign."""

    def at(x: np.ndarray) -> np.ndarray:
        state = home[:, None] + np.zeros(len(x))
        state[index] = x
        return state

    def value(x: np.ndarray) -> np.ndarray:
        return dynamics.evaluate([tree], at(x), means=one_unit_at(dynamics, home, at(x)))[0]

    for outward in (-1, 1):
        for place in _zeros(value, home[index] + outward * _DISTANCES)[:1]:
            end = _examined(dynamics, home, index, place, -outward)
            if end and end.kind == POLE and are_inside(fixed, at(np.array([place])))[0]:
                return True
    return False


def kept_off(ends: Sequence[End], states: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """Return the states [variable, …], each at least a quarter of the typical way from every end.

    `typical` are states too, of which the median counts.
    """
    states = states.copy()
    for end in ends:
        least = max(float(np.median(end.distance(typical))), _ON) / 4
        is_close = end.distance(states) < least
        states[end.variable] = np.where(
            is_close, end.place + end.inward * least, states[end.variable]
        )
    return states


def one_unit_at(dynamics: Dynamics, home: np.ndarray, state: np.ndarray) -> dict[str, np.ndarray]:
    """Return the means while one unit is in `state` [variable, …], and the others are at home."""
    terms = list(dynamics.terms.values())
    usual = dynamics.evaluate(terms, home, 0.0, 0.0, {})
    own = dynamics.evaluate(terms, state, 0.0, 0.0, {})
    share = 1 / dynamics.N
    return {
        mean: share * moved + ((1 - share) * still if share < 1 else 0)
        for mean, moved, still in zip(dynamics.terms, own, usual, strict=True)
    }


def _critical(dynamics: Dynamics) -> list[Tree]:
    """Return the expressions at whose zeros an end may lie."""
    given = dynamics.equations
    coefficients = list(itertools.chain(*given.coefficients))
    alone = dynamics.terms if dynamics.N == 1 else {}
    found = [substitute(tree, alone) for tree in coefficients]
    for tree in (*given.drifts, *coefficients):
        for node, _ in nodes(substitute(tree, alone)):
            operation = node[0] if isinstance(node, tuple) else None
            if operation in ("/", "sqrt", "log"):
                found.append(node[-1])
            elif operation == "tan":
                found.append(("cos", node[1]))
            elif operation == "**" and not _is_natural(dynamics, node[2]):
                found.append(node[1])
    return list(dict.fromkeys(factor for tree in found for factor in _factors(tree)))


def _is_natural(dynamics: Dynamics, exponent: Tree) -> bool:
    if not names(exponent) <= dynamics.values.keys():
        return False
    value = float(evaluate(exponent, dynamics.values))
    return value >= 0 and value.is_integer()


def _factors(tree: Tree) -> Iterator[Tree]:
    """Yield the parts whose zeros are those of the tree. They change sign where it may not."""
    operation = tree[0] if isinstance(tree, tuple) else None
    if operation in ("*", "min", "max"):
        yield from itertools.chain(*map(_factors, tree[1:]))
    elif operation in ("/", "**", "sqrt", "abs", "neg"):
        yield from _factors(tree[1])
    else:
        yield tree


def _value(dynamics: Dynamics, tree: Tree, name: str, x: np.ndarray) -> np.ndarray:
    return np.asarray(evaluate(tree, dynamics.values | {name: x}))


def _zeros(value: Callable[[np.ndarray], np.ndarray], line: np.ndarray) -> list[float]:
    """Return the first places along the line at which the function changes its sign."""
    signs = np.sign(value(line))
    cells = np.flatnonzero(signs[:-1] * signs[1:] < 0)[:_MOST_PLACES]
    near = line[cells]
    far = line[cells + 1]
    for _ in range(60 if len(cells) else 0):  # to the last bit
        middle = (near + far) / 2
        is_before = np.sign(value(middle)) == signs[cells]
        near = np.where(is_before, middle, near)
        far = np.where(is_before, far, middle)
    return np.where(abs(far) < 1e-14 * (abs(line[0]) + _ON), 0.0, far).tolist()


def _examined(
    dynamics: Dynamics, home: np.ndarray, index: int, place: float, inward: int
) -> End | None:
    """Return the end at this place; None if nothing keeps a unit from passing."""
    room = float(abs(home[index] - place))
    distances = _PROBES * max(room, 0.01)
    state = np.repeat(home[:, None], 3, axis=1)
    state[index] = place + inward * np.append(distances, -distances[0])  # The last lies beyond.
    means = one_unit_at(dynamics, home, state)
    F = np.array(sorted({0.0, *dynamics.drive.extremes}))[:, None]
    drifts = dynamics.drift(state, F, 0.0, means)  # [variable, F, probe]
    strengths = dynamics.strengths(state, 0.0, means)
    noise = strengths[index]
    ito_term = dynamics.evaluate(dynamics.equations.ito_drifts, state, 0.0, 0.0, means)[index]
    pushes = inward * (drifts[index, :, 1] + ito_term[1])
    repulsion = float((distances[1] * pushes / noise[1]).min()) if noise[1] > 0 else math.nan

    def power(values: np.ndarray) -> float:
        """Return the power of the distance as which the values go."""
        return float(np.log(values[0] / values[1]) / np.log(distances[0] / distances[1]))

    force = abs(drifts).max(axis=(0, 1))
    noise_power = power(noise)
    force_power = -power(force)
    # A weaker pole than 1/δ has a finite potential, which a unit crosses like any other.
    has_pole = force_power > 1 - _SLACK or np.isinf(force[1])
    if noise_power > 0.1:
        kind = ZERO
    elif has_pole:
        kind = POLE
    else:
        kind = EDGE
    is_defined_beyond = not np.isnan(drifts[..., 2] + strengths[:, 2:]).any()
    end = End(index, place, inward, kind, room, repulsion, noise_power, 0.0, 0.0)
    # Where the noise has faded smoothly, a force that is left there carries the unit across.
    weakest = pushes.argmin()
    is_force_left = pushes[weakest] < 0 and power(abs(drifts[index, weakest])) < 0.5
    is_carried = end.is_approached and is_force_left
    if is_defined_beyond and (kind == EDGE or is_carried):
        return None
    if math.isfinite(force_power) and force_power > 0.1:
        force_size = float(force[1] * distances[1] ** force_power)
        return end._replace(force_power=force_power, force_size=force_size)
    return end
