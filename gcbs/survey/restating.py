"""A point in other variables: those of a frame, or the ones that its conserved sums leave free."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gcbs.physics import conserved
from gcbs.physics.calculus import times, total
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import nodes, spell
from gcbs.physics.frame import Frame
from gcbs.physics.point import Point
from gcbs.survey.folding import ONE, Sum, add, fold, number, offset, scaled, size, tree_of

_NONE: Mapping[str, float] = {}


def in_frame(point: Point, frame: Frame, free: Mapping[str, float] = _NONE) -> Point:
    """Return the same physics as a point whose numbers are those of the frame.

    A parameter in `free` stays a name, and is measured in the unit that is given there.
    """
    if frame == Frame() and all(unit == 1 for unit in free.values()):
        return point
    dynamics = point.dynamics
    variables = dynamics.equations.variables
    start = {}
    if point.start:
        pairs = zip(variables, dynamics.starts, strict=True)
        start = {name: own.in_frame(frame.of(name)).stated for name, own in pairs}
    return replace(
        _rewritten(point, frame, variables, meanings(dynamics, frame, free), start, free),
        D=point.D / frame.D,
        A=point.A / frame.F,
        Omega=point.Omega * frame.time,
        frame=frame,
    )


def without_conserved(point: Point, axes: Sequence[str] = ()) -> Point:
    """Return the point without the variables that follow from the others and from the start.

    A conserved sum never relaxes, so it would pass for a motion that is endlessly slow. One that a
    spread start makes differ between the units stays. The parameters in `axes` stay names.
    """
    dynamics = point.dynamics
    variables = dynamics.equations.variables
    first = dict(zip(variables, dynamics.first_state.tolist(), strict=True))
    kept = {*dynamics.angles, *spread_in_sums(dynamics)}
    bound = {}
    for name, weights in conserved.sums(dynamics.equations, dynamics.values).items():
        if name != variables[0] and not {name, *weights} & kept:
            rest = first[name] - sum(weight * first[other] for other, weight in weights.items())
            bound[name] = add(weights, number(rest))
    if not bound:
        return point
    free = [name for name in variables if name not in bound]
    start = {name: value for name, value in point.start if name in free}
    given = _with_means(dynamics, bound | {name: {name: 1.0} for name in axes})
    return _rewritten(point, Frame(), free, given, start, dict.fromkeys(axes, 1.0))


def spread_in_sums(dynamics: Dynamics) -> list[str]:
    """Return the variables whose start is spread, and which are part of a conserved sum."""
    if not dynamics.is_spread:
        return []
    sums = conserved.sums(dynamics.equations, dynamics.values)
    in_sums = set(sums).union(*sums.values())
    pairs = zip(dynamics.equations.variables, dynamics.starts, strict=True)
    return [name for name, start in pairs if start.width and name in in_sums]


def is_finite(dynamics: Dynamics) -> bool:
    """Whether the numbers in the equations and the observable are, as they would not be in 1/0."""
    given = dynamics.equations
    values = {name: number(value) for name, value in dynamics.values.items()}
    trees = (*given.sides, given.observable, *dynamics.terms.values())
    parts = (node for tree in trees for node, _ in nodes(tree_of(fold(tree, values))))
    return all(math.isfinite(part) for part in parts if isinstance(part, float))


def meanings(dynamics: Dynamics, frame: Frame, free: Mapping[str, float] = _NONE) -> dict[str, Sum]:
    """Return what each of the user's names stands for in the frame."""
    given = {"F": {"F": frame.F}} | {name: {name: unit} for name, unit in free.items()}
    for name, scale in frame.variables:
        given[name] = add(number(scale.centre), {name: scale.width})
    return _with_means(dynamics, given)


def _with_means(dynamics: Dynamics, moving: Mapping[str, Sum]) -> dict[str, Sum]:
    """Return these meanings with those of the parameters, and those of the means that follow."""
    given = {name: number(value) for name, value in dynamics.values.items()} | dict(moving)
    first = dynamics.equations.variables[0]
    for name, term in dynamics.terms.items():
        folded = fold(term, given)
        varying = {part: factor for part, factor in folded.items() if part != ONE}
        if varying.keys() <= {first}:
            mean = scaled({"S": 1.0}, varying.get(first, 0.0))
        else:
            mean = {f"mean({spell(tree_of(scaled(varying, 1 / size(varying))))})": size(varying)}
        given[name] = add(number(offset(folded)), mean)
    return given


def _rewritten(
    point: Point,
    frame: Frame,
    variables: Sequence[str],
    given: Mapping[str, Sum],
    start: Mapping[str, float | str],
    free: Mapping[str, float],
) -> Point:
    """Return the point with the equations of these variables, in which each name is as given."""
    stated = point.dynamics.equations
    lines = []
    for name in variables:
        index = stated.variables.index(name)
        width = frame.of(name).width
        terms = [tree_of(scaled(fold(stated.drifts[index], given), frame.time / width))]
        for noise, column in zip(stated.noises, stated.coefficients, strict=True):
            # White noise scales as the root of the time, and as the root of its strength.
            factor = math.sqrt(frame.time * frame.D) / width
            terms.append(times(tree_of(scaled(fold(column[index], given), factor)), noise))
        lines.append(f"d{name}/dt = {spell(total(terms))}")
    if not any(fold(g, given) for column in stated.coefficients for g in column):
        lines[0] += " + 0*xi"  # The language asks for a noise.
    centred = add(fold(stated.observable, given), number(-frame.observable.centre))
    observable = scaled(centred, 1 / frame.observable.width)
    is_S = observable.keys() == {"S"} and math.isclose(observable["S"], 1)
    return replace(
        point,
        model="full" if point.model == "linear" else point.model,
        equations="; ".join(lines),
        theta=point.theta / free.get("theta", 1.0),
        parameters={name: value / free[name] for name, value in point.parameters if name in free},
        waveform=point.dynamics.drive.waveform,
        observable=None if is_S else spell(tree_of(observable)),
        start=start,
    )
