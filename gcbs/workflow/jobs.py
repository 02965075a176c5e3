"""Running a pack of tasks in one process, with their files and checkpoints."""

import json
import logging
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

from gcbs import FORMAT_VERSION, store
from gcbs.errors import GcbsError
from gcbs.outputs import records
from gcbs.outputs.job import Arrays, Job, Simulation
from gcbs.sampling.work import Work

CHECKPOINT_SECONDS = 60  # the most that a kill costs; writing takes under a hundredth of that


def check_code(planned: str, found: str) -> None:
    if found != planned:
        raise GcbsError("the code was edited after snakemake started. Start snakemake again.")


def run_pack(path: Path, threads: int) -> None:
    """Each result is kept as it is found, and one task's failure does not stop the others."""
    failed = []
    for task in json.loads(path.read_text())["tasks"]:
        if (output := Path(task["path"])).exists():  # from an earlier attempt
            continue
        try:
            run(task["record"], output, threads)
        except Exception as error:
            failed.append(output)
            expected = isinstance(error, GcbsError | OSError)
            print(f"{output}: {error if expected else traceback.format_exc()}", file=sys.stderr)
    if failed:
        raise GcbsError(f"{len(failed)} of this job's tasks failed. The others' results are kept.")
    store.write_text(path.with_suffix(".done"), json.dumps({"format_version": FORMAT_VERSION}))


def run(record: Mapping[str, Any], output: Path, threads: int) -> None:
    job = Job.from_record(record)
    check_code(record["code_digest"], job.code_digest)
    checkpoint = output.with_suffix(".partial.npz")
    known = _known_chunks(output.parent) if isinstance(job, Simulation) else {}
    reused, saved, started = len(known), time.monotonic(), time.process_time()

    def progress(done: int, planned: int) -> None:
        nonlocal saved
        if time.monotonic() - saved > CHECKPOINT_SECONDS:
            store.write(checkpoint, record, dict(known))
            print(f"{output}: {done} of {planned} periods", flush=True)
            saved = time.monotonic()

    histogram = store.read(Path(record["histogram"]))[1] if "histogram" in record else None
    with _compilations() as compiled:
        outcome = job.run(Work(threads, known, progress), histogram)
    seconds = round(time.process_time() - started, 3)
    cost = {"cpu_seconds": seconds, "threads": threads, "chunks_at_hand": reused}
    cost["kernels_compiled"] = len(compiled)
    store.write(output, {**record, "outcome": records.dump(outcome), "cost": cost}, known)
    checkpoint.unlink(missing_ok=True)
    chunks = f", {len(known) - reused} new chunks, {reused} at hand"
    print(f"{output}: {seconds:.2f} s{chunks if isinstance(job, Simulation) else ''}", flush=True)


@contextmanager
def _compilations() -> Iterator[list[logging.LogRecord]]:
    """Gains an item for each kernel that is compiled, which takes longer than most tasks."""
    log, handler = logging.getLogger("gcbs.kernels.compile"), BufferingHandler(sys.maxsize)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _known_chunks(folder: Path) -> Arrays:
    """Chunks from runs of the same streams to another target, and from killed runs."""
    chunks: Arrays = {}
    for path in sorted(folder.glob("*.npz")):
        try:
            chunks |= store.read(path)[1]
        except (GcbsError, FileNotFoundError) as error:
            print(f"not reused: {error}", file=sys.stderr)
    return chunks
