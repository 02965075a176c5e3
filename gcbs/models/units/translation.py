"""A unit's equations as a kernel's source, with their numbers taken out.

The source is written from the checked tree, in a fixed vocabulary: no character of the user's text
reaches it. Equations of one form give one source, whatever their values, and so compile once.
"""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import Any

from gcbs.errors import GcbsError
from gcbs.kernels import functions, lanes
from gcbs.kernels.compile import jitable
from gcbs.models.units import scheme
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, evaluate, names, spell

_HIGHEST_POWER = 2**20  # to be multiplied out
_TEMPLATE = """
def drift(u, S, F, q, c):
    q = like(S, q)
{drift}

def noise(S, q, c):
    q = like(S, q)
{noise}

def step(x, work, xi, p, dt, F):
    return units_step(drift, noise, x, work, xi, p, dt, F)
"""
_VOCABULARY = {
    **{name: getattr(functions, name) for name in ("exp", "tanh", "sin", "cos", "power")},
    **{name: getattr(lanes, name) for name in ("sqrt", "like", "part", "stack")},
    "units_step": scheme.step,
}


def translate(dynamics: Dynamics) -> tuple[Callable[..., Any], tuple[float, ...]]:
    """Return the step of the units, and the constants that it takes."""
    writer = _Writer(dynamics)
    equations = dynamics.equations
    source = _TEMPLATE.format(
        drift=writer.body(equations.drifts), noise=writer.body(equations.noises)
    )
    return _defined(source), (*writer.constants, 0.0)  # numba cannot type an empty tuple as floats


@cache
def _defined(source: str) -> Callable[..., Any]:
    scope: dict[str, Any] = _VOCABULARY | {"__name__": __name__}
    exec(source, scope)
    for name in ("drift", "noise", "step"):
        jitable(scope[name]).source = source  # type: ignore[attr-defined]
    return scope["step"]


class _Writer:
    """Writes one operation a line. Each method returns the name of its result."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.values, self.variables = dynamics.values, dynamics.equations.variables
        self.moving = {*self.variables, "S", "F", "q"}
        self.constants: list[float] = []
        self.lines: dict[str, str] = {}

    def body(self, trees: tuple[Tree, ...]) -> str:
        self.lines = {}
        results = ", ".join(f"like(S, {self.value(tree)})" for tree in trees)
        lines = [f"    {name} = {operation}\n" for operation, name in self.lines.items()]
        return f"{''.join(lines)}    return stack(({results},))"

    def line(self, operation: str) -> str:
        return self.lines.setdefault(operation, f"v{len(self.lines)}")

    def constant(self, tree: Tree) -> str:
        if not math.isfinite(number := float(evaluate(tree, self.values))):
            raise GcbsError(f"{spell(tree)} in the equations is not a finite number.")
        self.constants.append(number)
        return self.line(f"c[{len(self.constants) - 1}]")

    def terms(self, tree: Tree, scale: Tree = 1.0) -> list[tuple[Tree, Tree]]:
        """Return pairs (constant, rest) whose products add up to scale × tree.

        Products of sums stay as they are: multiplied out, they could lose digits.
        """
        if not names(tree) & self.moving:
            return [(_times(scale, tree), 1.0)]
        operation, *operands = tree if isinstance(tree, tuple) else ("name",)
        fixed = [not names(operand) & self.moving for operand in operands]
        if operation in ("+", "-", "neg"):
            last = self.terms(operands[-1], scale if operation == "+" else _times(-1.0, scale))
            return last if operation == "neg" else self.terms(operands[0], scale) + last
        if operation == "*" and any(fixed):
            factor, rest = operands if fixed[0] else operands[::-1]
            return self.terms(rest, _times(scale, factor))
        if operation == "/" and fixed[1]:
            return self.terms(operands[0], ("/", scale, operands[1]))
        return [(scale, tree)]

    def value(self, tree: Tree) -> str:
        """Write a sum. Like terms are collected, and those that all units share come first."""
        collected: dict[Tree, Tree] = {}
        for scale, rest in self.terms(tree):
            collected[rest] = ("+", collected[rest], scale) if rest in collected else scale
        powers: dict[str, dict[int, Tree]] = {}
        others = []
        for rest, scale in collected.items():
            base, exponent = rest[1:] if isinstance(rest, tuple) and rest[0] == "**" else (rest, 1)
            if base in self.variables and (whole := self.whole(exponent)) and whole > 0:
                known = powers.setdefault(base, {})
                known[whole] = ("+", known[whole], scale) if whole in known else scale
            else:
                others.append((scale, rest))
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
        if names(exponent) & self.moving:
            return None
        number = float(evaluate(exponent, self.values))
        return int(number) if abs(number) <= _HIGHEST_POWER and number.is_integer() else None

    def power(self, x: str, n: int) -> str:
        if n <= 0:
            return self.line(f"1 / {self.power(x, -n)}" if n else "like(S, 1)")
        if n == 1:
            return x
        half = self.power(x, n // 2)
        return reduce(lambda a, b: self.line(f"{a} * {b}"), [half, half, *[x] * (n % 2)])

    def factor(self, tree: Tree) -> str:
        """Write something that changes in time, and is no sum."""
        if tree in self.variables:
            return self.line(f"part(u, {self.variables.index(tree)})")
        if isinstance(tree, str):
            return {"S": "S", "F": "F", "q": "q"}[tree]
        operation, a = tree[0], self.value(tree[1])
        if len(tree) == 2:
            return self.line(f"{operation}({a})")
        if operation != "**":
            return self.line(f"{a} {operation} {self.value(tree[2])}")
        if (whole := self.whole(tree[2])) is not None:
            return self.power(a, whole)
        return self.line(f"power(like(S, {a}), like(S, {self.value(tree[2])}))")


def _times(a: Tree, b: Tree) -> Tree:
    if isinstance(a, float) and isinstance(b, float) and abs(a) == 1:
        return a * b
    return b if a == 1.0 else ("*", a, b)
