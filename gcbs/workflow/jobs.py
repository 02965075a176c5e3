"""A task or a recipe as a job of the workflow, with its files and checkpoints."""

import json
import sys
import time
from pathlib import Path
from typing import Any

from gcbs import store
from gcbs.digest import code_digest
from gcbs.errors import GcbsError
from gcbs.outputs import compute
from gcbs.outputs.compute import Arrays

CHECKPOINT_SECONDS = 60


def check_code(spec: dict[str, Any]) -> None:
    if code_digest(*spec["modules"]) != spec["code_digest"]:
        raise GcbsError("the code was edited after snakemake started. Start snakemake again.")


def run(spec: dict[str, Any], output: Path, threads: int) -> None:
    check_code(spec)
    if spec["rule"] == "simulate":
        _simulate_to(output, spec, threads)
    else:
        found, arrays = compute.task(spec, threads, {}, lambda done, planned: None)
        store.write(output, spec | found, arrays)


def build(recipe: Path) -> None:
    """Make a table, a figure or the claims."""
    spec = json.loads(recipe.read_text())
    check_code(spec)
    compute.recipe(spec)


def _simulate_to(output: Path, spec: dict[str, Any], threads: int) -> None:
    checkpoint = output.with_suffix(".partial.npz")
    chunks = _known_chunks(output.parent)
    reused, saved = len(chunks), time.monotonic()

    def progress(done: int, planned: int) -> None:
        nonlocal saved
        if time.monotonic() - saved > CHECKPOINT_SECONDS:
            store.write(checkpoint, spec, chunks)
            print(f"{done} of {planned} periods", flush=True)
            saved = time.monotonic()

    found, arrays = compute.task(spec, threads, chunks, progress)
    store.write(output, spec | found, arrays)
    checkpoint.unlink(missing_ok=True)
    print(f"{len(chunks) - reused} new chunks, {reused} at hand")


def _known_chunks(folder: Path) -> Arrays:
    """Chunks from runs of the same streams to another target, and from killed runs."""
    chunks: Arrays = {}
    for path in sorted(folder.glob("*.npz")):
        try:
            chunks |= store.read(path)[1]
        except (GcbsError, FileNotFoundError) as error:
            print(f"not reused: {error}", file=sys.stderr)
    return chunks
