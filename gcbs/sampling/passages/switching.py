"""The rate of passages between two levels, their intervals, and the density of the residence times.

Passages are counted where they are frequent. Where a pilot run sees too few, splitting takes over.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, Outcome, doubt, remark
from gcbs.sampling import driver, stationary
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import with_hidden_hops
from gcbs.sampling.method import (
    DRIFTING,
    Declined,
    Experiment,
    Formula,
    Method,
    Reading,
    Review,
    Sample,
    Samples,
)
from gcbs.sampling.passages import times
from gcbs.sampling.passages.runs import Levels, Runs, clocked
from gcbs.sampling.passages.times import Bins, Timing
from gcbs.sampling.splitting.rate import RareRate
from gcbs.survey import framing

# Steps in the time that noise takes from one level to the other. Even a doubled step then holds
# two passages with a probability of about exp(-6).
_STEPS_ACROSS = 48
_FINEST = 1000  # times finer than the model's own step, beyond which the levels are too close
_IN_PILOT = 8 * LANES  # passages, to know the rate within 10 % and the range of the times
_IN_RUN = 2, 32  # passages: the fewest, and enough that the discarded start costs little
_FEWEST = Timing.fewest_chunks * LANES * _IN_RUN[0]  # passages in the smallest sample
# The wait for a passage, in periods or transients. Splitting needs a wait of several, and beyond
# the second number it is the cheaper method.
_RARE, _COSTLY = 4, 50
_QUICK = 5e8  # steps of a unit: a second or two, which splitting could not better by much
_FORGOTTEN = 4  # mean residence times: the start's weight on each side has then decayed by exp(-8)
_LEG_OF = 256  # runs. More take shorter legs, so that their passages need no more memory.
_LONGEST = 64  # times the first runs, for as long as they remember their start
# Intervals, times the square of the target, that interval_cv may take. Gaussian or exponential ones
# need one. Far more are needed where it hangs on rare long ones, as under a drive that locks them.
_FOR_CV = 10


def run(batch: Batch, low: float, high: float) -> Outcome:
    """Return the `rate` and, if it was counted, `interval_cv` and the residences' `density`."""
    point = framing.without_idle_drive(batch.point)
    low, high = map(point.frame.observable.to_frame, (low, high))
    return stationary.run(partial(_measure, low=low, high=high), batch, point, ("rate",))


def _measure(batch: Batch, low: float, high: float) -> Outcome:
    system = batch.system
    if system.doubt and system.doubt.code == "heavy_tails":  # A count of passages has none.
        system = replace(system, doubt=None)
    system = with_hidden_hops(system, batch)
    diffusion, usual_dt = system.diffusion, batch.settings.dt or system.dt
    dt = min(usual_dt, (high - low) ** 2 / diffusion / _STEPS_ACROSS) if diffusion else usual_dt
    if dt < usual_dt / _FINEST:
        return Outcome(reasons=(doubt("levels_blurred"),))
    counter = _Counter(system, batch, Levels(low, high, np.array([diffusion])), dt)
    least = counter.least_rate()
    if not (pilot := counter.pilot(least)).rate < least:
        return counter.count(pilot)
    split = driver.run(RareRate(system, batch, low, high), batch)
    if split.diverged or (split.trusted and pilot.allows(split["rate"])):
        return split
    least = min(_FEWEST / counter.budget, least)
    if not (pilot := counter.pilot(least)).rate < least:
        return counter.count(pilot)
    why_not_split = [doubt("splitting_contradicted")] if split.trusted else split.reasons
    doubts = (reason for reason in why_not_split if reason.status == "unresolved")
    return Outcome(reasons=(doubt("rate_too_low", bound=pilot.bound), *doubts), method="splitting")


class _Pilot(NamedTuple):
    passages: float
    time: float  # of all its runs
    longest: float  # residence time, but for the last 1 %

    @property
    def rate(self) -> float:
        return self.passages / self.time

    @property
    def bound(self) -> float:
        """The highest rate that it allows, by three standard deviations."""
        return (math.sqrt(self.passages) + 1.5) ** 2 / self.time

    def allows(self, rate: Estimate) -> bool:
        """Whether a rate agrees with this count within a factor of 2."""
        # Each run may have passed once only to leave its start.
        lowest = max(math.sqrt(max(self.passages - LANES, 0)) - 1.5, 0) ** 2 / self.time
        low, high = rate.value - 3 * rate.error, rate.value + 3 * rate.error
        return rate.value > 0 and lowest / 2 < high and low < 2 * self.bound


