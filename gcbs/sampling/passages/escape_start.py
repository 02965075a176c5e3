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
from gcbs.models.units.stepper import MOST_IN_SINGLE, state_of, stepper
from gcbs.physics.dynamics import Dynamics, quantiles
from gcbs.physics.expression import substitute
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch
from gcbs.sampling.passages.runs import Levels, Runs, clocked

_LOOKS = 2 ** np.arange(1, 10)  # the steps after which the states of the pilot are read
_TRIES = 12  # each with down to a quarter of the step before


class Escape(NamedTuple):
    start: float
    threshold: float
    of: str  # S or units


def prepare(batch: Batch, escape: Escape) -> tuple[System, Levels, float]:
    """Return the system at its start, what to watch, and the first step."""
    point, dt = batch.point, batch.settings.dt
    if MODELS[point.model].per_unit:
        return _units(point, escape, point.N, dt or _first_step(point, escape))
    # All units are at the start, so the central moments of a closure are 0.
    system, diffusion = batch.system, point.dynamics.diffusion
    state = np.zeros(len(system.wells()[0]))
    state[0] = escape.start
    single = max(system.single_from, _single_from(diffusion, escape))
    system, dt = clocked(replace(system.started_in(state), single_from=single), dt or system.dt)
    return system, Levels(escape.threshold, escape.threshold, np.array([diffusion])), dt


def _units(point: Point, escape: Escape, N: int, dt: float) -> tuple[System, Levels, float]:
    """Return the same for N units, which may be fewer than the point has."""
    dynamics = point.dynamics
    if dynamics.degree("S") == 0:
        # Units that have escaped may run off to infinity, and 0 × S would then spoil the others.
        drifts = tuple(substitute(drift, {"S": 0.0}) for drift in dynamics.equations.drifts)
        dynamics = replace(dynamics, equations=replace(dynamics.equations, drifts=drifts))
    variables = len(dynamics.equations.variables)
    units = np.zeros((N, variables, LANES))
    units[:, 0] = escape.start
    state, each = state_of(units), escape.of == "units"
    q = quantiles(N) if "q" in dynamics.equations.names else np.zeros(N)
    own = dynamics.D * dynamics.noise(q)[0] ** 2
    system = System(
        point,
        stepper(dynamics, N),
        start=lambda rng: state,
        dt=dt,
        tau=math.inf,  # They need not relax at all.
        wells=list,
        single_from=_single_from(own.mean() / N, escape) if N <= MOST_IN_SINGLE else math.inf,
        blows_up=not _is_confined(dynamics),
    )
    system, dt = clocked(system, dt)
    diffusion = own if each else own.mean(keepdims=True) / N
    return system, Levels(escape.threshold, escape.threshold, diffusion, variables * each), dt


def _is_confined(dynamics: Dynamics) -> bool:
    try:
        noiseless.check_confined(dynamics)
    except GcbsError:
        return False
    return True


def _single_from(noise: float, escape: Escape) -> float:
    """Return the shortest step at which single precision resolves the noise, and the way to go."""
    size = max(abs(escape.start), abs(escape.threshold), 1)
    near = abs(escape.threshold - escape.start) < 1e-2 * size
    return math.inf if near else single_from(noise, size)


def _first_step(point: Point, escape: Escape) -> float:
    """Return a guess, which the driver halves for as long as its error shows."""
    dynamics, way = point.dynamics, escape.threshold - escape.start
    line = np.zeros((1, len(dynamics.equations.variables), 32))
    line[0, 0] = np.linspace(escape.start, escape.threshold, 16).repeat(2)
    F = np.tile(dynamics.drive.extremes, 16)
    speed = np.nan_to_num(abs(dynamics.drift(line[0], line[0, 0], F)[0])).max()
    # Under a constant force nothing relaxes, and only the way itself sets a time.
    passing = speed / abs(way) + dynamics.diffusion / way**2
    dt = 1 / max(pilot.rates(dynamics, line, F)[0], min(4 * passing, 10), 1e-3)
    for _ in range(_TRIES):
        states, F, over_at_once = _visited(point, escape, dt)
        # Another variable may carry the units the whole way in a step. Noise may too, but the
        # bridge takes care of that.
        over_at_once &= 2 * dynamics.diffusion * dynamics.N * dt < way**2
        fastest = max(pilot.rates(dynamics, states, F)[0], 4 / dt * over_at_once)
        if dt * fastest < 1.25:
            break
        dt = max(1 / fastest, dt / 4)
    return dt


def _visited(point: Point, escape: Escape, dt: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the states [unit, variable, sample] of runs that have yet to escape, and F at each.

    The third value is whether most runs were over by the first look.
    """
    count = min(point.N, pilot.UNITS)
    system, levels, dt = _units(point, escape._replace(of="units"), count, dt)
    runs = Runs(system, levels, dt, 0, LANES)
    first = runs.groups.state[0, 1:].reshape(count, -1, LANES).astype(float)
    states, F = [first], [np.zeros(LANES)]
    for steps in _LOOKS:
        runs.until(steps * dt)
        units = runs.groups.state[0, 1:].reshape(first.shape)
        # Far beyond the threshold, units that nothing confines are of no concern.
        relevant = (units[:, :1] - escape.start) / (escape.threshold - escape.start) < 2
        usable = relevant & np.isfinite(units).all(axis=1, keepdims=True)
        states.append(np.where(usable, units, first)[..., runs.waiting[0]])
        F.append(np.full(states[-1].shape[2], system.point.dynamics.drive(runs.time)))
    return np.concatenate(states, axis=2), np.concatenate(F), len(F[1]) < LANES / 2
