"""Carrying out a task or a recipe, in memory or as a job of the workflow."""

import json
import sys
import time
from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gcbs import store
from gcbs.digest import code_digest
from gcbs.errors import GcbsError
from gcbs.point import Point
from gcbs.sampling.settings import Outcome, Settings

Arrays = dict[str, np.ndarray]
MODULES = {"histogram": "gcbs.sampling.histogram", "simulate": "gcbs.sampling.batch"}
CHECKPOINT_SECONDS = 60


def histogram(spec: dict[str, Any]) -> Arrays:
    return dict(import_module(MODULES["histogram"]).measure(**spec["parameters"])._asdict())


def solve(spec: dict[str, Any]) -> Outcome:
    return import_module(spec["modules"][0]).solve(Point(**spec["point"]))


def simulate(
    spec: dict[str, Any],
    measured: Arrays | None,
    threads: int,
    chunks: Arrays,
    progress: Callable[[int, int], None],
) -> Outcome:
    """`chunks` holds those already known, and gains the new ones."""
    sampler, model = map(import_module, spec["modules"])
    table = [measured[name] for name in ("S", "slopes", "covered")] if measured else []
    system = model.system(Point(**spec["point"]), *table)
    return sampler.run(system, Settings(**spec["settings"]), threads, chunks, progress)


def check_code(spec: dict[str, Any]) -> None:
    if code_digest(*spec["modules"]) != spec["code_digest"]:
        raise GcbsError("the code was edited after snakemake started. Start snakemake again.")


def run(spec: dict[str, Any], output: Path, threads: int) -> None:
    check_code(spec)
    if spec["rule"] == "histogram":
        store.write(output, spec, histogram(spec))
    elif spec["rule"] == "solve":
        store.write(output, spec | {"outcome": asdict(solve(spec))}, {})
    else:
        _simulate_to(output, spec, threads)


def build(recipe: Path) -> None:
    """Make a table, a figure or the claims."""
    spec = json.loads(recipe.read_text())
    check_code(spec)
    import_module(spec["modules"][0]).build(spec)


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

    measured = store.read(Path(spec["histogram"]))[1] if spec["histogram"] else None
    outcome = simulate(spec, measured, threads, chunks, progress)
    store.write(output, spec | {"outcome": asdict(outcome)}, chunks)
    checkpoint.unlink(missing_ok=True)
    print(f"{outcome.periods} periods; {len(chunks) - reused} new chunks, {reused} at hand")


def _known_chunks(folder: Path) -> Arrays:
    """Chunks from runs of the same streams to another target, and from killed runs."""
    chunks: Arrays = {}
    for path in sorted(folder.glob("*.npz")):
        try:
            chunks |= store.read(path)[1]
        except (GcbsError, FileNotFoundError) as error:
            print(f"not reused: {error}", file=sys.stderr)
    return chunks
