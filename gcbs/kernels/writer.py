"""Trees as the lines of a kernel's source, with their numbers taken out.

The lines are in a fixed vocabulary: no character of the user's text reaches them.
"""

import math
from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import functions, lanes
from gcbs.physics.expression import OPERATIONS, Tree, evaluate, names, spell

_HIGHEST_POWER = 2**20  # to be multiplied out
_BY_STEP = "by step"  # the operation that multiplies a constant by h
_CALLED = {"**": "power", "log": "logarithm", "min": "minimum", "max": "maximum"}
_FUNCTIONS = (
    "exp logarithm power sin cos tan atan sinh cosh tanh erf sign step minimum maximum wrapped"
)
VOCABULARY = {
    **{name: getattr(functions, name) for name in _FUNCTIONS.split()},
    **{name: getattr(lanes, name) for name in ("sqrt", "like", "stack")},
}
# With these words the same source runs on NumPy's arrays.
ON_ARRAYS = {
    **{_CALLED.get(name, name): function for name, function in OPERATIONS.items()},
    "like": lambda x, value: value if isinstance(value, np.ndarray) else np.full_like(x, value),
    "stack": np.array,
}


class Writer:
    """Writes one operation a line. Each method returns the name of its result.

    The source has to define `lanes`, as an example of the precision, and `c` as the constants.
    """

    def __init__(self, values: Mapping[str, float], variables: tuple[str, ...]) -> None:
        self.values, self.variables = values, variables
        self.constants: list[float] = []
        self.lines: dict[str, str] = {}
        self.given: dict[Tree, str] = {}

    def body(
        self,
        trees: Iterable[Tree],
        given: Mapping[Tree, str],
        by_step: bool = False,
        definitions: Mapping[str, Tree] | None = None,
    ) -> tuple[list[str], list[str]]:
        """Return the lines, and the lanes of each tree. `given` is the source of what moves.

        `by_step` multiplies each by the number h. That joins the constants, and so costs nothing.
        The trees may use the `definitions`, and each of those the ones before it.
        """
        self.lines = {}
        self.given = dict(given)
        for name, tree in (definitions or {}).items():
            self.given[name] = f"like(lanes, {self.value(tree)})"
        # The compiler leaves out the addition of -0, as for a variable that has no noise.
        values = ("-0.0" if tree == 0.0 else self.value(tree, by_step) for tree in trees)
        results = [f"like(lanes, {value})" for value in values]
        return [f"{name} = {operation}" for operation, name in self.lines.items()], results

    def moves(self, tree: Tree) -> bool:
        return not names(tree).isdisjoint(self.given)

    def line(self, operation: str) -> str:
        return self.lines.setdefault(operation, f"v{len(self.lines)}")

    def constant(self, tree: Tree) -> str:
        if isinstance(tree, tuple) and tree[0] == _BY_STEP:
            return self.line(f"h * {self.constant(tree[1])}")
        if not math.isfinite(number := float(evaluate(tree, self.values))):
            raise GcbsError(f"{spell(tree)} in the equations is not a finite number.")
        self.constants.append(number)
        return self.line(f"c[{len(self.constants) - 1}]")

    def terms(self, tree: Tree, scale: Tree = 1.0) -> list[tuple[Tree, Tree]]:
        """Return pairs (constant, rest) whose products add up to scale × tree.

        Products of sums stay as they are: multiplied out, they could lose digits.
        """
        if not self.moves(tree):
            return [(_times(scale, tree), 1.0)]
        if tree in self.given:
            return [(scale, tree)]
        operation, *operands = tree
        fixed = [not self.moves(operand) for operand in operands]
        if operation in ("+", "-", "neg"):
            last = self.terms(operands[-1], scale if operation == "+" else _times(-1.0, scale))
            return last if operation == "neg" else self.terms(operands[0], scale) + last
        if operation == "*" and any(fixed):
            factor, rest = operands if fixed[0] else operands[::-1]
            return self.terms(rest, _times(scale, factor))
        if operation == "/" and fixed[1]:
            return self.terms(operands[0], ("/", scale, operands[1]))
        return [(scale, tree)]

    def value(self, tree: Tree, by_step: bool = False) -> str:
        """Write a sum. Like terms are collected, and those that all units share come first."""
        collected: dict[Tree, Tree] = {}
        for scale, rest in self.terms(tree):
            collected[rest] = ("+", collected[rest], scale) if rest in collected else scale
        powers: dict[str, dict[int, Tree]] = {}
        others = []
        for rest, scale in collected.items():
            base, exponent = rest[1:] if isinstance(rest, tuple) and rest[0] == "**" else (rest, 1)
            is_power = base in self.variables and (rest == base or rest not in self.given)
            if is_power and (whole := self.whole(exponent)) and whole > 0:
                known = powers.setdefault(base, {})
                known[whole] = ("+", known[whole], scale) if whole in known else scale
            else:
                others.append((scale, rest))
        if by_step:
            others = [((_BY_STEP, scale), rest) for scale, rest in others]
            powers = {x: {k: (_BY_STEP, c) for k, c in own.items()} for x, own in powers.items()}
        total = None
        for scale, rest in sorted(
            others, key=lambda term: bool(names(term[1]) & {*self.variables})
        ):
            total = self.add(total, scale, None if rest == 1.0 else self.factor(rest))
        for variable, scales in powers.items():
            total = self.horner(total, self.factor(variable), scales)
        return str(total)

    def add(self, total: str | None, scale: Tree, factor: str | None) -> str:
        """Write total + scale × factor, without a multiplication by ±1."""
        if factor is None:
            factor, scale = self.constant(scale), 1.0
        if scale not in (1.0, -1.0):
            factor, scale = self.line(f"{self.constant(scale)} * {factor}"), 1.0
        if total is None and scale > 0:
            return factor
        return self.line(f"{total or 0} {'+' if scale > 0 else '-'} {factor}")

    def horner(self, total: str | None, x: str, scales: dict[int, Tree]) -> str:
        """Write total + Σ scales[k] x^k."""
        above, *lower = sorted(scales, reverse=True)
        scale, inner = scales[above], None
        for k in (*lower, 0):
            step = self.power(x, above - k)
            factor = self.line(f"{inner} * {step}") if inner else step
            inner = self.add(self.constant(scales[k]) if k else total, scale, factor)
            above, scale = k, 1.0
        return str(inner)

    def whole(self, exponent: Tree) -> int | None:
        if self.moves(exponent):
            return None
        number = float(evaluate(exponent, self.values))
        return int(number) if abs(number) <= _HIGHEST_POWER and number.is_integer() else None

    def power(self, x: str, n: int) -> str:
        if n <= 0:
            return self.line(f"1 / {self.power(x, -n)}" if n else "like(lanes, 1)")
        if n == 1:
            return x
        half = self.power(x, n // 2)
        return reduce(lambda a, b: self.line(f"{a} * {b}"), [half, half, *[x] * (n % 2)])

    def factor(self, tree: Tree) -> str:
        """Write something that changes in time, and is no sum."""
        if tree in self.given:
            return self.line(self.given[tree])
        operation, a = tree[0], self.value(tree[1])
        if operation in ("*", "/"):
            return self.line(f"{a} {operation} {self.value(tree[2])}")
        if operation == "**" and (whole := self.whole(tree[2])) is not None:
            return self.power(a, whole)
        arguments = ", ".join(f"like(lanes, {v})" for v in (a, *map(self.value, tree[2:])))
        return self.line(f"{_CALLED.get(operation, operation)}({arguments})")


def _times(a: Tree, b: Tree) -> Tree:
    if isinstance(a, float) and isinstance(b, float) and abs(a) == 1:
        return a * b
    return b if a == 1.0 else ("*", a, b)
