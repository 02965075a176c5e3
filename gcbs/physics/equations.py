"""The equations that each of the N units obeys, and what is observed of them."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from gcbs.errors import GcbsError
from gcbs.physics import calculus, expression, statements
from gcbs.physics.calculus import derivative, is_mean, minus, over, plus, times, total
from gcbs.physics.expression import LONGEST_CHAIN, NAME, Tree, names, nodes

PAPER = "dx/dt = x - x**3 + theta*(S - x) + F + xi"
LINEAR = "dx/dt = -x + theta*(S - x) + F + xi"
BUILT_IN = ("S", "F", "xi", "q", "theta", "D", "N", "pi")
# Any other function, and any other noise, gives way to a user's name.
RESERVED = (
    *BUILT_IN,
    "exp",
    "tanh",
    "sin",
    "cos",
    "sqrt",
    "abs",
    "t",
    "phase",
    "A",
    "Omega",
    "duty",
)
MOST_VARIABLES, MOST_DEFINITIONS, MOST_MEANS, MOST_NOISES = 4, 20, 8, 8
# Operations, once the definitions are put in: of one line, and of what has to be differentiated.
MOST_OPERATIONS, MOST_TO_DIFFERENTIATE = 1000, 80
_NOISE = re.compile(r"xi([0-9]+|_\w+)?")
_JUMPS = ("sign", "step")


@dataclass(frozen=True)
class Equations:
    """d(variable)/dt = drift + the sum over the noises of coefficient × noise.

    The definitions have been put in. Each mean is a name, as `calculus.is_mean` describes.
    """

    text: str  # in its one spelling
    variables: tuple[str, ...]
    drifts: tuple[Tree, ...]
    noises: tuple[str, ...]  # Each unit's own come first, and then the common ones.
    coefficients: tuple[tuple[Tree, ...], ...]  # [noise][variable]
    observable: Tree
    names: frozenset[str]  # all that the text and the observable use, but for the definitions
    definitions: tuple[str, ...]

    @property
    def parameters(self) -> list[str]:
        """The names that need a value from the user."""
        return sorted(self.names - {*self.variables, *self.noises, *BUILT_IN})

    @property
    def own_noises(self) -> int:
        """How many of the noises each unit has for itself."""
        return sum(not is_common(noise) for noise in self.noises)

    @cached_property
    def noise_names(self) -> set[str]:
        """The names in the coefficients of the noises."""
        return set().union(*(names(tree) for column in self.coefficients for tree in column))

    @cached_property
    def multiplicative(self) -> bool:
        """Whether any noise depends on the state."""
        return any(name in self.variables or is_mean(name) for name in self.noise_names)

    def means_in(self, *trees: Tree) -> dict[str, Tree]:
        """Return the means that the trees hold, each with the term that a unit adds to it."""
        found = sorted(filter(is_mean, set().union(*map(names, trees))))
        return {m: self.variables[0] if m == "S" else expression.parse(m)[1] for m in found}

    @cached_property
    def ito_drifts(self) -> tuple[Tree, ...]:
        """What each variable's drift in Itô's calculus has beyond that in Stratonovich's.

        It is D times the sum over the noises of the change of a coefficient along its own noise.
        """
        return tuple(
            times("D", total(map(self._change, column, range(len(self.noises)))))
            for column in zip(*self.coefficients, strict=True)
        )

    @cached_property
    def kicks(self) -> tuple[Tree, ...]:
        """For each noise, N times what it does to the observable through one unit."""
        return tuple(self._through_means(self.observable, k) for k in range(len(self.noises)))

    def _along(self, tree: Tree, noise: int) -> Tree:
        """Return the derivative along a noise, for one unit while the means are held."""
        pairs = zip(self.variables, self.coefficients[noise], strict=True)
        return total(times(derivative(tree, variable), g) for variable, g in pairs)

    def _through_means(self, tree: Tree, noise: int) -> Tree:
        terms = self.means_in(tree).items()
        return total(times(derivative(tree, m), self._along(term, noise)) for m, term in terms)

    def _change(self, tree: Tree, noise: int) -> Tree:
        """A unit's own noise moves a mean by 1/N of its term, and a common one moves every term."""
        if noise < self.own_noises:
            return plus(self._along(tree, noise), over(self._through_means(tree, noise), "N"))
        moved = (
            times(derivative(tree, m), calculus.mean(self._along(term, noise), self.variables))
            for m, term in self.means_in(tree).items()
        )
        return plus(self._along(tree, noise), total(moved))

    def check_parameters(self, given: Iterable[str]) -> None:
        """Refuse a name without a value, and a value whose name means something else."""
        given = list(given)
        for name in given:
            if name in (*RESERVED, *self.variables, *self.definitions) or not re.fullmatch(
                NAME, name
            ):
                raise GcbsError(f"{name} cannot be the name of a parameter. Choose another")
        for name in self.parameters:
            if name not in given:
                raise self._unknown(name, given)

    def _unknown(self, name: str, given: list[str]) -> GcbsError:
        if name in RESERVED:
            return GcbsError(f"unknown name {name}: time and the drive enter only through F")
        if name == "dt":
            return GcbsError("a derivative can only stand on the left. Write out what it equals")
        # The nearest name may be another physical thing, so a hint at a noise or at θ comes second.
        if re.fullmatch(r"(eta|zeta|noise|dW|W)[0-9_]*", name):
            hint = "Give it a value there or, if it is a white noise, write xi, xi2, …"
        elif name in expression.FUNCTIONS:
            hint = f"The function needs brackets, as in {name}(x)"
        else:
            known = [*self.variables, *self.definitions, *given, *BUILT_IN]
            hint = expression.nearest(name, known)
        return GcbsError(f"unknown name {name}, which `parameters` does not give. {hint}")


