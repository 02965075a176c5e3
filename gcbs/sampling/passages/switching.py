"""A batch of switching: the rate of passages between two levels, and the residence times.

Passages are counted where they are frequent. Where a pilot run sees too few, splitting takes over.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System
from gcbs.sampling.passages import stages
from gcbs.sampling.passages.outcome import Measured, Passages
from gcbs.sampling.passages.runs import Course, Runs, clock, speed_limit
from gcbs.sampling.passages.tally import SPENT, STUCK, TIMES, TREND, VALUE, Bins, Tally
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import rate as splitting
from gcbs.sampling.work import Work

# Steps in the time that noise takes from one level to the other. Even a doubled step then holds
# two passages with a probability of about exp(-6).
_STEPS_ACROSS = 48
_FINEST = 1000  # times finer than the model's own step, beyond which the levels are too close
_IN_PILOT = 8 * LANES  # passages, to know the rate within 10 % and the range of the times
_IN_RUN = 2, 32  # passages: the fewest, and enough that the discarded start costs little
_FEWEST = stages.FEWEST_CHUNKS * LANES * _IN_RUN[0]
# The wait for a passage, in periods or relaxation times. Splitting needs a wait of several, and
# beyond the second it is the cheaper method.
_RARE, _COSTLY = 4, 50
_QUICK = 5e8  # steps of a unit: a second or two, which splitting could not better by much
_FORGOTTEN = 4  # mean residence times: the start's weight on each side has then decayed by exp(-8)
_LEG_OF = 256  # runs. More take shorter legs, so that their passages need no more memory.
_LONGER = 1, 4, 16, 64  # runs, for as long as they remember their start


@dataclass(frozen=True)
class _Pilot:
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

    def allows(self, rate: float, error: float) -> bool:
        """Within a factor of 2. Each run may have passed once only to leave its start."""
        lowest = max(math.sqrt(max(self.passages - LANES, 0)) - 1.5, 0) ** 2 / self.time
        return rate > 0 and lowest / 2 < rate + 3 * error and rate - 3 * error < 2 * self.bound


def run(system: System, settings: Settings, work: Work, low: float, high: float) -> Passages:
    dynamics = system.point.dynamics
    across = (high - low) ** 2 / dynamics.diffusion if dynamics.diffusion else math.inf
    dt = min(settings.dt or system.dt, across / _STEPS_ACROSS)
    if dt < (settings.dt or system.dt) / _FINEST:
        return Passages(status="unresolved", note="noise blurs the levels; move them apart")
    drive, dt = clock(dynamics, dt)
    diffusion = np.array([dynamics.diffusion])
    course = Course(system.stepper, drive, system.start, system.single_from, low, high, diffusion)
    course = replace(course, fastest=speed_limit(system.point, low, high))
    found = _Switching(system, settings, work, course, dt).by_either_method()
    if system.doubt and found.status != "diverged":
        return replace(found, status="unresolved", note=system.doubt)
    return found


@dataclass(frozen=True)
class _Switching:
    system: System
    settings: Settings
    work: Work
    course: Course
    dt: float

    @property
    def budget(self) -> float:
        return stages.budget(self.system.point, self.settings, self.dt)[1]

    @property
    def period(self) -> float | None:
        return self.system.point.period if self.system.point.dynamics.driven else None

    def whole(self, time: float, periods: int = 1) -> float:
        """Rounded up to a multiple of these periods."""
        unit = periods * self.course.drive.period
        return math.ceil(time / unit - 1e-9) * unit

    def least_rate(self) -> float:
        """The lowest that is counted. Only counting gives the residence times, so a user who states
        a budget that suffices for it gets it, whatever it costs."""
        epoch = max(self.period or 0, self.system.relaxation)
        # The start of each run and the variance of its count add about half.
        passages = 1.5 * max(self.settings.target**-2, _FEWEST)
        quick = _QUICK * self.dt / (self.course.stepper.noises + 2)
        cheap = 0 if self.settings.max_periods else min(1 / (_COSTLY * epoch), passages / quick)
        return min(max(passages / self.budget, cheap), 1 / (_RARE * epoch))

    def by_either_method(self) -> Passages:
        least = self.least_rate()
        if not (pilot := self.pilot(least)).rate < least:
            return self.counted(pilot)
        split = self.split()
        if split.status != "unresolved":
            if pilot.allows(float(split.mean.value), float(split.mean.error)):
                return split
            split = Passages(method=split.method, note="splitting contradicts that count")
        least = min(_FEWEST / self.budget, least)
        if not (pilot := self.pilot(least)).rate < least:
            return self.counted(pilot)
        note = f"the rate is below {pilot.bound:.2g}, too low to count within max_periods"
        return Passages(method=split.method, status="unresolved", note=f"{note}, and {split.note}")

    def pilot(self, least: float) -> _Pilot:
        """Ever longer runs, until the rate is known or is below `least`. All batches share them."""
        duration = self.whole(2 * self.system.relaxation)
        while True:
            name = f"pilot-{duration:.9g}"
            pilot = _Pilot(*map(float, self.work.one(name, partial(self._trial, name, duration))))
            if not pilot.passages < _IN_PILOT or pilot.bound < least:
                return pilot
            duration *= 2

    def _trial(self, name: str, duration: float) -> np.ndarray:
        entropy = self.system.point.entropy(self.settings.seed, "switching", name)
        runs = Runs(self.course, self.dt, entropy, LANES)
        lead = self.whole(max(self.system.relaxation, duration / 8))
        count, times = 0, [np.zeros(0)]
        for _, _, residence in _passages(runs, lead, duration, 64 * self.system.relaxation):
            count += len(residence)
            times.append(residence[np.isfinite(residence)][:_IN_PILOT])
        if (alive := runs.waiting.sum()) < LANES / 2:
            return np.array([math.nan, duration, duration])  # the sampler will count the blow-ups
        seen = np.concatenate(times)
        return np.array([count, alive * duration, np.quantile(seen, 0.99) if len(seen) else 0])

    def counted(self, pilot: _Pilot) -> Passages:
        wait = 1 / pilot.rate if pilot.rate > 0 else pilot.time / _IN_RUN[1]
        bins = Bins.over(0, 1.25 * max(pilot.longest, wait), self.period)
        # A residence that began before this lead is too long for any bin, so none is cut short.
        settling = self.settings.transient
        settling = self.system.relaxation if settling is None else settling
        lead = settling + max(bins.last, _FORGOTTEN * wait)
        affordable = self.budget / (stages.FEWEST_CHUNKS * LANES)
        passages = np.clip(2 ** math.floor(math.log2(affordable / wait)), *_IN_RUN)
        duration, dt = max(passages * wait, self.system.relaxation), self.dt
        for longer in _LONGER:
            start, length = self.whole(longer * lead), self.whole(longer * duration, 2)
            experiment = stages.Experiment(
                self.system.point,
                self.settings,
                self.work,
                self.course,
                f"switching-{start:.9g}+{length:.9g}-{bins.count}x{bins.width:.9g}",
                partial(_measure, bins=bins, lead=start, duration=length, leg=_IN_RUN[1] * wait),
                bins,
                smallest=LANES,
                duration=length,
                budget=self.budget,
                spoilt=_remembers,
                grain=2 / length,  # there and back
                replicas=self.system.replicas,
            )
            sample = stages.sample(experiment, dt)
            found, dt = stages.outcome(experiment, sample), sample.dt
            if found.status == "diverged" or not experiment.spoilt(sample.tally):
                return found
            if 4 * length > affordable:
                break
        note = "the runs keep rates of their own, or drift: S is trapped for longer than they last"
        return replace(found, status="unresolved", note=f"{note}; raise max_periods")

    def split(self) -> Passages:
        system, levels = self.system, (self.course.low, self.course.high)
        rate = splitting.run(system, self.settings, self.work, *levels)
        found = Passages(
            Measured.of(rate.value, rate.error, rate.step_error, 0),
            dt=rate.dt,
            method="splitting",
            status=rate.status,
            note=rate.note,
        )
        if not system.replicas or rate.status == "unresolved":
            return found

        def replica(index: int) -> np.ndarray:
            stepper = replace(system.stepper, parameters=system.replicas[index])
            own, work = replace(system, stepper=stepper), replace(self.work, known={})
            return np.array([splitting.run(own, rough, work, *levels).value])

        # Their spread is divided by the root of their number, and their sampling noise with it.
        rough = replace(self.settings, target_error=2 * self.settings.target_error)
        name = f"replica-{rough.target:.9g}-{rough.max_periods}"
        count = len(system.replicas)
        rates = [self.work.one(f"{name}-{k}", partial(replica, k)) for k in range(count)]
        return replace(found, histogram_error=float(np.std(rates, ddof=1) / math.sqrt(count)))


def _passages(
    runs: Runs, lead: float, duration: float, leg: float
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Leg by leg, the run and time of each passage after the lead, and the residence that it ends.

    A run's first passage ends a residence of unknown length, which is given as infinite.
    """
    leg *= min(_LEG_OF / runs.count, 1)
    latest, end = np.full(runs.count, -np.inf), lead + duration
    while runs.time < end and runs.waiting.any():
        crossings = runs.until(min(runs.time + leg, end))
        order = np.argsort(crossings.run, kind="stable")
        run, time = crossings.run[order], crossings.time[order]
        first, last = np.diff(run, prepend=-1) > 0, np.diff(run, append=runs.count) > 0
        residence = time - np.where(first, latest[run], np.roll(time, 1))
        latest[run[last]] = time[last]
        kept = (lead <= time) & (time < end)
        yield run[kept], time[kept], residence[kept]


