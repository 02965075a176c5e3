"""The keys that state a system, from the forms in which people write them."""

import re
from collections.abc import Mapping
from typing import Any

from gcbs.config import values
from gcbs.physics import drive, expression, statements, typography
from gcbs.physics.equations import RESERVED, parse
from gcbs.physics.start import Start

CALCULI = ("ito", "stratonovich")
LEVEL = values.Range(-1e60, 1e60)
# A parameter has a column of its name. Scripts, figures and claims find these columns by theirs.
_COLUMNS = re.compile(
    "model|waveform|equations|Q_u|Q_u_bound|Q_l|N_Q_l|R_in|R_out|G|phase_lag|rate|periods|dt|seed|"
    r"diverged|switches|status|note|method|code_digest|libraries|recipe|format_version|\w+_err|"
    r"parameter_\w+"
)


def equations(value: Any) -> str:
    """Return the equations in their one spelling, so that respelling them reruns nothing."""
    lines = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(line, str) for line in lines):
        raise ValueError("is not text. Write it as dx/dt = …")
    text = statements.spelling("\n".join(lines))
    if not re.search(r"\bxi[0-9_]", text):  # Else only the parameters tell which names are noises.
        parse(text)
    return text


def waveform(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"is not text. Use {', '.join(drive.WAVEFORMS)} or an expression in phase")
    return drive.spelling(value)


def observable(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("is not text. Write an expression of means, such as mean(cos(x))")
    return expression.spelling(value)


def calculus(value: Any) -> str:
    return values.choice(re.sub("[ôō]", "o", str(value)), CALCULI, "calculus")


def angles(value: Any) -> list[str]:
    """Return the names in a list, or in a text that has commas or spaces between them."""
    words = (word for item in values.each(value, str) for word in re.findall(r"[^\s,]+", item))
    return sorted(set(map(_name, words)))


def start(value: Any) -> float | str | dict[str, float | str]:
    """Return the first variable's start, or starts by name, which may be text: `v=-65 h=0.6`."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        value = " ".join(value)
    if isinstance(value, str) and "=" in value:
        # Within brackets, neither a space nor a comma ends a value.
        text = re.sub(r"\s*([=(])\s*", r"\1", value.strip())
        words = re.split(r"(?:,?\s+|,(?=\D))(?![^=]*\))", text)
        pairs = [word.split("=") for word in words]
        if {len(pair) for pair in pairs} != {2} or len(value := dict(pairs)) < len(pairs):
            raise ValueError("does not give each variable once. Write it like v=-65 h=0.6")
    if isinstance(value, Mapping) and value:
        levels = list(map(_start_of_one, value.values()))
        return dict(zip(map(_name, value), levels, strict=True))
    return _start_of_one(value)


def starts(value: Any) -> list[float | str | dict[str, float | str]]:
    """Return one start or several. Texts that name different variables make one start together."""
    value = values.plain(value)
    if not isinstance(value, list) or not value:
        return [start(value)]
    if all(isinstance(item, str) and "=" in item for item in value):
        named = re.findall(r"(\w+)\s*=", " ".join(value))
        if len(set(named)) == len(named):
            return [start(value)]
    return list(map(start, value))


def _start_of_one(value: Any) -> float | str:
    if not isinstance(value, str) or "(" not in value:
        return float(LEVEL(value))
    if value.count("(") > value.count(")"):
        raise ValueError('is cut off at a comma. Put it in quotes, as in {x: "normal(0, 0.1)"}')
    found = Start.of(typography.plain(value))
    for level in found.range:
        LEVEL(level)
    return found.stated


def parameter_name(value: Any) -> str:
    try:
        name = _name(value)
    except ValueError:
        raise ValueError("is not a name. Write the parameters like {b: 0.05, tau: 1}") from None
    if name in RESERVED:
        own = name in ("theta", "A", "Omega", "duty", "D", "N")
        raise ValueError(
            f"is no parameter. {'Give it as a key of its own' if own else 'Rename it'}"
        )
    if _COLUMNS.fullmatch(name):
        raise ValueError("is the name of a column in the tables. Rename it")
    return name


def _name(value: Any) -> str:
    name = typography.plain(value).strip() if isinstance(value, str) else ""
    if not re.fullmatch(expression.NAME, name):
        raise ValueError(f"holds {values.shown(value)}, which is not the name of a variable")
    return name
