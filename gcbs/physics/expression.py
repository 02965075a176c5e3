"""Arithmetic as a user types it, read into a tree. The text is never executed."""

import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import typography

# A number, a name, or (operation, operand, …). The sign is the operation "neg".
Tree = Any
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan": np.arctan,
    "step": lambda x: np.heaviside(x, 0),
    "min": np.minimum,
    "max": np.maximum,
}
FUNCTIONS = (*_FUNCTIONS, "mean")  # equations.py resolves each mean before a tree is evaluated
OF_TWO = ("min", "max")
NAME = r"[A-Za-z][A-Za-z0-9_]*"
# These limits keep reading instant, and compiling within seconds.
LONGEST_TEXT, DEEPEST_NESTING, LONGEST_CHAIN = 1000, 20, 100
LONGEST_SPELLING = 20 * LONGEST_TEXT  # No typed text grows by more when it is respelt.

_TOKEN = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{NAME}|\*\*|\S")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}
# Other names of the functions. The nearest in spelling would be a different function.
_MEANT = {
    other: f"Write {name}"
    for name, others in {
        "log": "ln",
        "sign": "sgn",
        "atan": "arctan",
        "step": "H Theta heaviside Heaviside",
        "1/cosh": "sech",
        "1/tanh": "coth",
        "1/tan": "cot",
        "log(x)/log(10)": "log10",
    }.items()
    for other in others.split()
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": lambda x, n: reduce(np.multiply, [x] * int(n)) if _is_small(n) else np.power(x, n),
    "neg": np.negative,
    **_FUNCTIONS,
}


def _is_small(exponent: Any) -> bool:
    """Whether to multiply a power out. NumPy's own takes fifty times longer for a negative base."""
    return isinstance(exponent, float) and exponent in (3, 4, 5, 6, 7, 8)


def check_length(text: str, most: int = LONGEST_TEXT) -> None:
    if len(text) > most:
        raise GcbsError(f"the text is {len(text)} characters long, and the limit is {LONGEST_TEXT}")


def parse(text: str) -> Tree:
    """Return the tree of an expression. A refusal names the first fault."""
    reader = _Reader(_TOKEN.findall(typography.plain(text)))
    tree, _ = reader.expression(0, 0)
    reader.expect("")
    return tree


def spelling(typed: str) -> str:
    """Return the one spelling of an expression as a user gave it. That may be the longer one."""
    check_length(typed, LONGEST_SPELLING)
    if (spelt := spell(parse(typed))) != typed:
        check_length(typed)
    return spelt


