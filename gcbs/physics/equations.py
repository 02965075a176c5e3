"""The equations that each of the N units obeys, from their text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from gcbs.errors import GcbsError
from gcbs.physics import expression
from gcbs.physics.expression import FUNCTIONS, NAME, Tree, names

PAPER = "dx/dt = x - x**3 + theta*(S - x) + F + xi"
LINEAR = "dx/dt = -x + theta*(S - x) + F + xi"
MOST_VARIABLES = 4
BUILT_IN = ("S", "F", "xi", "q", "theta", "D", "N", "pi")
RESERVED = (*BUILT_IN, *FUNCTIONS, "t", "phase", "A", "Omega", "duty")
_LEFT = re.compile(rf"\s*d\s*({NAME})\s*/\s*d\s*t\s*")


@dataclass(frozen=True)
class Equations:
    """d(variable)/dt = drift + noise × xi, for each variable of a unit."""

    text: str  # in its one spelling
    variables: tuple[str, ...]
    drifts: tuple[Tree, ...]
    noises: tuple[Tree, ...]

    @property
    def names(self) -> set[str]:
        return set().union(*map(names, self.drifts + self.noises))

    @property
    def parameters(self) -> list[str]:
        """The names that need a value from the user."""
        return sorted(self.names - {*self.variables, *BUILT_IN})

    def check_parameters(self, given: Iterable[str]) -> None:
        """Refuse a name without a value, and a value whose name means something else."""
        given = list(given)
        for name in given:
            if name in (*RESERVED, *self.variables) or not re.fullmatch(NAME, name):
                raise GcbsError(f"{name} cannot be the name of a parameter. Choose another")
        for name in self.parameters:
            if name in RESERVED:
                raise GcbsError(f"unknown name {name}: time and the drive enter only through F")
            if name not in given:
                hint = expression.nearest(name, [*self.variables, *given, *BUILT_IN])
                raise GcbsError(f"unknown name {name}, which `parameters` does not give. {hint}")


@lru_cache(maxsize=256)
def parse(text: str) -> Equations:
    """Return the equations of a text, which has one a line or `;` between them."""
    text = re.sub("#.*", "", text)
    expression.check_length(text)
    sides: dict[str, Tree] = {}
    for line in filter(str.strip, re.split(r"[;\n\r]", text)):
        left, equals, right = line.partition("=")
        if not (found := _LEFT.fullmatch(left)) or not equals:
            raise GcbsError(f"{line.strip()[:40]!r} is no equation. Write it as dx/dt = …")
        if (variable := found[1]) in RESERVED:
            raise GcbsError(f"{variable} cannot be the name of a variable. Choose another")
        if variable in sides:
            raise GcbsError(f"d{variable}/dt is given twice. Keep one")
        if "=" in right:
            raise GcbsError(f"d{variable}/dt has a second =. Put ; between two equations")
        try:
            sides[variable] = expression.parse(right)
        except GcbsError as error:
            raise GcbsError(f"in d{variable}/dt, {error}") from None
    if not 0 < len(sides) <= MOST_VARIABLES:
        raise GcbsError(f"there are {len(sides)} equations. Give 1 to {MOST_VARIABLES} variables")
    if not any("xi" in names(side) for side in sides.values()):
        raise GcbsError("the noise xi is missing. Add + xi to one of the equations")
    drifts, noises = zip(*map(_split, sides.values()), strict=True)
    if moving := sorted(set().union(*map(names, noises)) & {*sides, "S", "F"}):
        what = "the drive" if moving == ["F"] else "the state"
        raise GcbsError(
            f"the noise depends on {what}: xi is multiplied by {moving[0]}. "
            "Only additive noise is supported"
        )
    spelt = "; ".join(f"d{name}/dt = {expression.spell(side)}" for name, side in sides.items())
    return Equations(spelt, tuple(sides), drifts, noises)


def _split(tree: Tree) -> tuple[Tree, Tree]:
    """Return the trees a and b for which the tree is a + b xi."""
    if tree == "xi":
        return 0.0, 1.0
    if "xi" not in names(tree):
        return tree, 0.0
    operation, operands = tree[0], tree[1:]
    noisy = ["xi" in names(operand) for operand in operands]
    if operation in ("+", "-", "neg"):
        pairs = zip(*map(_split, operands), strict=True)
    elif (operation in ("*", "/") and not noisy[1]) or (operation == "*" and not noisy[0]):
        inner, other = operands if noisy[0] else operands[::-1]
        pairs = zip(_split(inner), (other, other), strict=True)
    else:
        raise GcbsError("xi is white noise, so it can only be added, times a constant")
    a, b = (_joined(operation, *pair) for pair in pairs)
    return a, b


def _joined(operation: str, a: Tree, b: Tree = None) -> Tree:
    """Return the tree of the operation, without the zeros that `_split` leaves."""
    if a == 0 and operation in ("neg", "*", "/"):
        return 0.0
    if operation in ("+", "-") and 0 in (a, b):
        return a if b == 0 else b if operation == "+" else ("neg", b)
    return (operation, a) if b is None else (operation, a, b)
