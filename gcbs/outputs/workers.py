"""Jobs side by side in processes of their own, since much of a job holds the interpreter's lock.

`multiprocessing` would run a user's script again in each process, or fork a notebook's threads.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from gcbs import digest
from gcbs.errors import GcbsError
from gcbs.outputs.job import Arrays, Job
from gcbs.sampling.work import Work

Order = tuple[Job, Arrays | None]  # a job, and the histogram that it needs
Answer = tuple[object, Arrays]  # its outcome, and its arrays if they are a histogram


def run(order: Order, work: Work) -> Answer:
    job, histogram = order
    return job.run(work, histogram), work.known if job.rule == "histogram" else {}


def side_by_side(orders: Sequence[Order], cores: int) -> Generator[tuple[int, Answer], None, None]:
    """Each order's index and answer, as they end. They start in their order."""
    count = min(cores, len(orders))
    digest.hand_down()
    env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    env["OPENBLAS_NUM_THREADS"] = "1"
    command = [sys.executable, "-P", "-m", __name__, str(cores // count)]
    idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def ask(order: Order) -> Answer:
        worker = idle.get()
        assert worker.stdin and worker.stdout
        try:
            pickle.dump(order, worker.stdin)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise GcbsError("a worker process died. Run with threads=1 to see why.") from None
        finally:
            idle.put(worker)
        if isinstance(answer, GcbsError):
            raise answer
        return answer

    with contextlib.ExitStack() as stack:  # which unwinds from the last line up
        pool, workers = ThreadPoolExecutor(count), []
        for _ in range(count):
            pipes = subprocess.PIPE
            workers.append(subprocess.Popen(command, stdin=pipes, stdout=pipes, env=env))
            stack.callback(workers[-1].communicate)
            idle.put(workers[-1])
        stack.callback(pool.shutdown, cancel_futures=True)
        for worker in workers:
            stack.callback(worker.kill)
        running = {pool.submit(ask, order): index for index, order in enumerate(orders)}
        for future in as_completed(running):
            yield running[future], future.result()


def _serve(threads: int) -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while True:
        answer: Answer | GcbsError
        try:
            answer = run(pickle.load(sys.stdin.buffer), Work(threads))
        except GcbsError as refusal:
            answer = refusal
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    # The parent has gone, or reports the interruption itself.
    with contextlib.suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        _serve(int(sys.argv[1]))
