"""What a task's job asks for: threads, memory, time, and on a cluster a place in a group."""

import math
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from gcbs.outputs import cost
from gcbs.outputs.task import Task
from gcbs.sampling.work import gains_from_threads

START_UP = 0.3  # seconds, to load Python, its libraries and a kernel
# Short jobs in one submission. The paper's study then makes about 20, and a failure repeats little.
GROUP_SIZE = 25
_SHORT = 30  # estimated seconds. A longer task is worth a submission, and a second thread.
_MOST_THREADS = 8  # more gain little, because they take turns at Python's interpreter lock
# MB for the job's Python, the compiler and the two Snakemakes on its node. They take up to 550.
_LIBRARIES = 900
MARGIN = 6  # times its estimate, which hard points do take
PAIRS = "histogram_and_simulation"  # the group of histograms that serve one simulation each


def is_short(task: Task) -> bool:
    """Return whether the task is known to be too short for a submission of its own."""
    return cost.longest(task) < _SHORT


def threads(task: Task) -> int:
    point, settings = task.point, task.settings
    if not (point and settings) or cost.is_trajectory(task):
        return 1
    if not gains_from_threads(point, cost.step(point, settings)):
        return 1
    return min(1 + int(cost.seconds(task) / _SHORT), _MOST_THREADS)


def megabytes(task: Task, threads: int, attempt: int) -> int:
    """Return the memory."""
    return math.ceil(attempt * (_LIBRARIES + threads * cost.megabytes(task)))


def minutes(task: Task, attempt: int, alone: bool = False) -> int:
    """Return a time that suffices even if the threads gain nothing.

    The allowance is for starting and compiling. It is smaller in a group, which gets the sum of its
    members' times. A short task is `alone` if it has failed in a group before.
    """
    allowance = 1 if is_short(task) and not alone else 10
    return 2 ** (attempt - 1) * math.ceil(allowance + MARGIN * cost.seconds(task) / 60)


def groups(tasks: Iterable[Task], alone: Container[str] = ()) -> dict[str, str]:
    """Return the group of each short task, by its file. These tasks are all that have to run.

    A group starts only once all its members can. So a simulation that waits for a histogram never
    joins those that do not. It follows its histogram in the same submission, or if there are
    several they make a group of their own.
    """
    by_file = {task.path: task for task in tasks}
    short = {path: task for path, task in by_file.items() if path not in alone and is_short(task)}
    names = {path: task.rule for path, task in short.items()}
    waiting = defaultdict(list)
    for path, task in short.items():
        if task.histogram and task.histogram.path in by_file:
            waiting[task.histogram.path].append(path)
    for histogram, paths in waiting.items():
        if len(paths) == 1 and histogram in short:
            names |= dict.fromkeys([histogram, *paths], PAIRS)
        else:
            names |= dict.fromkeys(paths, f"after_{Path(histogram).stem}")
    return names


def components(group: str, given: Mapping[str, int]) -> int:
    """Return a group's `group-components`, from those that a profile gives for the three rules."""
    if group == PAIRS:  # Snakemake counts a pair as one.
        return max(given.get("histogram", GROUP_SIZE) // 2, 1)
    return given.get("simulate" if group.startswith("after_") else group, GROUP_SIZE)


def submissions(tasks: Iterable[Task], alone: Container[str] = ()) -> int:
    """Return how many jobs a cluster would get for these tasks."""
    tasks = list(tasks)
    names = groups(tasks, alone)
    counts = Counter(names[task.path] for task in tasks if task.path in names)
    singles = len(tasks) - counts.total()
    counts[PAIRS] //= 2
    return singles + sum(math.ceil(count / components(name, {})) for name, count in counts.items())
