"""Time averages, and the branches at N = ∞. Also the functions for one point and for a table."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from gcbs import FORMAT_VERSION, waiting
from gcbs.config import values
from gcbs.config.schema import Plotted
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part, by_row, columns, sampled, solved
from gcbs.physics.outcome import NO_CURVE, Reason, remark
from gcbs.physics.point import Point
from gcbs.theory.undriven.branches import CYCLE

if TYPE_CHECKING:
    import pandas as pd

SAMPLER, SOLVER = "gcbs.sampling.averages.experiment", "gcbs.theory.undriven.branches"
QUANTITIES = ("mean", "abs_mean", "variance", "abs_variance", "binder")
_LISTS = ("branches", "stable", "branches_err", *(n + e for n in CYCLE for e in ("", "_err")))
_ROUGH = {"status": "imprecise", "note": "the quadrature is coarse here; add a point to the axis"}
_UNLOCATED = {"status": "imprecise", "note": "the branches change here, but could not be continued"}


class Averages(Plotted):
    kind, section = "averages", "averages"
    looks = ("x", "y")
    y: str | None = Field(default=None, description="the other of the two, for a map of regimes")
    target_on: Annotated[list[str], *values.choices(QUANTITIES[:4], "average")] | None = Field(
        default=None, description="what has to meet target_error; by default abs_mean and variance"
    )

    @property
    def usual_x(self) -> str | None:
        """A size is the axis only if nothing else varies."""
        return max(self.varied, key=lambda k: len(self.axes[k]) * (k != "N"), default=None)

    @property
    def curves_of_a_value(self) -> int:
        return max(sum(not MODELS[model].exact for model in self.models), 1)

    def check(self, point: Point) -> None:
        if not MODELS[point.model].exact:
            return super().check(point)
        if not point.is_limit:
            raise GcbsError(f"{point.model} gives no averages. Use the model full, or mean_field")
        super().check(point)
        if point.dynamics.driven:
            raise GcbsError(
                f"{point.model} has stationary branches only without a drive. Set A to 0"
            )

    @model_validator(mode="after")
    def _maps_the_limit(self) -> Self:
        if self.y and (len(self.varied) < 2 or {self.x, self.y} != set(self.varied) - {"N"}):
            raise GcbsError(
                "a map needs two lists other than N, with x: naming one and y: the other"
            )
        if self.y and (len(self.models) > 1 or not MODELS[self.models[0]].exact):
            raise GcbsError("a map shows the regimes of one limit N → ∞. Use models: mean_field")
        return self


def parts(entry: Averages, seed: int) -> list[Part]:
    """The branches serve every N."""
    points = (replace(p, N=1) if MODELS[p.model].exact else p for p in entry.points())
    asked = {"target_on": sorted(entry.target_on)} if entry.target_on else {}
    return [
        solved(point, SOLVER)
        if MODELS[point.model].exact
        else sampled(point, SAMPLER, entry, seed, **asked)
        for point in dict.fromkeys(points)
    ]


@waiting.doing("continuing the branches")
def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return a row for each bin of each density, and each branch, oscillation and transition."""
    found = [(part, _answer(part, seed) | own) for part in parts for own in _curves(part)]
    solutions = [part for part in parts if part.point.is_limit and part.outcome.trusted]
    found += [(part, _answer(part, seed) | own) for part, own in _between_points(solutions)]
    # All rows get all columns, so that a parameter has one name in them.
    blank = {key: math.nan for _, own in found for key in own if key != "N"} | {"along": ""}
    blank |= {"transition": ""} if "transition" in blank else {}
    return by_row(part.beside(blank | own) | part.provenance for part, own in found)


def _curves(part: Part) -> list[dict[str, Any]]:
    """Return what sets apart each kind of row that a point has."""
    if not part.point.is_limit:
        return [{"curve": "density"}]
    no_branches, no_cycles = (dict.fromkeys(own, math.nan) for own in (_LISTS[:3], _LISTS[3:]))
    cycles = [{"curve": "cycles"} | no_branches] if CYCLE[0] in part.outcome.estimates else []
    return [{"curve": "branches"} | no_cycles, *cycles]


def _answer(part: Part, seed: int | None) -> dict[str, Any]:
    outcome = part.outcome
    if part.point.is_limit:
        lists = {}
        for name in _LISTS:
            estimate = outcome.estimates.get(name.removesuffix("_err"), NO_CURVE)
            lists[name] = estimate.error if name.endswith("_err") else estimate.value
        return {"N": math.inf, **part.judgement, **lists, "stable": lists["stable"] > 0}
    density = outcome.estimates.get("density", NO_CURVE)
    return {
        **{k: v for name in QUANTITIES for k, v in columns(name, outcome[name]).items()},
        "runs": part.count("realizations"),
        "diverged": part.count("diverged"),
        "dt": outcome.dt,
        "seed": seed,
        **part.judged(*_of_rough_mean(part)),
        "outside": outcome["outside"].value,
        "S": density.at,
        **columns("density", density),
    }


