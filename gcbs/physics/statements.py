"""The lines of a user's equations: each gives a derivative, or defines a name."""

import re
from functools import lru_cache
from typing import NamedTuple

from gcbs.errors import GcbsError
from gcbs.physics import expression, typography
from gcbs.physics.expression import LONGEST_SPELLING, NAME, Tree

_DERIVATIVE = rf"d\s*({NAME})\s*(?:\(t\)\s*)?/\s*d\s*t"
# A factor may stand before the derivative, as in tau*dx/dt.
_LEFT = re.compile(rf"(?:(.*\S)\s*\*\s*)?{_DERIVATIVE}")
_SECOND = re.compile(rf"\bd\s*(?:\*\*\s*)?2\s*({NAME})\s*/\s*d\s*t|({NAME})''")


class Statement(NamedTuple):
    name: str
    tree: Tree
    is_derivative: bool

    @property
    def text(self) -> str:
        left = f"d{self.name}/dt" if self.is_derivative else self.name
        return f"{left} = {expression.spell(self.tree)}"


def spelling(typed: str) -> str:
    """Return the one spelling of a text as a user gave it. That spelling may be the longer one."""
    typed = re.sub("#.*", "", typed)
    try:
        spelt = "; ".join(statement.text for statement in read(typed))
    except GcbsError:
        expression.check_length(typed)
        raise
    if typed != spelt:
        expression.check_length(typed)
    return spelt


@lru_cache(maxsize=256)
def read(text: str) -> tuple[Statement, ...]:
    """Return the statements of a text, which has one a line or `;` between them."""
    expression.check_length(text, LONGEST_SPELLING)
    return tuple(map(_statement, _lines(typography.plain(re.sub("#.*", "", text)))))


def _lines(text: str) -> list[str]:
    """Return the lines. One without an = goes on from the last, if that is open or it adds."""
    lines: list[str] = []
    for line in filter(None, map(str.strip, re.split(r"[;\n\r]", text))):
        last = lines[-1] if lines else ""
        is_open = last.count("(") > last.count(")") or last.endswith(tuple("+-*/=\\"))
        if last and "=" not in line and (is_open or line[0] in "+-*/"):
            lines[-1] = last.rstrip("\\") + f" {line}"
        else:
            lines.append(line)
    return lines


def _statement(line: str) -> Statement:
    left, equals, right = map(str.strip, line.partition("="))
    if second := _SECOND.search(line):
        x = second[1] or second[2]
        raise GcbsError(f"write a second derivative as two equations: d{x}/dt = v; dv/dt = …")
    found = _LEFT.fullmatch(left)
    if not equals or not (found or re.fullmatch(NAME, left)):
        raise GcbsError(f"{line[:40]!r} is no equation. Write it as dx/dt = …")
    where = f"d{found[2]}/dt" if found else left
    if "=" in right:
        raise GcbsError(f"{where} has a second =. Put ; between two equations")
    try:
        tree = expression.parse(right)
        factor = expression.parse(found[1]) if found and found[1] else None
    except GcbsError as error:
        raise GcbsError(f"in {where}, {error}") from None
    if isinstance(factor, tuple) and factor[0] in ("+", "-") and not left.startswith("("):
        raise GcbsError(f"{where} must stand alone on the left. Move the other terms to the right")
    tree = tree if factor is None else ("/", tree, factor)
    return Statement(found[2] if found else left, tree, bool(found))
