"""Numbers with errors, and the one rule that turns them into a verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

RULE = (
    "Each claim names numbers and the range in which they must lie. It is **confirmed** if all lie "
    "inside by 2 errors or more, **differs** if one lies outside by more than 3, and is "
    "**undecided** otherwise. A number is unknown if it needs a row that is untrusted or lacks an "
    "error: the claim can then differ by its other numbers, but cannot be confirmed. It is "
    "**not tested** if the tables lack the figure that it is about. Errors combine sampling and "
    "time step. The number shown is the one nearest to failing."
)
_CONFIRMS, _REFUTES = 2, -3


@dataclass(frozen=True)
class Reading:
    """One value of a table. It is NaN if its row is untrusted."""

    value: float
    random: float  # the error that averages out over rows
    bias: float  # the size of the error that need not: the time step's, or a solver's
    where: str

    @property
    def known(self) -> bool:
        return math.isfinite(self.value + self.random + self.bias)


@dataclass(frozen=True)
class Number:
    value: float
    error: float
    name: str = ""


def derive(name: str, formula: Callable[..., float], *groups: Sequence[Reading]) -> Number:
    """Return the value of `formula`, with the error that it inherits from the readings.

    The formula takes one array of values for each group. Each reading is moved by its errors in
    both directions, since a formula may have a kink. Random errors add in quadrature. The signs of
    the biases are unknown, so their effects add linearly.
    """
    readings = list(dict.fromkeys(reading for group in groups for reading in group))
    places = [[readings.index(reading) for reading in group] for group in groups]
    values = np.array([reading.value for reading in readings])

    def at(values: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return float(formula(*(values[place] for place in places)))

    def effects(errors: Iterable[float]) -> np.ndarray:
        moved = [(at(values + shift), at(values - shift)) for shift in np.diag(list(errors))]
        return abs(np.array(moved) - value).max(axis=1)

    value = at(values) if np.isfinite(values).all() else math.nan
    if unknown := [reading for reading in readings if not reading.known]:
        fault = "is untrusted" if math.isnan(unknown[0].value) else "lacks an error"
        return Number(value, math.nan, f"{name}: {unknown[0].where} {fault}")
    random, bias = effects(r.random for r in readings), effects(r.bias for r in readings)
    return Number(value, math.hypot(*random, bias.sum()), name)


def margin(number: Number, low: float, high: float) -> float:
    """Return by how many errors a number lies inside the range, which is negative outside it.

    An unknown number gives 0, which decides nothing.
    """
    inside = min(number.value - low, high - number.value)
    if not math.isfinite(number.value + number.error) or inside == 0:
        return 0.0
    return inside / number.error if number.error else math.copysign(math.inf, inside)


def judge(numbers: Sequence[Number], low: float, high: float) -> tuple[str, Number]:
    """Return the verdict, and the number that decides it."""
    worst = min(numbers, key=lambda number: margin(number, low, high))
    z = margin(worst, low, high)
    return "confirmed" if z >= _CONFIRMS else "differs" if z < _REFUTES else "undecided", worst