class _Counter:
    """The pilot runs, and the counting that they plan."""

    def __init__(self, system: System, batch: Batch, levels: Levels, dt: float) -> None:
        self.batch, self.levels, self.settings = batch, levels, batch.settings
        self.system, self.dt = clocked(system, dt)
        usual = self.settings.usual_samples * times.budget_period(self.system, self.dt)
        self.budget = batch.stated_budget or usual

    def least_rate(self) -> float:
        """Return the lowest rate that is counted.

        Only counting gives the residence times. So a user who states a budget that suffices for it
        gets it, whatever it costs.
        """
        system = self.system
        time_scale = max(system.point.period * system.point.dynamics.driven, system.transient)
        # The start of each run and the variance of its count add about half.
        passages = 1.5 * max(self.settings.target**-2, _FEWEST)
        quick_time = _QUICK * self.dt / (system.stepper.noises + 2)
        cheap = min(1 / (_COSTLY * time_scale), passages / quick_time)
        least = max(passages / self.budget, 0 if self.settings.max_periods else cheap)
        return min(least, 1 / (_RARE * time_scale))

    def pilot(self, least: float) -> _Pilot:
        """Return the first of ever longer runs that knows the rate, or that it is below `least`."""
        duration = self._whole(2 * self.system.transient)
        while True:
            name = f"pilot-{duration:.9g}"
            found = self.batch.work.one(name, partial(self._run_pilot, name, duration))
            pilot = _Pilot(*found.tolist())
            if not pilot.passages < _IN_PILOT or pilot.bound < least:
                return pilot
            duration *= 2

    def count(self, pilot: _Pilot) -> Outcome:
        system, settings = self.system, self.settings
        wait = 1 / pilot.rate if pilot.rate > 0 else pilot.time / _IN_RUN[1]
        bins = Bins.over(0, 1.25 * max(pilot.longest, wait), system)
        # A residence that began before this lead is too long for any bin, so none is cut short.
        transient = system.transient if settings.transient is None else settings.transient
        lead = self._whole(transient + max(bins.last, _FORGOTTEN * wait))
        affordable = self.budget / (Timing.fewest_chunks * LANES)
        passages = np.clip(2 ** math.floor(math.log2(affordable / wait)), *_IN_RUN)
        # An even number of periods, so that its two halves are alike.
        length = self._whole(max(passages * wait, system.transient), 2)
        if length > affordable:
            length = max(length - 2 * system.point.period, 2 * system.point.period)
        method = Counting(system, self.dt, self.levels, bins, LANES, self.dt, lead, length, wait)
        return driver.run(Switching(method), self.batch)

    def _whole(self, time: float, periods: int = 1) -> float:
        """Return the time rounded up to a multiple of so many periods."""
        unit = periods * self.system.point.period
        return math.ceil(time / unit - 1e-9) * unit

    def _run_pilot(self, name: str, duration: float) -> np.ndarray:
        """Return the fields of a pilot. All batches share it, and so their bins."""
        system = self.system
        entropy = system.point.entropy(self.settings.seed, "switching", name)
        runs = Runs(system, self.levels, self.dt, entropy, LANES)
        lead = self._whole(max(system.transient, duration / 8))
        count, residences = 0, [np.zeros(0)]
        for _, _, residence, _, _ in _passages(runs, lead, duration, 64 * system.transient):
            count += len(residence)
            residences.append(residence[np.isfinite(residence)][:_IN_PILOT])
        if (alive := runs.waiting.sum()) < LANES / 2:
            return np.array([math.nan, duration, duration])  # The driver will count the blow-ups.
        seen = np.concatenate(residences)
        return np.array([count, alive * duration, np.quantile(seen, 0.99) if len(seen) else 0])


@dataclass(frozen=True)
class Counting(Timing):
    lead: float  # the time to discard
    length: float  # the time to count for
    wait: float  # for a passage, as the pilot found it
    longer: int = 1  # a factor on the lead and the length

    @property
    def name(self) -> str:
        times = f"{self.longer}x{self.lead:.9g}+{self.length:.9g}"
        return f"switching-{times}-{self.bins.count}x{self.bins.width:.9g}"

    def duration(self, index: int) -> float:
        return self.longer * self.length

    def measure(self, runs: Runs) -> np.ndarray:
        """Return the rows. `trend` is the passages in the second half less those in the first."""
        lead, length = self.longer * self.lead, self.duration(0)
        of_runs = "silent", "trend", "trend_squared", "times_squared"
        rows = self.bins.rows(runs.count, *of_runs, "intervals", "sum", "squares", "cut")
        for run, time, residence, interval, up in _passages(
            runs, lead, length, _IN_RUN[1] * self.wait
        ):
            self.bins.add(rows, run, residence)
            rows["trend"] += np.bincount(run, np.sign(time - lead - length / 2), runs.count)
            # Every interval that ends within the count is taken, however early it began, so the
            # long ones are not lost. One that began before the run is cut, to the run's time.
            known = np.minimum(interval, time) / self.wait
            sums = {"intervals": 1, "sum": known, "squares": known**2}
            for name, each in (sums | {"cut": np.isinf(interval) * known**2}).items():
                rows[name] += np.bincount(run, up * each, runs.count)
        rows["silent"] = rows["times"] == 0
        rows["trend_squared"], rows["times_squared"] = rows["trend"] ** 2, rows["times"] ** 2
        alive = np.isin(np.arange(runs.count), runs.groups.run[:, 0][runs.waiting])
        rows["value"] = np.where(alive, rows["times"] / length, math.nan)
        return rows

    def review(self, sample: Sample[Any]) -> Review:
        """Runs remember their start if the rate drifts, or if it differs between them."""
        runs, trend = sample.started - sample.lost, sample.rows.mean("trend")
        mean = {name: float(sample.rows.means[name][0]) for name in ("times", "silent", "trend")}
        variance = {
            n: sample.rows.means[f"{n}_squared"][0] - mean[n] ** 2 for n in ("times", "trend")
        }
        drifts = abs(trend.value) > DRIFTING * math.hypot(trend.sampling, 1 / runs)
        # Passages come in pairs at worst, so a run has none with a chance of exp(-passages / 2).
        some_silent = mean["silent"] > 3 * math.exp(-mean["times"] / 2) + 2e-3 + 1 / runs
        # The sum and the difference of two independent halves have the same variance.
        unlike = variance["times"] > (1.25 + 16 / math.sqrt(runs)) * (variance["trend"] + 1)
        if mean["times"] and not (drifts or some_silent or unlike):
            return Review()
        flaw = doubt("trapped") if mean["times"] else doubt("no_passages")
        return Review(
            flaw, replace(self, longer=4 * self.longer) if self.longer < _LONGEST else None
        )


