"""Telling a person who waits what for. Nothing here can change a number."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PATIENCE, _TICK = 1.0, 0.25  # seconds: until a bar appears unasked, and between its updates
_activities: list[str] = []


@contextmanager
def doing(what: str) -> Iterator[None]:
    """Name what goes on within this block, or within the function that this decorates."""
    _activities.append(what)
    try:
        yield
    finally:
        _activities.remove(what)


@contextmanager
def bar(shown: bool | None, **options: Any) -> Iterator[Any]:
    """Yield a progress bar on standard error, which names the latest activity.

    If `shown` is None, it appears after a second on a terminal or in a notebook.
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
            while not done.wait(_TICK):
                progress.set_description_str(["computing", *_activities][-1], refresh=False)
                progress.update(0)

        ticker = threading.Thread(target=tick, daemon=True)
        if shown:
            ticker.start()
        try:
            yield progress
        finally:
            done.set()
            if shown:
                ticker.join()
