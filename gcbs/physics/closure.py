"""The fluctuating moments of any polynomial equations, derived by Itô's rule and then closed.

A unit has Itô's drift f, and a noise √(2D) g dB for each g. Write ⟨…⟩ for the mean over the units,
y = u - ⟨u⟩, and G = Σ g gᵀ over the unit's own noises. For a monomial P(y), the central moment ⟨P⟩
has the drift

    ⟨∇P·(f - ⟨f⟩)⟩ + D ⟨∇∇P : [(1 - 2/N) G + ⟨G⟩/N + Σ_common (g - ⟨g⟩)(g - ⟨g⟩)ᵀ]⟩.

A noise moves it through each unit by h = (∇P - ⟨∇P⟩)·g, and moves a mean by h = g. So the own
noises of two moments have the covariance (2D/N) Σ ⟨h h'⟩, and a common noise has the coefficient
⟨h⟩. All this is exact at any N. moments.py then closes it.
"""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

from gcbs.errors import GcbsError
from gcbs.physics.calculus import plus
from gcbs.physics.equations import Equations
from gcbs.physics.expression import Tree, names, nodes
from gcbs.physics.moments import Moments, Powers, is_moment
from gcbs.physics.point import Point
from gcbs.physics.polynomials import Polynomial, constant, expand, factor, total

ORDERS = range(2, 9)
# At these limits a step costs as much as one of some thousand units, and compiles in half a minute.
MOST_MOMENTS = 35
MOST_TERMS = 4000
# The strength of the noises. A pilot changes it, and leaves a D that the user has written as it is.
STRENGTH = "[D]"

Vector = list[Polynomial]


@dataclass(frozen=True, eq=False)
class Closure:
    """d(moment)/dt = drift + own noise + Σ coefficient × common noise, in Itô's calculus."""

    equations: Equations
    moments: Moments
    drifts: Vector  # in the order of `moments.state`
    covariance: list[Vector]  # of the own noises in units of 2D/N, as a lower triangle
    common: list[Vector]  # [common noise][moment]
    diffusion: Polynomial  # the strength of the white noise in the observable, over D
    # Other means, cumulants and higher moments. Each needs only the state and earlier ones.
    definitions: dict[str, Polynomial]

    @property
    def is_additive(self) -> bool:
        """Whether each noise has one size for all units and states. So has that of the means."""
        return not self.equations.multiplicative and "q" not in self.equations.noise_names

    def needed_for(self, wanted: Iterable[str]) -> dict[str, Polynomial]:
        """Return the definitions that these names need, in their order."""
        needed = set(wanted)
        for name, value in reversed(self.definitions.items()):
            if name in needed:
                needed |= value.names
        return {name: value for name, value in self.definitions.items() if name in needed}


def derive(
    equations: Equations, calculus: str | None, order: int, values: Mapping[str, float]
) -> Closure:
    """Return the closure of this order, with its parameters by name.

    Of the `values`, only those in an exponent enter. A refusal names the term or the count.
    """
    exponents = tuple((name, values[name]) for name in in_exponents(equations) if name in values)
    try:
        return _derive(equations, calculus == "ito", order, exponents)
    except GcbsError as error:
        raise GcbsError(f"these equations have no closure of order {order}: {error}") from None


def of_point(point: Point) -> Closure:
    """Return the closure that the point's model names."""
    dynamics = point.dynamics
    closure = derive(dynamics.equations, dynamics.calculus, point.order, dynamics.values)
    if dynamics.angles:
        raise GcbsError("a closure has no angles: their moments are not periodic. Remove angles")
    return closure


@lru_cache(maxsize=64)
def in_exponents(equations: Equations) -> list[str]:
    """Return the names in the exponents of the variables."""
    own = {*equations.variables, "q"}
    terms = equations.means_in(*equations.sides, equations.observable).values()
    parts = (node for tree in (*equations.sides, *terms) for node, _ in nodes(tree))
    powers = (part for part in parts if isinstance(part, tuple) and part[0] == "**")
    return sorted(set().union(*(names(power[2]) for power in powers if names(power[1]) & own)))


@lru_cache(maxsize=64)
def _derive(
    equations: Equations, is_ito: bool, order: int, exponents: tuple[tuple[str, float], ...]
) -> Closure:
    moments = Moments(equations.variables, "q" in equations.names, order)
    unit = _Unit(moments, dict(exponents))
    # What the user has written is expanded first, so that a refusal names one of their terms.
    unit.expanded(equations.sides)
    unit.expanded(equations.means_in(*equations.sides, equations.observable).values())
    if (count := len(moments.state)) > MOST_MOMENTS:
        raise GcbsError(f"it would have {count} moments, and the limit is {MOST_MOMENTS}")

    trees = equations.drifts if is_ito else [*map(plus, equations.drifts, equations.ito_drifts)]
    noises = [unit.expanded(column) for column in equations.coefficients]
    own = noises[: equations.own_noises]
    common = noises[equations.own_noises :]
    drifts = _drifts(unit, unit.expanded(trees), own, common)
    covariance = _covariance(unit, own)
    coefficients = [[*map(unit.mean, unit.kicks(g))] for g in common]
    diffusion = _diffusion(unit, equations)

    parts = [*drifts, *itertools.chain(*covariance, *coefficients), diffusion]
    wanted = names(equations.observable).union(*(part.names for part in parts))
    definitions: dict[str, Polynomial] = {}
    for name in sorted(wanted):
        _define(name, unit, equations, definitions)
    return Closure(equations, moments, drifts, covariance, coefficients, diffusion, definitions)


