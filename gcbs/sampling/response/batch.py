"""A batch: chunks of one point until Q_l meets its target, and what they add up to."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.system import System
from gcbs.physics.result import Outcome
from gcbs.sampling.response import estimators
from gcbs.sampling.response.chunk import Schedule
from gcbs.sampling.response.sample import Sample, draw, histogram_errors, step_errors
from gcbs.sampling.response.source import BLOCKS, Source
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

FEWEST_CHUNKS = 3  # about a hundred realizations, so that the error bar itself is reliable
FEWEST_SWITCHES = 50
_SHORT_PERIODS = 16
_LONG_PERIODS = (64, 256, 1024, 4096)


def run(system: System, settings: Settings, work: Work) -> Outcome:
    half = system.point.period / 2
    blocks = BLOCKS if half > system.relaxation else 8
    dt = fitted(system.point.dynamics.drive, settings.dt or system.dt, blocks)
    source = Source(system, settings, work, dt)
    for schedule in _schedules(source):
        sample = _sample(source, schedule)
        if sample.steady or sample.diverged:
            break
    return replace(_outcome(source, sample), dt=dt)


def _schedules(source: Source) -> Iterator[Schedule]:
    """Ever longer realizations. The first is always tried, the others if the budget allows."""
    settings, period = source.settings, source.system.point.period

    def transient(periods: int) -> int:
        if settings.transient is None:
            return max(periods, math.ceil(40 / period))
        return math.ceil(settings.transient / period)

    in_blocks = source.probe(max(transient(1), 1)) if period > 80 else []
    if in_blocks:
        yield Schedule(transient(1), _SHORT_PERIODS, BLOCKS, *in_blocks)
    # Under a fast drive, even the relaxation within a well spans many periods.
    window = 2 ** max(math.ceil(math.log2(40 / 4 / period)), 1)
    affordable = max(source.budget // (FEWEST_CHUNKS * LANES), 8)
    lengths = [periods for periods in _LONG_PERIODS if 4 * window <= periods <= affordable]
    for periods in lengths or ([] if in_blocks else [min(affordable, _LONG_PERIODS[-1])]):
        yield Schedule(transient(max(periods // 8, 8)), periods, window=min(window, periods // 4))


def _sample(source: Source, schedule: Schedule) -> Sample:
    """Sample in stages. The rule sees the relative error of Q_l, never its value."""
    budget = max(source.budget // (LANES * schedule.periods), FEWEST_CHUNKS)
    count = FEWEST_CHUNKS
    while True:
        sample = draw(source, schedule, count)
        if sample.diverged:
            return sample
        records = sample.records
        window = _window(records, schedule)
        steady = window is not None and not estimators.drifts(records["drift"])
        sample = replace(sample, window=-1 if window is None else window, steady=steady)
        if not steady:
            return sample

        _, Q_l = source.estimates(records, sample.window)
        allowed = source.settings.target * Q_l.value
        if source.system.replicas:
            allowed = _left_for_sampling(source, allowed, histogram_errors(source, sample)[1])
        shortfall = max(
            (Q_l.error / allowed) ** 2 if allowed > 0 else math.inf,
            FEWEST_SWITCHES / max(sample.switches, 1),
        )
        # Even four standard deviations more switches would not do within the budget.
        hopeless = (math.sqrt(sample.switches) + 2) ** 2 * budget / count < FEWEST_SWITCHES
        if shortfall <= 1 or count == budget or hopeless:
            return sample
        count = min(math.ceil(count * min(shortfall, 3)), budget)


def _window(records: np.ndarray, schedule: Schedule) -> int | None:
    """The index of a window that holds the memory, if one does."""
    if schedule.blocks > 1:  # the probe has measured the memory of S itself
        return estimators.sufficient_window(records["variances"], first_is_safe=True)
    sufficient = estimators.sufficient_window(records["variances"])
    outlasting = estimators.outlasting_window(
        records["variances"], records["with_size"], records["with_Z"], schedule.windows
    )
    return None if sufficient is None or outlasting is None else max(sufficient, outlasting)


def _left_for_sampling(source: Source, allowed: float, histogram_error: float) -> float:
    """The sampling error that meets the target beside an error which all batches share."""
    shared = histogram_error * math.sqrt(source.settings.batches)
    return math.sqrt(allowed**2 - shared**2) if shared < 0.9 * allowed else allowed


def _outcome(source: Source, sample: Sample) -> Outcome:
    outcome = Outcome(
        periods=len(sample.records) * sample.schedule.periods,
        diverged=sample.blow_ups,
        switches=sample.switches,
    )
    if sample.diverged:
        note = f"{sample.blow_ups} of {sample.chunks * LANES} realizations blew up"
        return replace(outcome, status="diverged", note=note)
    note = source.system.doubt
    if not sample.steady:
        note = "S drifts or remembers beyond the longest run that the budget allows"
    elif sample.switches < FEWEST_SWITCHES:
        note = f"only {sample.switches} switches between the wells"
    Q_u, Q_l = source.estimates(sample.records, sample.window)
    step, histogram = step_errors(source, sample), histogram_errors(source, sample)
    return replace(
        outcome,
        Q_u=Q_u.value,
        Q_l=Q_l.value,
        Q_u_err=Q_u.error,
        Q_l_err=Q_l.error,
        covariance=float(np.cov(Q_u.influence, Q_l.influence)[0, 1]) / len(sample.records),
        Q_u_step_err=step[0],
        Q_l_step_err=step[1],
        Q_u_histogram_err=histogram[0],
        Q_l_histogram_err=histogram[1],
        status="unresolved" if note else "ok",
        note=note,
    )
