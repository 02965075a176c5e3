"""The units in which a point is computed. gcbs/survey chooses them."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple


class Scale(NamedTuple):
    """A user's value is centre + width × the frame's."""

    centre: float = 0.0
    width: float = 1.0

    def to_user(self, value: Any) -> Any:
        return self.centre + self.width * value

    def to_frame(self, value: Any) -> Any:
        return (value - self.centre) / self.width

    def shown(self, value: float) -> str:
        """Return a value of the frame as the user's number, to about a thousandth of the width."""
        decimals = 3 - math.floor(math.log10(abs(self.width)))
        return f"{round(float(self.to_user(value)), decimals) + 0.0:.12g}"


@dataclass(frozen=True)
class Frame:
    """Units in which the states, the observable and the rates are all of order 1.

    The default is the user's own. Each number is the user's value of what is 1 in the frame.
    """

    variables: tuple[tuple[str, Scale], ...] = ()  # those that it changes
    observable: Scale = Scale()  # Its width is positive.
    time: float = 1.0
    F: float = 1.0
    D: float = 1.0

    def of(self, variable: str) -> Scale:
        return dict(self.variables).get(variable, Scale())
