"""Computing chunks once, on any number of threads, and keeping them.

A chunk's name fixes its random stream. So a result depends neither on the number of threads nor on
which chunks were known beforehand, and nothing in this file can change a number.
"""

import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from operator import call

import numpy as np

from gcbs.kernels.cache import this_thread
from gcbs.physics.point import Point
from gcbs.waiting import Pace

# Called after every new chunk, with the periods of the current stage that are done and planned.
Progress = Callable[[int, int], None]
# Steps of a unit in one period. Each period is also reduced in Python, where threads take turns at
# the interpreter's lock. With fewer steps than these, that costs more than a second thread gains.
_WORTH_THREADS = 500


def gains_from_threads(point: Point, dt: float) -> bool:
    return point.N * point.period / dt >= _WORTH_THREADS


@dataclass
class Work:
    threads: int = 1
    known: dict[str, np.ndarray] = field(default_factory=dict)  # gains every new chunk
    progress: Progress | None = None

    def one(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        """Return the array of this name, which is computed unless it is known."""
        if name not in self.known:
            self.known[name] = compute()
        return self.known[name]

    def many(
        self, chunks: Mapping[str, Callable[[], np.ndarray]], periods: float, threaded: bool
    ) -> Iterator[np.ndarray]:
        """Yield the chunks in order. `periods` is the size of them all, for the progress."""
        missing = [compute for name, compute in chunks.items() if name not in self.known]
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.threads, "gcbs", setattr, (this_thread, "stop", stop))
        try:
            shared = threaded and self.threads > 1 and len(missing) > 1
            results = (pool.map if shared else map)(call, missing)
            pace, computed = Pace(), 0
            for done, name in enumerate(chunks, 1):
                if name not in self.known:
                    self.known[name] = next(results)
                    computed += 1
                    if computed >= self.threads or not shared:  # Threads finish together.
                        pace.reached(computed / len(missing))
                    if self.progress:
                        self.progress(round(periods * done / len(chunks)), round(periods))
                yield self.known[name]
        finally:
            stop.set()  # after Ctrl-C, or if the rest is not wanted
            pool.shutdown(cancel_futures=True)
