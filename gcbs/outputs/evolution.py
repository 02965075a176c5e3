"""The ensemble in time, from a chosen start. Also the function for one point."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gcbs.config import values
from gcbs.config.schema import MOST_CURVES, Duration, NoisesFromZero, Plotted, Starts
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part, by_row, columns, sampled, solved
from gcbs.outputs.times import check_reach
from gcbs.physics.evolution import MOST_TIMES, Evolution, usual_times
from gcbs.physics.outcome import NO_CURVE, Outcome
from gcbs.physics.point import Point

if TYPE_CHECKING:
    import pandas as pd

SAMPLER = "gcbs.sampling.evolution.experiment"
# Its `solve(point, until, times, of)` returns what the sampler's `run` does, in the user's units:
# the curves `mean` and `variance` at `Evolution.t`, and `density K` against the observable for
# those K of `Evolution.densities` that have one. At N = ∞, the variance of S is N times its own.
SOLVER = "gcbs.theory.evolution"


class Evolutions(Plotted):
    kind, section = "evolution", "evolutions"
    D: NoisesFromZero
    start: Starts = Field(description="the units' state at t = 0, or a list of such starts")  # type: ignore[assignment]
    until: Duration = Field(description="the last time")
    times: Annotated[int, *values.Range(1, MOST_TIMES, whole=True).one()] | None = Field(
        default=None, description="how many after t = 0; by default 100, or more under a drive"
    )
    of: Annotated[list[str], *values.choices(("S", "units"), "variable")] = Field(
        default=["S"], description="S, or units for the first variable of single units, or both"
    )
    x: str | None = Field(default=None, description="the x axis of the values at until")

    @property
    def size(self) -> int:
        return super().size * len(self.start) * len(self.of)

    @property
    def usual_x(self) -> None:
        """Unless an axis is named, the figure is against time."""
        return None

    def points(self) -> Iterator[Point]:
        for start in self.start:
            yield from Plotted.points(self.model_copy(update={"start": start}))

    def check(self, point: Point) -> None:
        kind = MODELS[point.model]
        if kind.exact and not point.is_limit and point.model != "exact_full":
            simulated = point.model.removeprefix("exact_")
            raise GcbsError(f"{point.model} gives no evolution. Use the model {simulated}")
        if "units" in self.of and not (
            kind.per_unit or point.model in ("mean_field", "exact_full")
        ):
            raise GcbsError(f"{point.model} has no single units. Use of: S, or the model full")
        super().check(point)

    def check_figure(self) -> None:
        count = self.size // (len(self.axes[self.x]) if self.x else len(self.models))
        if count > MOST_CURVES:
            remedy = "Split it" if self.x else "Split it, or name an axis with x"
            raise GcbsError(f"its figure has {count} curves. {remedy}: {MOST_CURVES} fit")

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        if self.x and not self.varied:
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. Remove x:")
        check_reach(self)
        return self


def parts(entry: Evolutions, seed: int) -> list[Part]:
    found = []
    for point in dict.fromkeys(entry.points()):
        drive = point.dynamics.drive if point.dynamics.driven else None
        for of in entry.of:
            asked = Evolution(entry.until, entry.times or usual_times(entry.until, drive), of)
            if MODELS[point.model].exact:
                found.append(solved(point, SOLVER, **asked._asdict()))
            else:
                found.append(sampled(point, SAMPLER, entry, seed, **asked._asdict()))
    return found


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return for each model, point and start a row for each time, and for each bin of a density."""
    answers = [_answer(part, seed) | part.provenance for part in parts]
    if any(isinstance(answer["start"], str) for answer in answers):  # A column has one type.
        answers = [answer | {"start": str(answer["start"])} for answer in answers]
    return by_row(answers)


def _answer(part: Part, seed: int | None) -> dict[str, Any]:
    asked, outcome = Evolution(**part.tasks[0].arguments), part.outcome
    mean = outcome.estimates.get("mean", NO_CURVE)
    variance = outcome.estimates.get("variance", NO_CURVE)
    limit = {}
    if part.point.is_limit and asked.of == "S":
        limit = {"N_variance": variance.value}
        variance = variance.times(1 / part.point.N)
    found = {
        "until": asked.until,
        "of": asked.of,
        "runs": part.count("realizations"),
        "diverged": part.count("diverged"),
        "dt": outcome.dt,
        "seed": seed,
        **part.judgement,
        "t": asked.t[: len(mean.value)],  # as asked for, without the rounding of the frame
        **columns("mean", mean),
        **columns("variance", variance),
        **limit,
        **_densities(outcome, asked),
    }
    return part.beside(found)


def _densities(outcome: Outcome, asked: Evolution) -> dict[str, np.ndarray]:
    """Return the columns of all densities, one after the other."""
    curves = [(math.nan, NO_CURVE)]
    for index in asked.densities:
        curves.append((asked.t[index], outcome.estimates.get(f"density {index}", NO_CURVE)))
    each = [
        {"density_t": np.full(len(curve.at), t), "S": curve.at, **columns("density", curve)}
        for t, curve in curves
    ]
    return {name: np.concatenate([own[name] for own in each]) for name in each[0]}


def evolution(
    model: str,
    N: int | None = None,
    D: float | None = None,
    *,
    start: float | str | Mapping[str, float | str],
    until: float,
    times: int | None = None,
    of: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Follow the mean and the variance of S, or of an `observable`, in time from a start.

    Args:
        model: Any simulated model of config/README.md, or `mean_field` or `exact_full`.
        N: The number of units. `mean_field` needs none.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s). It may be 0.
        start: The units' state at phase 0 of the drive: the first variable, or values by name. Each
            is a number, `"normal(mean, deviation)"` or `"uniform(low, high)"`. The rest is 0.
        until: The last time.
        times: How many there are after t = 0. By default 100, or more to resolve a drive.
        of: `S`, the default, or `units` for the first variable of the single units.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`, `theta` or
            `target_error`. Equations with F are driven unless `A` is 0.

    Returns:
        The arrays `t`, `mean` and `variance`, the last two with `_err` and `_step_err`; `status`;
        and the other columns of docs/evolutions.md. `gcbs.plot` draws one answer, or a list.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.evolution("full", N=10, D=0.1, A=0, start="normal(0, 0.1)", until=20)
        >>> found["variance"][-1], found["variance_err"][-1], found["status"]
    """
    asked = {"start": start, "until": until, "times": times, "of": of}
    entry, seed = memory.one_point(Evolutions, seed, model=model, N=N, D=D, **asked, **settings)
    for name in ("start", "of"):
        if len(getattr(entry, name)) > 1:
            raise GcbsError(f"{name} is not one value. Ask for each in turn.")
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    return _answer(part, seed)


_OWN = (
    Option("until", "the last time", required=True),
    Option("times", "how many times after t = 0 (100, or more under a drive)"),
    Option("of", "S (the default), or units for the first variable of the single units"),
)
_BUDGET = Option("max_periods", "budget of realizations (100 / target-error², or more if short)")
_SAMPLING = (option for option in SAMPLING if option.name not in ("transient", "max_periods"))
_SYSTEM = tuple(replace(option, required=option.name == "start") for option in SYSTEM)
EVOLUTION = Kind(
    Evolutions,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="The mean and the variance over realizations, from a start at t = 0. Bars and bands are "
    "one standard error, sampling and time step combined.",
    commands=(
        Command(
            "evolution",
            "follow the mean and the variance in time, from a start",
            evolution,
            (MODEL, SIZE, NOISE, *_OWN, _BUDGET, *_SAMPLING, *_SYSTEM),
        ),
    ),
)
