"""Escape times. Also the function for one point."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gcbs.config import values
from gcbs.config.schema import Section, Start
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import memory, times
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part, by_row, sampled
from gcbs.outputs.times import Level, Timed

if TYPE_CHECKING:
    import pandas as pd

SAMPLER = "gcbs.sampling.passages.escape"
_OF = ("S", "units")
_Number = Annotated[float, *values.Range(-1e300, 1e300).one()]
_Positive = Annotated[float, *values.Range(0, 1e300).one()]


class Datum(Section):
    x: _Number = Field(description="its place on the figure's x axis")
    of: Annotated[str, *values.option(_OF, "variable")] = "S"
    time: _Positive
    time_err: _Positive | None = None


class Data(Section):
    label: Annotated[str, BeforeValidator(str)] = Field(
        default="", description="whose they are, for the legend"
    )
    points: list[Datum] = Field(min_length=1)


class Escapes(Timed):
    kind, section = "escape", "escapes"
    looks = ("x", "data")
    start: Start = Field(description="every unit's state at t = 0, or its first variable")
    threshold: Level = Field(description="the level to reach")
    of: Annotated[list[str], *values.choices(_OF, "variable")] = Field(
        default=["S"], description="S, or units for the mean of each one's own time, or both"
    )
    data: Data | None = Field(
        default=None, description="times from elsewhere, to draw beside these"
    )

    @property
    def view(self) -> dict[str, Any]:
        return self.model_dump(include=set(self.looks))

    @property
    def size(self) -> int:
        return super().size * len(self.of)

    @model_validator(mode="after")
    def _has_a_meaning(self) -> Self:
        if self.start == self.threshold and not self.observable:
            raise GcbsError(f"start and threshold are both {self.threshold:g}. Move them apart")
        reduced = [model for model in self.models if not MODELS[model].per_unit]
        if "units" in self.of and reduced:
            raise GcbsError(f"{reduced[0]} has no single units. Use of: S, or the model full")
        if self.data and not (self.x or len(self.varied) == 1):
            raise GcbsError("data need an x axis. Make a parameter a list, and name it with x:")
        times.check_reach(self, self.threshold)
        return self


def parts(entry: Escapes, seed: int) -> list[Part]:
    return [
        sampled(point, SAMPLER, entry, seed, threshold=entry.threshold, of=of)
        for point in entry.points()
        for of in entry.of
    ]


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return a row for each model, point, watched variable and bin of the times."""
    return by_row(_answer(part, seed) | part.provenance for part in parts)


def _answer(part: Part, seed: int | None) -> dict[str, Any]:
    return times.answer(part, "time", {"not_escaped": part.outcome["not_escaped"].value}, seed)


def escape(
    model: str,
    N: int,
    D: float,
    *,
    start: float | str | Mapping[str, float | str],
    threshold: float,
    of: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Measure the time that S, or a unit, takes to reach a threshold for the first time.

    Args:
        model: `full` for the N units themselves, or another simulated model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        start: Every unit's state at phase 0 of the drive: its first variable, or values by name.
            The variables that it does not name start at 0. A value may be spread, as
            `"normal(-1, 0.1)"` or `"uniform(-pi, pi)"`.
        threshold: The level to reach, above or below the start.
        of: `S`, the default, or `units` for the mean over the units of each one's own time.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`, `theta` or
            `target_error`. Equations with F are driven unless `A` is 0.

    Returns:
        The mean `time`, with `time_err` and `time_step_err`; its `status`; and the other columns
        of docs/passages.md. The arrays `t` and `density` hold the distribution of the times.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.escape("full", N=1, D=0.1, A=0, start=-1, threshold=0.5)
        >>> found["time"], found["time_err"], found["status"]
    """
    asked = {"start": start, "threshold": threshold, "of": of}
    entry, seed = memory.one_point(Escapes, seed, model=model, N=N, D=D, **asked, **settings)
    if len(entry.of) > 1:
        raise GcbsError("of is not one value. Ask for S and for units in turn.")
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    return _answer(part, seed)


_OWN = (
    Option("threshold", "the level to reach", required=True),
    Option("of", "S (the default), or units for the mean of each one's own time"),
)
_SAMPLING = tuple(option for option in SAMPLING if option.name != "transient")
_SYSTEM = tuple(replace(option, required=option.name == "start") for option in SYSTEM)
ESCAPE = Kind(
    Escapes,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="The mean time to reach the threshold for the first time, and the density of these "
    "times. Bars and bands are one standard error, sampling and time step combined.",
    commands=(
        Command(
            "escape",
            "measure the time to reach a threshold at one point",
            escape,
            (MODEL, SIZE, NOISE, *_OWN, *_SAMPLING, *_SYSTEM),
        ),
    ),
)
