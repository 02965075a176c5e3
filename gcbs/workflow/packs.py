"""Packs: the tasks that are still to do, shared out among the jobs of Snakemake.

Most tasks take less time than the start of a process, let alone a cluster's queue. Snakemake sees
only a pack and a marker that it is done. The results are files of their own, so a failed pack keeps
what it finished, and no file time or record of Snakemake's can make a task run again.
"""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gcbs import FORMAT_VERSION, store
from gcbs.digest import fingerprint
from gcbs.outputs import records
from gcbs.outputs.tasks import STORE, Task

PACKS = f"{STORE}/packs"
START_UP = 1.0  # seconds, to load Python, its libraries and a kernel
_SECONDS_PER_THREAD = 30


@dataclass(frozen=True)
class Needs:
    """What a pack asks of Snakemake."""

    seconds: float
    megabytes: float
    threads: int
    after: tuple[str, ...]  # markers of the packs that measure its histograms

    @classmethod
    def read(cls, rule: str, name: str) -> "Needs":
        """From the pack's file, since on a cluster's node the study is not planned again."""
        return records.load(cls, json.loads(Path(PACKS, rule, f"{name}.json").read_text())["needs"])

    def mem_mb(self, threads: int, attempt: int) -> int:
        """600 MB hold the interpreter, its libraries and the compiler."""
        return math.ceil(attempt * (600 + threads * self.megabytes))

    def minutes(self, threads: int, attempt: int) -> int:
        """Generous, because hard points need several times the usual number of periods."""
        return math.ceil(2 ** (attempt - 1) * (10 + 6 * self.seconds / 60 / threads))


@dataclass(frozen=True)
class Pack:
    tasks: tuple[Task, ...]  # of one rule
    after: tuple[str, ...] = ()

    @property
    def rule(self) -> str:
        return self.tasks[0].job.rule

    @cached_property
    def name(self) -> str:
        more = f"_and_{len(self.tasks) - 1}_more" if len(self.tasks) > 1 else ""
        return f"{self.tasks[0].label}{more}-{fingerprint([task.path for task in self.tasks])}"

    @property
    def marker(self) -> str:
        return f"{PACKS}/{self.rule}/{self.name}.done"

    @property
    def needs(self) -> Needs:
        seconds = START_UP + sum(task.seconds for task in self.tasks)
        # Only a long simulation gains from threads, and little from more than 8.
        threaded = self.rule == "simulate" and len(self.tasks) == 1
        threads = min(1 + int(seconds / _SECONDS_PER_THREAD), 8) if threaded else 1
        return Needs(seconds, max(task.megabytes for task in self.tasks), threads, self.after)

    def publish(self) -> None:
        tasks = [{"path": task.path, "record": task.record} for task in self.tasks]
        spec = {"format_version": FORMAT_VERSION, "needs": records.dump(self.needs), "tasks": tasks}
        marker = Path(self.marker)
        store.write_text(marker.with_suffix(".json"), json.dumps(spec))
        marker.unlink(missing_ok=True)  # of an earlier run, whose results were deleted


def for_cluster(tasks: Iterable[Task]) -> list[Pack]:
    """Packs of a minute, to be worth a submission, and of up to a quarter hour in a large study."""
    tasks = list(tasks)
    seconds = min(max(sum(task.seconds for task in tasks) / 100, 60), 900)
    return _packed([tasks], seconds)


def for_cores(tasks: Iterable[Task], users: Mapping[str, Iterable[str]], cores: int) -> list[Pack]:
    """Packs that keep the cores busy. The tasks of one serve the same entries, which `users` gives
    by a task's path, so that asking for one figure computes nothing else."""
    groups = defaultdict(list)
    for task in (tasks := list(tasks)):
        groups[tuple(users[task.path])].append(task)
    # Several for each core, because the estimates are rough.
    share = sum(task.seconds for task in tasks) / (4 * cores)
    return _packed(groups.values(), min(max(share, 3 * START_UP), _SECONDS_PER_THREAD))


def _packed(groups: Iterable[list[Task]], seconds: float) -> list[Pack]:
    packs, markers = [], dict[str, str]()
    for rule in ("histogram", "solve", "simulate"):
        for group in groups:
            for tasks in _split([task for task in group if task.job.rule == rule], seconds):
                first = (markers.get(task.histogram.path) for task in tasks if task.histogram)
                packs.append(pack := Pack(tuple(tasks), tuple(sorted({m for m in first if m}))))
                markers |= dict.fromkeys((task.path for task in tasks), pack.marker)
    return packs


def _split(tasks: list[Task], seconds: float) -> Iterator[list[Task]]:
    """A long task alone, and the others in runs of about equal time. Neighbours share a kernel."""
    yield from ([task] for task in tasks if task.seconds >= seconds)
    short = [task for task in tasks if task.seconds < seconds]
    total = sum(task.seconds for task in short)
    runs, before = defaultdict(list), 0.0
    for task in short:
        runs[int(before / total * math.ceil(total / seconds)) if total else 0].append(task)
        before += task.seconds
    yield from runs.values()
