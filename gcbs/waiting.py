"""Telling a person who waits what for, and for how long. Nothing here can change a number."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE, _TICK = 1.0, 0.25  # seconds: until a bar appears unasked, and between its updates
LONG = 60.0  # seconds. A longer wait is announced, on a terminal or not.
_SAMPLED = 0.5  # seconds for which a loop has to run before its pace is believed
_LONGER = 3  # A wait is announced again once it looks this many times longer.
REMEDY = "raise target_error, lower N, or bound it with max_periods"
_activities: list[str] = []
_announced: list[float] = []  # for each computation under way, the longest wait that was announced


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Name what goes on within this block, or within the function that this decorates."""
    _activities.append(what)
    try:
        yield
    finally:
        _activities.remove(what)


def foresee(seconds: float, remedy: str = REMEDY, measure: str = "about") -> None:
    """Say on standard error that the computation under way will go on for long, if that is news."""
    if not _announced or seconds < max(LONG, _LONGER * _announced[-1]):
        return
    _announced[-1] = seconds
    doing_now = f" ({_activities[-1]})" if _activities else ""
    _say(f"this will take {measure} {in_words(seconds)}{doing_now}. To shorten it, {remedy}.")


class Pace:
    """The speed of a loop, from which its end is foreseen."""

    def __init__(self, measure: str = "at least", remedy: str = REMEDY) -> None:
        self._began = time.monotonic()
        self._measure, self._remedy = measure, remedy

    def reached(self, share: float) -> None:
        """Take note that this share of the loop's work is done."""
        if (spent := time.monotonic() - self._began) > _SAMPLED and share > 0:
            foresee(spent * (1 / share - 1), self._remedy, self._measure)


def in_words(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):g} {unit}"
    return f"{seconds:.0f} seconds"


@contextmanager
def bar(shown: bool | None, **options: Any) -> Iterator[Any]:
    """Yield a progress bar on standard error, which names the latest activity.

    If `shown` is None, it appears after a second on a terminal or in a notebook. Whether it is
    shown or not, a long wait within this block is announced.
    """
    from tqdm import tqdm  # which no job of the workflow needs

    delay = _PATIENCE if shown is None else 0
    if shown is None:
        shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    options = options or {"bar_format": "{desc}: {elapsed}"}
    done = threading.Event()
    with tqdm(
        disable=not shown, delay=delay, leave=False, miniters=0, file=sys.stderr, **options
    ) as progress:

        def tick() -> None:  # A thread of its own, since a compiler or a solver reports nothing.
            began = time.monotonic()
            while not done.wait(_TICK):
                activity = ["computing", *_activities][-1]
                if shown:
                    progress.set_description_str(activity, refresh=False)
                    progress.update(0)
                elif (spent := time.monotonic() - began) > max(LONG, _LONGER * _announced[-1]):
                    _announced[-1] = spent
                    _say(f"still {activity} after {in_words(spent)}. To shorten it, {REMEDY}.")

        ticker = threading.Thread(target=tick, daemon=True)
        with announcing():
            ticker.start()
            try:
                yield progress
            finally:
                done.set()
                ticker.join()


@contextmanager
def announcing() -> Iterator[None]:
    """Let `foresee` speak within this block."""
    _announced.append(_announced[-1] if _announced else 0.0)
    try:
        yield
    finally:
        longest = _announced.pop()
        if _announced:
            _announced[-1] = longest


def _say(words: str) -> None:
    from tqdm import tqdm

    if sys.stderr:
        tqdm.write(f"gcbs: {words}", file=sys.stderr)
        sys.stderr.flush()
