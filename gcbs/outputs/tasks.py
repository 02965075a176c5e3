"""Units of work. A task holds all that determines its result, and its file is named after that."""

import itertools
import math
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

from gcbs.config.schema import Sampling, Trajectory
from gcbs.digest import code_digest, fingerprint
from gcbs.errors import GcbsError
from gcbs.kernels import LANES
from gcbs.models.registry import MODELS, default_dt
from gcbs.outputs.compute import MODULES
from gcbs.physics.point import Point
from gcbs.sampling.response import cost
from gcbs.sampling.settings import Settings
from gcbs.theory.equilibrium.reach import reach

STORE = "results/store"
MOST_SECONDS = 3e6  # of estimated CPU time for one point
_START_UP = 1.0
_SAMPLES = 256  # of a trajectory, in a half period
_LONGEST_TRAJECTORY = 7200  # seconds


@dataclass(frozen=True)
class Task:
    rule: str  # histogram, simulate or solve
    name: str
    spec: dict[str, Any]
    seconds: float  # rough CPU time
    megabytes: float = 0  # for each thread, beyond the interpreter and its libraries
    histogram: "Task | None" = None

    @cached_property
    def path(self) -> str:
        return f"{STORE}/{self.rule}/{self.name}.npz"

    @property
    def threads(self) -> int:
        """One for each half minute of work; only simulations can use several."""
        return min(1 + int(self.seconds / 30), 8) if self.rule == "simulate" else 1

    def mem_mb(self, threads: int, attempt: int) -> int:
        return math.ceil(attempt * (600 + threads * self.megabytes))

    def minutes(self, threads: int, attempt: int) -> int:
        """Generous, because hard points need several times the usual number of periods."""
        return math.ceil(2 ** (attempt - 1) * (10 + 6 * self.seconds / 60 / threads))


def _task(rule: str, name: str, spec: dict[str, Any], modules: list[str], **rest: Any) -> Task:
    spec = {"rule": rule, **spec, "modules": modules, "code_digest": code_digest(*modules)}
    return Task(rule, f"{name}-{fingerprint(spec)}", spec, **rest)


def histogram(N: int, D: float, theta: float, A: float, draws: int, seed: int) -> Task:
    spec = dict(N=N, D=D, theta=theta, reach=reach(N, D, A), draws=draws, seed=seed)
    seconds = _START_UP + 5e-9 * max(draws, 1e5 * N)
    modules = [MODULES["histogram"]]
    return _task("histogram", f"N{N}_D{D:g}", {"parameters": spec}, modules, seconds=seconds)


def for_point(point: Point, sampling: Sampling, seed: int) -> list[Task]:
    """The tasks whose results make up a row: its batches, or its one solution."""
    model = MODELS[point.model]
    if model.exact:
        solved = replace(point, N=1) if point.model == "mean_field" else point
        name = f"{point.model}_N{solved.N}_D{point.D:g}"
        return [_task("solve", name, {"point": solved.record}, [model.module], seconds=3)]

    measured = None
    if model.histogram:
        draws = sampling.histogram_draws
        measured = histogram(point.N, point.D, point.theta, point.A, draws, seed)
    first = Settings(
        seed,
        sampling.target_error,
        sampling.max_periods,
        sampling.dt,
        sampling.transient,
        0,
        sampling.batches,
    )
    seconds = _START_UP + cost.seconds(point, first)
    if seconds * first.batches > MOST_SECONDS:
        raise GcbsError(
            f"{point.model} at N = {point.N}, D = {point.D:g}, Omega = {point.Omega:g} needs about "
            f"{seconds * first.batches / 86400:.3g} days of CPU time, and the limit is "
            f"{MOST_SECONDS / 86400:.0f}. Raise target_error, dt or Omega, or lower N."
        )
    modules = [MODULES["simulate"], model.module]
    shared = {"point": point.record, "histogram": measured and measured.path}
    megabytes = 60 + (2.5e-3 * point.N if model.per_unit else 0)

    def batch(index: int) -> Task:
        own = asdict(first) | {"batch": index}
        # Results in one folder differ only in where they stop, so they share their chunks.
        stream = asdict(Settings(**own).stream)
        folder = fingerprint([shared, stream, code_digest(*modules)])
        name = f"{point.model}_N{point.N}_D{point.D:g}-{folder}/batch{index}"
        spec = shared | {"settings": own}
        return _task(
            "simulate",
            name,
            spec,
            modules,
            seconds=seconds,
            megabytes=megabytes,
            histogram=measured,
        )

    return [batch(index) for index in range(first.batches)]


def trajectories(entry: Trajectory) -> list[dict[str, Any]]:
    """The points of a trajectory entry, which are short enough to need no jobs of their own."""
    parts = []
    for N, D in itertools.product(entry.N, entry.D):
        point = Point("full", N, D, entry.theta, entry.A, entry.Omega, entry.waveform)
        steps = _SAMPLES * math.ceil(point.period / 2 / _SAMPLES / default_dt(point))
        if 1e-9 * LANES * N * 2 * steps * entry.periods > _LONGEST_TRAJECTORY:
            raise GcbsError(
                f"the run at N = {N} would take hours. Lower N or periods, or raise Omega."
            )
        parts.append({"point": point.record, "steps": steps, "samples": _SAMPLES})
    return parts
