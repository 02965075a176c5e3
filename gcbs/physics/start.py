"""The start of one variable: a number, or a distribution from which each unit draws its own."""

import math
import re
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import expression
from gcbs.physics.frame import Scale

_LAWS = {"normal": "normal(mean, deviation)", "uniform": "uniform(low, high)"}
# Standard deviations. One unit in 30,000 starts farther out on one side, which changes no result.
_NORMAL_REACH = 4


class Start(NamedTuple):
    """A law with its two numbers, as they are typed. A plain number is a normal without width."""

    law: str
    first: float
    second: float

    @classmethod
    def of(cls, stated: float | str) -> "Start":
        """Return the start of a number, or of a text such as `uniform(-pi, pi)`."""
        if not isinstance(stated, str):
            return cls("normal", float(stated), 0.0)
        found = re.fullmatch(r"\s*(\w+)\s*\(([^,]*),([^,]*)\)\s*", stated)
        if not found or found[1].lower() not in _LAWS:
            raise GcbsError(
                f"{stated} is no start. Write a number, normal(mean, deviation) or "
                "uniform(low, high)"
            )
        start = cls(found[1].lower(), _number(found[2]), _number(found[3]))
        if start.width < 0:
            raise GcbsError(f"{stated} has a negative width. Write {_LAWS[start.law]}")
        return start

    @property
    def stated(self) -> float | str:
        """Its one spelling, which `of` reads back. Without a width it is a number."""
        if not self.width:
            return self.centre
        return f"{self.law}({expression.spell(self.first)},{expression.spell(self.second)})"

    @property
    def centre(self) -> float:
        return self.first if self.law == "normal" else (self.first + self.second) / 2

    @property
    def width(self) -> float:
        """A normal's standard deviation, or half the range of a uniform."""
        return self.second if self.law == "normal" else (self.second - self.first) / 2

    @property
    def range(self) -> tuple[float, float]:
        """The lowest and the highest value, but for a normal's far tails."""
        if self.law == "uniform":
            return self.first, self.second
        return self.centre - _NORMAL_REACH * self.width, self.centre + _NORMAL_REACH * self.width

    def in_frame(self, scale: Scale) -> "Start":
        if self.law == "uniform":
            low, high = sorted(float(scale.to_frame(end)) for end in self.range)
            return Start(self.law, low, high)
        centre = float(scale.to_frame(self.centre))
        return Start(self.law, centre, float(self.width / abs(scale.width)))

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Return independent values. A number leaves the generator as it is."""
        if not self.width:
            return np.full(shape, self.centre)
        law = rng.normal if self.law == "normal" else rng.uniform
        return law(self.first, self.second, shape)


def _number(text: str) -> float:
    tree = expression.parse(text) if text.strip() else math.nan
    is_plain = expression.names(tree) <= {"pi"} and "mean" not in expression.spell(tree)
    value = float(expression.evaluate(tree, {})) if is_plain else math.nan
    if not math.isfinite(value):
        raise GcbsError(
            f"{text.strip() or 'nothing'} in a start is no finite number. Write one such as 0.5 or "
            "pi/2"
        )
    return value + 0.0
