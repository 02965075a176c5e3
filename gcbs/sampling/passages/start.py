"""The course of an escape, and its first step.

An escape has a meaning for equations that nothing confines, which have no `System`. So the units
get their step from the states that they visit on their way to the threshold.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System, single_from
from gcbs.models.units.stepper import state_of, stepper
from gcbs.models.units.survey import rates
from gcbs.physics.dynamics import Dynamics, quantiles
from gcbs.physics.expression import substitute
from gcbs.sampling.passages.runs import Course, Runs, clock, speed_limit

_UNITS = 8  # of the trial runs: a unit's rates hardly depend on how many others there are
_LOOKS = 2 ** np.arange(1, 10)  # the steps after which their states are read
_TRIES = 12  # each with down to a quarter of the step before
_MOST_IN_SINGLE = 10_000  # a sum of more units loses too many digits in single precision


@dataclass(frozen=True)
class Escape:
    start: float
    threshold: float
    of: str  # S or units


def of_reduced(system: System, escape: Escape, dt: float | None) -> tuple[Course, float]:
    """For a closure or a potential. All units are at the start, so the central moments are 0."""
    dynamics = system.point.dynamics
    state = np.zeros_like(system.start(np.random.default_rng(0)), float)
    state[0] = escape.start
    drive, dt = clock(dynamics, dt or system.dt)
    levels, diffusion = (escape.threshold, escape.threshold), np.array([dynamics.diffusion])
    single = max(system.single_from, _single_from(dynamics.diffusion, escape))
    course = Course(system.stepper, drive, lambda rng: state, single, *levels, diffusion)
    return replace(course, fastest=speed_limit(system.point, escape.threshold)), dt


def of_units(dynamics: Dynamics, escape: Escape, dt: float | None) -> tuple[Course, float]:
    if dynamics.degree("S") == 0:
        # Units that have escaped may run off to infinity, and 0 × S would then spoil the others.
        drifts = tuple(substitute(drift, {"S": 0.0}) for drift in dynamics.equations.drifts)
        dynamics = replace(dynamics, equations=replace(dynamics.equations, drifts=drifts))
    return _course(dynamics, escape, dynamics.N, dt or _first_step(dynamics, escape))


def _course(dynamics: Dynamics, escape: Escape, N: int, dt: float) -> tuple[Course, float]:
    variables = len(dynamics.equations.variables)
    units = np.zeros((N, variables, LANES))
    units[:, 0] = escape.start
    state, each = state_of(units), escape.of == "units"
    q = quantiles(N) if "q" in dynamics.equations.names else np.zeros(N)
    own = dynamics.D * dynamics.noise(q)[0] ** 2
    diffusion = own if each else own.mean(keepdims=True) / N
    single = _single_from(own.mean() / N, escape) if N <= _MOST_IN_SINGLE else math.inf
    drive, dt = clock(dynamics, dt)
    watched = escape.threshold, escape.threshold, diffusion, variables * each
    return Course(stepper(dynamics, N), drive, lambda rng: state, single, *watched), dt


def _single_from(noise: float, escape: Escape) -> float:
    """Single precision has to resolve the noise of a step, and the way to the threshold."""
    size = max(abs(escape.start), abs(escape.threshold), 1)
    near = abs(escape.threshold - escape.start) < 1e-2 * size
    return math.inf if near else single_from(noise, size)


def _first_step(dynamics: Dynamics, escape: Escape) -> float:
    """A guess, which the sampler halves for as long as its error shows."""
    way = escape.threshold - escape.start
    line = np.zeros((1, len(dynamics.equations.variables), 32))
    line[0, 0] = np.linspace(escape.start, escape.threshold, 16).repeat(2)
    F = np.tile(dynamics.drive.extremes, 16)
    speed = np.nan_to_num(abs(dynamics.drift(line[0], line[0, 0], F)[0])).max()
    # Under a constant force nothing relaxes, and only the way itself sets a time.
    passing = speed / abs(way) + dynamics.diffusion / way**2
    dt = 1 / max(rates(dynamics, line, F)[0], min(4 * passing, 10), 1e-3)
    for _ in range(_TRIES):
        states, F, hasty = _visited(dynamics, escape, dt)
        # Another variable may carry the units the whole way in a step. Noise may too, but the
        # bridge takes care of that.
        hasty &= 2 * dynamics.diffusion * dynamics.N * dt < way**2
        fastest = max(rates(dynamics, states, F)[0], 4 / dt * hasty)
        if dt * fastest < 1.25:
            break
        dt = max(1 / fastest, dt / 4)
    return dt


def _visited(dynamics: Dynamics, escape: Escape, dt: float) -> tuple[np.ndarray, np.ndarray, bool]:
    """States [unit, variable, sample] of runs that have yet to escape, F at each, and whether most
    runs were over by the first look."""
    count = min(dynamics.N, _UNITS)
    course, dt = _course(dynamics, replace(escape, of="units"), count, dt)
    runs = Runs(course, dt, 0, LANES)
    first = runs.groups.state[0, 1:].reshape(count, -1, LANES).astype(float)
    states, F = [first], [np.zeros(LANES)]
    for steps in _LOOKS:
        runs.until(steps * dt)
        units = runs.groups.state[0, 1:].reshape(first.shape)
        # Far beyond the threshold, units that nothing confines are of no concern.
        relevant = (units[:, :1] - escape.start) / (escape.threshold - escape.start) < 2
        usable = relevant & np.isfinite(units).all(axis=1, keepdims=True)
        states.append(np.where(usable, units, first)[..., runs.waiting[0]])
        F.append(np.full(states[-1].shape[2], course.drive(runs.time)))
    return np.concatenate(states, axis=2), np.concatenate(F), len(F[1]) < LANES / 2
