"""What a task's job asks for: threads, memory, time, and on a cluster a place in a group."""

import math
from collections import Counter
from collections.abc import Iterable

from gcbs.outputs import cost
from gcbs.outputs.task import Task
from gcbs.sampling.work import gains_from_threads

START_UP = 0.3  # seconds, to load Python, its libraries and a kernel
# Short jobs in one submission. The paper's study then makes 19, and a failure repeats little.
GROUP_SIZE = 25
_SHORT = 30  # estimated seconds. A longer task is worth a submission, and a second thread.
_MOST_THREADS = 8  # more gain little, because they take turns at Python's interpreter lock


def is_short(task: Task) -> bool:
    return cost.seconds(task) < _SHORT


def threads(task: Task) -> int:
    point, settings = task.point, task.settings
    if not (point and settings and gains_from_threads(point, cost.step(point, settings))):
        return 1
    return min(1 + int(cost.seconds(task) / _SHORT), _MOST_THREADS)


def megabytes(task: Task, threads: int, attempt: int) -> int:
    """Return the memory. 600 MB hold the interpreter, its libraries and the compiler."""
    return math.ceil(attempt * (600 + threads * cost.megabytes(task)))


def minutes(task: Task, attempt: int) -> int:
    """Return a time that suffices even if the threads gain nothing.

    Hard points take several times their estimate. The allowance is for starting and compiling,
    and is smaller for short tasks because a group gets the sum of its members' times.
    """
    allowance = 1 if is_short(task) else 10
    return 2 ** (attempt - 1) * math.ceil(allowance + 6 * cost.seconds(task) / 60)


def submissions(tasks: Iterable[Task]) -> int:
    """Return how many jobs a cluster would get for these tasks."""
    counts = Counter((task.rule, is_short(task)) for task in tasks)
    return sum(math.ceil(n / GROUP_SIZE) if short else n for (_, short), n in counts.items())
