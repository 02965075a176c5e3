"""What a way of sampling has to say for itself. The driver does all the rest.

A `Method` runs chunks of realizations, and says whether these were long enough. A `Sample` is its
first so many chunks. An `Experiment` names the methods that a point needs, and has the formula that
turns the means of their samples into quantities.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, Outcome, Reason
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.jackknife import Means, Quantities, Rows
from gcbs.sampling.work import gains_from_threads

# Every row begins with the number of its realizations that count, and of those that blew up.
FATES = [("kept", float), ("lost", float)]
# A change that should be zero counts as real from this many standard errors on. Chance gets that
# far once in 16,000 tests.
DRIFTING = 4.0


class Declined(Exception):
    """A method cannot give any value at this point."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason


class Variant(NamedTuple):
    """A way to run a chunk. Variants of one stream use common random numbers."""

    stream: str = "main"
    step: float = 1  # in units of the method's time step
    paired: bool = False  # whether it follows the noise of a run at half its step
    replica: int | None = None  # of a measured potential, in place of the mean of all replicas


MAIN = Variant()


class Review(NamedTuple):
    """What a method thinks of its sample."""

    flaw: Reason | None = None  # why more of these chunks would not give the right answer
    instead: "Method | None" = None  # the method that may cure it, such as with longer runs
    windows: list[int] = [-1]  # whose mean holds the memory of S, if the rows offer several


