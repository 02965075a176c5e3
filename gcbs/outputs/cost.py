"""Roughly what a task costs, before it has run. No result depends on this file.

The constants come from the times of the default study and of random points of other equations.
`python -m benchmarks.estimates` checks them against any study that has run.
"""

import math
from dataclasses import replace
from functools import lru_cache

from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.models import paper
from gcbs.models.registry import MODELS
from gcbs.models.system import TRANSIENT
from gcbs.models.units import pilot
from gcbs.outputs import barriers
from gcbs.outputs.task import Task
from gcbs.physics import closure
from gcbs.physics.point import Point
from gcbs.physics.start import Start
from gcbs.sampling.batch import Settings

MOST_SECONDS = 3e6  # of CPU time for one point: five weeks, more likely a slip than meant
# Seconds that the smallest simulation takes, for its system and its pilots; and for a survey.
_SETTING_UP = 0.1
_SURVEY = 0.15
_SECONDS_PER_DRAW = 3e-9  # of a histogram
# For a step of one realization, in units of the step of the N units.
_NANOSECONDS = {"gaussian": 3.6, "third": 25, "potential_infinite": 4.5, "potential_finite": 5}
_SPINODAL = 2 / 27**0.5  # the force that removes a well of one unit without noise
_FEWEST_RUNS = 256  # of an escape, with its pilot
_WAITING = 1.5  # what the check of the step and the idle lanes add to the runs of an escape
_UNKNOWN_BARRIER = 30  # transients: the middle, on a log scale, of random escapes with inertia
_PILOTS_OF_EVOLUTION = 700  # realizations: the pilots, the smallest sample and its checks
_LISTING = 1000  # nanoseconds for listing a step of an evolution, in all of its chunks together
_UNEVEN = 10  # An evolution with rare or far excursions needs about this many times more runs.
_KINDS_OF_Q = 10  # how many times longer a solver takes for diverse units
_SPLIT_FROM = 250  # usual waits. A longer one is split, which costs about as much as counting this.


def seconds(task: Task) -> float:
    """Return the CPU time, without the start of a process."""
    point, settings = task.point, task.settings
    if not point:
        return _SECONDS_PER_DRAW * max(task.arguments["draws"], 1e5 * task.arguments["N"])
    if not settings:  # A spectrum needs many frequencies, and weak noise fine grids.
        kinds = _KINDS_OF_Q if point.is_limit and "q" in point.dynamics.equations.names else 1
        if "spectrum" in task.module or is_evolution(task) or point.angles:
            return 1.0 * kinds
        # In other units than the paper's, D alone does not tell whether the noise is weak.
        return min(0.09 + 0.01 / point.D, 10) if point.has_known_scales else 0.3 * kinds
    setting_up = _SETTING_UP + _SURVEY * (not point.has_known_scales)
    if is_trajectory(task):
        return setting_up + of_trajectory(point, task.arguments["periods"])
    if is_evolution(task):
        return setting_up + _of_evolution(task, point, settings)
    if point.has_known_scales and point.order > 5 and 10 ** (point.order - 4) > point.N:
        return 0.15  # It blows up at once.
    dt, transient = step(point, settings), TRANSIENT * time_scales(point)[1]
    if not point.dynamics.driven and "response" not in task.module:  # Then Ω plays no part.
        dt = settings.dt or time_scales(point)[0]
    if "spectrum" in task.module:
        # Following P through a thousandfold fall takes a third of the step, and 20 ns to correlate.
        time = _for_spectrum(point, settings, transient)
        dt, nanoseconds = dt / 3, _nanoseconds(point) + 20
    elif "averages" in task.module:
        # The histogram adds 3 ns to a step. Near a transition the memory grows as √N.
        block = max(transient, point.period * point.dynamics.driven)
        time = max(1500 * block, transient * math.sqrt(point.N) / 4 / settings.target**2)
        nanoseconds = _nanoseconds(point) + 3
        if point.observable and not settings.dt:
            # The step biases it by as much at any N, and is halved until that is small against a
            # spread that falls as 1/√N.
            dt /= min(max(math.sqrt(point.N) / 2, 1), 32)
    elif "passages" in task.module:
        # Gaussian increments are 4 times as dear as the usual ones, and the watch adds 3 ns.
        nanoseconds = 4 * _nanoseconds(point) + 3
        if "of" in task.arguments:
            time = _for_escape(task, point, settings, transient)
        else:
            time = _for_switching(task, point, settings, transient)
    else:
        time, nanoseconds = _for_response(point, settings, transient), _nanoseconds(point)
    return setting_up + 1e-9 * nanoseconds * time / dt


def longest(task: Task) -> float:
    """Return the CPU time at worst. It exceeds `seconds` where a barrier cannot be estimated."""
    point = task.point
    if point and task.settings and is_evolution(task):
        return _UNEVEN * seconds(task)
    if point and "threshold" in task.arguments and not _escape(task, point):
        return math.inf
    if point and "low" in task.arguments and not _wait(task, point):
        return _SPLIT_FROM * seconds(task)
    return seconds(task)


