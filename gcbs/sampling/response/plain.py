"""Plain sampling: realizations that run for some periods, on a schedule that suits their memory."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import doubt
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, z_score
from gcbs.sampling.landscape import LONGEST_RUN
from gcbs.sampling.method import DRIFTING, Declined, Method, Review, Sample, Variant
from gcbs.sampling.response import chunk, estimators
from gcbs.sampling.response.chunk import Home, Schedule

# The periods of a realization: where S forgets within a period, and else in turn.
_SHORT, _LONG = 16, (64, 256, 1024, LONGEST_RUN)
# Steps of a unit in one realization. A chunk of that many takes 5 ms, and Python adds a tenth.
_WORTH_A_CHUNK = 6e5


@dataclass(frozen=True)
class Plain(Method):
    schedule: Schedule
    home: Home | None = None  # if only realizations that stay in one well count

    @classmethod
    def first(cls, system: System, batch: Batch, dt: float, home: Home | None = None) -> "Plain":
        """Return the method with the shortest schedule that a pilot run finds promising."""
        if (count := _blocks(system)) > 1:
            transient, labels = _transient(system, batch, 1), ("probe", *_side(home))
            ensemble = Ensemble(system, dt, batch.entropy(system, *labels))
            name = f"pilot-N{system.point.N}-dt{dt:.9g}{_well(home)}"
            found = batch.work.one(name, lambda: chunk.pilot(ensemble, transient or 1, count, home))
            if len(found):
                return cls(system, dt, Schedule(transient, _SHORT, count, *found.tolist()), home)
        budget = batch.stated_budget or batch.settings.usual_samples * system.independent_time
        affordable = max(int(budget / system.point.period / cls.fewest_chunks / LANES + 1e-9), 8)
        periods = min(_next_length(system, 0) or _LONG[-1], affordable)
        return cls(system, dt, _long_schedule(system, batch, periods), home)

    @property
    def name(self) -> str:
        return self.schedule.label + _well(self.home)

    def stream(self, variant: Variant, index: int) -> tuple[object, ...]:
        return f"{variant.stream}-{self.schedule.label}-{index}", *_side(self.home)

    def periods(self, index: int) -> int:
        return self.schedule.periods * (self._longer if index >= self.fewest_chunks else 1)

    @cached_property
    def _longer(self) -> int:
        """The factor on the length of the later chunks, so that their start costs them little.

        It is 1 where realizations may be lost, since longer ones would be lost more often.
        """
        if self.home or self.system.blows_up:
            return 1
        return int(np.clip(_WORTH_A_CHUNK / self._work, 1, 4))

    @property
    def _work(self) -> float:
        """The steps of a unit in one realization of the first chunks."""
        return self.duration(0) * self.cost * self.system.stepper.noises

    def brief(self) -> Self:
        """Half the periods will do where S forgets within one, and they are still worth a chunk."""
        if self.schedule.blocks == 1 or self._work < 2 * _WORTH_A_CHUNK:
            return self
        return replace(self, schedule=replace(self.schedule, periods=_SHORT // 2))

    def duration(self, index: int) -> float:
        return self.periods(index) * self.system.point.period

    @property
    def share_run(self) -> float:
        """The share of the measured time that is simulated. A plateau stands in for the rest."""
        return self.schedule.kept / self.schedule.blocks

    @property
    def cost(self) -> float:
        return self.share_run / self.dt

    @property
    def tries_doubling(self) -> bool:
        """Under a slow drive Q_u has too little noise for that."""
        return self.schedule.blocks == 1

    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        ensemble = Ensemble(system, self.dt, entropy, variant.step, variant.paired)
        return chunk.run(ensemble, self.schedule, self.periods(index), self.home)

    def sharpened(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Subtract what a regression on the noise's own Z and σ² explains. Their means are 0."""
        if "noise_Z" not in (rows.dtype.names or ()) or not rows["noise_Z"].any():
            return rows
        rows, weights = rows.copy(), weights / weights.sum()
        for name in ("Z", "variances"):
            values, control = rows[name], rows[f"noise_{name}"]
            centred = (control - weights @ control).conj()
            slope = weights @ (centred * values) / (weights @ (centred * control))
            values -= slope * control
        return rows

    def review(self, sample: Sample[Any]) -> Review:
        """The schedule suffices if Z does not drift, and one of its windows holds the memory."""
        check_stayed(sample)
        rows, schedule = sample.rows.evened, self.schedule
        if (windows := _windows(rows, schedule)) and z_score(rows["drift"]) <= DRIFTING:
            return Review(windows=windows)
        periods = _next_length(self.system, schedule.periods if schedule.blocks == 1 else 0)
        if not periods:
            return Review(doubt("long_memory"))
        longer = replace(self, schedule=_long_schedule(self.system, sample.batch, periods))
        return Review(doubt("long_memory"), longer)


def first_step(system: System, batch: Batch) -> float:
    """Return the user's step or the system's own, shortened to fit the blocks."""
    dt = batch.settings.dt or system.dt
    return fitted(system.point.dynamics.drive, dt, _blocks(system))


def check_stayed(sample: Sample[Any]) -> None:
    """Decline a sample of which hardly a realization has stayed in its well."""
    if np.count_nonzero(sample.weights) < LANES // 2:
        raise Declined(doubt("leaves_well"))


def _blocks(system: System) -> int:
    """Return the blocks in a half period, if the memory of S may be shorter than that; else 1.

    Blocks much shorter than a relaxation time would add work and no information.
    """
    transients = system.point.period / 2 / system.transient
    return 64 if transients > 4 else 32 if transients > 1 else 1


def _transient(system: System, batch: Batch, least: int) -> int:
    """Return the periods to discard: the user's, or else the system's and at least so many."""
    if (stated := batch.settings.transient) is None:
        return max(least, system.transient_periods)
    return math.ceil(stated / system.point.period)


def _shortest_window(system: System) -> int:
    """Return it in half periods. Under a fast drive even the memory within a well spans many."""
    return 2 ** max(math.ceil(math.log2(system.memory / system.point.period)), 1)


def _next_length(system: System, after: int) -> int | None:
    """Return the periods of the next schedule that is long enough for four windows, if any is."""
    return next((n for n in _LONG if n > after and n >= 4 * _shortest_window(system)), None)


def _long_schedule(system: System, batch: Batch, periods: int) -> Schedule:
    transient = _transient(system, batch, max(periods // 8, 8))
    return Schedule(transient, periods, window=min(_shortest_window(system), periods // 4))


def _windows(rows: Means, schedule: Schedule) -> list[int]:
    """Return the indices of the windows whose mean holds the memory, if any do."""
    if schedule.blocks > 1:  # The pilot has measured the memory of S itself.
        return estimators.sufficient_window(rows["variances"], first_is_safe=True)
    sufficient = estimators.sufficient_window(rows["variances"], to_double=2)
    variances, with_size, with_Z = (rows[k][:, ::2] for k in ("variances", "with_size", "with_Z"))
    outlasting = estimators.outlasting_window(variances, with_size, with_Z, schedule.windows[::2])
    if outlasting is None or not sufficient:
        return []
    return sufficient if np.mean(sufficient) >= 2 * outlasting else [2 * outlasting]


def _well(home: Home | None) -> str:
    return f"-well{home.S:.9g}" if home else ""


def _side(home: Home | None) -> tuple[bool, ...]:
    return (home.other < home.S,) if home else ()
