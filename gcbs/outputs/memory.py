"""Computing an entry in memory, for the commands and the Python functions."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from dataclasses import replace
from typing import Any, TypeVar

from gcbs import digest, waiting
from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import cost
from gcbs.outputs.part import Part
from gcbs.outputs.task import Arrays, Result, Task
from gcbs.sampling.work import Progress, Work

E = TypeVar("E", bound=schema.Entry)
P = TypeVar("P", bound=schema.Plotted)
WORTH_PROCESSES = 1.0  # seconds of estimated work; a process takes about half of that to start
_MANY_STEPS = 1e5  # in a period: thirty times those of the paper's drive


def entry(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """Return arguments as a config's entry, and the seed. None stands for a key's default."""
    given = {key: value for key, value in keys.items() if value is not None}
    shared = schema.check(schema.Shared, {} if seed is None else {"seed": seed})
    return schema.entry(kind, given, shared), shared.seed


def one_point(kind: type[E], seed: Any, **keys: Any) -> tuple[E, int]:
    """Return the same for an entry of one point, whose `model` is its `models`."""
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


def plotted(kind: type[P], seed: Any, **keys: Any) -> tuple[P, int, dict[str, Any]]:
    """Return the same for an entry with lists, and then how `gcbs.plot` is to draw its table."""
    axis = keys.pop("x", None)
    # Nothing is drawn here, so two lists need no x.
    first = next((listed for listed in kind.lists_among(keys) if listed != keys.get("y")), None)
    found, seed = entry(kind, seed, x=axis or first, **keys)
    return found, seed, found.view | ({} if axis or keys.get("y") else {"x": None})


def compute(parts: Sequence[Part], threads: Any = None, progress: bool | None = None) -> list[Part]:
    """Return the parts with their results. `threads` defaults to all that this process may use."""
    allowed = values.Range(1, 4096, whole=True)
    threads = values.named("threads", _cores() if threads is None else threads, allowed)
    tasks = {task.path: task for part in parts for task in part.tasks}
    histograms = {t.histogram.path: t.histogram for t in tasks.values() if t.histogram}
    for task in tasks.values():
        cost.refuse_if_endless(task)
    results: dict[str, Result] = {}
    alone = len(parts) == 1  # Then the bar counts periods, and else tasks.

    def potential(task: Task) -> Arrays | None:
        return results[task.histogram.path].arrays if task.histogram else None

    total = None if alone else len(histograms | tasks)
    with waiting.bar(progress, total=total, unit=" periods" if alone else " tasks") as bar:
        _foresee([*histograms.values(), *tasks.values()], threads)

        def show(done: int, planned: int) -> None:
            if alone:
                bar.total = planned
                bar.update(done - bar.n)

        for stage in (histograms, tasks):
            # The longest go first, so that no core is left waiting for one at the end.
            todo = [task for path, task in stage.items() if path not in results]
            todo.sort(key=cost.seconds, reverse=True)
            if threads > 1 and not alone and sum(map(cost.seconds, todo[1:])) > WORTH_PROCESSES:
                finished = _side_by_side(todo, potential, threads)
            else:
                finished = _in_turn(todo, potential, threads, show)
            with closing(finished):
                for task, result in finished:
                    results[task.path] = result
                    bar.update(not alone)
    return [replace(part, results=tuple(results[t.path] for t in part.tasks)) for part in parts]


def _foresee(tasks: list[Task], threads: int) -> None:
    """Announce a long wait before it begins, and name the step if that is what makes it long."""
    longest = max(tasks, key=cost.seconds, default=None)
    remedy = waiting.REMEDY
    if longest and cost.is_evolution(longest):
        remedy = f"lower until; or {remedy}"
    elif longest and longest.point and longest.settings:
        steps = longest.point.period / cost.step(longest.point, longest.settings)
        if longest.point.dynamics.driven and steps > _MANY_STEPS:
            remedy = f"raise Omega, since a period has {steps:.1g} steps; or {remedy}"
    waiting.foresee(sum(map(cost.seconds, tasks)) / threads, remedy)


_Potential = Callable[[Task], Arrays | None]  # gives the histogram that a task needs
_Finished = Generator[tuple[Task, Result], None, None]


def _in_turn(tasks: list[Task], potential: _Potential, threads: int, show: Progress) -> _Finished:
    for task in tasks:
        yield task, task.run(Work(threads, {}, show), potential(task))


def _side_by_side(tasks: list[Task], potential: _Potential, cores: int) -> _Finished:
    """Yield the results from processes, since much of a task holds the interpreter's lock.

    Python's own pool would run a user's script again in each process, or fork a notebook's threads.
    """
    import loky

    count = min(cores, len(tasks))
    digest.hand_down()
    # A random.py in the user's folder must not replace Python's own while a process starts.
    env = {"OPENBLAS_NUM_THREADS": "1", "PYTHONSAFEPATH": "1"}
    pool = loky.ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),), env=env)
    try:
        running = {pool.submit(_run, t, Work(cores // count), potential(t)): t for t in tasks}
        for future in as_completed(running):
            yield running[future], future.result()
    except loky.BrokenProcessPool:
        raise GcbsError("a worker process died. Run with threads=1 to see why.") from None
    except GcbsError as error:
        raise error from None  # without the traceback of the worker
    finally:
        pool.shutdown(kill_workers=True)


def _run(task: Task, work: Work, potential: Arrays | None) -> Result:
    with waiting.announcing():
        return task.run(work, potential)


def _serve(parent: int) -> None:
    """Make a worker leave Ctrl-C to its parent, and end if that parent is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Set by SLURM and by Snakemake, neither of which need bind a job to its cores.
    limits = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))
    return min([allowed, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])