@dataclass(frozen=True)
class Method(ABC):
    system: System
    dt: float

    # Three chunks hold about a hundred realizations, so that the error itself is reliable.
    fewest_chunks: ClassVar[int] = 3
    # Whether two variants that are given the same noise stay close to each other.
    follows_noise: ClassVar[bool] = True

    @property
    @abstractmethod
    def name(self) -> str:
        """Says all that a chunk depends on, beside the point and the step."""

    @abstractmethod
    def duration(self, index: int) -> float:
        """Return the time for which each realization of a chunk is measured."""

    @abstractmethod
    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        """Return a chunk as independent rows, with the fields FATES and then the method's own.

        `system` is the method's, or one with a replica of its potential.
        """

    @abstractmethod
    def review(self, sample: "Sample[Any]") -> Review:
        """Return whether the realizations of the sample were long enough."""

    def sharpened(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the rows with the same expected means and less noise, if there is a way."""
        return rows

    def realizations(self, index: int) -> int:
        """Return how many a chunk has."""
        return LANES

    def stream(self, variant: Variant, index: int) -> tuple[object, ...]:
        """Return the labels of a chunk's random numbers."""
        return (f"{variant.stream}-{self.name}-{index}",)

    def default_budget(self, settings: Settings) -> float:
        """Return the time that its sample may measure if the user states no budget."""
        return settings.usual_samples * self.system.independent_time

    @property
    def step(self) -> float:
        """The time step that it really takes."""
        return self.dt

    @property
    def order(self) -> int:
        """The power of the step with which its bias falls, at the least."""
        return self.system.order

    @property
    def cost(self) -> float:
        """The steps that it takes for each unit of measured time."""
        return 1 / self.step

    @property
    def tries_doubling(self) -> bool:
        """Whether the cheap check of the step, which errs on the high side, may well be enough."""
        return True

    @property
    def is_threaded(self) -> bool:
        """Whether its chunks are shared out among threads."""
        return gains_from_threads(self.system.point, self.step)

    def halved(self) -> Self:
        return replace(self, dt=self.dt / 2)

    def brief(self) -> Self:
        """Return the method with shorter chunks, if a whole one is more than a check needs."""
        return self

    def time(self, chunks: int) -> float:
        """Return the time that the realizations of so many chunks measure together."""
        return sum(self.realizations(index) * self.duration(index) for index in range(chunks))

    def chunks_within(self, time: float) -> int:
        """Return the most chunks that measure no more than this time."""
        count, time = 0, time * (1 + 1e-9)
        while (time := time - self.realizations(count) * self.duration(count)) >= 0:
            count += 1
        return count


M = TypeVar("M", bound=Method)


@dataclass(frozen=True, eq=False)
class Sample(Generic[M]):
    method: M
    batch: Batch
    chunks: list[np.ndarray]

    @cached_property
    def all_rows(self) -> np.ndarray:
        return np.concatenate(self.chunks)

    @cached_property
    def weights(self) -> np.ndarray:
        """The time that each row has measured. It is 0 for a row that does not count."""
        durations = [self.method.duration(index) for index in range(len(self.chunks))]
        return self.all_rows["kept"] * np.repeat(durations, list(map(len, self.chunks)))

    @cached_property
    def rows(self) -> Rows:
        """Those that count."""
        counted = self.weights > 0
        if counted.all():
            return Rows(self.method.sharpened(self.all_rows, self.weights), self.weights)
        return Rows(self.all_rows[counted], self.weights[counted])

    @cached_property
    def review(self) -> Review:
        return self.method.review(self)

    @cached_property
    def planned_time(self) -> float:
        """The time that it takes from the budget, whatever became of its realizations."""
        return self.method.time(len(self.chunks))

    @property
    def time(self) -> float:
        """The time that the realizations which count have measured."""
        return float(self.weights.sum())

    @property
    def periods(self) -> float:
        return self.time / self.method.system.point.period

    @property
    def started(self) -> int:
        return sum(map(self.method.realizations, range(len(self.chunks))))

    @property
    def lost(self) -> float:
        return float(self.all_rows["lost"].sum())

    @property
    def diverged(self) -> bool:
        return self.lost > allowed_blow_ups(self.method, self.batch.settings, len(self.chunks))


def draw(method: M, batch: Batch, count: int, variant: Variant = MAIN) -> Sample[M]:
    """Return `count` chunks, or fewer if these already hold too many blow-ups for that many."""
    chunks, lost, allowed = [], 0.0, allowed_blow_ups(method, batch.settings, count)
    for rows in _chunks(method, batch, count, variant):
        chunks.append(rows)
        lost += rows["lost"].sum()
        if lost > allowed and variant == MAIN:
            break
    return Sample(method, batch, chunks)


def allowed_blow_ups(method: Method, settings: Settings, chunks: int) -> float:
    """Return how many realizations may blow up before the survivors cease to stand for the model.

    That is one in 200 periods, or a share of half the target error, and never more than a tenth.
    """
    system = method.system
    period = system.point.period if system.point.dynamics.driven else system.transient
    started = sum(map(method.realizations, range(chunks)))
    rare = method.time(chunks) / period / 200
    return min(max(rare, started * settings.target_error / 2), started / 10)


def _chunks(method: Method, batch: Batch, count: int, variant: Variant) -> Iterator[np.ndarray]:
    system = method.system if variant.replica is None else method.system.replica(variant.replica)

    def compute(index: int) -> np.ndarray:
        entropy = batch.entropy(system, *method.stream(variant, index))
        return method.run(system, variant, entropy, index)

    # A batch may sample other points than its own, such as one unit or a drive held still.
    stem = "-".join(map(str, [method.name, system.point.tag, f"dt{method.step:.9g}", *variant]))
    wanted = {f"{stem}-{index}": partial(compute, index) for index in range(count)}
    return batch.work.many(wanted, method.time(count) / batch.point.period, method.is_threaded)


def merged(rows: np.ndarray, count: int) -> np.ndarray:
    """Return that many rows, each the mean of an equal share of these. They take less room."""
    groups = rows.reshape(-1, count)
    result, kept = np.zeros(count, rows.dtype), groups["kept"] > 0
    for name in rows.dtype.names or ():
        total = np.where(kept.T, groups[name].T, 0).sum(axis=-1)
        result[name] = (total / np.maximum(kept.sum(axis=0), 1)).T
    result["kept"], result["lost"] = kept.sum(axis=0), groups["lost"].sum(axis=0)
    return result


Samples = Mapping[str, Sample[Any]]
Formula = Callable[[Mapping[str, Means]], Quantities]  # of the means of each sample


class Reading(NamedTuple):
    """What an experiment makes of the estimates that its samples give."""

    outcome: Outcome  # with its targets and reasons, and any errors that the jackknife cannot see
    # By what factor a sample has to grow whatever its errors, to hold enough of a rare event.
    needs: Mapping[str, float] = {}


class Experiment(ABC):
    @abstractmethod
    def methods(self) -> dict[str, Method]:
        """Return the methods to begin with, by the names that their samples will have."""

    @abstractmethod
    def formula(self, samples: Samples) -> Formula:
        """Return the function that gives each quantity from the means of the samples."""

    @abstractmethod
    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        """Return the outcome so far. The driver adds the errors of the step."""

    def further(self, samples: Samples) -> dict[str, Method]:
        """Return methods that would help, given the samples so far. The budget may forbid them."""
        return {}
