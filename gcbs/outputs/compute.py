"""Carrying out a task or a recipe. Where results are kept is the workflow's business."""

from collections.abc import Callable
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from gcbs import store
from gcbs.physics.point import Point
from gcbs.physics.result import Outcome
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

Arrays = dict[str, np.ndarray]
MODULES = {"histogram": "gcbs.sampling.histogram", "simulate": "gcbs.sampling.response.batch"}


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
    return sampler.run(system, Settings(**spec["settings"]), Work(threads, chunks, progress))


def task(
    spec: dict[str, Any], threads: int, chunks: Arrays, progress: Callable[[int, int], None]
) -> tuple[dict[str, Any], Arrays]:
    """What to store of any task, beside its spec: values for JSON, and arrays."""
    if spec["rule"] == "histogram":
        return {}, histogram(spec)
    if spec["rule"] == "solve":
        return {"outcome": asdict(solve(spec))}, {}
    measured = store.read(Path(spec["histogram"]))[1] if spec["histogram"] else None
    return {"outcome": asdict(simulate(spec, measured, threads, chunks, progress))}, chunks


def recipe(spec: dict[str, Any]) -> None:
    """Write a table, a figure or the claims."""
    import_module(spec["modules"][0]).build(spec)