def is_trajectory(task: Task) -> bool:
    return "trajectory" in task.module


def is_evolution(task: Task) -> bool:
    return "until" in task.arguments


def megabytes(task: Task) -> float:
    """Return the memory for each thread, beyond the interpreter and its libraries."""
    if not (task.point and task.settings):
        return 0
    units = task.point.N * len(task.point.dynamics.equations.variables)
    longest_window = 400 * ("spectrum" in task.module)
    return 60 + longest_window + 2.5e-3 * units * MODELS[task.point.model].per_unit


def refuse_if_endless(task: Task) -> None:
    if task.settings and (total := seconds(task) * task.settings.batches) > MOST_SECONDS:
        assert task.point
        remedy = "Raise target_error, dt or Omega, lower N"
        if is_trajectory(task):
            remedy = "Raise Omega, lower periods"
        elif is_evolution(task):
            remedy = "Lower until or N, raise target_error or dt"
        raise GcbsError(
            f"{task.name} needs about {total / 86400:.3g} days of CPU time at a step of "
            f"{step(task.point, task.settings):.1g}, and the limit is {MOST_SECONDS / 86400:.0f}. "
            f"{remedy}, or slow the equations' fastest term down."
        )


def of_trajectory(point: Point, periods: int) -> float:
    """Return its CPU time. Each of the 512 values in a period takes a step at the least."""
    steps = max(point.period / time_scales(point)[0], 512, 16 * point.dynamics.drive.pace)
    return 1e-9 * _nanoseconds(point) * LANES * periods * steps


def step(point: Point, settings: Settings) -> float:
    """Return the likely time step. A period has at least 32, and more if it has fine features."""
    dt = settings.dt or time_scales(point)[0]
    return min(dt, point.period / max(32, 16 * point.dynamics.drive.pace))


def time_scales(point: Point) -> tuple[float, float]:
    """Return the step that the equations allow, and their relaxation time."""
    if point.has_known_scales:
        return paper.step(point.dynamics, point.D), paper.TAU
    # A sweep over Ω shares the guess, and the width of a start has no say in it.
    centres = {name: Start.of(stated).centre for name, stated in point.start}
    return _guess(replace(point, Omega=1.0, start=centres))


@lru_cache(maxsize=1024)
def _guess(point: Point) -> tuple[float, float]:
    return pilot.guess(point)


def _of_evolution(task: Task, point: Point, settings: Settings) -> float:
    """Return the CPU time of the realizations. A variance to 1 % takes 20,000 Gaussian values."""
    until, times = task.arguments["until"], task.arguments["times"]
    dt = step(point, settings) if point.dynamics.driven else settings.dt or time_scales(point)[0]
    values = point.N if task.arguments["of"] == "units" else 1
    needed = 2 / settings.target**2 / values if point.D or point.dynamics.is_spread else 0
    budget = (settings.max_periods or math.inf) / settings.batches
    runs = 1.2 * min(needed, budget) + _PILOTS_OF_EVOLUTION
    # Each interval between two times takes two steps at the least, and one more for its ends.
    steps = max(until / dt, 2 * times) + times
    return 1e-9 * steps * (_nanoseconds(point) * runs + _LISTING)


