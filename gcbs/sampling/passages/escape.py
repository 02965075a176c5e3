"""A batch of escapes: the mean time to the threshold, and the density of the times.

A run is followed until it has escaped, or up to a horizon. If any gets there, the mean counts it
with that time, and is only a lower bound: nothing tells how much longer it would have taken.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.physics.point import Point
from gcbs.sampling.passages import stages
from gcbs.sampling.passages.outcome import Measured, Passages
from gcbs.sampling.passages.runs import Course, Crossings, Runs
from gcbs.sampling.passages.tally import SPENT, STUCK, TIMES, VALUE, Bins, Tally
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

_HORIZON = 3000  # periods, so that LANES runs which never escape spend the default budget
_PATIENCE = 1 / 16  # of the horizon: with no escape by then, hardly any sample could be complete


def run(
    point: Point,
    course: Course,
    dt: float,
    settings: Settings,
    work: Work,
    replicas: tuple[Any, ...] = (),
) -> Passages:
    period = point.period if point.dynamics.driven else None
    unit, budget = stages.budget(point, settings, dt)
    horizon = unit * (settings.max_periods / LANES if settings.max_periods else _HORIZON)

    # All batches share the pilot, and so their bins.
    trial = partial(_pilot, course, dt, point.entropy(settings.seed, "escape"), horizon)
    pilot = work.one(f"pilot-{horizon:.9g}", trial)
    mean, stuck, reached, low, high = map(float, pilot)
    if stuck:
        found = Passages(Measured.of(mean), runs=LANES, stuck=stuck, dt=dt)
        return _cut_short(found, reached)

    bins = Bins.over(low, high, period)
    rows = course.stepper.noises
    experiment = stages.Experiment(
        point,
        settings,
        work,
        course,
        "escape",
        partial(_measure, bins=bins, usual=mean / 2, horizon=horizon),
        bins,
        # Runs that are done make room for others, so several groups waste fewer lanes than one.
        smallest=LANES * (4 if rows <= 64 else 2 if rows <= 512 else 1),
        duration=mean,
        budget=budget,
        spoilt=lambda tally: bool(tally.total[STUCK]),
        # Runs that take twice as long are then seen, if they are common enough to matter.
        fewest=3 / settings.target_error / settings.batches,
        replicas=replicas,
    )
    _forget_other_horizons(work, horizon)
    found = stages.outcome(experiment, stages.sample(experiment, dt))
    if found.status == "diverged":
        return replace(found, note=f"{found.note} before they escaped")
    return _cut_short(found, horizon) if found.stuck else found


def _cut_short(found: Passages, time: float) -> Passages:
    note = (
        f"{100 * found.stuck:.3g} % had not escaped by t = {time:.3g} and count with that time, so "
        "the mean is a lower bound; raise max_periods"
    )
    bound = Measured.of(float(found.mean.value))  # whose errors are unknown
    return replace(found, mean=bound, status="unresolved", note=note)


def _forget_other_horizons(work: Work, horizon: float) -> None:
    """A chunk holds under any horizon that none of its runs came to. So a budget can be raised."""
    for name in [name for name in work.known if name.startswith("escape-")]:
        found, change = (Tally(*part) for part in work.known[name])
        longest = found.highest[SPENT] + max(change.highest[SPENT], 0)
        cut = found.total[STUCK] or change.squares[STUCK]
        if found.highest[SPENT] != horizon if cut else longest > horizon:
            del work.known[name]


def _follow(runs: Runs, first: float, last: float) -> Crossings:
    """The escapes up to about `last`, in ever longer legs between which the runs are packed."""
    legs, time = [], first
    while runs.waiting.any() and runs.time < last:
        legs.append(runs.until(min(time, last)))
        time = max(1.5 * time, runs.time)
    return Crossings(*map(np.concatenate, zip(*legs, strict=True)))


def _columns(runs: Runs, escapes: Crossings, bins: Bins, horizon: float) -> np.ndarray:
    watched = len(runs.course.diffusion)
    run, time = (values[~(escapes.time > horizon)] for values in escapes)
    columns = bins.columns(runs.count, run, time)
    stuck = watched - np.bincount(run, minlength=runs.count)
    columns[:, VALUE] = (np.bincount(run, time, runs.count) + stuck * horizon) / watched
    columns[:, STUCK], columns[:, SPENT] = stuck / watched, horizon * (stuck > 0)
    np.fmax.at(columns[:, SPENT], run, time)
    columns[:, TIMES] = watched
    return columns


def _measure(runs: Runs, bins: Bins, usual: float, horizon: float) -> np.ndarray:
    return _columns(runs, _follow(runs, usual, horizon), bins, horizon)


def _pilot(course: Course, dt: float, entropy: int, horizon: float) -> np.ndarray:
    """The mean, the share that is stuck and by when, and the range of the times."""
    runs = Runs(course, dt, entropy, LANES)
    escapes = runs.until(reached := _PATIENCE * horizon)
    if len(escapes.run):
        later = runs.until(reached := horizon)
        escapes = Crossings(*map(np.append, escapes, later))
    tally = Tally.of(_columns(runs, escapes, Bins(0, 1, 0), reached))
    times = escapes.time[np.isfinite(escapes.time)]
    if tally.runs < LANES / 2:  # the sampler will count the blow-ups, and try shorter steps
        return np.array([dt, 0, reached, 0, 1000 * dt])
    low, middle, high = np.quantile(times, [0.005, 0.5, 0.995]) if len(times) else np.zeros(3)
    # So few runs miss both tails.
    ends = low - (middle - low), max(high + (high - middle) / 2, 1.0001 * middle)
    return np.array([tally.mean(VALUE).value, tally.mean(STUCK).value, reached, *ends])
