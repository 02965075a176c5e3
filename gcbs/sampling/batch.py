"""A batch: chunks of one point until Q_l meets its target, and what they add up to.

Every chunk has a name, which fixes its random stream. So the result depends neither on the
number of threads nor on which chunks were known beforehand.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import Ensemble, System
from gcbs.sampling import chunk, estimators
from gcbs.sampling.chunk import Schedule
from gcbs.sampling.estimators import Estimate
from gcbs.sampling.settings import BLOCKS, Outcome, Settings

FEWEST_CHUNKS = 3  # about a hundred realizations, so that the error bar itself is reliable
FEWEST_SWITCHES = 50
MOST_BLOW_UPS = 1 / 200  # per period
CHUNKS_PER_CHECK = 16
_SHORT_PERIODS = 16
_LONG_PERIODS = (64, 256, 1024, 4096)

# Called with the periods sampled so far, and the number now planned.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class _Sample:
    """The chunks of one schedule, assessed."""

    schedule: Schedule
    chunks: int
    records: np.ndarray  # of the survivors
    window: int  # index among the schedule's windows
    steady: bool  # no sign of a transient, or of memory beyond the windows

    @property
    def blow_ups(self) -> int:
        return self.chunks * LANES - len(self.records)

    @property
    def diverged(self) -> bool:
        allowed = min(MOST_BLOW_UPS * self.schedule.periods, 1 / 2)
        return self.blow_ups > allowed * self.chunks * LANES

    @property
    def switches(self) -> int:
        return int(self.records["switches"].sum())


class Batch:
    def __init__(
        self,
        system: System,
        settings: Settings,
        threads: int = 1,
        chunks: dict[str, np.ndarray] | None = None,
        progress: Progress = lambda done, planned: None,
    ) -> None:
        self.system, self.settings, self.threads = system, settings, threads
        self.chunks = {} if chunks is None else chunks
        self.progress = progress

    def run(self) -> Outcome:
        self._pool = ThreadPoolExecutor(self.threads)
        try:
            for schedule in self._schedules():
                sample = self._sample(schedule)
                if sample.steady or sample.diverged:
                    break
            return self._outcome(sample)
        finally:
            self._pool.shutdown(cancel_futures=True)

    def _schedules(self) -> Iterator[Schedule]:
        """Ever longer realizations. The first is always tried, the others if the budget allows."""
        settings, period = self.settings, self.system.point.period

        def transient(periods: int) -> int:
            if settings.transient is None:
                return max(periods, math.ceil(settings.relaxation / period))
            return math.ceil(settings.transient / period)

        kept = window = 0
        if settings.short_memory:
            if "probe" not in self.chunks:
                ensemble = self._ensemble(self.system, "probe")
                self.chunks["probe"] = chunk.probe(ensemble, max(transient(1), 1), BLOCKS)
            kept, window = map(int, self.chunks["probe"])
        if kept:
            yield Schedule(transient(1), _SHORT_PERIODS, BLOCKS, kept, window)
        # Under a fast drive even the shortest transient is many periods: measure at least as long.
        lengths = [p for p in _LONG_PERIODS[:-1] if p >= transient(0)] + [_LONG_PERIODS[-1]]
        for periods in lengths:
            if FEWEST_CHUNKS * LANES * periods <= settings.max_periods:
                yield Schedule(transient(periods // 8), periods)
                kept = 1
        if not kept:
            periods = max(settings.max_periods // (FEWEST_CHUNKS * LANES), 8)
            yield Schedule(transient(8), periods)

    def _sample(self, schedule: Schedule) -> _Sample:
        """Sample in stages. The rule sees the relative error of Q_l, never its value."""
        budget = max(self.settings.max_periods // (LANES * schedule.periods), FEWEST_CHUNKS)
        count = FEWEST_CHUNKS
        while True:
            records = self._records(schedule, count)
            records = records[records["alive"]]
            sample = _Sample(schedule, count, records, 0, False)
            if sample.diverged:
                return sample
            window = estimators.sufficient_window(records["variances"])
            steady = window is not None and not estimators.drifts(records["drift"])
            sample = replace(sample, window=-1 if window is None else window, steady=steady)
            if not steady:
                return sample

            _, Q_l = self._estimates(records, sample.window)
            allowed = self.settings.target_error * Q_l.value
            if self.system.replicas:
                allowed = self._left_for_sampling(allowed, self._histogram_errors(sample)[1])
            shortfall = max(
                (Q_l.error / allowed) ** 2 if allowed > 0 else math.inf,
                FEWEST_SWITCHES / max(sample.switches, 1),
            )
            # Even three standard deviations more switches would not do within the budget.
            hopeless = (math.sqrt(sample.switches) + 2) ** 2 * budget / count < FEWEST_SWITCHES
            if shortfall <= 1 or count == budget or hopeless:
                return sample
            count = min(math.ceil(count * min(shortfall, 3)), budget)

    def _left_for_sampling(self, allowed: float, histogram_error: float) -> float:
        """The sampling error that meets the target beside an error which all batches share."""
        shared = histogram_error * math.sqrt(self.settings.batches)
        return math.sqrt(allowed**2 - shared**2) if shared < 0.9 * allowed else allowed

    def _ensemble(
        self, system: System, stream: str, split: int = 1, paired: bool = False
    ) -> Ensemble:
        settings = self.settings
        entropy = system.point.entropy(settings.seed, settings.batch, stream)
        return Ensemble(system, settings.steps * split, entropy, paired)

    def _records(self, schedule: Schedule, count: int, role: str = "main") -> np.ndarray:
        """The first `count` chunks in a role. All roles but the main one share their noise."""
        system = self.system
        if role.startswith("replica"):
            system = replace(system, parameters=system.replicas[int(role.removeprefix("replica"))])

        def compute(index: int) -> np.ndarray:
            stream = f"{'main' if role == 'main' else 'check'}-{label}-{index}"
            ensemble = self._ensemble(system, stream, 1 + (role == "fine"), role == "coarse")
            return chunk.run(ensemble, schedule)

        label = f"{schedule.blocks}x{schedule.transient}+{schedule.periods}"
        names = [f"{role}-{label}-{index}" for index in range(count)]
        missing = [index for index, name in enumerate(names) if name not in self.chunks]
        spread = self._pool.map if self.threads > 1 else map
        for index, records in zip(missing, spread(compute, missing), strict=True):
            self.chunks[names[index]] = records
            size = LANES * schedule.periods
            if role == "main":
                self.progress((index + 1) * size, count * size)
        return np.concatenate([self.chunks[name] for name in names])

    def _estimates(self, records: np.ndarray, window: int) -> tuple[Estimate, Estimate]:
        period = self.system.point.period
        return (
            estimators.coherent(records["Z"], period),
            estimators.incoherent(records["variances"][:, window], period),
        )

    def _coupled(self, sample: _Sample, roles: list[str]) -> list[tuple[Estimate, Estimate]]:
        """Estimates in each role from a few chunks with the same noise, if enough survive."""
        count = max(sample.chunks // CHUNKS_PER_CHECK, 1)
        runs = [self._records(sample.schedule, count, role) for role in roles]
        alive = np.all([records["alive"] for records in runs], axis=0)
        return [self._estimates(r[alive], sample.window) for r in runs] if alive.sum() > 2 else []

    def _step_errors(self, sample: _Sample) -> list[float]:
        """The bias of Q_u and Q_l from runs at dt and dt/2, or its noise if that is larger."""
        if not (runs := self._coupled(sample, ["coarse", "fine"])):
            return [math.nan, math.nan]
        changes = [
            Estimate(coarse.value - fine.value, coarse.influence - fine.influence)
            for coarse, fine in zip(*runs, strict=True)
        ]
        # At second order, halving the step removes three quarters of the bias.
        return [4 / 3 * max(abs(change.value), change.error) for change in changes]

    def _histogram_errors(self, sample: _Sample) -> list[float]:
        """What the noise of a measured potential does to Q_u and Q_l."""
        roles = [f"replica{index}" for index in range(len(self.system.replicas))]
        if not roles or not (runs := self._coupled(sample, roles)):
            return [0.0, 0.0]
        values = np.array([[estimate.value for estimate in run] for run in runs])
        return [estimators.standard_error(column) for column in values.T]

    def _outcome(self, sample: _Sample) -> Outcome:
        outcome = Outcome(
            periods=len(sample.records) * sample.schedule.periods,
            diverged=sample.blow_ups,
            switches=sample.switches,
        )
        if sample.diverged:
            note = f"{sample.blow_ups} of {sample.chunks * LANES} realizations blew up"
            return replace(outcome, status="diverged", note=note)
        note = self.system.doubt
        if not sample.steady:
            note = "S drifts or remembers beyond the longest run that the budget allows"
        elif sample.switches < FEWEST_SWITCHES:
            note = f"only {sample.switches} switches between the wells"
        Q_u, Q_l = self._estimates(sample.records, sample.window)
        step, histogram = self._step_errors(sample), self._histogram_errors(sample)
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
