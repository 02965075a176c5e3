"""Computing an entry in memory, for the commands and the Python functions."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any, TypeVar

from tqdm import tqdm

from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.kernels.compile import this_thread
from gcbs.models.registry import MODELS
from gcbs.outputs.job import Computed, Result
from gcbs.outputs.tasks import Part, Task
from gcbs.sampling.work import Work

E = TypeVar("E", bound=schema.Entry)


def entry(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """Arguments as a config's entry, and the seed. None stands for a key's default."""
    given = {key: value for key, value in keys.items() if value is not None}
    shared = schema.check(schema.Shared, {} if seed is None else {"seed": seed})
    return schema.entry(kind, given, shared), shared.seed


def one_point(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """The same for an entry of one point, whose `model` is its `models`."""
    given = keys.get("parameters")
    axes = {axis: keys.get(axis) for axis in schema.Grid.AXES}
    for key, value in (axes | (dict(given) if isinstance(given, Mapping) else {})).items():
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
    results: dict[str, Result] = {}
    look: Any = {"disable": not progress, "leave": False, "file": sys.stderr}

    if len(parts) == 1:
        with tqdm(desc=parts[0].point.model, unit=" periods", **look) as bar:

            def show(done: int, planned: int) -> None:
                bar.total = planned
                bar.update(done - bar.n)

            for path, task in (histograms | tasks).items():
                results[path] = _run(task, results, Work(threads, progress=show))
    else:
        with tqdm(total=len(histograms | tasks), unit=" jobs", **look) as bar:
            for stage in (histograms, tasks):
                todo = [task for path, task in stage.items() if path not in results]
                for task, result in _side_by_side(todo, results, threads):
                    results[task.path] = result
                    bar.update()
    return [Computed(part.point, tuple(results[t.path] for t in part.tasks)) for part in parts]


def _side_by_side(
    tasks: list[Task], results: Mapping[str, Result], threads: int
) -> Iterator[tuple[Task, Result]]:
    """A task for each thread, which uses the cores better than the threads of one task do."""
    workers, stop = max(min(threads, len(tasks)), 1), threading.Event()

    def unless_stopped(done: int, planned: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    pool = ThreadPoolExecutor(workers, "gcbs", setattr, (this_thread, "stop", stop))
    try:
        running = {
            pool.submit(
                lambda t: _run(t, results, Work(threads // workers, {}, unless_stopped)), t
            ): t
            # The longest first, so that no core is left waiting for one at the end.
            for t in sorted(tasks, key=lambda task: -task.seconds)
        }
        for future in as_completed(running):
            yield running[future], future.result()
    finally:
        stop.set()  # after Ctrl-C, or a refusal
        pool.shutdown(cancel_futures=True)


def _run(task: Task, results: Mapping[str, Result], work: Work) -> Result:
    outcome = task.job.run(work, results[task.histogram.path].arrays if task.histogram else None)
    return Result.of(task.record, outcome, work.known if task.job.rule == "histogram" else {})


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Set by SLURM and by Snakemake, neither of which need bind a job to its cores.
    limits = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))
    return min([allowed, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])
