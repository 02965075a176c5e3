"""Named pieces of work: each is computed once, on any number of threads, and kept.

A piece's name fixes its random stream. So a result depends neither on the number of threads nor on
which pieces were known beforehand.
"""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from gcbs.kernels.compile import this_thread

# Called after every new piece, with the periods of the current stage that are done and planned.
Progress = Callable[[int, int], None]
# Outside the kernels, threads take turns at Python's interpreter lock. Where less than this share
# of a piece is in kernels, handing that lock over costs more than a second thread gains.
_WORTH_THREADS = 0.6


@dataclass
class Work:
    threads: int = 1
    known: dict[str, np.ndarray] = field(default_factory=dict)  # gains every new piece
    progress: Progress = lambda done, planned: None
    prefix: str = ""  # keeps the pieces of another system apart
    _in_kernels: dict[str, float] = field(default_factory=dict)  # that share, by kind of piece

    def _timed(self, kind: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        start, kernels = time.thread_time(), this_thread.seconds
        piece = compute()
        spent = time.thread_time() - start
        self._in_kernels[kind] = (this_thread.seconds - kernels) / (spent + 1e-9)
        return piece

    def one(self, name: str, compute: Callable[[], np.ndarray]) -> np.ndarray:
        if (name := self.prefix + name) not in self.known:
            self.known[name] = compute()
        return self.known[name]

    def many(
        self, pieces: Mapping[str, Callable[[], np.ndarray]], periods: int
    ) -> Iterator[np.ndarray]:
        """The pieces in order. `periods` is the size of each, for the progress."""
        pieces = {self.prefix + name: compute for name, compute in pieces.items()}
        missing = [compute for name, compute in pieces.items() if name not in self.known]
        stop = threading.Event()
        pool = ThreadPoolExecutor(self.threads, "gcbs", setattr, (this_thread, "stop", stop))
        try:
            kind = next(iter(pieces), "").partition("-")[0]
            share = self._in_kernels.get(kind, min(self._in_kernels.values(), default=1))
            shared = self.threads > 1 and len(missing) > 1 and share > _WORTH_THREADS
            results = (pool.map if shared else map)(partial(self._timed, kind), missing)
            for done, name in enumerate(pieces, 1):
                if name not in self.known:
                    self.known[name] = next(results)
                    self.progress(done * periods, len(pieces) * periods)
                yield self.known[name]
        finally:
            stop.set()  # after Ctrl-C, or if the rest is not wanted
            pool.shutdown(cancel_futures=True)