class _Unit:
    """Polynomials in the deviations y of one unit. Each y has the name of its variable."""

    def __init__(self, moments: Moments, exponents: Mapping[str, float]) -> None:
        self.moments = moments
        self._exponents = exponents
        pairs = zip(moments.variables, moments.means, strict=True)
        self._meanings = {name: factor(mean) + factor(name) for name, mean in pairs}
        self._meanings["q"] = factor("q")
        self._terms = 0

    def expanded(self, trees: Iterable[Tree]) -> Vector:
        return [expand(tree, self._meanings, self._exponents) for tree in trees]

    def monomial(self, powers: Powers) -> Polynomial:
        return reduce(Polynomial.__mul__, map(factor, self.moments.all_variables, powers))

    def gradient(self, P: Polynomial) -> Vector:
        return [P.derivative(name) for name in self.moments.variables]

    def mean(self, P: Polynomial) -> Polynomial:
        """Return the mean over the units, in terms of central moments."""
        variables = self.moments.all_variables
        terms = []
        for monomial, coefficient in P.collected(variables.__contains__).items():
            powers = tuple(dict(monomial).get(name, 0) for name in variables)
            terms.append(coefficient * self.moments.moment(powers))
        return self.counted(total(terms))

    def centred(self, vector: Vector) -> Vector:
        return [P - self.mean(P) for P in vector]

    def kicks(self, g: Vector) -> Vector:
        """Return h for each moment: N times what a noise does to it through one unit."""
        gradients = (self.gradient(self.monomial(powers)) for powers in self.moments.central)
        return [*g, *(_dot(self.centred(gradient), g) for gradient in gradients)]

    def counted(self, P: Polynomial) -> Polynomial:
        """Return P, unless the derivation has grown too long with it."""
        self._terms += len(P.terms)
        if self._terms > MOST_TERMS:
            raise GcbsError(f"it would have more than the limit of {MOST_TERMS} terms")
        return P


def _drifts(unit: _Unit, f: Vector, own: list[Vector], common: list[Vector]) -> Vector:
    """Return the drifts of the means and of the central moments."""
    relative = unit.centred(f)
    spreading = _spreading(unit, own, common)
    drifts = [*map(unit.mean, f)]
    for powers in unit.moments.central:
        gradient = unit.gradient(unit.monomial(powers))
        curvature = total(map(_dot, map(unit.gradient, gradient), spreading))
        drifts.append(unit.mean(_dot(gradient, relative) + factor(STRENGTH) * curvature))
    return drifts


def _spreading(unit: _Unit, own: list[Vector], common: list[Vector]) -> list[Vector]:
    """Return the covariance of the noise in y, over 2D. The mean takes 1/N of a unit's own kick."""
    share = factor("N", -1)
    relative = [*map(unit.centred, common)]

    def entry(a: int, b: int) -> Polynomial:
        G = total(g[a] * g[b] for g in own)
        of_common = total(g[a] * g[b] for g in relative)
        return G * (constant(1) - share * 2) + unit.mean(G) * share + of_common

    indices = range(len(unit.moments.variables))
    return [[entry(a, b) for b in indices] for a in indices]


def _covariance(unit: _Unit, own: list[Vector]) -> list[Vector]:
    kicks = [*map(unit.kicks, own)]
    return [
        [unit.mean(total(h[i] * h[j] for h in kicks)) for j in range(i + 1)]
        for i in range(len(unit.moments.state))
    ]


def _diffusion(unit: _Unit, equations: Equations) -> Polynomial:
    kicks = unit.expanded(equations.kicks)
    own = total(unit.mean(kick**2) for kick in kicks[: equations.own_noises])
    common = total(unit.mean(kick) ** 2 for kick in kicks[equations.own_noises :])
    return own * factor("N", -1) + common


def _define(name: str, unit: _Unit, equations: Equations, known: dict[str, Polynomial]) -> None:
    """Add the name's definition to those known, if it needs one, after all that it needs itself."""
    if name in known or name in unit.moments.means:
        return
    if is_moment(name):
        if (closing := unit.moments.closing(name)) is None:
            return
        value = unit.counted(closing)
    elif terms := equations.means_in(name):
        value = unit.mean(*unit.expanded(terms.values()))
    else:
        return
    for other in sorted(value.names):
        _define(other, unit, equations, known)
    known[name] = value


def _dot(a: Sequence[Polynomial], b: Sequence[Polynomial]) -> Polynomial:
    return total(map(Polynomial.__mul__, a, b))
