"""Choosing the units in which a point is computed.

In them the states, the observable and the rates are all of order 1, whatever the user's units are.
So every constant of a sampler or a solver is a pure number. Dimensional analysis gives a first
frame. A survey in that frame then measures the true scales, and so on until they stay as they are.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from statistics import median_low

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.calculus import derivative
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.frame import Frame, Scale
from gcbs.physics.outcome import Reason, doubt, remark
from gcbs.physics.point import Point
from gcbs.survey import dimensions, ends, folding, landmarks, restating
from gcbs.survey.landmarks import Survey

# A user's own unit is kept if it is within these factors of the measured one: for the variables,
# for time and the drive and the observable, and for the square of the noise's coefficient.
_WIDTH, _SIZE, _STRENGTH = 10, 30, 1e4
_SETTLED = 4  # A unit that has been chosen is kept if the next survey is within this factor of it.
_MOST_SURVEYS = 4
_NEAR = 30  # widths. Within this distance, the origin or an end of the range serves as the centre.
_EXACT = 1e-7  # widths. A centre this close to a round number is that number.
_ASIDE = 0.3  # widths: how far from home the drive, the noise and the observable are probed
IDLE_OMEGA = 0.01  # Without a drive, Ω says nothing about the equations. This is slow in any frame.


def of_point(point: Point) -> Point:
    """Return the point in a frame that suits its stationary state."""
    if point.has_known_scales:
        return point
    frame, still = _stationary_frame(replace(point, Omega=1.0))
    return restating.in_frame(replace(still, Omega=point.Omega), frame)


def without_idle_drive(point: Point) -> Point:
    """Return the same, for a result that does not refer to Ω unless something is driven."""
    return _with_slow_clock(of_point(point))


def along(point: Point, axis: str, size: float) -> tuple[Point, float]:
    """Return the point in its frame with a parameter left as a name, and that parameter's unit.

    `size` is about that of the values which the parameter will take.
    """
    frame = of_point(point).frame
    unit = frame.D if axis == "D" else _unit(size, 1.0, _SIZE)
    framed = restating.in_frame(restating.without_conserved(point, [axis]), frame, {axis: unit})
    return _with_slow_clock(framed), unit


def _with_slow_clock(framed: Point) -> Point:
    is_kept = framed.dynamics.driven or framed.frame.time == 1
    return framed if is_kept else replace(framed, Omega=IDLE_OMEGA)


def of_escape(point: Point, threshold: float, of_units: bool) -> Point:
    """Return the point in a frame that suits an escape of its observable, or of single units."""
    dynamics = point.dynamics
    if point.has_known_scales:
        return point

    def survey(framed: Point) -> Survey:
        frame, first = framed.frame, dynamics.equations.variables[0]
        if framed.observable and not of_units:
            return landmarks.of_escape(framed.dynamics, 0.0)
        level = (frame.of(first) if of_units else frame.observable).to_frame(threshold)
        return landmarks.of_escape(framed.dynamics, level - framed.dynamics.first_state[0])

    point = restating.without_conserved(point)
    return _with_slow_clock(restating.in_frame(point, _frame(point, survey)))


def of_evolution(point: Point, of_units: bool) -> Point:
    """Return the point in a frame that suits its start. Nothing has to be stationary.

    With `of_units`, the frame's observable has the scale of the first variable.
    """
    # A population may start at 0, where Stratonovich's form of its drift would be a 0/0.
    landmarks.check_defined(point.dynamics, point.dynamics.equations.drifts)
    if of_units and not point.angles:
        point = replace(point, observable=None)
    if point.has_known_scales:
        return point
    frame = _frame(point, lambda framed: landmarks.of_start(framed.dynamics))
    framed = restating.in_frame(point, frame)
    landmarks.of_start(framed.dynamics).check_start()
    first = frame.of(point.dynamics.equations.variables[0])
    return replace(framed, frame=replace(frame, observable=first)) if of_units else framed


def remarks(point: Point, framed: Point) -> list[Reason]:
    """Return what has been decided for the user, in going from the point to the framed one."""
    found = []
    variables = framed.dynamics.equations.variables
    if bound := [name for name in point.dynamics.equations.variables if name not in variables]:
        names = ", ".join(bound)
        found.append(
            remark("conserved", names=names) if point.start else doubt("no_sum", names=names)
        )
    if framed.start and not point.start:
        where = framed.dynamics.in_words(0, framed.dynamics.first_state[0])
        found.append(remark("one_side", where=where))
    return found


@lru_cache(maxsize=256)
def _stationary_frame(point: Point) -> tuple[Frame, Point]:
    """Return the frame, and the point that it is for.

    That has no conserved sums. And where a wall parts two mirror images, it starts in the upper.
    """
    if spread := restating.spread_in_sums(point.dynamics):
        raise GcbsError(
            f"{spread[0]} is part of a conserved sum, so a spread start would give each unit a sum "
            "of its own. Start it at a number, or ask for an evolution"
        )
    point = restating.without_conserved(point)
    frame = _frame(point, landmarks.of_point)
    found = landmarks.of_point(restating.in_frame(point, frame))
    is_mirrored = found.dynamics.symmetric or found.dynamics.reflection(odd=False)
    if found.elsewhere is None or not (found.walls and is_mirrored) or point.is_limit:
        return frame, point
    variables = point.dynamics.equations.variables
    homes = zip(variables, found.home, found.elsewhere, strict=True)
    both = np.array([frame.of(name).to_user(np.array(values)) for name, *values in homes])
    upper = max(both.T.tolist())
    return _stationary_frame(replace(point, start=dict(zip(variables, upper, strict=True))))


@np.errstate(all="ignore")
def _frame(point: Point, survey: Callable[[Point], Survey]) -> Frame:
    if not restating.is_finite(point.dynamics):  # The model will refuse it.
        return Frame()
    frame = _first_frame(point)
    for _ in range(_MOST_SURVEYS):
        before = frame
        frame = _measured(point, frame, survey(restating.in_frame(point, frame)))
        if frame == before:
            break
    return frame


def _first_frame(point: Point) -> Frame:
    """Return the frame that the equations show as they are written."""
    dynamics = point.dynamics
    anchors = zip(dimensions.anchors(dynamics).values(), dynamics.starts, strict=True)
    centres = np.array([median_low(own or [start.centre]) for own, start in anchors])
    centres[dynamics.is_angle] = 0
    lengths = abs(dynamics.first_state - centres) * bool(point.start)
    lengths = np.maximum(lengths, [start.width for start in dynamics.starts])
    widths, time = dimensions.balance(dynamics, centres, lengths)
    centres = np.where(abs(centres) > _NEAR * widths, centres, 0.0)
    widths = np.array([_unit(width, 1.0, _WIDTH) for width in widths])
    frame = _with_variables(dynamics, Frame(time=_unit(time, 1.0, _SIZE)), centres, widths)
    return _with_affine_observable(point, frame) or frame


def _measured(point: Point, frame: Frame, found: Survey) -> Frame:
    """Return the frame that suits what a survey in this frame has found."""
    dynamics = point.dynamics
    old = [frame.of(name) for name in dynamics.equations.variables]
    true_widths = found.scales.widths * [abs(scale.width) for scale in old]
    widths = np.array(
        [_unit(w, abs(scale.width), _WIDTH) for w, scale in zip(true_widths, old, strict=True)]
    )
    time = _unit(frame.time / (found.scales.rate or 1), frame.time, _SIZE)
    probes = _probes(found)
    push, strength = _push_and_strength(found.dynamics, probes, [s.width for s in old] / widths)
    scaled = Frame(
        time=time,
        F=_unit(frame.F / (push * time / frame.time), frame.F, _SIZE),
        D=_unit(frame.D / (strength * time / frame.time), frame.D, _STRENGTH),
    )
    states = np.array([scale.to_user(values) for scale, values in zip(old, probes, strict=True)])

    def about(centres: np.ndarray, exactly: bool) -> Frame:
        placed = _with_variables(dynamics, scaled, centres, widths)
        if affine := _with_affine_observable(point, placed):
            return affine
        return _with_observable(point, placed, states, frame.observable, exactly)

    usual, middle = _centres(dynamics, found, old, true_widths)
    plain = about(usual, False)
    if not found.resting.states.size or restating.in_frame(point, plain).dynamics.symmetric:
        return plain
    # A symmetry spares much sampling, and it is proven only about its own centre.
    centred = about(middle, True)
    return max(plain, centred, key=lambda own: _symmetries(restating.in_frame(point, own)))


def _unit(measured: float, present: float, tolerance: float) -> float:
    """Return the user's unit or the present one, if either is close; else a power of 2."""
    if not 0 < measured < math.inf:
        return present
    if abs(math.log(measured)) <= math.log(tolerance):
        return 1.0
    if abs(math.log(measured / present)) <= math.log(_SETTLED):
        return present
    return 2.0 ** round(math.log2(measured))


