"""Single values and lists of them, with their limits."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from typing import Any

from pydantic import BeforeValidator, WithJsonSchema

from gcbs.errors import GcbsError
from gcbs.physics import typography

MOST_POINTS = 100_000


def plain(value: Any) -> Any:
    """Return a NumPy or pandas value as Python's own, and any sequence as a list."""
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, tuple | range) else value


def number(value: Any) -> float:
    """Return a finite number, from a number or from its text."""
    value = typography.number(value) if isinstance(value, str) else plain(value)
    if isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value.strip()):
        point = value.strip().replace(",", ".")
        raise ValueError(f"has a comma. Write {point} for a decimal, or [a, b] for a list")
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError("is not a finite number. Write one such as 10, 0.08 or 1e-3")
    return result + 0.0  # -0.0 would get a file of its own


class Range:
    """The numbers that a key accepts."""

    def __init__(self, low: float, high: float, whole: bool = False) -> None:
        self.low, self.high, self.whole = low, high, whole

    def __call__(self, value: Any) -> Any:
        result: float = number(value)
        if self.whole:
            if result % 1:
                raise ValueError("is not a whole number. Round it")
            exact = isinstance(value, Integral) or str(value).isdecimal()
            result = int(value) if exact else int(result)
        if not self.low <= result <= self.high:
            raise ValueError(f"is out of range. Use a value from {self.low:g} to {self.high:g}")
        return result

    @property
    def schema(self) -> dict[str, Any]:
        kind = "integer" if self.whole else "number"
        as_text = {"type": "string", "pattern": r"^[-+]?[0-9.]+([eE][-+]?[0-9]+)?$"}
        return {"anyOf": [{"type": kind, "minimum": self.low, "maximum": self.high}, as_text]}

    def one(self) -> tuple[Any, ...]:
        """Return the annotations for a single value."""
        return BeforeValidator(self), WithJsonSchema(self.schema)

    def many(self) -> tuple[Any, ...]:
        """Return the annotations for a value, a list or a grid. Each becomes a sorted list."""
        grid = {
            "type": "object",
            "properties": {
                "from": self.schema,
                "to": self.schema,
                "points": _GRID_POINTS.schema,
                "scale": {"enum": ["linear", "log"]},
            },
            "required": ["from", "to", "points"],
            "additionalProperties": False,
        }
        listed = {"type": "array", "items": self.schema, "minItems": 1}
        return BeforeValidator(self._many), WithJsonSchema({"anyOf": [self.schema, listed, grid]})

    def _many(self, value: Any) -> list[Any]:
        if isinstance(value, Mapping):
            return sorted(set(self._grid(value)))
        return sorted(each(value, self))

    def _grid(self, grid: Mapping[str, Any]) -> list[Any]:
        scale = str(grid.get("scale") or "linear").lower()
        if set(grid) - {"scale"} != {"from", "to", "points"} or scale not in ("linear", "log"):
            raise ValueError("is no grid. Write {from: a, to: b, points: n, scale: linear or log}")
        first, last = (_item(grid[end], self) for end in ("from", "to"))
        count = _item(grid["points"], _GRID_POINTS)
        if scale == "log" and min(first, last) <= 0:
            raise ValueError("is a log grid that reaches 0 or less. Use positive ends")
        fractions = [i / (count - 1) for i in range(count)]
        if scale == "log":
            values = [first * (last / first) ** f for f in fractions]
        else:
            # What rounding leaves of a 0 in the middle of the grid is 0.
            decimals = 14 - math.floor(math.log10(max(abs(first), abs(last)) or 1))
            values = [round(first + (last - first) * f, decimals) for f in fractions]
        # Rounded, so that a grid's 0.3 is the same point as a typed 0.3.
        return [round(v) if self.whole else float(f"{v:.12g}") + 0.0 for v in values]


_GRID_POINTS = Range(2, MOST_POINTS, whole=True)


def _item(value: Any, check: Callable[[Any], Any]) -> Any:
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"holds {shown(value)}, which {error}") from None


def each(value: Any, check: Callable[[Any], Any]) -> list[Any]:
    """Return one value or several as a list: checked, in their order and without repeats."""
    if not isinstance(value := plain(value), list):
        return [check(value)]
    if not value:
        raise ValueError("is an empty list. Give at least one value")
    return list(dict.fromkeys(_item(item, check) for item in value))


def choice(value: Any, options: Iterable[str], what: str) -> str:
    """Return the option that the value names. Capitals matter only between similar options."""
    options, text = list(options), value.strip() if isinstance(value, str) else ""
    meant = [text] if text in options else [o for o in options if o.lower() == text.lower()]
    if len(meant) != 1:
        raise ValueError(f"is not a known {what}. {suggestion(value, options)}")
    return meant[0]


def option(options: Iterable[str], what: str) -> tuple[Any, ...]:
    """Return the annotations for one of the options."""
    listed = list(options)
    return BeforeValidator(lambda v: choice(v, listed, what)), WithJsonSchema({"enum": listed})


def choices(options: Iterable[str], what: str) -> tuple[Any, ...]:
    """Return the annotations for one of the options or a list of them. Both become a list."""
    one = {"enum": list(options)}
    return (
        BeforeValidator(lambda value: each(value, lambda v: choice(v, one["enum"], what))),
        WithJsonSchema({"anyOf": [one, {"type": "array", "items": one, "minItems": 1}]}),
    )


def named(key: str, value: Any, check: Callable[..., Any], *options: Any) -> Any:
    """Return the checked value. A refusal names its key."""
    try:
        return check(value, *options)
    except ValueError as error:
        raise GcbsError(sentence(f"{key} = {shown(value)} {error}")) from None


def suggestion(value: Any, options: list[str]) -> str:
    by_case = {option.lower(): option for option in options}
    nearest = difflib.get_close_matches(str(value).lower(), by_case, n=1)
    return f"Did you mean {by_case[nearest[0]]}?" if nearest else f"Use one of {', '.join(options)}"


def file_name(value: Any) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9][\w.-]{0,99}", value, re.ASCII):
        raise ValueError(
            "is not a plain file name. Use up to 100 ASCII letters, digits, '_', '-' and '.', "
            "starting with a letter or digit"
        )
    return value


def shown(value: Any) -> str:
    """Return a value on one short line, as a config file would spell it."""
    text = "(nothing)" if value is None else repr(plain(value)).replace("'", "") or '""'
    return text if len(text) <= 60 else f"{text[:57]}..."


def sentence(text: str) -> str:
    return text if text.endswith(("?", ".")) else f"{text}."
