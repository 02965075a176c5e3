"""The start of an escape, and its first time step.

An escape has a meaning for equations that nothing confines, which the usual pilot refuses. So the
units get their step from the states that they visit on their way to the threshold.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.models.registry import MODELS
from gcbs.models.system import System, single_from
from gcbs.models.units import pilot
from gcbs.models.units.economies import needs_double
from gcbs.models.units.rates import rates
from gcbs.models.units.state import drawn, units_of
from gcbs.models.units.stepper import MOST_IN_SINGLE, stepper
from gcbs.models.units.walls import KEPT, wall
from gcbs.physics.expression import substitute
from gcbs.physics.outcome import doubt, remark
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch
from gcbs.sampling.method import Declined
from gcbs.sampling.passages.runs import Levels, Runs, clocked
from gcbs.survey import ends, framing, landmarks, tails
from gcbs.survey.ends import End
from gcbs.survey.landmarks import Survey

_LOOKS = 2 ** np.arange(1, 10)  # the steps after which the states of the pilot are read
_TRIES = 12  # each with down to a quarter of the step before
# The way sets a rate within these bounds, in the frame's time. A shorter way is left to the bridge.
_SLOWEST_PASSING, _FASTEST_PASSING = 1e-3, 10
_RUNAWAY = 1e4  # times the rate at the start. A step for a faster end of the way is not affordable.
_MARGIN = 1e-6  # widths. An end that is closer to the threshold is at it.


class Escape(NamedTuple):
    threshold: float
    of: str  # S or units


def in_frame(point: Point, escape: Escape) -> tuple[Point, Escape]:
    """Return the point and its escape in a frame that suits them."""
    landmarks.check_defined(point.dynamics)
    if not point.dynamics.is_spread and _start(point, escape) == escape.threshold:
        raise GcbsError(f"start and threshold are both {escape.threshold:g}. Move them apart")
    framed = framing.of_escape(point, escape.threshold, escape.of == "units")
    first = point.dynamics.equations.variables[0]
    scale = framed.frame.of(first) if escape.of == "units" else framed.frame.observable
    return framed, escape._replace(threshold=scale.to_frame(escape.threshold))


def prepare(batch: Batch, escape: Escape) -> tuple[System, Levels, float]:
    """Return the system at its start, what to watch, and the first step."""
    point, dt = batch.point, batch.settings.dt
    if MODELS[point.model].per_unit:
        way = (escape.threshold - _start(point, escape)) * _is_first(point, escape)
        survey = landmarks.of_escape(point.dynamics, way)
        survey.check_start()
        return _units(point, survey, escape, point.N, dt or _first_step(point, survey, escape))
    system = batch.system.from_start()
    single = _single_from(system.diffusion, _start(point, escape), escape)
    system = replace(system, single_from=max(system.single_from, single))
    system, dt = clocked(system, dt or system.dt)
    return system, Levels(escape.threshold, escape.threshold, np.array([system.diffusion])), dt


def _is_first(point: Point, escape: Escape) -> bool:
    """Whether the first variable is watched, or its mean. The way is then known."""
    return escape.of == "units" or not point.observable


def _start(point: Point, escape: Escape) -> float:
    """Return the first value of what is watched. Of a spread start it is a typical one."""
    dynamics = point.dynamics
    if _is_first(point, escape) and dynamics.first_state[0] != escape.threshold:
        return float(dynamics.first_state[0])
    units = dynamics.first_units(np.random.default_rng(0), point.N, 1)
    return float(units[0, 0, 0] if escape.of == "units" else dynamics.observed(units)[0])


def _units(
    point: Point, survey: Survey, escape: Escape, N: int, dt: float
) -> tuple[System, Levels, float]:
    """Return the same as `prepare`, for N units. They may be fewer than the point has."""
    dynamics, each = point.dynamics, escape.of == "units"
    if each:  # An angle has to be free to reach a threshold beyond π.
        dynamics = replace(dynamics, angles=())
    if not dynamics.coupled:
        # Units that have escaped may run off to infinity, and 0 × S would then spoil the others.
        unfelt = dict.fromkeys(dynamics.terms, 0.0)
        drifts = tuple(substitute(drift, unfelt) for drift in dynamics.equations.drifts)
        dynamics = replace(dynamics, equations=replace(dynamics.equations, drifts=drifts))
    units = dynamics.first_units(np.random.default_rng(0), N, 1)[..., 0]
    diffusion = float(dynamics.diffusion(units))
    own = dynamics.strengths(*dynamics.spread_out(units))[0]
    is_delicate = N > MOST_IN_SINGLE or needs_double(dynamics, survey, _line(survey)[None])
    met = [end for end in survey.walls if not _lies_beyond(end, point, escape)]
    walls = tuple(wall(end, None if end in met else KEPT) for end in survey.walls)
    single = _single_from(own.mean() / N if each else diffusion, _start(point, escape), escape)
    runs_off = bool(tails.why_unconfined(survey))
    system = System(
        point,
        stepper(dynamics, N, walls=walls),
        start=partial(drawn, dynamics, N, count=LANES),
        dt=dt,
        tau=math.inf,  # They need not relax at all.
        wells=list,
        diffusion=diffusion,
        drawn=partial(drawn, dynamics, N),
        single_from=math.inf if is_delicate else single,
        blows_up=runs_off,
        order=ends.order(met),
        loss=remark("runs_off") if runs_off else ends.loss(dynamics, met),
    )
    system, dt = clocked(system, dt)
    watched, stride = (own, units.shape[1]) if each else (np.array([diffusion]), 0)
    return system, Levels(escape.threshold, escape.threshold, watched, stride), dt


def _lies_beyond(end: End, point: Point, escape: Escape) -> bool:
    """Whether a unit meets this end only once it has escaped, and no other unit feels it then."""
    is_alone = point.N == 1 or (escape.of == "units" and not point.dynamics.coupled)
    is_watched = is_alone and end.variable == 0 and _is_first(point, escape)
    is_ahead = end.inward * (escape.threshold - _start(point, escape)) < 0
    return is_watched and is_ahead and end.inward * (escape.threshold - end.place) > _MARGIN


def _line(survey: Survey) -> np.ndarray:
    """Return states [variable, 32] along the way, if that is known. Each stands twice."""
    line = survey.home[:, None] * np.ones(32)
    line[0] += np.linspace(0, survey.way, 16).repeat(2)
    return line


def _single_from(noise: float, start: float, escape: Escape) -> float:
    """Return the shortest step at which single precision resolves the noise, and the way to go."""
    size = max(abs(start), abs(escape.threshold), 1)
    near = abs(escape.threshold - start) < 1e-2 * size
    return math.inf if near else single_from(noise, size)


def _first_step(point: Point, survey: Survey, escape: Escape) -> float:
    """Return a guess, which the driver halves for as long as its error shows."""
    dynamics, way = point.dynamics, escape.threshold - _start(point, escape)
    is_first, line = _is_first(point, escape), _line(survey)[None]
    F = np.tile(dynamics.drive.extremes, 16)
    speed = np.nan_to_num(abs(dynamics.drift(line[0], F)[0])).max() * is_first
    diffusion = float(np.nanmean(dynamics.diffusion(line)))
    # Under a constant force nothing relaxes, and only the way itself sets a time.
    passing = min(4 * (speed / abs(way) + diffusion / way**2), _FASTEST_PASSING)
    dt = 1 / max(rates(dynamics, survey, line, F).fastest, passing, _SLOWEST_PASSING)
    _check_arrives(survey, escape, dt)
    watched = escape._replace(of="units") if is_first else escape
    for _ in range(_TRIES):
        states, F, over_at_once = _visited(point, survey, watched, dt)
        # Another variable may carry the units the whole way in a step. Noise may too, but the
        # bridge takes care of that.
        over_at_once &= 2 * diffusion * dynamics.N * dt < way**2
        fastest = max(rates(dynamics, survey, states, F).fastest, 4 / dt * over_at_once)
        if dt * fastest < 1.25:
            break
        dt = max(1 / fastest, dt / 4)
    return dt


def _check_arrives(survey: Survey, escape: Escape, dt: float) -> None:
    """Decline a threshold far up a runaway, as that of a spike is. It would take a tiny step."""
    dynamics, line = survey.dynamics, _line(survey)
    speeds = np.sign(survey.way) * dynamics.drift(line)[0]
    is_fast = speeds > _RUNAWAY * abs(survey.way) * survey.scales.rate
    if is_fast[-1] and not is_fast[0] and dt * survey.scales.rate * _RUNAWAY < 1:
        # From there on, what is left of the way takes under a hundredth of the usual time.
        is_quick = speeds > 100 * survey.scales.rate * abs(survey.way) / 16
        where = dynamics.in_words(0, line[0, is_quick.argmax()])
        raise Declined(doubt("threshold_too_far", where=where))


def _visited(
    point: Point, survey: Survey, escape: Escape, dt: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the states [unit, variable, sample] of runs that have yet to escape, and F at each.

    The third value is whether most runs were over by the first look.
    """
    system, levels, dt = _units(point, survey, escape, min(point.N, pilot.UNITS), dt)
    runs, start = Runs(system, levels, dt, 0, LANES), _start(point, escape)
    first = units_of(point.dynamics, runs.groups.state[0]).astype(float)
    states, F = [first], [np.zeros(LANES)]
    for steps in _LOOKS:
        runs.until(steps * dt)
        units = units_of(point.dynamics, runs.groups.state[0])
        usable = np.isfinite(units).all(axis=1, keepdims=True)
        if escape.of == "units":  # Far beyond the threshold, those that run off are of no concern.
            usable &= (units[:, :1] - start) / (escape.threshold - start) < 2
        states.append(np.where(usable, units, first)[..., runs.waiting[0]])
        F.append(np.full(states[-1].shape[2], system.point.dynamics.drive(runs.time)))
    return np.concatenate(states, axis=2), np.concatenate(F), len(F[1]) < LANES / 2
