"""Switching rates and residence times. Also the function for one point."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from gcbs.config import values
from gcbs.config.stated import LEVEL
from gcbs.outputs import memory, times
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part, by_row, columns, sampled
from gcbs.outputs.times import Timed

if TYPE_CHECKING:
    import pandas as pd

SAMPLER = "gcbs.sampling.passages.switching"
QUANTITIES = ("rate", "interval", "interval_cv")


def _levels(value: Any) -> list[float]:
    if not isinstance(value := values.plain(value), list) or len(value) != 2:
        raise ValueError("is not two levels. Write them like [-0.5, 0.5]")
    low, high = map(LEVEL, value)
    if low >= high:
        raise ValueError("does not rise. Give the low level, and then a higher one")
    return [low, high]


_TWO = {"type": "array", "items": LEVEL.schema, "minItems": 2, "maxItems": 2}


class Switching(Timed):
    kind, section = "switching", "switching"
    looks = ("x", "quantities")
    quantities: Annotated[list[str], *values.choices(QUANTITIES, "quantity")] | None = Field(
        default=None, description="what the figure shows beside the densities; by default the rate"
    )
    levels: Annotated[list[float], BeforeValidator(_levels), WithJsonSchema(_TWO)] = Field(
        default=[-0.5, 0.5], description="S passes when it goes from one of these to the other"
    )

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        times.check_reach(self, *self.levels)
        return self


def parts(entry: Switching, seed: int) -> list[Part]:
    low, high = entry.levels
    return [sampled(point, SAMPLER, entry, seed, low=low, high=high) for point in entry.points()]


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return a row for each model, point and bin of the residence times."""
    return by_row(_answer(part, seed) | part.provenance for part in parts)


def _answer(part: Part, seed: int | None) -> dict[str, Any]:
    outcome, rate = part.outcome, part.outcome["rate"]
    own = {"method": outcome.method or "counting", "passages": part.count("passages")}
    # An interval holds two passages, so it has the relative errors of their rate.
    interval = rate.times(2 / rate.value / rate.value if rate.value else math.nan)
    intervals = columns("interval", interval) | columns("interval_cv", outcome["interval_cv"])
    return times.answer(part, "rate", own | intervals, seed)


def switching(
    model: str,
    N: int,
    D: float,
    *,
    levels: Sequence[float] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Measure how often S passes between two levels, and how long it stays on each side.

    Args:
        model: `full` for the N units themselves, or another simulated model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        levels: The low and the high one; by default -0.5 and 0.5.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`, `theta` or
            `target_error`.

    Returns:
        `rate`, the passages both ways per unit time, and the mean `interval` between upward
        passages with its coefficient of variation `interval_cv`, each with `_err` and `_step_err`;
        `status`; and the other columns of docs/passages.md. The arrays `t` and `density` hold the
        residence times. They are empty where passages are so rare that splitting found the rate.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.switching("full", N=1, D=0.1, Omega=0.05)
        >>> found["rate"], found["rate_err"], found["status"]
    """
    entry, seed = memory.one_point(
        Switching, seed, model=model, N=N, D=D, levels=levels, **settings
    )
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    return _answer(part, seed)


_LEVELS = Option("levels", "the two levels of S (-0.5 0.5)", values=("LOW", "HIGH"))
SWITCHING = Kind(
    Switching,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="The rate of passages of S between two levels, or the intervals between upward ones, "
    "and the density of the residence times. "
    "Bars and bands are one standard error, sampling and time step combined. Under a drive, "
    "grey lines mark the odd multiples of half its period.",
    commands=(
        Command(
            "switching",
            "measure the switching rate, intervals and residence times at one point",
            switching,
            (MODEL, SIZE, NOISE, _LEVELS, *SAMPLING, *SYSTEM),
        ),
    ),
)
