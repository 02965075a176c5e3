"""Computing an entry in memory, for the commands and the Python functions."""

import contextlib
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from tqdm import tqdm

from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import workers
from gcbs.outputs.job import Computed, Result
from gcbs.outputs.tasks import Part
from gcbs.sampling.work import Work

E = TypeVar("E", bound=schema.Entry)
WORTH_PROCESSES = 1.0  # seconds of estimated work; a process takes about half of that to start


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
    alone = len(parts) == 1

    with tqdm(
        desc=parts[0].point.model if alone else None,
        total=None if alone else len(histograms | tasks),
        unit=" periods" if alone else " tasks",
        disable=not progress,
        leave=False,
        file=sys.stderr,
    ) as bar:

        def show(done: int, planned: int) -> None:
            if alone:
                bar.total = planned
                bar.update(done - bar.n)

        for stage in (histograms, tasks):
            # The longest first, so that no core is left waiting for one at the end.
            todo = [task for path, task in stage.items() if path not in results]
            todo.sort(key=lambda task: -task.seconds)
            orders = [
                (t.job, results[t.histogram.path].arrays if t.histogram else None) for t in todo
            ]
            if threads > 1 and not alone and sum(t.seconds for t in todo[1:]) > WORTH_PROCESSES:
                answers = workers.side_by_side(orders, threads)
            else:
                answers = (
                    (i, workers.run(o, Work(threads, {}, show))) for i, o in enumerate(orders)
                )
            with contextlib.closing(answers):
                for index, answer in answers:
                    results[todo[index].path] = Result.of(todo[index].record, *answer)
                    bar.update(not alone)
    return [Computed(part.point, tuple(results[t.path] for t in part.tasks)) for part in parts]


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Set by SLURM and by Snakemake, neither of which need bind a job to its cores.
    limits = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))
    return min([allowed, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])
