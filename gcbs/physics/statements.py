"""The lines of a user's equations: each gives a derivative, or defines a name."""

import re
from functools import lru_cache
from typing import NamedTuple

from gcbs.errors import GcbsError
from gcbs.physics import algebra, expression, hints, typography
from gcbs.physics.calculus import linear_parts, minus
from gcbs.physics.expression import DERIVATIVE, LONGEST_SPELLING, NAME, Tree, is_derivative, names

_OF_TIME = r"\s*(?:\(t\)\s*)?"
_SECOND = re.compile(
    rf"\bd\s*(?:\*\*\s*)?[({{]?2[)}}]?\s*({NAME}){_OF_TIME}/\s*d\s*t|({NAME})\s*''"
)
# The form dx = f dt + g dW
_DIFFERENTIAL = re.compile(rf"d\s*({NAME}){_OF_TIME}=.*(?<![/\w])d\s*[tW](?:_\w+)?\b")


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
        is_open = _open_brackets(last) > 0 or last.endswith(tuple("+-*/=\\"))
        if last and "=" not in line and (is_open or line[0] in "+-*/"):
            lines[-1] = last.rstrip("\\") + f" {line}"
        else:
            lines.append(line)
    return lines


def _open_brackets(line: str) -> int:
    return sum(map(line.count, "([{")) - sum(map(line.count, ")]}"))


def _statement(line: str) -> Statement:
    line = re.sub(r"\s*[,.]$", "", line)  # A paper's equation is part of a sentence.
    left, equals, right = map(str.strip, line.replace(":=", "=").partition("="))
    if second := _SECOND.search(line):
        x = second[1] or second[2]
        raise GcbsError(f"write a second derivative as two equations: d{x}/dt = v; dv/dt = …")
    if re.search(r"\bd\s*(/\s*dt|\(.*\)\s*/\s*dt)\b", left):
        raise GcbsError(f"in {left[:40]!r}, write each derivative as that of one variable: dx/dt")
    is_name = re.fullmatch(NAME + _OF_TIME, left)
    subject = is_name or re.search(rf"(?<![A-Za-z_]){DERIVATIVE}", line)
    if not (equals and subject):
        raise hints.no_equation(line)
    where = re.sub(r"\s", "", subject[0])
    if "=" in right:
        raise GcbsError(f"{where} has a second =. Put ; between two equations")
    try:
        first = expression.parse(left)
        last = expression.parse(right)
    except GcbsError as error:
        refuse_differential(line)
        if re.search(r"\s\([0-9.]+[a-z]?\)$", line):
            raise GcbsError(f"in {where}, {error}. Remove an equation's number") from None
        raise GcbsError(f"in {where}, {error}") from None
    if is_name and not derivatives(last, within_means=False):
        return Statement(first, last, False)
    return _solved(line, first, last)


def _solved(line: str, left: Tree, right: Tree) -> Statement:
    """Return the statement of the one derivative in an equation, on whichever side it stands."""
    both = ("-", left, right)
    found = sorted(derivatives(both, within_means=False))
    if inside := sorted(derivatives(both, within_means=True)):
        raise only_observed(inside[0])
    if not found:
        raise hints.no_equation(line)
    if len(found) > 1:
        raise GcbsError(
            f"one equation holds both {found[0]} and {found[1]}. Keep one, and in place of the "
            "other write out what it equals"
        )
    (derivative,) = found
    on_left = linear_parts(left, derivative)
    on_right = linear_parts(right, derivative)
    if on_left is None or on_right is None:
        raise GcbsError(f"an equation is not linear in {derivative}. Solve it: {derivative} = …")
    rest = minus(on_right[0], on_left[0])
    factor = minus(on_left[1], on_right[1])
    if algebra.equal(factor, 0.0):
        raise GcbsError(f"{derivative} cancels from its equation. Write it as {derivative} = …")
    if on_left[1] == 0:  # This spares the spelling two minus signs.
        return _solved(line, right, left)
    variable = derivative[1:].removesuffix("/dt")
    return Statement(variable, rest if factor == 1 else ("/", rest, factor), True)


def derivatives(tree: Tree, within_means: bool) -> set[str]:
    """Return the derivatives that stand inside a mean, or those that stand outside all means."""
    if not isinstance(tree, tuple):
        return set() if within_means else set(filter(is_derivative, names(tree)))
    if tree[0] == "mean":
        return set(filter(is_derivative, names(tree))) if within_means else set()
    return set().union(*(derivatives(operand, within_means) for operand in tree[1:]))


def only_observed(derivative: str) -> GcbsError:
    return GcbsError(
        f"the mean of {derivative} can be observed, but cannot stand in an equation. Write out "
        "what it equals"
    )


def refuse_differential(line: str) -> None:
    """Refuse a line of the form dx = f dt + g dW."""
    if found := _DIFFERENTIAL.match(line):
        raise GcbsError(
            f"write d{found[1]} = f*dt + g*dW as d{found[1]}/dt = f + g*xi, with D = 0.5, at which "
            "xi is dW/dt"
        )
