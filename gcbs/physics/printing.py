"""Polynomials as a paper would print them: collected by moments, with common factors in front."""

import math
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from gcbs.physics.calculus import is_mean
from gcbs.physics.expression import Tree, spell
from gcbs.physics.moments import is_moment
from gcbs.physics.polynomials import Monomial, Number, Polynomial, rank

_MOST_IN_BRACKET = 5  # terms, so that one fits a line
_LONGEST_FRACTION = 1000  # A number with a larger denominator is shown as a decimal.


class Style(NamedTuple):
    """How text or LaTeX writes each operation."""

    factor: Callable[[Tree], str]  # in brackets, if a power of it needs them
    number: Callable[[float], str]
    power: str  # the format of a base and an exponent
    bracket: str  # the format of a sum in brackets
    product: Callable[[list[str]], str]
    quotient: Callable[[list[str], list[str]], str]


def terms(polynomial: Polynomial, style: Style) -> list[str]:
    """Return the terms of the sum, each with its sign in front."""
    found = []
    for moments, coefficient in polynomial.collected(is_moment).items():
        ranked = sorted(coefficient.terms.items(), key=lambda term: rank(term[0]))
        for first in range(0, len(ranked), _MOST_IN_BRACKET):
            found += _with_bracket(ranked[first : first + _MOST_IN_BRACKET], moments, style)
    return found


def joined(signed: list[str]) -> str:
    """Return the sum of such terms."""
    text = " ".join(signed) or "0"
    return "-" + text[2:] if text.startswith("- ") else text.removeprefix("+ ")


def _with_bracket(
    coefficient: list[tuple[Monomial, Number]], moments: Monomial, style: Style
) -> list[str]:
    """Return the coefficient times these moments: one term, unless it needs no bracket."""
    after = _factors(moments, style)[0]
    if len(coefficient) == 1:
        return [_term(*coefficient[0], after, style)]
    common = _common_factor(coefficient)
    ((monomial, number),) = common.terms.items()
    if not (monomial or moments) and abs(number) == 1:
        return [_term(*term, [], style) for term in coefficient]
    rest = (Polynomial(coefficient) * common**-1).terms
    inner = joined([_term(own, rest[own], [], style) for own in sorted(rest, key=rank)])
    return [_term(monomial, number, [style.bracket.format(inner), *after], style)]


def _common_factor(coefficient: list[tuple[Monomial, Number]]) -> Polynomial:
    """Return the largest monomial in all the terms, with the sign of the first."""
    powers = [dict(monomial) for monomial, _ in coefficient]
    common = {}
    for tree in set(powers[0]).intersection(*powers):
        own = [power[tree] for power in powers]
        if min(own) * max(own) > 0:
            common[tree] = min(own, key=abs)
    numbers = [number for _, number in coefficient]
    are_whole = all(number.denominator == 1 for number in numbers)
    size = math.gcd(*map(int, numbers)) if are_whole else 1
    return Polynomial([(frozenset(common.items()), size if numbers[0] > 0 else -size)])


def _term(monomial: Monomial, number: Number, after: list[str], style: Style) -> str:
    above, below = _factors(monomial, style)
    size = abs(Fraction(number))
    is_decimal = Fraction(Decimal(repr(float(size)))) == size
    if not is_decimal and size.denominator < _LONGEST_FRACTION:
        below.insert(0, style.number(size.denominator))
        size = Fraction(size.numerator)
    if size != 1 or not (above or (after and not below)):
        above.insert(0, style.number(float(size)))
    front = [style.quotient(above, below)] if below else above
    return f"{'+' if number > 0 else '-'} {style.product(front + after)}"


def _factors(monomial: Monomial, style: Style) -> tuple[list[str], list[str]]:
    """Return those above the line of a fraction, and those below it. Means come last."""
    above: list[str] = []
    below: list[str] = []
    for tree, power in sorted(monomial, key=_place):
        side = above if power > 0 else below
        size = abs(power)
        if isinstance(tree, tuple) and tree[0] == "sqrt" and size % 2 == 0:
            tree = tree[1]
            size //= 2
        side.append(
            style.factor(tree) if size == 1 else style.power.format(style.factor(tree), size)
        )
    return above, below


def _place(pair: tuple[Tree, int]) -> tuple[bool, bool, str]:
    tree = pair[0]
    is_name = isinstance(tree, str)
    return not is_name, is_name and is_mean(tree), spell(tree)
