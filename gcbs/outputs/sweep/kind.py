"""Sweeps, and the functions for one point and for many."""

import math
from typing import TYPE_CHECKING, Any

from gcbs.config import schema, values
from gcbs.models.registry import MODELS
from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind
from gcbs.outputs.sweep.entry import Sweep, parts
from gcbs.outputs.sweep.rows import OCCASIONAL, row
from gcbs.physics.result import Outcome

if TYPE_CHECKING:
    import pandas as pd

_SOLVABLE = [name.removeprefix("exact_") for name, model in MODELS.items() if model.exact]
# Of a row's columns, those that mean nothing without sampling.
_OF_SAMPLING = ("periods", "dt", "seed", "diverged", "switches", "Q_u_bound", "rate", "rate_err")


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
    """Measure the response at one point: the row that the workflow gives for these settings.

    Args:
        model: `full` for the N units themselves, or another model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`,
            `parameters`, `theta` or `target_error`.

    Returns:
        The signal `Q_u`, the noise `Q_l`, the gain `G` and the other columns of docs/outputs.md.
        Each has its sampling error in `_err` and its step error in `_step_err`. `status` says
        whether to trust them.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> row = gcbs.simulate("full", N=10, D=0.2, target_error=0.01)
        >>> row["G"], row["G_err"], row["status"]
    """
    entry, seed = memory.one_point(Sweep, seed, model=model, N=N, D=D, **settings)
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    found = row(part.point, part.outcomes(Outcome), seed, entry.target_error)
    # Left out and not NaN, so that equal rows compare equal, also after a round trip through JSON.
    return {key: v for key, v in found.items() if key not in OCCASIONAL or not math.isnan(v)}


def exact(
    model: str, N: int | None = None, D: float | None = None, **system: Any
) -> dict[str, Any]:
    """Solve the Fokker-Planck equation for the response at one point, without sampling.

    Args:
        model: `full` (for N = 1), `linear`, `potential_infinite`, `potential_finite`, or
            `mean_field` for the limit N → ∞.
        N: The number of units. Only the potentials need it.
        D: The strength of each unit's noise.
        **system: Keys of a config's `system`, such as `equations`, `theta` or `waveform`.

    Returns:
        The point, `Q_u`, `Q_l`, `G`, `phase_lag` and `status`. Each `_err` is the discretization
        error. For `mean_field` there is `N_Q_l`, the limit of N Q_l, in place of `Q_l`.

    Raises:
        GcbsError: For bad input, or equations that the model cannot solve.

    Example:
        >>> gcbs.exact("mean_field", D=0.2)["G"]
    """
    model = values.named("model", model, values.choice, _SOLVABLE, "model that can be solved")
    schema.System.refuse_unknown(system)
    if N is None and not model.startswith("potential"):
        N = 1
    infinite = model == "mean_field"
    found = simulate(model if infinite else f"exact_{model}", N, D, **system)  # type: ignore[arg-type]
    dropped = [*_OF_SAMPLING, "N_Q_l"]
    if infinite:
        found |= {"N": math.inf, "N_Q_l_err": found["N"] * found["Q_l_err"]}
        dropped = [*_OF_SAMPLING, "Q_l", "Q_l_err", "R_in", "R_out", "R_out_err"]
    kept = (key for key in found if key not in dropped and not key.endswith("_step_err"))
    return {key: found[key] for key in kept} | {"model": model}


def sweep(
    models: Any = "full",
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    **keys: Any,
) -> "pd.DataFrame":
    """Compute a sweep in memory: the table that the workflow gives for the same keys.

    Args:
        models: One model or a list of them.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
        **keys: The keys of a sweep in config/README.md. Up to two of `N`, `D`, `theta`, `A`,
            `Omega`, `duty` and the `parameters` can be lists or arrays.

    Returns:
        A row for each model and point, with the columns of docs/outputs.md. `gcbs.plot` draws it.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> table = gcbs.sweep(["full", "mean_field"], N=10, D=np.geomspace(0.05, 0.5, 8))
        >>> gcbs.plot(table)
    """
    axis = keys.pop("x", None)
    # Nothing is drawn here, so two lists need no x.
    first = next((listed for listed in Sweep.lists_among(keys) if listed != keys.get("y")), None)
    entry, seed = memory.entry(Sweep, seed, models=models, x=axis or first, **keys)
    table = SWEEP.table(entry, memory.compute(parts(entry, seed), threads, progress), seed)
    table.attrs["view"] = entry.view | ({} if axis or entry.y else {"x": None})
    return table


SWEEP = Kind(
    Sweep,
    parts,
    legend="By default: signal Q_u, noise Q_l, their ratio R_out and the gain G. Bars are one "
    "standard error, sampling and time step combined. Open symbols missed the target error, "
    "arrows are upper bounds, a ? marks an unknown error, and crosses cannot be trusted. A map "
    "leaves those cells grey.",
    commands=(
        Command("point", "simulate one point", simulate, (MODEL, SIZE, NOISE, *SAMPLING, *SYSTEM)),
        Command("exact", "solve one point without sampling", exact, (MODEL, SIZE, NOISE, *SYSTEM)),
    ),
    functions=(sweep,),
    judged=True,
)
