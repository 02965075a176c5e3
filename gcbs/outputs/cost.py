"""Roughly what a task costs, before it has run. No result depends on this file.

The constants come from the times that the default study and the examples record, and
`python -m benchmarks.estimates` checks them. Barriers are taken for those of the paper's equations.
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
from gcbs.outputs.task import Task
from gcbs.physics.point import Point
from gcbs.sampling.batch import Settings

MOST_SECONDS = 3e6  # of CPU time for one point: five weeks, more likely a slip than meant
_SETTING_UP = 0.05  # seconds that any simulation takes for its system and its pilots
_SECONDS_PER_DRAW = 3e-9  # of a histogram
# For a step of one realization, in units of the step of the N units.
_NANOSECONDS = {"gaussian": 3.6, "third": 25, "potential_infinite": 4.5, "potential_finite": 5}
_SPINODAL = 2 / 27**0.5  # the force that removes a well of one unit without noise


def seconds(task: Task) -> float:
    """Return the CPU time, without the start of a process."""
    point, settings = task.point, task.settings
    if not point:
        return _SECONDS_PER_DRAW * max(task.arguments["draws"], 1e5 * task.arguments["N"])
    if not settings:  # Weak noise needs fine grids, and a spectrum many frequencies.
        return 1.0 if "spectrum" in task.module else min(0.09 + 0.01 / point.D, 10)
    if _order(point) > 5 and 10 ** (_order(point) - 4) > point.N:
        return 0.15  # It blows up at once.
    dt, transient = step(point, settings), TRANSIENT * time_scales(point)[1]
    if "spectrum" in task.module:
        # Following P through a thousandfold fall takes a third of the step, and 20 ns to correlate.
        time = _for_spectrum(point, settings, transient)
        dt, nanoseconds = dt / 3, _nanoseconds(point) + 20
    elif "averages" in task.module:
        # The histogram adds 3 ns to a step. Near a transition the memory grows as √N.
        block = max(transient, point.period * point.dynamics.driven)
        time = max(1500 * block, transient * math.sqrt(point.N) / 4 / settings.target**2)
        nanoseconds = _nanoseconds(point) + 3
    elif "passages" in task.module:
        # Gaussian increments are 4 times as dear as the usual ones, and the watch adds 3 ns.
        time = _for_passages(task, point, settings, transient)
        nanoseconds = 4 * _nanoseconds(point) + 3
    else:
        time, nanoseconds = _for_response(point, settings, transient), _nanoseconds(point)
    return _SETTING_UP + 1e-9 * nanoseconds * time / dt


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
        raise GcbsError(
            f"{task.name} needs about {total / 86400:.3g} days of CPU time at a step of "
            f"{step(task.point, task.settings):.1g}, and the limit is {MOST_SECONDS / 86400:.0f}. "
            "Raise target_error, dt or Omega, lower N, or slow the equations' fastest term down."
        )


def of_trajectory(point: Point, periods: int) -> float:
    return 1e-9 * _nanoseconds(point) * LANES * periods * point.period / time_scales(point)[0]


def step(point: Point, settings: Settings) -> float:
    """Return the likely time step. A period has at least 32, and more if it has fine features."""
    dt = settings.dt or time_scales(point)[0]
    return min(dt, point.period / max(32, 16 * point.dynamics.drive.pace))


def time_scales(point: Point) -> tuple[float, float]:
    """Return the step that the equations allow, and their relaxation time."""
    if point.has_known_scales:
        return paper.step(point.dynamics, point.D), paper.TAU
    # Most sweeps vary what the guess does not depend on, so they share it.
    N = point.N if "N" in point.dynamics.equations.names else 1
    return _guess(replace(point, N=N, Omega=1.0))


@lru_cache(maxsize=1024)
def _guess(point: Point) -> tuple[float, float]:
    return pilot.guess(point)


def _for_response(point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate, with transients and checks and without the plateaus."""
    period, drive = point.period, point.dynamics.drive
    fast = 1 + 2 * transient / period  # periods for one independent sample
    # The time that a switch takes grows without bound towards the threshold.
    slow = drive.flat / (1 + (max(_margin(point), 0) * period / 16) ** 3)
    # The periods of the smallest sample, and those of any other times the square of the target.
    if point.dynamics.is_paper and _hop_rate(point) * period * fast < 0.003:
        fewest, per_variance = 50_000 * fast, 40 * fast  # splitting
    elif period < 4 * transient:
        fewest, per_variance = 7000 * fast, 3 * fast
    else:
        fewest, per_variance = (1800 + 10_000 * slow, 0.35 + 9 * slow) if drive.flat else (3500, 2)
    budget = (settings.max_periods or math.inf) / settings.batches
    periods = min(max(per_variance / settings.target**2, fewest), 2 * budget)
    return periods * period + 100 * (settings.transient or transient)


def _for_spectrum(point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate. With transients, pilots and checks it is 2.5 times longer."""
    period = point.period if point.dynamics.driven else transient
    return 2.5 * max((period + 4 * transient) / settings.target**2, 400 * period)


def _for_passages(task: Task, point: Point, settings: Settings, transient: float) -> float:
    """Return the time to simulate. The check of the step adds a quarter."""
    if "of" in task.arguments:
        # Escapes take about a transient, and their times scatter less the more units there are.
        runs = max(settings.target**-2 / point.N, 256)
        return 1.25 * runs * transient * (2 if task.arguments["of"] == "units" else 0.5)
    # A passage comes in each half period, or in a few transients, or as Kramers has it.
    wait = max(point.period / 2 * point.dynamics.driven, 4 * transient)
    slower = min(1 + 0.02 / (_hop_rate(point) + 1e-9), point.N, 8)  # or it is split
    return 1.25 * max(settings.target**-2, 3000) * wait * slower


def _nanoseconds(point: Point) -> float:
    if MODELS[point.model].per_unit:
        dynamics = point.dynamics
        dearer = 3 if dynamics.may_have_obstacles else 1  # with functions, or a noise that moves
        return 0.9 + 0.42 * dearer * point.N * len(dynamics.equations.variables)
    return _NANOSECONDS.get(point.model) or 1.8 * _order(point) ** 3


def _order(point: Point) -> int:
    """Return the order of a cumulant closure, and else 0."""
    return int(point.model[-1]) if point.model.startswith("cumulant") else 0


def _margin(point: Point) -> float:
    """Return by how much the drive exceeds the static threshold, which falls to 0 at D_c."""
    critical = 0.457 * max(point.theta, 0.01) ** 0.8
    threshold = _SPINODAL * max(1 - (point.D * (1 - 1 / point.N) / critical) ** 0.55, 0)
    return point.dynamics.drive.strongest - threshold


def _hop_rate(point: Point) -> float:
    """Return Kramers's rate over the barrier that the drive leaves."""
    return 0.02 * math.exp(-point.N / point.D * max(-_margin(point), 0) ** 1.5)