def is_common(noise: str) -> bool:
    return noise.startswith("xi_common")


def parse(text: str, parameters: Iterable[str] = (), observable: str | None = None) -> Equations:
    """Return the equations of a text. Of the user's `parameters`, one may be named like a noise."""
    return _parse(text, frozenset(filter(_NOISE.fullmatch, parameters)) - {"xi"}, observable or "S")


@lru_cache(maxsize=256)
def _parse(text: str, hidden: frozenset[str], observable: str) -> Equations:
    lines = statements.read(text)
    variables = tuple(line.name for line in lines if line.is_derivative)
    defined = tuple(line.name for line in lines if not line.is_derivative)
    _check_names(variables, defined)
    seen = expression.parse(observable)
    used = names(seen).union(*(names(line.tree) for line in lines)) - {*defined}
    candidates = set(filter(_NOISE.fullmatch, used - hidden - {*variables}))

    definitions: dict[str, Tree] = {}
    sides = []
    for line in lines:
        if early := sorted(names(line.tree) & {*defined} - {*definitions}):
            raise GcbsError(
                f"{early[0]} is used before it is defined. Define it in an earlier line"
            )
        tree = _resolved(line.tree, definitions, variables, candidates)
        if line.is_derivative:
            sides.append(tree)
        else:
            definitions[line.name] = tree
    noises = sorted(candidates, key=lambda noise: (is_common(noise), noise))
    if not set().union(*map(names, sides)) & candidates:
        raise GcbsError("the noise xi is missing. Add + xi to one of the equations")
    if len(noises) > MOST_NOISES:
        raise GcbsError(f"there are {len(noises)} noises, and the limit is {MOST_NOISES}")
    coefficients = []
    for noise in noises:
        sides, column = map(list, zip(*(_split(side, noise) for side in sides), strict=True))
        coefficients.append(tuple(column))
    found = Equations(
        "; ".join(line.text for line in lines),
        variables,
        tuple(sides),
        tuple(noises),
        tuple(coefficients),
        _resolved(seen, definitions, variables, candidates),
        frozenset(used),
        defined,
    )
    _check_noise(found)
    _check_observable(found)
    return found


def _check_names(variables: tuple[str, ...], defined: tuple[str, ...]) -> None:
    for name in (*variables, *defined):
        if name in RESERVED:
            what = "variable" if name in variables else "definition"
            raise GcbsError(f"{name} cannot be the name of a {what}. Choose another")
        if (*variables, *defined).count(name) > 1:
            raise GcbsError(f"{name} is given twice. Keep one")
    if not 0 < len(variables) <= MOST_VARIABLES:
        count = len(variables)
        raise GcbsError(f"there are {count} equations. Give 1 to {MOST_VARIABLES} variables")
    if len(defined) > MOST_DEFINITIONS:
        raise GcbsError(f"there are {len(defined)} definitions; the limit is {MOST_DEFINITIONS}")


