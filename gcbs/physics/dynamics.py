"""Equations, parameters and drive as one value, which knows what can be proven about it.

A `state` is [variable, …], and stands for single units. `units` is [unit, variable, …], and stands
for whole systems.
"""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import algebra, equations
from gcbs.physics.calculus import derivative, minus
from gcbs.physics.drive import Drive
from gcbs.physics.equations import Equations
from gcbs.physics.expression import Tree, evaluate, names, nodes, substitute
from gcbs.physics.frame import Frame
from gcbs.physics.start import Start

Means = Mapping[str, Any] | None  # by name. None takes every unit to be in the same state.


@lru_cache(maxsize=16)
def quantiles(N: int) -> np.ndarray:
    """Return each unit's q: the quantiles of the standard normal distribution."""
    return np.array([NormalDist().inv_cdf((i + 0.5) / N) for i in range(N)])


@dataclass(frozen=True)
class Dynamics:
    equations: Equations
    parameters: tuple[tuple[str, float], ...]
    N: int
    D: float
    theta: float
    drive: Drive
    calculus: str | None = None  # ito or stratonovich, if the noise depends on the state
    angles: tuple[str, ...] = ()
    start: tuple[tuple[str, float | str], ...] = ()
    one_state: bool = False  # as the point's
    frame: Frame = Frame()  # the units that all of these are in

    @cached_property
    def values(self) -> dict[str, float]:
        """Every name that stands for a number."""
        coupling = {} if "theta" in self.equations.variables else {"theta": self.theta}
        return {"N": float(self.N), "D": self.D, **coupling, **dict(self.parameters)}

    @cached_property
    def drifts(self) -> tuple[Tree, ...]:
        """In Stratonovich's calculus, which the steps and the solvers work in."""
        stated = self.equations.drifts
        is_ito = self.calculus == "ito"
        return tuple(map(minus, stated, self.equations.ito_drifts)) if is_ito else stated

    @cached_property
    def terms(self) -> dict[str, Tree]:
        """Every mean by its name, with the term that a unit adds to it."""
        given = self.equations
        trees = (*given.drifts, *given.ito_drifts, *itertools.chain(*given.coefficients))
        return given.means_in(*trees, given.observable)

    @cached_property
    def starts(self) -> tuple[Start, ...]:
        """That of each variable. One that `start` does not name begins at 0."""
        return tuple(Start.of(dict(self.start).get(name, 0)) for name in self.equations.variables)

    @property
    def first_state(self) -> np.ndarray:
        """The state of `start`, or its centre if it is spread."""
        return np.array([start.centre for start in self.starts])

    @property
    def is_spread(self) -> bool:
        """Whether the units draw their start."""
        return any(start.width for start in self.starts)

    def first_units(self, rng: np.random.Generator, N: int, count: int) -> np.ndarray:
        """Return `count` systems of N units at their start, as [unit, variable, system]."""
        return np.stack([start.draw(rng, (N, count)) for start in self.starts], axis=1)

    @property
    def is_angle(self) -> np.ndarray:
        """For each variable, whether it is an angle."""
        return np.isin(self.equations.variables, self.angles)

    def in_words(self, variable: int, value: float) -> str:
        """Return a value of a variable as the user would write it, such as `x = 310.02`."""
        name = self.equations.variables[variable]
        return f"{name} = {self.frame.of(name).shown(value)}"

    # Numbers

    def evaluate(
        self, trees: Sequence[Tree], state: Any, F: Any = 0.0, q: Any = 0.0, means: Means = None
    ) -> np.ndarray:
        """Return the trees' values as [tree, …]. The other arguments broadcast."""
        moving = dict(zip(self.equations.variables, state, strict=True)) | {"F": F, "q": q}
        if means is None:
            means = {m: evaluate(term, self.values | moving) for m, term in self.terms.items()}
        known = self.values | moving | dict(means)
        found = np.empty((len(trees), *np.broadcast(*moving.values(), *means.values()).shape))
        for k, tree in enumerate(trees):
            found[k] = evaluate(tree, known)
        return found

    def drift(self, state: Any, F: Any = 0.0, q: Any = 0.0, means: Means = None) -> np.ndarray:
        """Return d(state)/dt without the noise, as [variable, …]."""
        return self.evaluate(self.drifts, state, F, q, means)

    def noise(self, state: Any, q: Any = 0.0, means: Means = None) -> np.ndarray:
        """Return the coefficients of the noises, as [noise, variable, …]."""
        columns = self.equations.coefficients
        return np.array([self.evaluate(column, state, 0.0, q, means) for column in columns])

    def strengths(self, state: Any, q: Any = 0.0, means: Means = None) -> np.ndarray:
        """Return the strength of all the white noise in each variable, as [variable, …]."""
        return self.D * (self.noise(state, q, means) ** 2).sum(axis=0)

    def spread_out(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
        """Return the state [variable, unit, …], the q and the means of whole systems."""
        state, shape = units.swapaxes(0, 1), (-1, *[1] * (units.ndim - 2))
        q = quantiles(len(units) if "q" in self.equations.names else 1).reshape(shape)
        terms = self.evaluate(list(self.terms.values()), state, 0.0, q, {})
        return state, q, dict(zip(self.terms, terms.mean(axis=1), strict=True))

    def observed(self, units: np.ndarray, F: Any = 0.0) -> np.ndarray:
        """Return the observable of whole systems."""
        *_, means = self.spread_out(units)
        return self.evaluate([self.equations.observable], units[0], F, 0.0, means)[0]

    def diffusion(self, units: np.ndarray) -> np.ndarray:
        """Return the strength of the white noise in the observable, for N units like these.

        Over dt it adds the variance 2 × this × dt.
        """
        state, q, means = self.spread_out(units)
        kicks = self.evaluate(self.equations.kicks, state, 0.0, q, means)
        own, common = np.split(kicks, [self.equations.own_noises])
        return self.D * ((own**2).mean(axis=1).sum(0) / self.N + (common.mean(axis=1) ** 2).sum(0))

    # Proofs

    def _filled(self, trees: Iterable[Tree]) -> list[Tree]:
        """Return the trees with numbers in place of the parameters."""
        return [substitute(tree, self.values) for tree in trees]

    @cached_property
    def _sides(self) -> list[Tree]:
        return self._filled(self.equations.sides)

    def degree(self, name: str) -> int | None:
        """Return the highest power of a name in the equations; None unless they are polynomials."""
        degrees = [algebra.degree(side, name) for side in self._sides]
        return None if None in degrees else max(filter(None, degrees), default=0)

    @cached_property
    def polynomial_degree(self) -> float:
        """The highest power of a variable; infinite if the equations are no polynomials."""
        degrees = list(map(self.degree, self.equations.variables))
        return math.inf if None in degrees else max(filter(None, degrees), default=0)

    @cached_property
    def driven(self) -> bool:
        is_felt = self.degree("F") != 0 or "F" in names(self.equations.observable)
        return any(self.drive.extremes) and is_felt

    @cached_property
    def diverse(self) -> bool:
        """Whether the units differ, through q."""
        in_means = any("q" in names(term) for term in self.terms.values())
        return self.N > 1 and (self.degree("q") != 0 or in_means)

    @cached_property
    def coupled(self) -> bool:
        """Whether a unit feels any mean."""
        return any(self.degree(mean) != 0 for mean in self.terms)

    @cached_property
    def one_for_all(self) -> bool:
        """Whether the observable is an average over identical and independent units."""
        given = self.equations
        slopes = [derivative(given.observable, mean) for mean in self.terms]
        is_shared = self.coupled or given.own_noises < len(given.noises)
        return not (is_shared or given.names & {"N", "q"} or given.means_in(*slopes))

    @cached_property
    def may_divide_by_zero(self) -> bool:
        """Whether a denominator that moves changes its sign somewhere."""
        parts = (node for tree in self.drifts for node, _ in nodes(tree) if isinstance(node, tuple))
        if not (denominators := [part[2] for part in parts if part[0] == "/"]):
            return False
        state = np.random.default_rng(0).normal(size=(len(self.equations.variables), 256))
        signs = np.sign(self.evaluate(denominators, state * np.geomspace(0.1, 1e3, 256)))
        return bool(((signs > 0).any(axis=1) & (signs < 0).any(axis=1)).any())

    @property
    def may_have_obstacles(self) -> bool:
        """Whether some states may be out of reach of others. See survey/ends.py."""
        return self.equations.multiplicative or self.polynomial_degree == math.inf

    @property
    def F1(self) -> complex:
        """The mean over a period of F exp(-iΩt); 0 for undriven equations."""
        return self.drive.F1 if self.driven else 0j

    @property
    def R_in(self) -> float:
        """Signal-to-noise ratio of the collective input, for white noise of strength D."""
        return math.pi * self.N * abs(self.F1) ** 2 / self.D

    @cached_property
    def mirror(self) -> tuple[int, ...] | None:
        """The sign that each variable takes under the symmetry, or None if none is proven.

        The symmetry says that the observable at t + T/2 is distributed as its negative at t.
        """
        return self.reflection(odd=True)

    def reflection(self, odd: bool) -> tuple[int, ...] | None:
        """Return signs of the variables that keep the equations, and the observable odd or even."""
        if self.one_state or (self.driven and not self.drive.antisymmetric):
            return None
        if self.start and self.may_have_obstacles:  # The mirror image may be out of reach.
            return None
        # The set of all q is even, so q may change its sign too.
        for *signs, q in itertools.product((-1, 1), repeat=len(self.equations.variables) + 1):
            if -1 in signs and self.is_kept_by(signs, q, -1 if odd else 1):
                return tuple(signs)
        return None

    def is_kept_by(self, signs: list[int], q: int, observed: int) -> bool:
        """Whether these signs of the variables and of q keep the equations.

        The observable must take the sign `observed`.
        """
        given, at_rest = self.equations, {} if self.driven else {"F": 0.0}
        flips = dict(zip(given.variables, signs, strict=True)) | {"q": q, "F": -self.driven}

        def becomes(trees: Iterable[Tree], factors: Iterable[int]) -> bool:
            flipped = {name: ("*", float(sign), name) for name, sign in flips.items()}
            return all(
                algebra.equal(substitute(tree, flipped), ("*", factor, substitute(tree, at_rest)))
                for tree, factor in zip(self._filled(trees), factors, strict=True)
            )

        for mean, term in self.terms.items():
            if not (parities := [sign for sign in (-1, 1) if becomes([term], [sign])]):
                return False
            flips[mean] = parities[0]
        opposite = [-sign for sign in signs]  # A noise is even, so it may change its sign.
        return (
            becomes([given.observable], [observed])
            and becomes(given.drifts, signs)
            and all(becomes(g, signs) or becomes(g, opposite) for g in given.coefficients)
        )

    @property
    def symmetric(self) -> bool:
        return self.mirror is not None

    @cached_property
    def is_paper(self) -> bool:
        """Whether these are the paper's equations and S, however spelt and under whatever drive."""
        if self.equations.observable != "S":
            return False
        if self.equations.text == equations.PAPER:
            return True
        (first, *others), paper = self.equations.variables, equations.parse(equations.PAPER)
        theirs = substitute(("+", paper.drifts[0], "xi"), {"x": first, "theta": self.theta})
        return not others and algebra.equal(self._sides[0], theirs)

    # Refusals

    def check(self) -> None:
        """Refuse a calculus, angles or a start that do not go with the equations."""
        given = self.equations
        given.check_calculus(self.calculus)
        for key, listed in (("angles", self.angles), ("start", dict(self.start))):
            if unknown := sorted({*listed} - {*given.variables}):
                variables = ", ".join(given.variables)
                raise GcbsError(f"{key} names {unknown[0]}, but the variables are {variables}")
        for angle in self.angles:
            self._check_periodic(angle)

    def _check_periodic(self, angle: str) -> None:
        given = self.equations
        units = np.random.default_rng(0).uniform(0.1, 3, (2, len(given.variables), 16))
        turned = units.copy()
        turned[0, given.variables.index(angle)] += 2 * math.pi
        sides = (*given.drifts, *itertools.chain(*given.coefficients))
        for trees, what, remedy in (
            (sides, "equations are", f"Write means such as mean(sin({angle})), and not S"),
            (
                [given.observable],
                "observable is",
                f"Add one such as observable: mean(cos({angle}))",
            ),
        ):
            before, after = (
                self.evaluate(trees, state, 0.3, q, means)
                for state, q, means in map(self.spread_out, (units, turned))
            )
            sizes = np.fmax.reduce(abs(before).reshape(len(trees), -1), axis=1)
            if (1e-9 * sizes < abs(after - before).T).any():  # which is more than rounding
                raise GcbsError(f"the {what} not periodic in the angle {angle}. {remedy}")

    def need_paper(self, method: str) -> None:
        """Refuse other equations, for a method that was derived from the paper's."""
        if not self.is_paper:
            raise GcbsError(
                f"{method} holds only for the paper's equations, {equations.PAPER}, and for their "
                "S. For others use the model full"
            )

    def need_one_variable(self, method: str, infinite: bool) -> None:
        """Refuse what has no Fokker-Planck equation in one variable, for one unit or for N = ∞."""
        given = self.equations
        if infinite:
            self.need_limit(method)
        if (count := len(given.variables)) > 1:
            fault = f"needs equations of one variable, and these have {count}"
        elif not infinite and self.degree("q") != 0:
            fault = "needs identical units, and these equations have q"
        else:
            return
        closure = ", or a closure such as mean_field_cumulant2" * infinite
        raise GcbsError(f"{method} {fault}. Use the model full{closure}")

    def need_limit(self, method: str) -> None:
        """Refuse what does not become deterministic at N = ∞."""
        given = self.equations
        if "N" in given.names:
            fault = "has infinitely many units, so N cannot stand in its equation"
        elif given.own_noises < len(given.noises):
            fault = "does not hold under a common noise, which never averages out"
        else:
            return
        raise GcbsError(f"{method} {fault}. Use the model full")
