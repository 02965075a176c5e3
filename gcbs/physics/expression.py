"""Arithmetic as a user types it, read into a tree. The text is never executed."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import hints, typography

# A number, a name, or (operation, operand, …). The sign is the operation "neg", and a
# derivative is a name, such as "dx/dt".
Tree = Any
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "sign")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "atan": np.arctan,
    "erf": np.vectorize(math.erf, otypes=[float]),  # SciPy's would be slow to load
    "step": lambda x: np.heaviside(x, 0),
    "min": np.minimum,
    "max": np.maximum,
}
FUNCTIONS = (*_FUNCTIONS, "mean")  # equations.py resolves each mean before a tree is evaluated
OF_TWO = ("min", "max")
# Any other function gives way to a name of the user's.
NEVER_NAMES = ("exp", "tanh", "sin", "cos", "sqrt", "abs")
NAME = r"[A-Za-z][A-Za-z0-9_]*"
# These limits keep reading instant, and compiling within seconds.
LONGEST_TEXT, DEEPEST_NESTING, LONGEST_CHAIN = 1000, 20, 100
LONGEST_SPELLING = 20 * LONGEST_TEXT  # No typed text grows by more when it is respelt.

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
DERIVATIVE = rf"d\s*{NAME}\s*(?:\(t\)\s*)?/\s*d\s*t\b"
_TOKEN = re.compile(rf"{_NUMBER}|{DERIVATIVE}|{NAME}|\*\*|\S")
_CLOSING = {"(": ")", "[": "]", "{": "}", "|": "|", "<": ">"}
_ENCLOSED = {"|": "abs", "<": "mean"}  # brackets that stand for a function
_GROUPING = ("(", "[", "{")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "**": 4}
OPERATIONS: dict[str, Callable[..., Any]] = {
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
        if found in ("", ")", "]", "}"):
            raise GcbsError("the brackets do not match")
        if re.match(r"[A-Za-z0-9({|]", found):
            raise GcbsError(f"an operator is missing before {found}. Write a product as 2*x")
        raise hints.misplaced(found)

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
        if token in _CLOSING:
            tree, height = self.expression(0, nesting + 1)
            self.expect(_CLOSING[token])
            return ((_ENCLOSED[token], tree), height + 1) if token in _ENCLOSED else (tree, height)
        if re.match(r"\.?[0-9]", token):
            if math.isinf(float(token)):
                raise GcbsError(f"the number {token[:20]} is too large")
            return float(token), 0
        if re.fullmatch(DERIVATIVE, token):
            token = re.sub(r"\s|\(t\)", "", token)
        elif not re.fullmatch(NAME, token):
            raise hints.misplaced(token)
        if token in FUNCTIONS:
            return self.function(token, nesting)
        if self.tokens[-3:] == [")", "t", "("]:
            del self.tokens[-3:]  # F(t) is F.
        elif self.tokens[-2:] == ["t", "("]:
            raise hints.at_another_time(token)
        elif self.tokens[-1] == "(":
            raise hints.unknown_function(token, FUNCTIONS)
        return token, 0

    def function(self, function: str, nesting: int) -> tuple[Tree, int]:
        """Read on after a function's name. Without a bracket it is a name of the user's."""
        if self.tokens[-1] not in _GROUPING:
            if re.match(r"[A-Za-z0-9|<]", self.tokens[-1]):
                raise GcbsError(f"the function {function} needs brackets, as in {function}(x)")
            if self.tokens[-1] == "**" and function in NEVER_NAMES:
                raise GcbsError(f"write a power of {function} as {function}(x)**2")
            return function, 0
        closing = _CLOSING[self.tokens.pop()]
        arguments = [self.expression(0, nesting + 1)]
        while self.tokens[-1] == "," and function in OF_TWO:
            self.tokens.pop()
            arguments.append(self.expression(0, nesting + 1))
        if function in OF_TWO and len(arguments) != 2:
            raise GcbsError(f"{function} takes two values, as in {function}(x, 1)")
        self.expect(closing)
        trees, heights = zip(*arguments, strict=True)
        return (function, *trees), max(heights) + 1


def is_derivative(name: str) -> bool:
    return name.endswith("/dt")


def spell(tree: Tree, weakest: int = 0) -> str:
    """Return the one spelling of a tree, which `parse` reads back as that tree."""
    if isinstance(tree, str):
        return f"({tree})" if is_derivative(tree) and weakest > _BINDING["/"] else tree
    if not isinstance(tree, tuple):
        return repr(tree).removesuffix(".0")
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
            return OPERATIONS[node[0]](*map(value, node[1:]))
        if isinstance(node, str):
            return math.pi if node == "pi" else values[node]
        return node

    with np.errstate(all="ignore"):
        return value(tree)
