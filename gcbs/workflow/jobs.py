"""Running one task, and storing its result.

A simulation also keeps its chunks of realizations, in a file beside the result. Snakemake does not
know that file, so it outlasts a failure or a kill, and the next run goes on from it.
"""

import logging
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from logging import Handler, LogRecord
from pathlib import Path
from typing import Any

from gcbs import digest, store
from gcbs.errors import GcbsError
from gcbs.outputs.task import Arrays, Task
from gcbs.sampling.work import Work

CHECKPOINT_SECONDS = 60  # the most that a kill costs; writing takes under a hundredth of that


def run(
    record: Mapping[str, Any], output: Path, threads: int, histogram: Path | None = None
) -> None:
    """Compute the task of this record, and write its result."""
    task = Task.from_record(record)
    # First, for a job that is killed and can say nothing more.
    print(f"Computing {task.name}", flush=True)
    if record["code_digest"] != task.record["code_digest"]:
        raise GcbsError(digest.EDITED)
    chunk_file = output.with_suffix(".chunks")
    known = _known_chunks(output.parent) if task.settings else {}
    reused, saved, started = len(known), time.monotonic(), time.process_time()

    def progress(done: int, planned: int) -> None:
        nonlocal saved
        if time.monotonic() - saved > CHECKPOINT_SECONDS:
            store.write(chunk_file, record, dict(known))
            print(f"{done} of {planned} periods", flush=True)
            saved = time.monotonic()

    potential = store.read(histogram)[1] if histogram else None
    with _compilations() as compiled:
        result = task.run(Work(threads, known, progress), potential)
    seconds = round(time.process_time() - started, 3)
    cost = {"cpu_seconds": seconds, "threads": threads, "chunks_at_hand": reused}
    cost["kernels_compiled"] = len(compiled)
    if known:
        store.write(chunk_file, record, known)
    store.write(output, {**result.record, **record, "cost": cost}, result.arrays)
    print(
        f"{seconds:.2f} s" + f", {len(known) - reused} new chunks, {reused} at hand" * bool(known)
    )


@contextmanager
def _compilations() -> Iterator[list[LogRecord]]:
    """Yield a list that gains an item for each kernel that is compiled."""
    log, handler, compiled = logging.getLogger("gcbs.kernels.cache"), Handler(), list[LogRecord]()
    handler.emit = compiled.append  # type: ignore[method-assign, assignment]
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield compiled
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _known_chunks(folder: Path) -> Arrays:
    """Return the chunks of earlier runs of the same random streams, finished or not."""
    chunks: Arrays = {}
    for path in sorted(folder.glob("*.chunks")):
        try:
            chunks |= store.read(path)[1]
        except (GcbsError, FileNotFoundError) as error:
            print(f"not reused: {error}", file=sys.stderr)
    return chunks
