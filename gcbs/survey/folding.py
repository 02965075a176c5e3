"""Expressions with their numbers folded together, so that a change of units costs no digits.

With x = 310 + 0.02 u, the expression ((x - 310)/0.02)**3 becomes u**3. Large offsets cancel once,
here and in double precision. Large and small factors gather in front of each term, and leave
operands of order 1 behind.
"""

import math
from collections.abc import Mapping
from typing import Any

from gcbs.physics.calculus import minus, plus, times
from gcbs.physics.expression import Tree, evaluate

# Each term with its coefficient. A term is ONE, a name, or (operation, operand, …), where each
# operand is the items of another sum.
Sum = dict[Any, float]
ONE = 1
# Two numbers cancel exactly if they differ by no more than a few roundings.
_ROUNDING = 4e-15
# The digits that a linear operand keeps. Two that mirror each other but for rounding then do so
# exactly, which lets a symmetry be proven.
_DIGITS = 11


def fold(tree: Tree, given: Mapping[str, Sum]) -> Sum:
    """Return the tree as a sum. A name that is not `given` stays as it is."""
    if isinstance(tree, str):
        return number(math.pi) if tree == "pi" else given.get(tree, {tree: 1.0})
    if not isinstance(tree, tuple):
        return number(tree)
    operation = tree[0]
    operands = [fold(operand, given) for operand in tree[1:]]
    first = operands[0]
    last = operands[-1]
    if all(map(is_number, operands)):
        return number(evaluate((operation, *map(offset, operands)), {}))
    if operation == "neg":
        return scaled(first, -1)
    if operation in ("+", "-"):
        return add(first, scaled(last, 1 if operation == "+" else -1))
    if operation == "*" and is_number(first):
        return scaled(last, offset(first))
    if operation == "*" and is_number(last):
        return scaled(first, offset(last))
    if operation == "/" and is_number(last):
        return scaled(first, 1 / offset(last) if last else math.inf)
    return _nonlinear(operation, operands)


def _nonlinear(operation: str, operands: list[Sum]) -> Sum:
    """Return one term. Where the operation allows it, the sizes of the operands go in front."""
    sizes = [size(operand) or 1.0 for operand in operands]
    if operation in ("min", "max"):
        sizes = [max(map(size, operands))] * 2
    elif operation == "**" and is_number(operands[1]):
        sizes[1] = 1.0
    elif operation not in ("*", "/", "sqrt", "abs", "sign", "step", "log"):
        return {(operation, *(tuple(operand.items()) for operand in operands)): 1.0}
    units = [scaled(operand, 1 / own) for operand, own in zip(operands, sizes, strict=True)]
    term = (operation, *(tuple(unit.items()) for unit in units))
    if operation == "log":
        return add({term: 1.0}, number(math.log(sizes[0])))
    if operation == "**":
        sizes[1] = offset(operands[1])
    return {term: float(evaluate((operation, *sizes), {}))}


def number(value: float) -> Sum:
    return {ONE: float(value)} if value else {}


def is_number(a: Sum) -> bool:
    return a.keys() <= {ONE}


def offset(a: Sum) -> float:
    return a.get(ONE, 0.0)


def size(a: Sum) -> float:
    """Return the largest coefficient."""
    return max(map(abs, a.values()), default=0.0)


def scaled(a: Sum, factor: float) -> Sum:
    return {term: coefficient * factor for term, coefficient in a.items() if factor}


def add(a: Sum, b: Sum) -> Sum:
    """Return a + b, without the terms that cancel."""
    total = {}
    for term in a | b:
        coefficient = a.get(term, 0.0) + b.get(term, 0.0)
        if not abs(coefficient) <= _ROUNDING * abs(a.get(term, 0.0)) < math.inf:
            total[term] = coefficient
    return total


def tree_of(a: Sum) -> Tree:
    """Return the sum as a tree that `spell` can write."""
    found: Tree = 0.0
    for term, coefficient in a.items():
        join = plus if coefficient > 0 else minus
        found = join(found, times(abs(coefficient), _tree_of_term(term)))
    return found


def _tree_of_term(term: Any) -> Tree:
    if not isinstance(term, tuple):
        return 1.0 if term == ONE else term
    return term[0], *(tree_of(_rounded(dict(operand))) for operand in term[1:])


def _rounded(a: Sum) -> Sum:
    if is_number(a) or any(isinstance(term, tuple) for term in a):
        return a
    return {term: float(f"{coefficient:.{_DIGITS}g}") for term, coefficient in a.items()}
