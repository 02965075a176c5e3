"""The functions behind the command line, for scripts and notebooks."""

import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from gcbs.config import schema, values
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import compute, tasks
from gcbs.outputs.sweep import rows
from gcbs.physics.point import Point
from gcbs.theory.equilibrium.reach import reach

if TYPE_CHECKING:
    import pandas as pd

_SOLVABLE = ["full", "linear", "potential_infinite", "potential_finite", "mean_field"]


def _checked(section: str, seed: Any, given: dict[str, Any]) -> tuple[Any, int]:
    """The arguments as a config's entry of one point, and the seed."""
    given = {key: value for key, value in given.items() if value is not None}
    for key, value in given.items():
        if isinstance(value, list | tuple | dict):
            raise GcbsError(
                f"{key} = {values.shown(value)} is not one value. Use a sweep for many."
            )
    config = schema.validate({"seed": seed, section: {"point": given}}, inside=True)
    return config.entries["point"], config.seed


def _named(key: str, value: Any, check: Any, *options: Any) -> Any:
    try:
        return check(value, *options)
    except ValueError as error:
        raise GcbsError(values.sentence(f"{key} = {values.shown(value)} {error}")) from None


def simulate(
    model: str,
    N: int,
    D: float,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """One row of a table: the same as the workflow gives for these settings.

    `settings` are keys of a config's `system` and `sampling`, such as `theta` or `target_error`.
    `threads` defaults to the cores that this process may use, and does not change the result.
    """
    _named("model", model, values.choice, MODELS, "model")
    entry, seed = _checked("sweeps", seed, {"models": model, "N": N, "D": D, **settings})
    threads = _named(
        "threads", _cores() if threads is None else threads, values.Range(1, 4096, whole=True)
    )
    point: Point = next(entry.points_of(entry.models))
    work = tasks.for_point(point, entry, seed)
    if MODELS[model].exact:
        return rows.row(point, [compute.solve(work[0].spec)], seed, entry.target_error)

    with tqdm(
        desc=model, unit=" periods", disable=not progress, leave=False, file=sys.stderr
    ) as bar:

        def show(done: int, planned: int) -> None:
            bar.total = planned
            bar.update(done - bar.n)

        measured = compute.histogram(work[0].histogram.spec) if work[0].histogram else None
        outcomes = [compute.simulate(task.spec, measured, threads, {}, show) for task in work]
    return rows.row(point, outcomes, seed, entry.target_error)


def _cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    # Set by SLURM and by Snakemake, neither of which need bind a job to its cores.
    limits = (os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS"))
    return min([allowed, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


def exact(
    model: str, N: int | None = None, D: float | None = None, **system: Any
) -> dict[str, Any]:
    """Q_u, Q_l and G without sampling. Each `_err` is the discretization error.

    For `mean_field` the result has `N_Q_l` in place of `Q_l`.
    """
    _named("model", model, values.choice, _SOLVABLE, "model with a noise-free solution")
    schema.check(schema.System, {key: v for key, v in system.items() if v is not None})
    if N is None and not model.startswith("potential"):
        N = 1
    infinite = model == "mean_field"
    row = simulate(model if infinite else f"exact_{model}", N, D, **system)  # type: ignore[arg-type]
    numbers = ["Q_u", "Q_u_err", "Q_l", "Q_l_err", "R_in", "R_out", "R_out_err", "G", "G_err"]
    if infinite:
        row |= {"N": math.inf, "N_Q_l_err": row["N"] * row["Q_l_err"]}
        numbers = ["Q_u", "Q_u_err", "N_Q_l", "N_Q_l_err", "G", "G_err"]
    keys = [*schema.AXES, "waveform", *numbers, "status", "note"]
    return {"model": model} | {key: row[key] for key in keys}


def potential(
    method: str,
    N: int | None = None,
    D: float | None = None,
    *,
    theta: float | None = None,
    A: float | None = None,
    histogram_draws: int | None = None,
    seed: int | None = None,
) -> "pd.DataFrame":
    """U(S) - U(0) and its slope, over all that a drive of amplitude A reaches.

    `method` is `histogram` or `exact` for N units, or `infinite`.
    """
    from gcbs.outputs.potential import table as tables

    _named("method", method, values.choice, ["histogram", "exact", "infinite"], "method")
    N = 10 if N is None and method == "infinite" else N  # there it only sets the range
    given = {"N": N, "D": D, "theta": theta, "A": A, "histogram_draws": histogram_draws}
    entry, seed = _checked("potentials", seed, given)
    where = entry.N[0], entry.D[0], entry.theta
    if method == "histogram":
        task = tasks.histogram(*where, entry.A, entry.histogram_draws, seed)
        return tables.measured(compute.histogram(task.spec))
    return tables.theory(method, *where, reach(*where[:2], entry.A))


def threshold(
    *, theta: float | None = None, A: float | None = None, order: int | None = None
) -> dict[str, Any]:
    """The critical noise `D_c`, and `D_static`, above which the constant force A leaves one state.

    They come from U^(∞), or from the deterministic closure of `order`. None means there is none.
    """
    order = None if order is None else _named("order", order, schema.ORDER)
    entry, _ = _checked("thresholds", None, {"theta": theta, "A": A})
    if order:
        from gcbs.models.closures.threshold import static_threshold as closure

        D_c, D_static = (closure(force, entry.theta, order) for force in (0.0, entry.A))
    else:
        from gcbs.theory.equilibrium.potentials import critical_noise, static_threshold

        D_c, D_static = critical_noise(entry.theta), static_threshold(entry.A, entry.theta)
    return {"theta": entry.theta, "A": entry.A, "order": order, "D_c": D_c, "D_static": D_static}


def read_table(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """A table of the workflow, Parquet or CSV. Damaged files and newer formats are refused."""
    from gcbs.outputs import files

    return files.read(Path(path))