def _for_response(point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate, with transients and checks and without the plateaus."""
    period, drive = point.period, point.dynamics.drive
    fast = 1 + 2 * transient / period  # periods for one independent sample
    # The time that a switch takes grows without bound towards the threshold.
    slow = drive.flat / (1 + (max(_margin(point), 0) * period / 16) ** 3)
    # The periods of the smallest sample, and those of any other times the square of the target.
    hops = _hop_rate(point) * period  # in a period
    if hops * fast < 0.003:
        fewest, per_variance = 50_000 * fast, 40 * fast  # splitting
    elif period < 4 * transient:
        fewest, per_variance = 7000 * fast, 3 * fast
    else:
        fewest, per_variance = (1800 + 10_000 * slow, 0.35 + 9 * slow) if drive.flat else (3500, 2)
    if not point.dynamics.is_paper:  # The variance hangs on the hops, if they have to be counted.
        per_variance = max(per_variance, min(2 / hops, 40 * fast))
    budget = (settings.max_periods or math.inf) / settings.batches
    periods = min(max(per_variance / settings.target**2, fewest), 2 * budget)
    return periods * period + 100 * (settings.transient or transient)


def _for_spectrum(point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate. With transients, pilots and checks it is 2.5 times longer."""
    period = point.period if point.dynamics.driven else transient
    return 2.5 * max((period + 4 * transient) / settings.target**2, 400 * period)


def _for_escape(task: Task, point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate: so many runs of the mean time, as far as the budget goes."""
    mean, scatter = _escape(task, point) or (_UNKNOWN_BARRIER * transient, 1 / point.N)
    period = _budget_period(point, settings)
    stated = (settings.max_periods or 0) * point.period
    horizon = stated / LANES or 3000 * period  # at which a run is given up
    if mean > 30 * horizon:  # The pilot sees no escape, and stops early.
        return LANES * horizon / 16
    # A run lasts until the last of its units has left, and runs that are done wait for the others.
    run = min(mean, horizon / 4) * (1 + math.log(point.N) * (task.arguments["of"] == "units"))
    budget = stated / settings.batches or settings.usual_samples * period
    needed = max(scatter / settings.target**2, 3 / settings.target_error / settings.batches)
    return _WAITING * max(min(needed * run, budget), _FEWEST_RUNS * run)


def _for_switching(task: Task, point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate. Passages are counted until splitting is the cheaper."""
    # A passage comes in each half period, or in a transient, or over a barrier.
    usual = max(point.period / 2 * point.dynamics.driven, transient)
    wait = max(usual, _wait(task, point) or 0)
    # The start of each run adds a half, and the check of the step a quarter.
    passages = 1.9 * max(settings.target**-2, 2000)
    budget = (settings.max_periods or 0) * point.period / settings.batches
    if passages * wait < budget:  # Whoever states such a budget gets a count.
        return passages * wait
    return passages * min(wait, _SPLIT_FROM * usual)


def _wait(task: Task, point: Point) -> float | None:
    """Return the mean time between two passages, or None if it cannot be told."""
    low, high = task.arguments["low"], task.arguments["high"]
    # Between two passages S rests in a well, which may lie far behind the level that it has passed.
    lowest, highest = barriers.outer_wells(point.dynamics) or (low, high)
    up = _passage(point, min(lowest, low), high, "S")
    down = _passage(point, max(highest, high), low, "S")
    return (up.time + down.time) / 2 if up and down else None


def _escape(task: Task, point: Point) -> barriers.Passage | None:
    """Return the mean and the scatter of an escape's times, or None if they cannot be told."""
    start = float(point.dynamics.first_state[0])
    return _passage(point, start, task.arguments["threshold"], task.arguments["of"])


def _passage(point: Point, start: float, end: float, of: str) -> barriers.Passage | None:
    """Return the passage under the drive. A slow one gets it done in its most helpful phase."""
    dynamics, drive = point.dynamics, point.dynamics.drive
    if not dynamics.driven or point.period < TRANSIENT * time_scales(point)[1]:
        return barriers.passage(dynamics, start, end, 0.0, of)
    best = barriers.passage(dynamics, start, end, barriers.most_helpful(dynamics, start, end), of)
    if not best:
        return None
    if best.time < point.period / 4:  # Then the drive's first force may get it done, too.
        at_first = barriers.passage(dynamics, start, end, float(drive(point.period / 8)), of)
        if at_first and at_first.time < point.period / 4:
            return at_first
    share = (point.duty or 1) / (2 if drive.flat else 4)  # of the time, near that extreme
    return barriers.Passage(point.period / 2 + best.time / share, best.scatter)


def _budget_period(point: Point, settings: Settings) -> float:
    """Return what counts as a period in the budget of passages: 8192 steps at the least."""
    if not point.dynamics.driven:
        return 8192 * (settings.dt or time_scales(point)[0])
    return max(point.period, 8192 * step(point, settings))


def _nanoseconds(point: Point) -> float:
    if MODELS[point.model].per_unit:
        dynamics = point.dynamics
        dearer = 3 if dynamics.may_have_obstacles else 1  # with functions, or a noise that moves
        return 0.9 + 0.42 * dearer * point.N * len(dynamics.equations.variables)
    if point.order and not point.has_known_scales:  # with Gaussian increments
        return point.order * (3 + len(closure.of_point(point).moments.state) ** 2 / 6)
    return _NANOSECONDS.get(point.model) or 1.8 * point.order**3


def _margin(point: Point) -> float:
    """Return by how much the drive exceeds the static threshold, which falls to 0 at D_c."""
    critical = 0.457 * max(point.theta, 0.01) ** 0.8
    threshold = _SPINODAL * max(1 - (point.D * (1 - 1 / point.N) / critical) ** 0.55, 0)
    return point.dynamics.drive.strongest - threshold


def _hop_rate(point: Point) -> float:
    """Return the rate of the hops between wells, and infinity if there are none to be seen."""
    dynamics = point.dynamics
    if dynamics.is_paper:  # Kramers's rate, over the barrier that the drive leaves
        return 0.02 * math.exp(-point.N / point.D * max(-_margin(point), 0) ** 1.5)
    if not (wells := barriers.outer_wells(dynamics)):
        return math.inf
    low, high = wells
    # A hop is over a little short of the other well, which the drive may have moved.
    ways = [(low, high - (high - low) / 4), (high, low + (high - low) / 4)]
    passages = [_passage(point, *way, "S") for way in ways[: 1 if dynamics.symmetric else 2]]
    return 1 / max(own.time for own in passages if own) if all(passages) else math.inf
