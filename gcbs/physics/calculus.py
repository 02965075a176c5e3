"""Sums, derivatives and means of expressions, as trees without needless zeros and ones."""

from collections.abc import Collection, Iterable
from functools import reduce

from gcbs.errors import GcbsError
from gcbs.physics.expression import Tree, names, parse, spell, substitute

_MOST_PRODUCTS = 32  # into which the content of one mean is multiplied out
_SLOPES = {
    name: parse(slope)
    for name, slope in {
        "exp": "exp(a)",
        "log": "1/a",
        "sqrt": "0.5/sqrt(a)",
        "sin": "cos(a)",
        "cos": "-sin(a)",
        "tan": "1 + tan(a)**2",
        "atan": "1/(1 + a**2)",
        "sinh": "cosh(a)",
        "cosh": "sinh(a)",
        "tanh": "1 - tanh(a)**2",
        "erf": "2/sqrt(pi)*exp(-a**2)",
        "abs": "sign(a)",
        "sign": "0",
        "step": "0",
    }.items()
}


def plus(a: Tree, b: Tree) -> Tree:
    return b if a == 0 else a if b == 0 else ("+", a, b)


def minus(a: Tree, b: Tree) -> Tree:
    return a if b == 0 else ("neg", b) if a == 0 else ("-", a, b)


def times(a: Tree, b: Tree) -> Tree:
    return 0.0 if 0 in (a, b) else b if a == 1 else a if b == 1 else ("*", a, b)


def over(a: Tree, b: Tree) -> Tree:
    return a if a == 0 or b == 1 else ("/", a, b)


def total(trees: Iterable[Tree]) -> Tree:
    return reduce(plus, trees, 0.0)


def derivative(tree: Tree, name: str) -> Tree:
    """Return the partial derivative. That of a jump is taken for 0."""
    if not isinstance(tree, tuple):
        return float(tree == name)
    operation, a, b = tree[0], tree[1], tree[-1]
    da, db = (derivative(operand, name) for operand in (a, b if len(tree) == 3 else 0.0))
    match operation:
        case "+":
            return plus(da, db)
        case "-":
            return minus(da, db)
        case "neg":
            return minus(0.0, da)
        case "*":
            return plus(times(da, b), times(a, db))
        case "/":
            return over(minus(da, times(tree, db)), b)
        case "**":
            by_base = times(times(b, ("**", a, ("-", b, 1.0))), da)
            return plus(by_base, times(times(tree, ("log", a)), db))
        case "min" | "max":
            takes_b = ("step", ("-", a, b) if operation == "min" else ("-", b, a))
            return plus(da, times(takes_b, minus(db, da)))
    return times(substitute(_SLOPES[operation], {"a": a}), da)


def linear_parts(tree: Tree, name: str) -> tuple[Tree, Tree] | None:
    """Return the trees a and b for which the tree is a + b × name; None if it is not linear."""
    if name not in names(tree):
        return tree, 0.0
    if tree == name:
        return 0.0, 1.0
    operation = tree[0]
    first = linear_parts(tree[1], name) if len(tree) == 3 else (0.0, 0.0)
    last = linear_parts(tree[-1], name)
    if first is None or last is None:
        return None
    if operation in ("+", "-", "neg"):
        join = plus if operation == "+" else minus
        return join(first[0], last[0]), join(first[1], last[1])
    if operation in ("*", "/") and name not in names(tree[2]):
        join = times if operation == "*" else over
        return join(first[0], tree[2]), join(first[1], tree[2])
    if operation == "*" and name not in names(tree[1]):
        return times(last[0], tree[1]), times(last[1], tree[1])
    return None


def is_mean(name: str) -> bool:
    """In a tree, a mean is a name: S, or the text of the call, such as `mean(cos(x))`."""
    return name == "S" or name.startswith("mean(")


def mean(tree: Tree, variables: tuple[str, ...]) -> Tree:
    """Return the mean over the units, in terms of means that hold neither F nor another mean."""

    def of(own: Tree) -> Tree:
        return own if own == 1 else "S" if own == variables[0] else f"mean({spell(own)})"

    products = _separated(tree, {*variables, "q"})
    return total(times(shared, of(own)) for shared, own in products)


def _separated(tree: Tree, own: Collection[str]) -> list[tuple[Tree, Tree]]:
    """Return pairs whose products add up to the tree: what all units share, and a unit's own."""
    if names(tree).isdisjoint(own):
        return [(tree, 1.0)]
    if not any(name == "F" or is_mean(name) for name in names(tree)):
        return [(1.0, tree)]
    operation, a, b = tree[0], tree[1], tree[-1]
    if operation == "**" and b in (2, 3, 4):
        return _separated(("*", a, a if b == 2 else ("**", a, b - 1)), own)
    if operation in ("+", "-", "neg"):
        last = [(s if operation == "+" else ("neg", s), o) for s, o in _separated(b, own)]
        return last if operation == "neg" else _separated(a, own) + last
    if operation in ("*", "/"):
        left, right = _separated(a, own), _separated(b, own)
        join = times if operation == "*" else over
        if len(left) * len(right) <= _MOST_PRODUCTS and (operation == "*" or len(right) == 1):
            return [(join(s, t), join(o, p)) for s, o in left for t, p in right]
    raise GcbsError(
        "inside a mean, F and other means can only be factors. Take them out, as in "
        "mean(sin(x - S)) = mean(sin(x))*cos(S) - mean(cos(x))*sin(S)"
    )