def _of_rough_mean(part: Part) -> list[Reason]:
    """Return a remark if the mean has no target, and would miss it."""
    mean, settings = part.outcome["mean"], part.tasks[0].settings
    assert settings
    error = math.hypot(mean.error, mean.step_error)
    is_rough = error > settings.target_error * abs(mean.value)
    is_free = part.outcome.trusted and "size_of_mean" not in part.outcome.targeted
    return [remark("rough_mean")] if is_rough and is_free else []


def _between_points(solutions: Sequence[Part]) -> Iterator[tuple[Part, dict[str, Any]]]:
    """Yield the places of the continued branches, and the transitions, along each axis."""
    pieces = itertools.count()
    for axis, line in _lines(solutions):
        from gcbs.theory.undriven import continuation  # which loads SciPy, and that is slow

        curves, transitions = continuation.along(axis, [(p.point, p.outcome) for p in line])
        # What the first point has to say about itself does not hold between the points.
        shared = dict.fromkeys(_LISTS, math.nan) | {"along": axis, "status": "ok", "note": ""}
        for curve in curves:
            own = shared | {"curve": "approach", "stable": curve.is_stable, "piece": next(pieces)}
            for at, value, error in curve.places.tolist():
                place = {"branches": value, "branches_err": error}
                yield (
                    _moved(line[0], axis, at),
                    own | place | (_ROUGH if error > curve.allowed else {}),
                )
        for at, error, kind in transitions:
            own = shared | {"curve": "transition", "along_err": error, "transition": kind}
            yield _moved(line[0], axis, at), own | (_UNLOCATED if kind == "unknown" else {})


def _lines(solutions: Sequence[Part]) -> Iterator[tuple[str, list[Part]]]:
    """Yield each axis with each set of points that differ only along it, in rising order."""
    for axis in ("D", "theta", *dict(solutions[0].point.parameters)) if solutions else ():
        lines = defaultdict[Point, list[Part]](list)
        for part in solutions:
            lines[part.point.moved(axis, 1.0)].append(part)
        for line in (line for line in lines.values() if len(line) > 1):
            yield axis, sorted(line, key=lambda part: part.point.dynamics.values[axis])


def _moved(part: Part, axis: str, value: float) -> Part:
    return replace(part, point=part.point.moved(axis, value))


def average(
    model: str,
    N: int | None = None,
    D: float | None = None,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Measure the time averages and the density of S, or of an `observable`, at one point.

    Args:
        model: Any simulated model of config/README.md, or `mean_field` for the branches at N = ∞.
        N: The number of units. `mean_field` needs none.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`. Equations with F are driven unless
            `A` is 0. `target_error` is the relative error of `abs_mean` and `variance`, or of
            those that `target_on` names, such as `mean`.

    Returns:
        `mean`, `abs_mean`, `variance` and `binder`, each with `_err` and `_step_err`; `status`; and
        the other columns of docs/averages.md. The arrays `S` and `density` hold the distribution.
        For `mean_field` there are lists in their place: `branches` and `stable` with an item for
        each stationary state, and `cycle_mean`, `cycle_variance` and `cycle_period` with one for
        each stable oscillation.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> gcbs.average("full", N=100, D=0.25, A=0)["binder"]
        >>> gcbs.average("mean_field", D=0.25, A=0)["branches"]
    """
    entry, seed = memory.one_point(Averages, seed, model=model, N=N, D=D, **settings)
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    found = _answer(part, seed)
    return part.beside(found | {k: found[k].tolist() for k in found.keys() & _LISTS})


def averages(
    models: Any = "full",
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = True,
    **keys: Any,
) -> "pd.DataFrame":
    """Compute averages along an axis in memory: the table that the workflow gives for these keys.

    Args:
        models: One model or a list of them. `mean_field` gives the branches and the transitions.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
        **keys: Those of `averages` in config/README.md. Up to two can be lists or arrays.

    Returns:
        The table of docs/averages.md. `gcbs.plot` draws it as a phase diagram.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> table = gcbs.averages(["full", "mean_field"], N=[10, 40], D=[0.2, 0.25, 0.3], A=0)
        >>> table.query("curve == 'transition'").D
    """
    entry, seed, view = memory.plotted(Averages, seed, models=models, **keys)
    computed = memory.compute(parts(entry, seed), threads, progress)
    with waiting.bar(progress and None):
        found = table(computed, seed).assign(format_version=FORMAT_VERSION)
    found.attrs["view"] = view
    return found


_TARGET_ON = Option(
    "target_on", "what has to meet the target (abs_mean and variance); repeatable", repeated=True
)
AVERAGES = Kind(
    Averages,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="The order parameter, N times its fluctuations, Binder's cumulant, and some of the "
    "densities. Bars and bands are one standard error, sampling and time step combined. At N = ∞, "
    "stable branches are solid and unstable ones dashed, and a grey line marks each transition.",
    commands=(
        Command(
            "average",
            "measure time averages at one point, or find the branches at N = ∞",
            average,
            (MODEL, SIZE, NOISE, _TARGET_ON, *SAMPLING, *SYSTEM),
        ),
    ),
    functions=(averages,),
)