class _Reader:
    """Precedence climbing. Each method returns a tree and its height."""

    def __init__(self, tokens: list[str]) -> None:
        self.tokens = ["", *reversed(tokens)]

    def expect(self, wanted: str) -> None:
        if (found := self.tokens.pop()) == wanted:
            return
        if found in ("", ")"):
            raise GcbsError("the brackets do not match")
        if re.match(r"[A-Za-z0-9(]", found):
            raise GcbsError(f"an operator is missing before {found}. Write a product as 2*x")
        raise _misplaced(found)

    def expression(self, weakest: int, nesting: int) -> tuple[Tree, int]:
        if nesting > 2 * DEEPEST_NESTING:
            raise GcbsError(f"the nesting is too deep: the limit is {DEEPEST_NESTING} levels")
        tree, height = self.operand(nesting)
        while self.tokens[-1] != "neg" and _BINDING.get(self.tokens[-1], 0) > weakest:
            operation = self.tokens.pop()
            # A power binds to the right. An operand is half a level: a + (b + (c …)) has two.
            right, below = self.expression(_BINDING[operation] - (operation == "**"), nesting + 1)
            tree, height = (operation, tree, right), 1 + max(height, below)
            if height > LONGEST_CHAIN:
                raise GcbsError(f"more than {LONGEST_CHAIN} operations follow one another")
        return tree, height

    def operand(self, nesting: int) -> tuple[Tree, int]:
        token = self.tokens.pop()
        if token in ("+", "-"):
            tree, height = self.expression(_BINDING["neg"], nesting + 1)
            return (("neg", tree) if token == "-" else tree), height + 1
        if token == "(":
            inner = self.expression(0, nesting + 1)
            self.expect(")")
            return inner
        if re.match(r"\.?[0-9]", token):
            if math.isinf(float(token)):
                raise GcbsError(f"the number {token[:20]} is too large")
            return float(token), 0
        if not re.fullmatch(NAME, token):
            raise _misplaced(token)
        if token not in FUNCTIONS and self.tokens[-3:] == [")", "t", "("]:
            del self.tokens[-3:]  # F(t) is F.
        elif self.tokens[-1] == "(":
            return self.call(token, nesting)
        return token, 0

    def call(self, function: str, nesting: int) -> tuple[Tree, int]:
        if function not in FUNCTIONS:
            hint = _MEANT.get(function) or nearest(function, FUNCTIONS)
            raise GcbsError(f"unknown function {function}; a product needs its *. {hint}")
        self.expect("(")
        arguments = [self.expression(0, nesting + 1)]
        while self.tokens[-1] == "," and function in OF_TWO:
            self.tokens.pop()
            arguments.append(self.expression(0, nesting + 1))
        if function in OF_TWO and len(arguments) != 2:
            raise GcbsError(f"{function} takes two values, as in {function}(x, 1)")
        self.expect(")")
        trees, heights = zip(*arguments, strict=True)
        return (function, *trees), max(heights) + 1


def _misplaced(token: str) -> GcbsError:
    if not token:
        return GcbsError("the expression ends too early")
    if token == ",":
        return GcbsError("a comma has no meaning here. Write a decimal as 0.5")
    return GcbsError(f"{token!r} has no meaning here. Use numbers, names, + - * / ** and brackets")


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name most like this one, or lists them all."""
    known = list(known)
    by_case = {option.lower(): option for option in known}
    close = difflib.get_close_matches(name.lower(), by_case, n=1)
    return f"Did you mean {by_case[close[0]]}?" if close else f"Use one of {', '.join(known)}"


def spell(tree: Tree, weakest: int = 0) -> str:
    """Return the one spelling of a tree, which `parse` reads back as that tree."""
    if not isinstance(tree, tuple):
        return tree if isinstance(tree, str) else repr(tree).removesuffix(".0")
    operation, first = tree[:2]
    if operation in FUNCTIONS:
        return f"{operation}({', '.join(map(spell, tree[1:]))})"
    binding, power = _BINDING[operation], operation == "**"
    if operation == "neg":
        text = f"-{spell(first, binding)}"
    else:
        sign = f" {operation} " if binding == 1 else operation
        text = spell(first, binding + power) + sign + spell(tree[2], binding + 1 - 2 * power)
    return f"({text})" if binding < weakest else text


def names(tree: Tree) -> set[str]:
    if isinstance(tree, tuple):
        return set().union(*map(names, tree[1:]))
    return {tree} if isinstance(tree, str) else set()


def nodes(tree: Tree) -> Iterator[tuple[Tree, int]]:
    """Yield the tree and all of its parts, each with its depth."""
    waiting = [(tree, 0)]
    while waiting:
        yield (found := waiting.pop())
        if isinstance(found[0], tuple):
            waiting += [(operand, found[1] + 1) for operand in found[0][1:]]


def substitute(tree: Tree, replacements: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, tuple):
        return tree[0], *[substitute(operand, replacements) for operand in tree[1:]]
    return replacements.get(tree, tree)


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """Return the tree's value. Arrays broadcast, and what is undefined is NaN or infinite."""

    def value(node: Tree) -> Any:
        if isinstance(node, tuple):
            return _OPERATIONS[node[0]](*map(value, node[1:]))
        if isinstance(node, str):
            return math.pi if node == "pi" else values[node]
        return node

    with np.errstate(all="ignore"):
        return value(tree)
