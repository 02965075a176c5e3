"""Polynomials with exact coefficients, for deriving the equations of moments.

A factor is a name, or any tree that is not multiplied out, such as exp(S). Unlike the proofs of
algebra.py, an expansion here is either complete in the chosen variables, or refused.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import reduce

from gcbs.errors import GcbsError
from gcbs.physics.calculus import over, times
from gcbs.physics.expression import Tree, evaluate, names, spell

Number = int | Fraction
Monomial = frozenset[tuple[Tree, int]]  # each factor with its power, which may be negative
ONE: Monomial = frozenset()
_MOST_PRODUCTS = 20_000  # of terms, in one multiplication. They take a tenth of a second.
_HIGHEST_POWER = 32
# A coefficient that would have more terms stays whole. That is shorter, and keeps its digits.
_MOST_IN_COEFFICIENT = 4


class Polynomial:
    """A sum of monomials, each with a number. It is never changed."""

    def __init__(self, terms: Iterable[tuple[Monomial, Number]] = ()) -> None:
        collected: dict[Monomial, Number] = {}
        for monomial, number in terms:
            collected[monomial] = collected.get(monomial, 0) + number
        self.terms = {monomial: number for monomial, number in collected.items() if number}

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return total([self, other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return total([self, other * -1])

    def __mul__(self, other: "Polynomial | Number") -> "Polynomial":
        if not isinstance(other, Polynomial):
            return Polynomial((monomial, a * other) for monomial, a in self.terms.items())
        if (count := len(self.terms) * len(other.terms)) > _MOST_PRODUCTS:
            raise GcbsError(f"a product has {count} terms, and the limit is {_MOST_PRODUCTS}")
        return Polynomial(
            (_product(first, second), a * b)
            for first, a in self.terms.items()
            for second, b in other.terms.items()
        )

    def __pow__(self, power: int) -> "Polynomial":
        """Return a whole power. Only a single term has a negative one."""
        if power >= 0:
            return reduce(Polynomial.__mul__, [self] * power, constant(1))
        ((monomial, number),) = self.terms.items()
        inverse = frozenset((tree, -own) for tree, own in monomial)
        return Polynomial([(inverse, 1 / Fraction(number))]) ** -power

    @property
    def names(self) -> set[str]:
        """All that it holds, also within its factors."""
        factors = {tree for monomial in self.terms for tree, _ in monomial}
        return set().union(*map(names, factors))

    def derivative(self, name: str) -> "Polynomial":
        """Return that by a name which stands in no other factor."""
        lowered = frozenset({(name, -1)})
        return Polynomial(
            (_product(monomial, lowered), number * dict(monomial).get(name, 0))
            for monomial, number in self.terms.items()
        )

    def collected(self, chosen: Callable[[Tree], bool]) -> dict[Monomial, "Polynomial"]:
        """Return the coefficient of each monomial of the chosen factors."""
        groups: dict[Monomial, list[tuple[Monomial, Number]]] = {}
        for monomial, number in self.terms.items():
            key = frozenset(pair for pair in monomial if chosen(pair[0]))
            groups.setdefault(key, []).append((monomial - key, number))
        return {key: Polynomial(groups[key]) for key in sorted(groups, key=rank)}

    def tree(self, moves: Callable[[Tree], bool]) -> Tree:
        """Return it as a tree of few operations, in which only some factors change in time.

        This is Horner's rule: of those factors, the one in the most terms is taken out first.
        """
        left = dict(self.terms)
        parts = []
        while counts := Counter(tree for own in left for tree, power in own if power > 0):
            candidates = sorted(filter(moves, counts), key=spell)
            if not candidates:
                break
            chosen = max(candidates, key=counts.__getitem__)
            taken = [own for own in left if dict(own).get(chosen, 0) > 0]
            inner = Polynomial((own, left.pop(own)) for own in taken) * factor(chosen, -1)
            parts.append(times(inner.tree(moves), chosen))
        ranked = sorted(left, key=rank)
        return _sum([*(_tree_of(own, _rounded(left[own])) for own in ranked), *parts])


def constant(number: Number) -> Polynomial:
    return Polynomial([(ONE, number)])


def factor(tree: Tree, power: int = 1) -> Polynomial:
    """Return the polynomial that is a power of this one factor."""
    return Polynomial([(frozenset({(tree, power)}), 1)] if power else [(ONE, 1)])


def total(parts: Iterable[Polynomial]) -> Polynomial:
    return Polynomial(term for part in parts for term in part.terms.items())


def rank(monomial: Monomial) -> tuple[int, list[tuple[str, int]]]:
    """Return a key that sorts by degree, and alike in every process, unlike the order of a set."""
    degree = sum(abs(power) for _, power in monomial)
    return degree, sorted((spell(tree), -power) for tree, power in monomial)


def expand(
    tree: Tree, variables: Mapping[str, Polynomial], exponents: Mapping[str, float]
) -> Polynomial:
    """Return the tree multiplied out, with these polynomials in place of its variables.

    `exponents` has the values of the parameters that stand in one. A refusal names the term.
    """
    if isinstance(tree, str):
        return variables[tree] if tree in variables else factor(tree)
    if not isinstance(tree, tuple):
        exact = Fraction(repr(tree))
        return constant(exact.numerator if exact.denominator == 1 else exact)
    operation = tree[0]
    is_coefficient = names(tree).isdisjoint(variables)
    found = None
    if operation in ("+", "-", "neg", "*", "/"):
        found = _arithmetic(tree, variables, exponents)
    elif operation == "**":
        found = _power(tree, variables, exponents)
    if is_coefficient and (found is None or len(found.terms) > _MOST_IN_COEFFICIENT):
        return factor(tree)
    if found is None:
        own = ", ".join(sorted(names(tree) & {*variables}))
        raise GcbsError(f"{spell(tree)} is not a polynomial in {own}")
    return found


def _arithmetic(
    tree: Tree, variables: Mapping[str, Polynomial], exponents: Mapping[str, float]
) -> Polynomial | None:
    """Return a sum, a product or a quotient; None if it divides by a variable."""
    operation = tree[0]
    if operation == "/" and not names(tree[2]).isdisjoint(variables):
        return None
    first, *others = (expand(operand, variables, exponents) for operand in tree[1:])
    if operation == "neg":
        return first * -1
    (second,) = others
    if operation == "/":
        return first * (second**-1 if len(second.terms) == 1 else factor(tree[2], -1))
    if operation == "*":
        return first * second
    return first + second if operation == "+" else first - second


def _power(
    tree: Tree, variables: Mapping[str, Polynomial], exponents: Mapping[str, float]
) -> Polynomial | None:
    """Return a power; None unless its exponent is a whole number that can be multiplied out."""
    _, base, exponent = tree
    is_coefficient = names(base).isdisjoint(variables)
    if not names(exponent) <= (set() if is_coefficient else {*exponents}):
        return None
    power = float(evaluate(exponent, exponents))
    if not power.is_integer() or (power < 0 and not is_coefficient):
        return None
    inner = expand(base, variables, exponents)
    if is_coefficient and (len(inner.terms) != 1 or abs(power) > _HIGHEST_POWER):
        return factor(base, int(power))
    if power > _HIGHEST_POWER:
        raise GcbsError(f"{spell(tree)} has a power above the limit of {_HIGHEST_POWER}")
    return inner ** int(power)


def _product(first: Monomial, second: Monomial) -> Monomial:
    if not (first and second):
        return first or second
    powers = dict(first)
    for tree, power in second:
        powers[tree] = powers.get(tree, 0) + power
    return frozenset(pair for pair in powers.items() if pair[1])


def _tree_of(monomial: Monomial, number: float) -> Tree:
    """Return one term, with its negative powers in a denominator."""
    above: Tree = number
    below: Tree = 1.0
    for tree, power in sorted(monomial, key=lambda pair: spell(pair[0])):
        raised = tree if abs(power) == 1 else ("**", tree, float(abs(power)))
        if power > 0:
            above = times(above, raised)
        else:
            below = times(below, raised)
    return over(above, below)


def _rounded(number: Number) -> float:
    try:
        return float(number)
    except OverflowError:
        raise GcbsError("a number in the equations is too large, once multiplied out") from None


def _sum(trees: list[Tree]) -> Tree:
    """Return a sum in halves, so that the depth of its tree stays small."""
    if len(trees) <= 1:
        return trees[0] if trees else 0.0
    half = len(trees) // 2
    return "+", _sum(trees[:half]), _sum(trees[half:])