def _resolved(
    tree: Tree, definitions: Mapping[str, Tree], variables: tuple[str, ...], noises: set[str]
) -> Tree:
    """Return the tree with the definitions put in, and with names in place of its means."""

    def with_means(node: Tree) -> Tree:
        if not isinstance(node, tuple):
            return node
        operands = [with_means(operand) for operand in node[1:]]
        if node[0] != "mean":
            return node[0], *operands
        if names(operands[0]) & noises:
            raise GcbsError("a noise cannot stand inside a mean. For a shared one write xi_common")
        return _within_limits(calculus.mean(operands[0], variables))

    return _within_limits(with_means(_within_limits(expression.substitute(tree, definitions))))


def _within_limits(tree: Tree) -> Tree:
    for count, (_, depth) in enumerate(nodes(tree)):
        if count > 2 * MOST_OPERATIONS or depth > LONGEST_CHAIN + 1:
            raise GcbsError(
                f"with its definitions put in, a line has more than {MOST_OPERATIONS} operations, "
                f"or more than {LONGEST_CHAIN} that follow one another"
            )
    return tree


def _split(tree: Tree, noise: str) -> tuple[Tree, Tree]:
    """Return the trees a and b for which the tree is a + b × noise."""
    if noise not in names(tree):
        return tree, 0.0
    if tree == noise:
        return 0.0, 1.0
    operation, first, last = tree[0], tree[1], tree[-1]
    if operation in ("+", "-", "neg"):
        join = plus if operation == "+" else minus
        a, b = _split(first, noise) if operation != "neg" else (0.0, 0.0)
        c, d = _split(last, noise)
        return join(a, c), join(b, d)
    if operation in ("*", "/") and noise not in names(last):
        inner, factor = first, last
    elif operation == "*" and noise not in names(first):
        inner, factor = last, first
    else:
        raise _not_added(noise)
    join = times if operation == "*" else over
    a, b = _split(inner, noise)
    return join(a, factor), join(b, factor)


def _not_added(noise: str) -> GcbsError:
    return GcbsError(f"{noise} is white noise, so it can only be added, times a coefficient")


def _check_noise(equations: Equations) -> None:
    if products := sorted(equations.noise_names & {*equations.noises}):
        raise _not_added(products[0])
    if "F" in equations.noise_names:
        raise GcbsError("the noise depends on the drive: its coefficient cannot hold F")
    trees = [tree for column in equations.coefficients for tree in column]
    if (
        len(means := equations.means_in(*trees, *equations.drifts, equations.observable))
        > MOST_MEANS
    ):
        raise GcbsError(f"there are {len(means)} different means, and the limit is {MOST_MEANS}")
    if equations.multiplicative:
        _check_differentiable(equations, trees, "the coefficient of a noise")


def _check_observable(equations: Equations) -> None:
    tree = equations.observable
    if own := sorted(names(tree) & {*equations.variables, "q"}):
        raise GcbsError(f"the observable is made of means, so write mean({own[0]}) for {own[0]}")
    if names(tree) & {*equations.noises}:
        raise GcbsError("the observable cannot hold a white noise")
    if not equations.means_in(tree):
        raise GcbsError("the observable holds no mean over the units. Use S or mean(…)")
    _check_differentiable(equations, [tree], "the observable", may_jump=True)


def _check_differentiable(
    equations: Equations, trees: list[Tree], what: str, may_jump: bool = False
) -> None:
    for tree in (*trees, *equations.means_in(*trees).values()):
        operations = [node for node, _ in nodes(tree) if isinstance(node, tuple)]
        if len(operations) > MOST_TO_DIFFERENTIATE:
            raise GcbsError(f"{what} has more than {MOST_TO_DIFFERENTIATE} operations")
        for jump in (node for node in operations if node[0] in _JUMPS and not may_jump):
            if any(name in equations.variables or is_mean(name) for name in names(jump)):
                raise GcbsError(f"{what} cannot jump, as {jump[0]} does. Smooth it with tanh")
