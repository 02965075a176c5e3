"""The equations that each of the N units obeys, and what is observed of them."""

import itertools
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from gcbs.errors import GcbsError
from gcbs.physics import calculus, expression, hints, statements, velocities
from gcbs.physics.calculus import derivative, is_mean, over, plus, times, total
from gcbs.physics.expression import LONGEST_CHAIN, NAME, Tree, is_derivative, names, nodes

PAPER = "dx/dt = x - x**3 + theta*(S - x) + F + xi"
LINEAR = "dx/dt = -x + theta*(S - x) + F + xi"
BUILT_IN = ("S", "F", "xi", "q", "theta", "D", "N", "pi")
# Any other function, and any other noise, gives way to a user's name.
RESERVED = (*BUILT_IN, *expression.NEVER_NAMES, "t", "phase", "A", "Omega", "duty")
_PHASES = ("theta", "phase")  # A variable may take these too, since papers name angles so.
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
    names: frozenset[str]  # all that the text and the observable use, but for their own names
    definitions: tuple[str, ...]

    @property
    def parameters(self) -> list[str]:
        """The names that need a value from the user."""
        return sorted(self.names - {*self.noises, *BUILT_IN})

    @property
    def own_noises(self) -> int:
        """How many of the noises each unit has for itself."""
        return sum(not is_common(noise) for noise in self.noises)

    @cached_property
    def sides(self) -> tuple[Tree, ...]:
        """The whole right-hand sides, with their noises."""
        rows = zip(self.drifts, *self.coefficients, strict=True)
        return tuple(total([drift, *map(times, row, self.noises)]) for drift, *row in rows)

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

    def check_calculus(self, stated: str | None) -> None:
        """Refuse to do without one, where it makes a difference."""
        if self.multiplicative and not stated:
            raise GcbsError(
                "the noise depends on the state, so the equations can be read in two ways. Add "
                "calculus: ito or calculus: stratonovich"
            )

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
        if name in expression.FUNCTIONS:
            return GcbsError(f"the function {name} needs brackets, as in {name}(x)")
        if name in RESERVED:
            return GcbsError(
                f"unknown name {name}: time and the drive enter only through F. For A*sin(Omega*t) "
                "write F, and set waveform: sine"
            )
        known = [*self.variables, *self.definitions, *given, *BUILT_IN]
        return hints.unknown_name(name, self.variables, known)


def is_common(noise: str) -> bool:
    return noise.startswith("xi_common")


def parse(
    text: str,
    parameters: Iterable[str] = (),
    observable: str | None = None,
    calculus: str | None = None,
) -> Equations:
    """Return the equations of a text. Of the user's `parameters`, one may be named like a noise.

    The calculus enters only an observable that holds a derivative, such as mean(dx/dt).
    """
    hidden = frozenset(filter(_NOISE.fullmatch, parameters)) - {"xi"}
    return _parse(text, hidden, observable or "S", calculus == "ito")


@lru_cache(maxsize=256)
def _parse(text: str, hidden: frozenset[str], observable: str, is_ito: bool) -> Equations:
    lines = statements.read(text)
    variables = tuple(line.name for line in lines if line.is_derivative)
    defined = tuple(line.name for line in lines if not line.is_derivative)
    for line in () if variables else lines:
        statements.refuse_differential(line.text)
    _check_names(variables, defined)
    seen = expression.parse(observable)
    used = names(seen).union(*(names(line.tree) for line in lines))
    used = {name for name in used - {*defined, *variables} if not is_derivative(name)}
    candidates = set(filter(_NOISE.fullmatch, used - hidden))

    definitions: dict[str, Tree] = {}
    sides = []
    for line in lines:
        if early := sorted(names(line.tree) & {*defined} - {*definitions}):
            raise GcbsError(
                f"{early[0]} is used before it is defined. Define it in an earlier line"
            )
        tree = _within_limits(expression.substitute(line.tree, definitions))
        # A definition that holds a derivative is resolved with the observable.
        if not (derivatives := sorted(filter(is_derivative, names(tree)))):
            tree = _resolved(tree, variables, candidates)
        elif line.is_derivative:
            raise statements.only_observed(derivatives[0])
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
        "S",
        frozenset(used),
        defined,
    )
    _check_noise(found)
    seen = _within_limits(expression.substitute(seen, definitions))
    found = replace(found, observable=_observable(found, seen, is_ito))
    _check_observable(found)
    return found