@dataclass(frozen=True)
class Switching(Experiment):
    first: Counting

    def methods(self) -> dict[str, Method]:
        return {"passages": self.first}

    def formula(self, samples: Samples) -> Formula:
        of_times = times.formula("rate", self.first.bins)

        def formula(means: Mapping[str, Means]) -> Quantities:
            own = means["passages"]
            relative_variance = own["squares"] * own["intervals"] / own["sum"] ** 2 - 1
            return of_times(means) | {"interval_cv": np.sqrt(np.maximum(relative_variance, 0))}

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample = samples["passages"]
        passages = round((sample.started - sample.lost) * sample.rows.means["times"][0])
        if not passages:
            raise Declined(doubt("no_passages"))
        there_and_back = 2 / sample.method.duration(0)  # the least by which two runs' rates differ
        found = times.estimates(sample, estimates, "rate", there_and_back)
        found["interval_cv"] = cv = _with_unseen(estimates["interval_cv"], sample)
        outcome = Outcome(found, ("rate",), counts={"passages": passages}, method="counting")
        # The status is that of the rate. So interval_cv gets a target only where it can meet it.
        settings = sample.batch.settings
        growth = (cv.relative(cv.error) / settings.target) ** 2
        budget = sample.batch.stated_budget or sample.method.default_budget(settings)
        most = min(_FOR_CV / settings.target**2 / (passages / 2), budget / 2 / sample.planned_time)
        if not growth <= max(most, 1):
            return Reading(outcome.with_reasons(remark("rough_cv")))
        if settings.dt:  # A step that the user has chosen for the rate is not blamed for more.
            return Reading(outcome, {"passages": growth})
        return Reading(replace(outcome, targeted=("rate", "interval_cv")))


def _with_unseen(cv: Estimate, sample: Sample[Any]) -> Estimate:
    """Return interval_cv with errors for the intervals that were cut, and for one more long one.

    That one is taken to be twice the mean, as when a passage misses its period of the drive.
    """
    means, runs = sample.rows.means, sample.started - sample.lost
    one_more = 1 / (runs * means["intervals"][0])
    cut = (means["cut"] * means["intervals"] / means["sum"] ** 2)[0] / 2  # they are longer by less
    return cv.widened(sampling=np.sqrt(cv.value**2 + one_more + cut) - cv.value)


def _passages(
    runs: Runs, lead: float, duration: float, leg: float
) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the passages after the lead, leg by leg.

    Of each there is its run, its time, the residence and the interval that it ends, and whether it
    goes up. Times that began before the run are given as infinite.
    """
    leg *= min(_LEG_OF / runs.count, 1)
    # The time of each run's last passage, and the residence before it.
    latest, stayed = np.full(runs.count, -np.inf), np.full(runs.count, np.inf)
    heading, end = runs.groups.heading.ravel().astype(int), lead + duration
    while runs.time < end and runs.waiting.any():
        crossings = runs.until(min(runs.time + leg, end))
        order = np.argsort(crossings.run, kind="stable")
        run, time = crossings.run[order], crossings.time[order]
        first, last = np.diff(run, prepend=-1) > 0, np.diff(run, append=runs.count) > 0
        residence = time - np.where(first, latest[run], np.roll(time, 1))
        interval = residence + np.where(first, stayed[run], np.roll(residence, 1))
        way = heading[run] * (-1) ** (np.arange(len(run)) - run.searchsorted(run))
        latest[run[last]], stayed[run[last]] = time[last], residence[last]
        heading[run[last]] = -way[last]
        kept = (lead <= time) & (time < end)
        yield run[kept], time[kept], residence[kept], interval[kept], way[kept] > 0
