"""The system of an evolution, and its first steps.

An evolution has a meaning for equations that nothing confines, which the usual pilot refuses. So
the units get their step from the states that they visit on their way to `until`.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import SLICE
from gcbs.models.registry import MODELS
from gcbs.models.system import System
from gcbs.models.units import economies, pilot
from gcbs.models.units.rates import hopping_step, of_waves, rates
from gcbs.models.units.state import drawn, units_of
from gcbs.models.units.stepper import MOST_IN_SINGLE, stepper
from gcbs.models.units.walls import wall
from gcbs.physics.evolution import Evolution
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch
from gcbs.sampling.evolution.runs import Runs
from gcbs.sampling.evolution.schedule import Schedule
from gcbs.survey import ends, landmarks
from gcbs.survey.landmarks import Survey
from gcbs.waiting import doing

_LOOKS = 16  # at the states of the pilot
_LONGEST_PILOT = 2**16  # steps. What happens later is left to the driver's check of the step.
_MOST_WORK = 1e12  # steps of a unit in one realization. The smallest sample then takes weeks.
_LEG = 16, 4096  # steps: the fewest that are worth a call of the kernel, and the most in a table
# If units are still lost at a step this many times shorter than their start asks for, it is the
# equations that blow up.
_FINEST = 256
# The sum of fewer bounded increments lies on a lattice, which a histogram would show.
_FEWEST_INCREMENTS = 1000
_LARGEST_IN_SINGLE = 1e3  # widths. Units that grow beyond this may well overflow a single float.


@doing("finding the time scales")
@np.errstate(all="ignore")
def prepare(batch: Batch, asked: Evolution) -> tuple[System, Schedule]:
    """Return the system and its schedule, for a batch that is in its frame."""
    point = batch.point
    survey = landmarks.of_start(point.dynamics)
    if point.has_known_scales or not MODELS[point.model].per_unit:
        system = batch.system
    else:
        system = _piloted(point, survey, asked)
    system = replace(system, bounded_up_to=min(system.bounded_up_to, _smoothing(point, asked)))
    if stated := batch.settings.dt:
        return system, _schedule(point, asked, stated, stated)
    schedule = _schedule(point, asked, system.dt, _first_step(survey))
    if system.variables * (steps := asked.until / schedule.dt) > _MOST_WORK:
        raise GcbsError(f"each realization would take {steps:.1g} steps. Lower until.")
    return system, schedule


def _smoothing(point: Point, asked: Evolution) -> float:
    """Return the longest step at which increments of four values leave the densities smooth."""
    given = point.dynamics.equations
    is_mean = asked.of == "S" and MODELS[point.model].per_unit
    in_a_step = point.N if is_mean and given.own_noises == len(given.noises) else 1
    return float(asked.t[asked.densities[0]]) * in_a_step / _FEWEST_INCREMENTS


def _schedule(point: Point, asked: Evolution, dt: float, first: float) -> Schedule:
    dynamics = point.dynamics
    drive = dynamics.drive if dynamics.driven else None
    longest = min(fitted(drive, dt, 1) if drive else dt, asked.until / asked.times / 2)
    rows = point.N * len(dynamics.equations.variables) if MODELS[point.model].per_unit else 1
    return Schedule(asked, drive, longest, min(first, longest), int(np.clip(SLICE // rows, *_LEG)))


def _first_step(survey: Survey) -> float:
    """Return the step that the rates at the start allow. It is infinite if they are all 0."""
    dynamics = survey.dynamics
    units = dynamics.first_units(np.random.default_rng(0), min(dynamics.N, pilot.UNITS), LANES)
    fastest = _fastest(survey, units, dynamics.drive(np.zeros(LANES)))
    return 1 / fastest if 0 < fastest < math.inf else math.inf


def _fastest(survey: Survey, units: np.ndarray, F: np.ndarray) -> float:
    """Return the rate that limits the step in these states [unit, variable, sample]."""
    dynamics = survey.dynamics
    found = [rates(dynamics, survey, units, F).fastest, of_waves(dynamics, units, F)]
    if len(F) > LANES and dynamics.polynomial_degree == math.inf:
        # The slopes in many states are taken over their spread, which may hide a narrow feature.
        few = np.linspace(0, len(F) - 1, LANES).astype(int)
        found.append(rates(dynamics, survey, units[..., few], F[few]).fastest)
    return max(found)


def _units(point: Point, survey: Survey, N: int) -> System:
    """Return N units in double precision, with Gaussian increments. The point may have more."""
    dynamics = point.dynamics
    return System(
        point,
        stepper(dynamics, N, walls=tuple(map(wall, survey.walls))),
        start=partial(drawn, dynamics, N, count=LANES),
        dt=math.inf,
        tau=math.inf,  # They need not relax at all.
        wells=list,
        diffusion=math.nan,
        drawn=partial(drawn, dynamics, N),
        variables=N * len(dynamics.equations.variables),
        bounded_up_to=0.0,
        order=ends.order(survey.walls),
        loss=ends.loss(dynamics, survey.walls),
    )


def _piloted(point: Point, survey: Survey, asked: Evolution) -> System:
    """Return the units with the step and the economies that suit the states which they visit."""
    dynamics = point.dynamics
    dt, units, F = _explored(point, survey, asked)
    system = replace(_units(point, survey, point.N), dt=dt)
    if not (point.D and units.size):
        return system
    if len(dynamics.equations.variables) == 1:
        dt = min(dt, hopping_step(landmarks.of_point(point)))
    is_delicate = point.N > MOST_IN_SINGLE or abs(units).max() > _LARGEST_IN_SINGLE
    is_delicate = is_delicate or economies.needs_double(dynamics, survey, units)
    single_from = economies.shortest_in_single(dynamics, units, 1 / asked.until)
    return replace(
        system,
        dt=dt,
        single_from=math.inf if is_delicate else single_from,
        bounded_up_to=economies.longest_bounded(dynamics, survey, units, F, dt),
        doubt=ends.moving_pole(dynamics, survey.home, survey.ends, units),
    )


def _explored(
    point: Point, survey: Survey, asked: Evolution
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return a step that suits a run, with its states [unit, variable, sample] and F at each.

    There are no states if every realization blows up.
    """
    few = _units(point, survey, min(point.N, pilot.UNITS))
    first = _first_step(survey)
    dt = _schedule(point, asked, asked.until, first).dt
    finest = min(first, dt) / _FINEST
    while True:
        coarse = Evolution(min(asked.until, _LONGEST_PILOT * dt), _LOOKS, "S")
        units, F, lost = _visited(Runs(few, _schedule(point, coarse, dt, first)))
        fastest = _fastest(survey, units, F) if units.size else math.inf
        # A loss at an end that is reached, or of a few that run off, is no fault of the step.
        is_stable = lost < LANES / 2 or (few.loss and units.size)
        if (is_stable and dt * fastest < 1.25) or dt < finest:
            return dt, units, F
        dt = max(1 / fastest, dt / 4) if is_stable else dt / 4


def _visited(runs: Runs) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the states of the realizations that stay finite, F at each, and how many do not."""
    dynamics = runs.system.point.dynamics
    (seen,) = runs.follow(1, 0, range(1, _LOOKS + 1), np.zeros(_LOOKS + 1))
    alive = seen.alive[0]
    states = np.hstack([own[0][:, alive] for own in seen.states]).astype(float)
    F = np.repeat(dynamics.drive(runs.schedule.asked.t[1:]), alive.sum())
    units = units_of(dynamics, states) if alive.any() else np.empty(0)
    return units, F, int(LANES - alive.sum())
