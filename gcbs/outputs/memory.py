"""Computing an entry in memory, for the commands and the Python functions."""

import os
import sys
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs.job import Computed, Result
from gcbs.outputs.tasks import Part, Task
from gcbs.sampling.work import Progress, Work

E = TypeVar("E", bound=schema.Entry)


def entry(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """Arguments as a config's entry, and the seed. None stands for a key's default."""
    given = {key: value for key, value in keys.items() if value is not None}
    shared = schema.check(schema.Shared, {} if seed is None else {"seed": seed})
    return schema.entry(kind, given, shared), shared.seed


def one_point(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """The same for an entry of one point, whose `model` is its `models`."""
    given = keys.get("parameters")
    axes = {key: value for key, value in keys.items() if key in schema.Grid.model_fields}
    for key, value in (
        axes | {"parameters": 0} | (dict(given) if isinstance(given, Mapping) else {})
    ).items():
        if isinstance(values.plain(value), list | Mapping):
            raise GcbsError(
                f"{key} = {values.shown(value)} is not one value. Use a sweep for many."
            )
    if "model" in keys:
        keys["models"] = values.named("model", keys.pop("model"), values.choice, MODELS, "model")
    return entry(kind, seed, **keys)


def compute(parts: Sequence[Part], threads: Any = None, progress: bool = False) -> list[Computed]:
    """Run the parts' tasks. `threads` defaults to the cores that this process may use."""
    allowed = values.Range(1, 4096, whole=True)
    threads = values.named("threads", cores() if threads is None else threads, allowed)
    tasks = {task.path: task for part in parts for task in part.tasks}
    histograms = {t.histogram.path: t.histogram for t in tasks.values() if t.histogram}
    alone = len(parts) == 1
    results: dict[str, Result] = {}
    abandoned = threading.Event()

    with tqdm(
        desc=parts[0].point.model if alone else None,
        total=None if alone else len(tasks | histograms),
        unit=" periods" if alone else " jobs",
        disable=not progress,
        leave=False,
        file=sys.stderr,
    ) as bar:

        def show(done: int, planned: int) -> None:
            if abandoned.is_set():
                raise KeyboardInterrupt
            if alone:
                bar.total = planned
                bar.update(done - bar.n)

        for stage in (histograms, tasks):
            # The longest first, so that no core is left waiting for one at the end.
            todo = sorted(
                (t for p, t in stage.items() if p not in results), key=lambda t: -t.seconds
            )
            workers = 1 if alone else max(min(threads, len(todo)), 1)

            def run(task: Task, each: int = threads // workers) -> Result:
                return _run(task, results, each, show)

            with ThreadPoolExecutor(workers) as pool:
                try:
                    done = (pool.map if workers > 1 else map)(run, todo)
                    for task, result in zip(todo, done, strict=True):
                        results[task.path] = result
                        bar.update(not alone)
                except BaseException:
                    abandoned.set()
                    pool.shutdown(cancel_futures=True)
                    raise
    return [Computed(part.point, tuple(results[t.path] for t in part.tasks)) for part in parts]


def _run(task: Task, results: Mapping[str, Result], threads: int, progress: Progress) -> Result:
    work = Work(threads, {}, progress)
    outcome = task.job.run(work, results[task.histogram.path].arrays if task.histogram else None)
    return Result.of(task.record, outcome, work.known if task.job.rule == "histogram" else {})


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Set by SLURM and by Snakemake, neither of which need bind a job to its cores.
    limits = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))
    return min([allowed, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])
