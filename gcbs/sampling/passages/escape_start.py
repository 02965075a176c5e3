"""The start of an escape, and its first time step.

An escape has a meaning for equations that nothing confines, which the usual pilot refuses. So the
units get their step from the states that they visit on their way to the threshold.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.models.registry import MODELS
from gcbs.models.system import System, single_from
from gcbs.models.units import noiseless, pilot
from gcbs.models.units.state import all_in, state_of, units_of
from gcbs.models.units.stepper import MOST_IN_SINGLE, stepper
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import substitute
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch
from gcbs.sampling.passages.runs import Levels, Runs, clocked

_LOOKS = 2 ** np.arange(1, 10)  # the steps after which the states of the pilot are read
_TRIES = 12  # each with down to a quarter of the step before


class Escape(NamedTuple):
    threshold: float
    of: str  # S or units


def prepare(batch: Batch, escape: Escape) -> tuple[System, Levels, float]:
    """Return the system at its start, what to watch, and the first step."""
    point, dt = batch.point, batch.settings.dt
    noiseless.check_defined(point.dynamics)
    if _start(point, escape) == escape.threshold:
        raise GcbsError(f"start and threshold are both {escape.threshold:g}. Move them apart")
    if MODELS[point.model].per_unit:
        return _units(point, escape, point.N, dt or _first_step(point, escape))
    # All units are at the start, so the central moments of a closure are 0.
    system, start = batch.system, _start(point, escape)
    state = np.zeros(len(system.wells()[0]))
    state[0] = start
    single = max(system.single_from, _single_from(system.diffusion, start, escape))
    system, dt = clocked(replace(system.started_in(state), single_from=single), dt or system.dt)
    return system, Levels(escape.threshold, escape.threshold, np.array([system.diffusion])), dt


def _start(point: Point, escape: Escape) -> float:
    """Return the first value of what is watched."""
    state = point.dynamics.first_state
    is_first = escape.of == "units" or not point.observable
    return float(state[0] if is_first else all_in(point.dynamics, state)[0])


def _units(point: Point, escape: Escape, N: int, dt: float) -> tuple[System, Levels, float]:
    """Return the same as `prepare`, for N units. They may be fewer than the point has."""
    dynamics, each = point.dynamics, escape.of == "units"
    if each:  # An angle has to be free to reach a threshold beyond π.
        dynamics = replace(dynamics, angles=())
    if not dynamics.coupled:
        # Units that have escaped may run off to infinity, and 0 × S would then spoil the others.
        unfelt = dict.fromkeys(dynamics.terms, 0.0)
        drifts = tuple(substitute(drift, unfelt) for drift in dynamics.equations.drifts)
        dynamics = replace(dynamics, equations=replace(dynamics.equations, drifts=drifts))
    units = dynamics.first_state[:, None] * np.ones((N, 1, LANES))
    state, diffusion = state_of(dynamics, units), float(dynamics.diffusion(units[..., 0]))
    own = dynamics.strengths(*dynamics.spread_out(units[..., 0]))[0]
    is_delicate = N > MOST_IN_SINGLE or dynamics.may_divide_by_zero
    single = _single_from(own.mean() / N if each else diffusion, _start(point, escape), escape)
    system = System(
        point,
        stepper(dynamics, N),
        start=lambda rng: state,
        dt=dt,
        tau=math.inf,  # They need not relax at all.
        wells=list,
        diffusion=diffusion,
        single_from=math.inf if is_delicate else single,
        blows_up=not _is_confined(point.dynamics),
    )
    system, dt = clocked(system, dt)
    watched, stride = (own, units.shape[1]) if each else (np.array([diffusion]), 0)
    return system, Levels(escape.threshold, escape.threshold, watched, stride), dt


def _is_confined(dynamics: Dynamics) -> bool:
    try:
        noiseless.check_confined(dynamics)
    except GcbsError:
        return False
    return True


def _single_from(noise: float, start: float, escape: Escape) -> float:
    """Return the shortest step at which single precision resolves the noise, and the way to go."""
    size = max(abs(start), abs(escape.threshold), 1)
    near = abs(escape.threshold - start) < 1e-2 * size
    return math.inf if near else single_from(noise, size)


def _first_step(point: Point, escape: Escape) -> float:
    """Return a guess, which the driver halves for as long as its error shows."""
    dynamics, way = point.dynamics, escape.threshold - _start(point, escape)
    # Without another observable, the way is known: it goes along the first variable.
    is_first = escape.of == "units" or not point.observable
    line = dynamics.first_state[:, None] * np.ones((1, 1, 32))
    line[0, 0] += np.linspace(0, way * is_first, 16).repeat(2)
    F = np.tile(dynamics.drive.extremes, 16)
    speed = np.nan_to_num(abs(dynamics.drift(line[0], F)[0])).max() * is_first
    diffusion = float(np.nanmean(dynamics.diffusion(line)))
    # Under a constant force nothing relaxes, and only the way itself sets a time.
    passing = speed / abs(way) + diffusion / way**2
    dt = 1 / max(pilot.rates(dynamics, line, F).fastest, min(4 * passing, 10), 1e-3)
    for _ in range(_TRIES):
        states, F, over_at_once = _visited(
            point, escape._replace(of="units") if is_first else escape, dt
        )
        # Another variable may carry the units the whole way in a step. Noise may too, but the
        # bridge takes care of that.
        over_at_once &= 2 * diffusion * dynamics.N * dt < way**2
        fastest = max(pilot.rates(dynamics, states, F).fastest, 4 / dt * over_at_once)
        if dt * fastest < 1.25:
            break
        dt = max(1 / fastest, dt / 4)
    return dt


def _visited(point: Point, escape: Escape, dt: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the states [unit, variable, sample] of runs that have yet to escape, and F at each.

    The third value is whether most runs were over by the first look.
    """
    system, levels, dt = _units(point, escape, min(point.N, pilot.UNITS), dt)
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