def _measure(runs: Runs, bins: Bins, lead: float, duration: float, leg: float) -> np.ndarray:
    columns = bins.columns(runs.count, np.zeros(0, int), np.zeros(0))
    for run, time, residence in _passages(runs, lead, duration, leg):
        columns += bins.columns(runs.count, run, residence)
        columns[:, TREND] += np.bincount(run, np.sign(time - lead - duration / 2), runs.count)
    alive = runs.groups.run[:, 0][runs.waiting]
    columns[:, VALUE] = math.nan
    columns[alive, VALUE] = columns[alive, TIMES] / duration
    columns[:, SPENT], columns[:, STUCK] = duration, columns[:, TIMES] == 0
    return columns


def _remembers(tally: Tally) -> bool:
    """Whether the rate drifts, or differs between the runs, so that it depends on their start."""
    if (runs := tally.runs) < 2:
        return False
    trend, passages = tally.mean(TREND, 1), tally.mean(TIMES).value
    # Passages come in pairs at worst, so a run has none with a chance of exp(-passages / 2).
    silent = tally.total[STUCK] > 1 + runs * (3 * math.exp(-passages / 2) + 2e-3)
    # The sum and the difference of two independent halves have the same variance.
    unlike = tally.variance(TIMES) > (1.25 + 16 / math.sqrt(runs)) * (tally.variance(TREND) + 1)
    return bool(abs(trend.value) > 4 * trend.error or silent or unlike)
