"""Planning: a task is a job with its file and its cost. The file is named after the job."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gcbs.config.schema import Sampling
from gcbs.digest import fingerprint
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs.histogram import Histogram
from gcbs.outputs.job import Job, Simulation, Solution
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings
from gcbs.theory.equilibrium.reach import reach

STORE = "results/store"
_SETTING_UP = 0.05  # seconds that any simulation takes, to build its system and probe it
_SECONDS_PER_DRAW = 3e-9  # of a histogram, as measured in the default study
MOST_SECONDS = 3e6  # of estimated CPU time for one point: five weeks, more likely a slip than meant


@dataclass(frozen=True)
class Task:
    job: Job
    label: str  # begins the file's name, for people
    seconds: float  # rough CPU time, without the start of a process
    megabytes: float = 0  # for each thread, beyond the interpreter and its libraries
    histogram: "Task | None" = None  # which has to run first

    @cached_property
    def record(self) -> dict[str, Any]:
        """All that determines the result."""
        needs = {"histogram": self.histogram.path} if self.histogram else {}
        return self.job.record | needs | {"code_digest": self.job.code_digest}

    @cached_property
    def path(self) -> str:
        name = self.label
        if isinstance(job := self.job, Simulation):
            # Results in one folder differ only in where they stop, so they share their chunks.
            stream = replace(self, job=replace(job, settings=job.settings.stream))
            name += f"-{fingerprint(stream.record)}/batch{job.settings.batch}"
        return f"{STORE}/{job.rule}/{name}-{fingerprint(self.record)}.npz"


@dataclass(frozen=True)
class Part:
    """A point of an entry, and the tasks whose results make up its rows."""

    point: Point
    tasks: tuple[Task, ...] = ()


def histogram(point: Point, draws: int, seed: int) -> Task:
    """U^(N) over all that the point's drive reaches."""
    N, D = point.N, point.D
    strongest = max(map(abs, point.dynamics.drive.extremes))
    job = Histogram(N, D, point.theta, reach(N, D, strongest), draws, seed)
    return Task(job, f"N{N}_D{D:g}", _SECONDS_PER_DRAW * max(draws, 1e5 * N))


def solved(point: Point, job: Solution, seconds: float) -> Part:
    return Part(point, (Task(job, _label(job.point), seconds),))


def sampled(
    point: Point,
    sampling: Sampling,
    seed: int,
    job: Callable[[Point, Settings], Simulation],
    cost: Callable[[Point, Settings], float],
) -> Part:
    """A task for each batch. `cost` estimates the seconds of one."""
    model = MODELS[point.model]
    measured = histogram(point, sampling.histogram_draws, seed) if model.histogram else None
    first = Settings(
        seed,
        sampling.target_error,
        sampling.max_periods,
        sampling.dt,
        sampling.transient,
        batches=sampling.batches,
    )
    seconds = _SETTING_UP + cost(point, first)
    if seconds * first.batches > MOST_SECONDS:
        raise GcbsError(
            f"{point.model} at N = {point.N}, D = {point.D:g}, Omega = {point.Omega:g} needs about "
            f"{seconds * first.batches / 86400:.3g} days of CPU time, and the limit is "
            f"{MOST_SECONDS / 86400:.0f}. Raise target_error, dt or Omega, or lower N."
        )
    variables = len(point.dynamics.equations.variables)
    megabytes = 60 + (2.5e-3 * point.N * variables if model.per_unit else 0)
    jobs = (job(point, replace(first, batch=batch)) for batch in range(first.batches))
    return Part(point, tuple(Task(j, _label(point), seconds, megabytes, measured) for j in jobs))


def _label(point: Point) -> str:
    return f"{point.model}_N{point.N}_D{point.D:g}"