def _observable(equations: Equations, tree: Tree, is_ito: bool) -> Tree:
    """Return the observable in terms of means. In a mean, dx/dt stands for Itô's drift of x."""
    variables = equations.variables
    noises = {*equations.noises}
    if not any(map(is_derivative, names(tree))):
        return _resolved(tree, variables, noises)
    drifts = equations.drifts if is_ito else map(plus, equations.drifts, equations.ito_drifts)
    rows = zip(variables, *equations.coefficients, strict=True)
    noisy = [variable for variable, *coefficients in rows if any(coefficients)]
    tree = velocities.as_drifts(tree, dict(zip(variables, drifts, strict=True)), noisy)
    try:
        tree = _resolved(_within_limits(tree), variables, noises)
    except GcbsError as error:
        raise GcbsError(f"the observable takes the mean of a drift, but {error}") from None
    if not equations.means_in(tree):
        raise GcbsError(
            f"the mean drift is {expression.spell(tree)} in every state, so nothing is left to "
            "measure. Choose another observable"
        )
    return tree


def _check_names(variables: tuple[str, ...], defined: tuple[str, ...]) -> None:
    for name in (*variables, *defined):
        if name in RESERVED and not (name in variables and name in _PHASES):
            raise hints.taken_name(name, "variable" if name in variables else "definition")
        if (*variables, *defined).count(name) > 1:
            raise GcbsError(f"{name} is given twice. Keep one")
    if not 0 < len(variables) <= MOST_VARIABLES:
        count = len(variables)
        raise GcbsError(f"there are {count} equations. Give 1 to {MOST_VARIABLES} variables")
    if len(defined) > MOST_DEFINITIONS:
        raise GcbsError(f"there are {len(defined)} definitions; the limit is {MOST_DEFINITIONS}")


def _resolved(tree: Tree, variables: tuple[str, ...], noises: set[str]) -> Tree:
    """Return the tree with names in place of its means."""

    def with_means(node: Tree) -> Tree:
        if not isinstance(node, tuple):
            return node
        operands = [with_means(operand) for operand in node[1:]]
        if node[0] != "mean":
            return node[0], *operands
        if names(operands[0]) & noises:
            raise GcbsError("a noise cannot stand inside a mean. For a shared one write xi_common")
        return _within_limits(calculus.mean(operands[0], variables))

    return _within_limits(with_means(tree))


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
    if (parts := calculus.linear_parts(tree, noise)) is None:
        raise _not_added(noise)
    return parts


def _not_added(noise: str) -> GcbsError:
    return GcbsError(f"{noise} is white noise, so it can only be added, times a coefficient")


def _check_noise(equations: Equations) -> None:
    if products := sorted(equations.noise_names & {*equations.noises}):
        raise _not_added(products[0])
    if "F" in equations.noise_names:
        raise GcbsError("the noise depends on the drive: its coefficient cannot hold F")
    trees = [tree for column in equations.coefficients for tree in column]
    if equations.multiplicative:
        _check_differentiable(equations, trees, "the coefficient of a noise")


def _check_observable(equations: Equations) -> None:
    tree = equations.observable
    means = equations.means_in(tree, *equations.drifts, *itertools.chain(*equations.coefficients))
    if len(means) > MOST_MEANS:
        raise GcbsError(f"there are {len(means)} different means, and the limit is {MOST_MEANS}")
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
