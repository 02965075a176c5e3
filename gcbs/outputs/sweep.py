"""Sweeps: the response at each point of a grid. Also the functions for one point."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gcbs import FORMAT_VERSION
from gcbs.config import schema, values
from gcbs.config.schema import Grid, Plotted
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind
from gcbs.outputs.part import Part, columns, sampled, solved
from gcbs.physics.outcome import UNKNOWN, Estimate

if TYPE_CHECKING:
    import pandas as pd

SAMPLER, SOLVER = "gcbs.sampling.response.choice", "gcbs.theory.driven.exact"
QUANTITIES = ("Q_u", "Q_l", "R_out", "G", "phase_lag", "N_Q_l", "rate")
_OCCASIONAL = ("duty", "Q_u_bound", "rate", "rate_err")  # columns that most rows leave empty
# The first columns after the point's, in the order in which they were released.
_FIRST = (  # noqa: SIM905
    "Q_u Q_u_err Q_l Q_l_err R_in R_out R_out_err G G_err periods dt seed diverged status "
    "Q_u_step_err Q_l_step_err R_out_step_err G_step_err N_Q_l switches note"
).split()
_SOLVABLE = [name.removeprefix("exact_") for name, model in MODELS.items() if model.exact]
# Of a row's columns, those that mean nothing without sampling.
_OF_SAMPLING = ("periods", "dt", "seed", "diverged", "switches", "Q_u_bound", "rate", "rate_err")


class Sweep(Plotted):
    kind, section = "sweep", "sweeps"
    looks = ("x", "y", "quantities")
    y: str | None = Field(default=None, description="the other of the two, for a map")
    quantities: Annotated[list[str], *values.choices(QUANTITIES, "quantity")] | None = Field(
        default=None, description="what the figure shows"
    )

    def check_figure(self) -> None:
        super().check_figure()
        panels = len(self.quantities or QUANTITIES[:4]) * len(self.models)
        if self.y and panels > schema.MOST_PANELS:
            raise GcbsError(f"its map has {panels} panels. Split it: {schema.MOST_PANELS} fit")

    @model_validator(mode="after")
    def _names_its_axes(self) -> Self:
        varied = self.varied
        if len(varied) == 2 and self.x not in varied:
            raise GcbsError(f"{' and '.join(varied)} are lists. Name one of them with x:")
        if self.y and (len(varied) < 2 or {self.x, self.y} != set(varied)):
            raise GcbsError("a map needs two lists, with x: naming one and y: the other")
        return self


def parts(entry: Grid, seed: int) -> list[Part]:
    return [
        solved(point, SOLVER) if MODELS[point.model].exact else sampled(point, SAMPLER, entry, seed)
        for point in entry.points()
    ]


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return a row for each model and point."""
    import pandas as pd

    return pd.DataFrame(row(part, seed) | part.provenance for part in parts)


def row(part: Part, seed: int | None) -> dict[str, Any]:
    point, outcome = part.point, part.outcome
    Q_u, Q_l = outcome["Q_u"], part.fluctuation("Q_l")
    rate, R_in = outcome["rate"], point.dynamics.R_in
    R_out = _ratio(Q_u, Q_l, outcome.estimates.get("R_out"))
    # The mean of the batches' angles, which may lie on both sides of ±π.
    turns = [np.exp(1j * batch["phase_lag"].value) for batch in part.batches]
    lag = replace(outcome["phase_lag"], value=np.angle(sum(turns)))
    found = {
        **columns("Q_u", Q_u),
        **columns("Q_l", Q_l),
        **columns("R_out", R_out),
        **columns("G", R_out.times(1 / R_in if R_in else math.nan)),
        **columns("phase_lag", lag),
        **{name: part.count(name) for name in ("periods", "diverged", "switches")},
        **part.judgement,
        "R_in": R_in,
        "dt": outcome.dt,
        "seed": seed,
        "N_Q_l": point.N * Q_l.value,
        "Q_u_bound": math.nan if "Q_u" in outcome.targeted else outcome["Q_u_bound"].value,
        "method": outcome.method or "plain",
        "one_well": any(reason.code == "solved_in_one_well" for reason in outcome.reasons),
        "rate": rate.value,
        "rate_err": math.hypot(rate.error, rate.step_error),
    }
    where = list(point.columns.items())
    return dict(where[:7]) | {name: found[name] for name in _FIRST} | found | dict(where[7:])


def _ratio(Q_u: Estimate, Q_l: Estimate, sampled: Estimate | None) -> Estimate:
    """Return Q_u / Q_l. A sampler knows how their errors go together, and a solver's do not."""
    if not Q_l.value > 0:
        return UNKNOWN
    value = Q_u.value / Q_l.value
    error = math.hypot(Q_u.error, value * Q_l.error) / Q_l.value
    return replace(sampled, value=value) if sampled else Estimate(value, approximation=error)


def simulate(
    model: str,
    N: int,
    D: float,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Measure the response at one point: the row that the workflow gives for these settings.

    Args:
        model: `full` for the N units themselves, or another model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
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
    found = row(part, seed)
    # Left out and not NaN, so that equal rows compare equal, also after a round trip through JSON.
    return {key: v for key, v in found.items() if key not in _OCCASIONAL or not math.isnan(v)}


def exact(
    model: str, N: int | None = None, D: float | None = None, **system: Any
) -> dict[str, Any]:
    """Solve the Fokker-Planck equation for the response at one point, without sampling.

    Args:
        model: `full` (for N = 1), `linear`, `potential_infinite`, `potential_finite`, or
            for the limit N → ∞ `mean_field` and its closures, such as `mean_field_cumulant2`.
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
    infinite = model.startswith("mean_field")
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
    entry, seed, view = memory.plotted(Sweep, seed, models=models, **keys)
    found = table(memory.compute(parts(entry, seed), threads, progress), seed)
    found = found.assign(format_version=FORMAT_VERSION)
    found.attrs["view"] = view
    return found


SWEEP = Kind(
    Sweep,
    parts,
    lambda entry, parts, seed: table(parts, seed),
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