def _symmetries(point: Point) -> tuple[bool, bool]:
    return point.dynamics.symmetric, bool(point.dynamics.reflection(odd=False))


def _with_variables(
    dynamics: Dynamics, frame: Frame, centres: np.ndarray, widths: np.ndarray
) -> Frame:
    scales = map(Scale, centres.tolist(), widths.tolist())
    pairs = zip(dynamics.equations.variables, scales, strict=True)
    return replace(frame, variables=tuple(pair for pair in pairs if pair[1] != Scale()))


# The centres


def _centres(
    dynamics: Dynamics, found: Survey, old: list[Scale], widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the usual centre of each variable, and the one that a symmetry would have.

    The usual one is an end of the range, so that distances from it keep their digits. Else it is
    the user's origin, or the units' home.
    """
    at_rest = found.resting.states
    if found.elsewhere is None:
        at_rest = at_rest[:, ends.are_inside(found.walls, at_rest)]
    usual = np.zeros(len(old))
    middle = np.zeros(len(old))
    for index, anchors in enumerate(dimensions.anchors(dynamics).values()):
        if dynamics.is_angle[index]:
            continue
        scale, width = old[index], widths[index]
        home = scale.to_user(found.home[index])
        places = [scale.to_user(end.place) for end in found.ends if end.variable == index]
        places = [_rounded(place, _EXACT * width, anchors) for place in places]
        nearby = [*sorted(places, key=abs), 0.0, scale.centre, _rounded(home, width, anchors)]
        usual[index] = next(place for place in nearby if abs(place - home) <= _NEAR * width)
        values = at_rest[index] if at_rest.size else found.home[[index]]
        halfway = scale.to_user((values.min() + values.max()) / 2)
        middle[index] = _rounded(halfway, _EXACT * width, anchors)
    return usual, middle


def _rounded(value: float, tolerance: float, anchors: list[float]) -> float:
    """Return a number of the equations within the tolerance of the value, or else the shortest."""
    shortened = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    candidates = itertools.chain([0.0], anchors, shortened)
    return next((near for near in candidates if abs(near - value) <= tolerance), value)


# The drive, the noise and the observable


def _probes(found: Survey) -> np.ndarray:
    """Return states [variable, probe] about home, and within the ends."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (len(found.home), 64))
    states = found.home[:, None] + _ASIDE * found.scales.widths[:, None] * offsets
    return ends.kept_off(found.ends, states, found.home[:, None])


def _push_and_strength(
    dynamics: Dynamics, probes: np.ndarray, rescaled: np.ndarray
) -> tuple[float, float]:
    """Return the typical coefficient of F, and the square of that of the noise; NaN for none.

    Both are for variables that are `rescaled` times larger.
    """
    slopes = [derivative(drift, "F") for drift in dynamics.equations.drifts]
    pushes = abs(dynamics.evaluate(slopes, probes, dynamics.drive.extremes[1]))
    squares = (dynamics.noise(probes) ** 2).sum(axis=0)
    push = np.nan_to_num(np.median(pushes, axis=1) * abs(rescaled)).max()
    strength = np.nan_to_num(np.median(squares, axis=1) * rescaled**2).max()
    return float(push or math.nan), float(strength or math.nan)


def _with_affine_observable(point: Point, frame: Frame) -> Frame | None:
    """Return the frame in which the observable is S itself; None unless it is a + b S."""
    dynamics = point.dynamics
    folded = folding.fold(dynamics.equations.observable, restating.meanings(dynamics, frame))
    if folded.keys() - {folding.ONE} != {"S"}:
        return None
    if folded["S"] < 0:  # The observable keeps its direction, so the first variable turns round.
        first = dynamics.equations.variables[0]
        turned = frame.of(first)._replace(width=-frame.of(first).width)
        frame = replace(frame, variables=tuple((dict(frame.variables) | {first: turned}).items()))
    return replace(frame, observable=Scale(folding.offset(folded), abs(folded["S"])))


def _with_observable(
    point: Point, frame: Frame, states: np.ndarray, present: Scale, exactly: bool
) -> Frame:
    """Return the frame with the scale that the observable has among systems in these states.

    The states are in the user's units. With `exactly`, the observable is 0 at the frame's centre.
    """
    dynamics = point.dynamics
    folded = folding.fold(dynamics.equations.observable, restating.meanings(dynamics, frame))
    varying = {term: factor for term, factor in folded.items() if term != folding.ONE}
    # In this scale no large constant swamps its changes.
    rough = Scale(folding.offset(folded), folding.size(varying) or 1.0)
    framed = restating.in_frame(point, replace(frame, observable=rough)).dynamics
    pairs = zip(dynamics.equations.variables, states, strict=True)
    units = np.array([frame.of(name).to_frame(values) for name, values in pairs])
    alike = framed.observed(units[None])
    unlike = framed.observed(np.array([units, np.roll(units, 1, axis=1)]))
    values = np.append(alike, unlike)
    values = values[np.isfinite(values)]
    if not len(values):
        return replace(frame, observable=present)
    low, typical, high = np.quantile(values, [0.1, 0.5, 0.9])
    true_width = rough.width * ((high - low) / _ASIDE or 1.0)
    width = _unit(true_width, present.width, _SIZE)
    at_centre = float(framed.observed(np.zeros((1, len(units)))))
    if exactly and math.isfinite(at_centre):
        return replace(frame, observable=Scale(rough.to_user(at_centre), width))
    typical = float(rough.to_user(typical))
    nearby = (0.0, present.centre, _rounded(typical, true_width, [rough.centre]))
    centre = next(place for place in nearby if abs(place - typical) <= _NEAR * true_width)
    return replace(frame, observable=Scale(centre, width))
