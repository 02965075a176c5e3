"""The mean time to reach a threshold, and the density of these times.

A run is followed until it has escaped, or up to a horizon. If any gets there, the mean counts it
with that time, and is only a lower bound: nothing tells how much longer it would have taken.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.physics.outcome import UNKNOWN, Estimate, Outcome, doubt, remark
from gcbs.sampling import driver, framed
from gcbs.sampling.batch import Batch
from gcbs.sampling.method import (
    Declined,
    Experiment,
    Formula,
    Method,
    Reading,
    Review,
    Sample,
    Samples,
)
from gcbs.sampling.passages import escape_start, times
from gcbs.sampling.passages.runs import Crossings, Runs
from gcbs.sampling.passages.times import Bins, Timing

_HORIZON = 3000  # periods, so that LANES runs which never escape spend the default budget
_PATIENCE = 1 / 16  # of the horizon: with no escape by then, hardly any sample could be complete


def run(batch: Batch, threshold: float, of: str) -> Outcome:
    """Return the mean `time`, its `density`, and the share that has `not_escaped`."""
    escape = escape_start.Escape(threshold, of)
    point, escape = escape_start.in_frame(batch.point, escape)
    outcome, named = (
        framed.run(partial(_measure, escape=escape), batch, point),
        dict(batch.point.start),
    )
    if unnamed := [name for name in batch.point.dynamics.equations.variables if name not in named]:
        return outcome.with_reasons(remark("start_at_zero", names=", ".join(unnamed)))
    return outcome


def _measure(batch: Batch, escape: escape_start.Escape) -> Outcome:
    try:
        system, levels, dt = escape_start.prepare(batch, escape)
    except Declined as declined:
        return Outcome(reasons=(declined.reason,))
    settings = batch.settings
    if settings.max_periods:
        horizon = settings.max_periods * batch.point.period / LANES
    else:
        horizon = _HORIZON * times.budget_period(system, dt)
    # All batches share the pilot, and so their bins.
    runs = partial(Runs, system, levels, dt, system.point.entropy(settings.seed, "escape"), LANES)
    pilot = batch.work.one(f"pilot-{horizon:.9g}", lambda: _pilot(runs(), dt, horizon))
    mean, stuck, reached, low, high = map(float, pilot)
    if stuck:
        return replace(_cut_short(mean, stuck, reached), counts={"realizations": LANES}, dt=dt)

    # Runs that are done make room for others, so several groups waste fewer lanes than one.
    groups = 4 if system.stepper.noises <= 64 else 2 if system.stepper.noises <= 512 else 1
    while groups > 1 and 2 * groups * LANES * mean > (batch.stated_budget or math.inf):
        groups //= 2
    method = Escaping(
        system, dt, levels, Bins.over(low, high, system), groups * LANES, dt, mean, horizon
    )
    _forget_other_horizons(batch, horizon)
    return driver.run(Escapes(method), batch)


@dataclass(frozen=True)
class Escaping(Timing):
    usual: float  # the mean time, as the pilot found it
    horizon: float

    @property
    def name(self) -> str:
        return f"escape-{self.smallest}-{self.bins.first:.9g}+{self.bins.width:.9g}"

    def duration(self, index: int) -> float:
        return self.usual

    def measure(self, runs: Runs) -> np.ndarray:
        """Return the rows. The runs go in ever longer legs, so that those done can drop out."""
        legs, time = [], self.usual / 2
        while runs.waiting.any() and runs.time < self.horizon:
            legs.append(runs.until(min(time, self.horizon)))
            time = max(1.5 * time, runs.time)
        escapes = Crossings(*map(np.concatenate, zip(*legs, strict=True)))
        rows = _rows(runs, escapes, self.bins, self.horizon)
        rows["longest"] = rows["longest"].max()  # so that the mean of some rows keeps it
        return rows

    def review(self, sample: Sample[Any]) -> Review:
        return Review()  # An escape has no transient, and needs no window.


@dataclass(frozen=True)
class Escapes(Experiment):
    first: Escaping

    def methods(self) -> dict[str, Method]:
        return {"escapes": self.first}

    def formula(self, samples: Samples) -> Formula:
        return times.formula("time", self.first.bins)

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample = samples["escapes"]
        found = times.estimates(sample, estimates, "time")
        if stuck := float(sample.rows.means["stuck"][0]):
            bound = _cut_short(found["time"].value, stuck, self.first.horizon)
            return Reading(replace(bound, estimates={**found, **bound.estimates}))
        # Runs that blew up may have been unlike the others, so their share is a relative error.
        time = found["time"].widened(
            approximation=found["time"].value * sample.lost / sample.started
        )
        outcome = Outcome(found | {"time": time, "not_escaped": Estimate(0.0)}, ("time",))
        # Runs that take twice as long are then seen, if they are common enough to matter.
        settings = sample.batch.settings
        fewest = 3 / settings.target_error / settings.batches
        return Reading(outcome, {"escapes": fewest / sample.started})


def _cut_short(mean: float, stuck: float, time: float) -> Outcome:
    """Return the outcome where a share of the runs has not escaped by this time."""
    estimates = {"time": replace(UNKNOWN, value=mean), "not_escaped": Estimate(stuck)}
    return Outcome(estimates, reasons=(doubt("not_escaped", per_cent=100 * stuck, time=time),))


def _forget_other_horizons(batch: Batch, horizon: float) -> None:
    """A chunk holds under any horizon that none of its runs came to. So a budget can be raised."""
    known = batch.work.known
    for name in [name for name in known if name.startswith("escape-")]:
        longest, was_cut = known[name]["longest"].max(), known[name]["stuck"].any()
        if not math.isclose(longest, horizon) if was_cut else longest > horizon:
            del known[name]


def _rows(runs: Runs, escapes: Crossings, bins: Bins, horizon: float) -> np.ndarray:
    """Return a row for each run. Its value is the mean time of the values that it watches."""
    watched, rows = len(runs.levels.diffusion), bins.rows(runs.count, "stuck", "longest")
    run, time = (values[~(escapes.time > horizon)] for values in escapes)
    bins.add(rows, run, time)
    stuck = watched - rows["times"]
    rows["value"] = (np.bincount(run, time, runs.count) + stuck * horizon) / watched
    rows["stuck"], rows["longest"], rows["times"] = stuck / watched, horizon * (stuck > 0), watched
    np.fmax.at(rows["longest"], run, time)
    return rows


def _pilot(runs: Runs, dt: float, horizon: float) -> np.ndarray:
    """Return the mean time, the share that is stuck and by when, and the range of the times."""
    escapes = runs.until(reached := _PATIENCE * horizon)
    if len(escapes.run):
        escapes = Crossings(*map(np.append, escapes, runs.until(reached := horizon)))
    rows = _rows(runs, escapes, Bins(0, 1, 0), reached)
    rows, seen = rows[np.isfinite(rows["value"])], escapes.time[np.isfinite(escapes.time)]
    if len(rows) < LANES / 2:  # The driver will count the blow-ups, and try shorter steps.
        return np.array([dt, 0, reached, 0, 1000 * dt])
    low, middle, high = np.quantile(seen, [0.005, 0.5, 0.995]) if len(seen) else np.zeros(3)
    # So few runs miss both tails.
    ends = low - (middle - low), max(high + (high - middle) / 2, 1.0001 * middle)
    return np.array([rows["value"].mean(), rows["stuck"].mean(), reached, *ends])
