"""Proofs that two expressions are equal, by multiplying both out in exact arithmetic.

Equal normal forms prove equality. Unequal ones prove nothing, and a method then does without the
property. SymPy would prove more, but its import alone outlasts most jobs, and its time on a
user's text has no bound.
"""

from fractions import Fraction
from functools import lru_cache
from typing import Any

from gcbs.physics.expression import Tree

# A sum: each product of factors, as a set of (factor, power), with its coefficient. A factor is a
# name, or a function of sums.
Product = frozenset[tuple[Any, int]]
Sum = dict[Product, Fraction]
_NUMBER: Product = frozenset()
_PI: Product = frozenset({("pi", 1)})
# Beyond these sizes a product stays one factor, which bounds the work.
_MOST_TERMS, _MOST_BITS, _HIGHEST_POWER = 400, 4000, 32
_ODD = ("sin", "tan", "atan", "sinh", "tanh", "erf", "sign")
_EVEN = ("cos", "cosh", "abs")


def equal(a: Tree, b: Tree) -> bool:
    """Whether the two are proven equal for all values of their names."""
    return not normal(("-", a, b))


def degree(tree: Tree, name: str) -> int | None:
    """Return the degree of a polynomial in `name`; None if the tree is not proven to be one."""
    factors = [pair for product in normal(tree) for pair in product if _holds(pair[0], name)]
    if any(factor != name or power < 0 for factor, power in factors):
        return None
    return max((power for _, power in factors), default=0)


def _holds(part: Any, name: str) -> bool:
    if isinstance(part, tuple | frozenset):
        return any(_holds(inner, name) for inner in part)
    return bool(part == name)


@lru_cache(maxsize=1024)
def normal(tree: Tree) -> Sum:
    """Return the tree multiplied out, as a sum of products."""
    if isinstance(tree, str):
        return _factor(tree)
    if not isinstance(tree, tuple):
        return {_NUMBER: Fraction(repr(float(tree)))} if tree else {}
    operation, (a, *rest) = tree[0], [normal(operand) for operand in tree[1:]]
    if operation == "neg":
        return _scaled(a, -1)
    if not rest:
        return _function(operation, a)
    (b,) = rest
    if operation in ("min", "max"):
        # min(a, b) is -max(-a, -b).
        sign = 1 if operation == "max" else -1
        both = frozenset(frozenset(_scaled(part, sign).items()) for part in (a, b))
        return _scaled(_factor(("max", both)), sign)
    if operation in "+-":
        return _add(a, _scaled(b, 1 if operation == "+" else -1))
    if operation != "**":
        return _multiply(a, b if operation == "*" else _power(b, -1))
    exponent = b.get(_NUMBER, Fraction(0))
    if b.keys() <= {_NUMBER} and exponent.denominator == 1:
        return _power(a, int(exponent))
    return _factor(("**", frozenset(a.items()), frozenset(b.items())))


def _factor(factor: Any, power: int = 1) -> Sum:
    return {frozenset({(factor, power)}): Fraction(1)}


def _scaled(a: Sum, by: int) -> Sum:
    return {product: by * coefficient for product, coefficient in a.items()}


def _add(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    return {key: total for key in a | b if (total := a.get(key, 0) + b.get(key, 0))}


def _order(part: Any) -> str:
    """Return a key to sort by that is the same in every process, unlike the order of a set."""
    if isinstance(part, frozenset):
        return f"{{{','.join(sorted(map(_order, part)))}}}"
    return f"({','.join(map(_order, part))})" if isinstance(part, tuple) else str(part)


def _signed(a: Sum) -> tuple[int, frozenset[Any]]:
    """Return a sign, and ±a with a positive first term. So a and -a give the same sum."""
    sign = -1 if a and a[min(a, key=_order)] < 0 else 1
    return sign, frozenset(_scaled(a, sign).items())


def _whole(a: Sum, power: int) -> Sum:
    """Return a power of a as one factor, without multiplying it out."""
    sign, positive = _signed(a)
    return _scaled(_factor(("(", positive), power), sign ** (power % 2))


def _multiply(a: Sum, b: Sum) -> Sum:
    numbers = [part for c in (*a.values(), *b.values()) for part in c.as_integer_ratio()]
    if len(a) * len(b) > _MOST_TERMS or any(n.bit_length() > _MOST_BITS for n in numbers):
        a, b = _whole(a, 1), _whole(b, 1)
    result: Sum = {}
    for first, c in a.items():
        terms = {frozenset(_add(dict(first), dict(other)).items()): c * d for other, d in b.items()}
        result = _add(result, terms)
    return result


def _power(a: Sum, exponent: int) -> Sum:
    if abs(exponent) > _HIGHEST_POWER or (exponent < 0 and len(a) != 1):
        return _whole(a, exponent)
    if exponent < 0:
        a = {frozenset((f, -power) for f, power in product): 1 / c for product, c in a.items()}
    result = {_NUMBER: Fraction(1)}
    for _ in range(abs(exponent)):
        result = _multiply(result, a)
        if len(result) > _MOST_TERMS // 8:
            return _whole(a, abs(exponent))
    return result


def _function(name: str, a: Sum) -> Sum:
    if name not in _ODD + _EVEN:
        return _factor((name, frozenset(a.items())))
    turns, sign = Fraction(0), 1
    if name in ("sin", "cos"):
        turns, a = a.get(_PI, turns), {product: c for product, c in a.items() if product != _PI}
    flip, positive = _signed(a)
    halves, turns = divmod(flip * turns, 1)  # each π in the argument changes the sign
    sign = (-1) ** (halves % 2) * (flip if name in _ODD else 1)
    return _scaled(_factor((name, positive, turns)), sign)
