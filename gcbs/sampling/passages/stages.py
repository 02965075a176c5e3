"""Sampling in stages, at a step that is halved until its error is well within the target.

Every second chunk of runs is repeated at twice the step, with the same noise. The scheme has weak
order 2, so the bias is a third of the change.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.physics.point import Point
from gcbs.sampling.passages.outcome import Measured, Passages
from gcbs.sampling.passages.runs import Course, Runs
from gcbs.sampling.passages.tally import SPENT, STUCK, TIMES, VALUE, Bins, Estimate, Tally
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

FEWEST_CHUNKS = 2
_CHANGE_PER_BIAS = 3
_HALVINGS = 6  # at most; the bias is then 4096 times smaller
_HALVINGS_FOR_BLOW_UPS = 2  # beyond these, it is the equations that blow up
_SAME_SIZE = (
    8  # chunks, before they double: so their number grows slowly, and the overshoot is small
)
_MOST_RUNS, _MOST_ROWS = 4096, 2**19  # of a chunk, and of the states of all its runs
_STEPS_OF_A_PERIOD = 2**13  # about what the paper's has


def budget(point: Point, settings: Settings, dt: float) -> tuple[float, float]:
    """The time that counts as a period, and that of all the runs of a batch.

    Passages do not get more frequent with Ω. So unless the user states the periods, a fast drive
    or none has as many steps to spend as the paper's.
    """
    period = point.period if settings.max_periods or point.dynamics.driven else 0
    unit = period if settings.max_periods else max(period, _STEPS_OF_A_PERIOD * dt)
    return unit, settings.budget(unit, 0) * unit


@dataclass(frozen=True)
class Experiment:
    """Runs of one kind, in chunks whose names fix their random streams."""

    point: Point
    settings: Settings
    work: Work
    course: Course
    name: str  # says all that `measure` depends on
    measure: Callable[[Runs], np.ndarray]  # [run, column of tally.py]; no VALUE after a blow-up
    bins: Bins
    smallest: int  # runs in the first chunks
    duration: float  # of a run, roughly
    budget: float  # the time of all runs together
    spoilt: Callable[[Tally], bool]  # whether more of these runs would be of no use
    grain: float = 0  # the smallest difference between two runs' values
    fewest: float = 0  # runs, however well they agree
    replicas: tuple[Any, ...] = ()  # of a measured potential

    def size(self, index: int) -> int:
        most = min(_MOST_RUNS, _MOST_ROWS // self.course.stepper.noises // LANES * LANES)
        return max(min(self.smallest << min(index // _SAME_SIZE, 12), most), self.smallest)

    def tallies(
        self, dt: float, indices: Iterable[int], replica: int | None = None
    ) -> tuple[Tally, Tally]:
        """Of these chunks, and of their changes on doubling the step."""
        course, label = self.course, f"{self.name}-{dt:.9g}"
        if replica is not None:
            stepper = replace(course.stepper, parameters=self.replicas[replica])
            course, label = replace(course, stepper=stepper), f"{label}-replica{replica}"

        def chunk(index: int) -> np.ndarray:
            entropy = self.point.entropy(self.settings.seed, self.settings.batch, "passages", index)
            runs = partial(Runs, course, dt, entropy, self.size(index))
            found = self.measure(runs())
            checked = index % 2 == 0 and replica is None
            change = self.measure(runs(doubled=True)) - found if checked else found[:0]
            return np.array([Tally.of(found), Tally.of(change)])

        pieces = {f"{label}-{index}": partial(chunk, index) for index in indices}
        periods = math.ceil(self.size(len(pieces) // 2) * self.duration / self.point.period)
        found, changes = zip(*self.work.many(pieces, periods), strict=True)
        return Tally.joined(found), Tally.joined(changes)


@dataclass(frozen=True)
class Sample:
    dt: float
    chunks: int
    tally: Tally
    changes: Tally
    per_change: float  # the bias; NaN if too many of the runs at the other step blew up
    lost: int  # runs that blew up

    def bias(self, grain: float) -> Estimate:
        change = self.changes.mean(VALUE, grain)
        return Estimate(change.value * self.per_change, change.error * self.per_change)


def _draw(experiment: Experiment, dt: float, chunks: int) -> Sample:
    tally, changes = experiment.tallies(dt, range(chunks))
    sizes = [experiment.size(index) for index in range(chunks)]
    per_change = 1 / _CHANGE_PER_BIAS if changes.runs > 0.9 * sum(sizes[::2]) else math.nan
    return Sample(dt, chunks, tally, changes, per_change, sum(sizes) - tally.runs)


def _diverged(experiment: Experiment, sample: Sample) -> bool:
    """Runs that blew up may have been unlike the others, so their share is a relative error."""
    return sample.lost > experiment.settings.target_error / 2 * (sample.lost + sample.tally.runs)


def sample(experiment: Experiment, dt: float) -> Sample:
    settings, chunks, halvings = experiment.settings, FEWEST_CHUNKS, 0
    while True:
        found = _draw(experiment, dt, chunks)
        if experiment.spoilt(found.tally):
            return found
        mean, bias = found.tally.mean(VALUE, experiment.grain), found.bias(experiment.grain)
        diverged = _diverged(experiment, found)
        # Half the target, so that the two errors together hardly exceed it.
        allowed = max(settings.target_error / 2 * mean.value, 2.5 * bias.error)
        coarse = diverged or not abs(bias.value) <= allowed
        most = _HALVINGS_FOR_BLOW_UPS if diverged else _HALVINGS
        if coarse and settings.dt is None and halvings < most:
            dt, chunks, halvings = dt / 2, FEWEST_CHUNKS, halvings + 1
            continue
        if diverged:
            return found
        # A bias that is not significant is noise, which more runs reduce.
        noise = 0 if coarse else max(abs(bias.value), bias.error)
        shortfall = (max(mean.error, noise) / (settings.target * mean.value)) ** 2
        shortfall = max(shortfall, experiment.fewest / found.tally.runs)
        affordable = experiment.budget / found.tally.total[SPENT]
        more = _enough(experiment, chunks, min(1.02 * shortfall, 4, affordable))
        if not shortfall > 1 or affordable <= 1:
            return _against_half(experiment, found) if coarse else found
        chunks = more


def _enough(experiment: Experiment, chunks: int, factor: float) -> int:
    """The chunks that hold this many times the runs."""
    missing = (factor - 1) * sum(map(experiment.size, range(chunks)))
    while missing > 0:
        missing -= experiment.size(chunks)
        chunks += 1
    return chunks


def _against_half(experiment: Experiment, found: Sample) -> Sample:
    """Twice a step that is long already overstates its bias, or blows up. Half of it does not."""
    indices = range(0, found.chunks, 2)
    _, changes = experiment.tallies(found.dt / 2, indices)
    whole = changes.runs > 0.9 * sum(map(experiment.size, indices))
    halved = replace(found, changes=changes, per_change=4 / _CHANGE_PER_BIAS if whole else math.nan)
    # It is four times as noisy, though, and so may say less.
    sharper = abs(found.bias(experiment.grain).value) < halved.bias(experiment.grain).error
    return found if sharper else halved


def outcome(experiment: Experiment, found: Sample) -> Passages:
    tally, grain = found.tally, experiment.grain
    counted = Passages(runs=tally.runs + found.lost, diverged=found.lost, dt=found.dt)
    blew_up = f"{found.lost} of {counted.runs} runs blew up"
    if _diverged(experiment, found):
        return replace(counted, status="diverged", note=blew_up)
    times = tally.total[TIMES]
    shares = tally.total[TIMES + 1 :] / max(times, 1)
    per_count = 1 / max(times, 1) / experiment.bins.width
    per_change = found.per_change * per_count * tally.runs / max(found.changes.runs, 1)
    bias, bias_error = np.array(found.changes.beside_shares(shares)) * per_change
    error = tally.beside_shares(shares)[1] * per_count
    stuck = tally.mean(STUCK).value
    return replace(
        counted,
        mean=Measured.of(*tally.mean(VALUE, grain), *found.bias(grain)),
        histogram_error=_histogram_error(experiment, found),
        t=experiment.bins.centres,
        density=Measured(shares / experiment.bins.width, error, bias, bias_error),
        outside=max(float(1 - shares.sum()), 0),
        times=int(times),
        stuck=stuck,
        note=f"{blew_up}, and the row describes the others" if found.lost else "",
    )


def _histogram_error(experiment: Experiment, found: Sample) -> float:
    """The spread between the replicas of a measured potential, under the same noise."""
    if not experiment.replicas:
        return 0.0
    if experiment.spoilt(found.tally):
        return math.nan
    indices = range(max(found.chunks // 2, 1))
    means = [
        experiment.tallies(found.dt, indices, replica)[0].mean(VALUE).value
        for replica in range(len(experiment.replicas))
    ]
    return float(np.std(means, ddof=1) / math.sqrt(len(means)))
