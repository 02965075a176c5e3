"""The Fokker-Planck equation of one variable x. Its density p has the flux

    mobility × (force p - noise dp/dx).

Under additive noise the mobility is 1, and a unit obeys dx = force dt + sqrt(2 noise) dW. The force
and the mobility may depend on q, and on the means that a unit *feels*. The observable is a function
of the means that are *seen*. All functions here broadcast, and `means` has a first axis of its own.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from gcbs.physics import calculus
from gcbs.physics.calculus import derivative, is_mean, minus, plus
from gcbs.physics.drive import Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree, evaluate, names, nodes, substitute
from gcbs.survey.landmarks import Survey
from gcbs.theory.fokker_planck import breaks
from gcbs.theory.fokker_planck.diversity import IDENTICAL, Diversity, Kinds

FREE_TO_TURN = (
    "all angles can turn together, and the observable changes when they do; observe a size, such "
    "as sqrt(mean(cos(x))**2 + mean(sin(x))**2)"
)
Means = np.ndarray | Sequence[float]


class Equation(ABC):
    """By default: identical units on a line, which feel no mean, and whose mean is observed."""

    noise: float
    drive: Drive
    symmetric: bool  # whether x -> -x, half a period later, keeps it and reverses the observable
    mirrors_q = False  # whether that symmetry also takes q to -q
    felt: tuple[str, ...] = ()
    seen: tuple[str, ...] = ("S",)
    is_circle = False
    is_diverse = False
    is_multiplicative = False
    is_linear_in_F = True
    is_linear_in_means = True  # whether the force is, while the mobility holds none
    noise_feels_means = False
    has_fixed_gradient = True  # whether the observable is linear in the means, whatever F is
    observable_jumps = False  # as a function of the means
    turns = False  # whether the units feel means, and nothing changes when all angles turn
    observable_turns = False  # whether the observable then changes
    roughness = 0.0  # the relative error of its Boltzmann weights

    @abstractmethod
    def force(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray: ...

    def mobility(self, x: np.ndarray, q: ArrayLike, means: Means) -> np.ndarray:
        return np.ones_like(x)

    def terms(
        self, which: Sequence[str], x: np.ndarray, q: ArrayLike, dx: ArrayLike = 0.0
    ) -> np.ndarray:
        """Return what a unit in the cell of width dx about x adds to each mean, as [mean, …]."""
        return np.array([x] * len(which)).reshape(-1, *x.shape)

    def observable(self, seen: Means, F: float) -> float:
        return seen[0]

    def gradient(self, seen: Means, F: float) -> np.ndarray:
        """Return the derivative of the observable by each mean."""
        return np.ones(1)

    def kinds(self, spacing: float) -> Kinds:
        """Return the quadrature over q."""
        return IDENTICAL

    def in_words(self, x: float) -> str:
        """Return a place in the user's units."""
        return f"S = {x:.3g}"

    @property
    def closed(self) -> dict[int, float]:
        """The places that no unit reaches, by their side: -1 below the range, and 1 above."""
        return {}

    @cached_property
    def pushes(self) -> np.ndarray:
        """Values of F at which the force takes its extremes, or comes close to them."""
        if self.is_linear_in_F:
            return np.array(self.drive.extremes)
        return np.concatenate(
            [
                self.drive.A * piece(np.linspace(piece.start, piece.end, 1 + 32 * varies))
                for piece in self.drive.pieces
                for varies in [not piece.constant]
            ]
        )


def felt_means(dynamics: Dynamics) -> tuple[str, ...]:
    """Return the means that stand in the equations, whatever values the parameters have."""
    return tuple(dynamics.equations.means_in(*dynamics.equations.sides))


class Stated(Equation):
    """A user's equation, for the units of a survey.

    With `felt` None, a unit is alone: each mean is its own term. The mean of N linear units obeys
    the same equation, with an N-th of the noise.
    """

    def __init__(self, survey: Survey, felt: tuple[str, ...] | None) -> None:
        self.survey = survey
        self.dynamics = dynamics = survey.dynamics
        given = dynamics.equations
        self.is_alone = felt is None
        self.felt = felt or ()
        self.is_circle = bool(dynamics.angles)
        self.is_multiplicative = given.multiplicative or "q" in given.noise_names
        self.noise_feels_means = not given.noise_names.isdisjoint(self.felt)
        # The flux is (f - d') p - d p', with Itô's drift f and the strength d of the noise. Itô's
        # term is d'/2, so f - d' is Stratonovich's drift less that term.
        self._velocity = minus(dynamics.drifts[0], given.ito_drifts[0])
        self._ito_drift = plus(dynamics.drifts[0], given.ito_drifts[0])
        self._observable = given.observable
        if self.is_alone:
            of_unit = substitute(given.observable, dynamics.terms)
            self._observable = calculus.mean(of_unit, given.variables)
        self._terms = dynamics.terms | given.means_in(self._observable)
        self.seen = tuple(given.means_in(self._observable))
        self.is_diverse = not self.is_alone and "q" in given.names

    def _value(
        self, tree: Tree, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike
    ) -> np.ndarray:
        return self.dynamics.evaluate([tree], [x], F, q, self._named(means))[0]

    def _named(self, means: Means) -> dict[str, ArrayLike] | None:
        return dict(zip(self.felt, means, strict=True)) if self.felt else None

    def velocity(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray:
        """Return the mobility times the force."""
        return self._value(self._velocity, x, q, means, F)

    def ito_drift(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray:
        return self._value(self._ito_drift, x, q, means, F)

    def strength(self, x: np.ndarray, q: ArrayLike, means: Means) -> np.ndarray:
        """Return the strength of a unit's noise."""
        return self.dynamics.strengths([x], q, self._named(means))[0]

    def force(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray:
        found = self.velocity(x, q, means, F)
        if self.is_multiplicative:
            found = found / self.mobility(x, q, means)
        if self.is_circle or not self.survey.ends:
            return found
        low, high = self.survey.interval
        return np.where((low < x) & (x < high), found, np.nan)

    def mobility(self, x: np.ndarray, q: ArrayLike, means: Means) -> np.ndarray:
        found = self.strength(x, q, means) / self._usual_strength
        # On a circle the noise may vanish at a place that the drift carries the units over.
        return np.maximum(found, 1e-12) if self.is_circle else found

    def terms(
        self, which: Sequence[str], x: np.ndarray, q: ArrayLike, dx: ArrayLike = 0.0
    ) -> np.ndarray:
        trees = [self._terms[name] for name in which]
        if not (self._jumps.size and np.any(dx)):
            return self.dynamics.evaluate(trees, [x], 0.0, q, {})
        # A cell that holds a jump is shared out, or the error would be of first order in dx.
        low = x - np.abs(dx) / 2
        high = x + np.abs(dx) / 2
        cuts = [low, *(np.clip(jump, low, high) for jump in self._jumps), high]
        parts = (
            (b - a) / (high - low) * self.dynamics.evaluate(trees, [(a + b) / 2], 0.0, q, {})
            for a, b in itertools.pairwise(cuts)
        )
        return np.sum(list(parts), axis=0)

    def observable(self, seen: Means, F: float) -> float:
        return evaluate(self._observable, self._at(seen, F))

    def gradient(self, seen: Means, F: float) -> np.ndarray:
        known = self._at(seen, F)
        return np.array([evaluate(slope, known) for slope in self._slopes])

    def _at(self, seen: Means, F: float) -> dict[str, float]:
        return self.dynamics.values | dict(zip(self.seen, seen, strict=True)) | {"F": F}

    def kinds(self, spacing: float) -> Kinds:
        return self._diversity.kinds(spacing) if self.is_diverse else IDENTICAL

    def in_words(self, x: float) -> str:
        return self.dynamics.in_words(0, x)

    @property
    def closed(self) -> dict[int, float]:
        return {-end.inward: end.place for end in self.survey.ends if not end.is_reached}

    # What follows is found only when it is needed, since continuation makes many equations.

    @cached_property
    def _usual_strength(self) -> float:
        """The strength of the noise at home. It may vanish there if it holds q or a mean."""
        home = self.survey.home
        strength = float(self.dynamics.strengths(home)[0])
        if self.is_multiplicative and (self.is_diverse or self.is_circle or self.noise_feels_means):
            q = np.array([-1.0, 0.0, 1.0])
            nearby = self.dynamics.strengths([home + np.array([[-0.3], [0.0], [0.3]])], q)
            return float(np.nanmean(nearby))
        return strength

    @cached_property
    def noise(self) -> float:  # type: ignore[override]
        return self._usual_strength / (self.dynamics.N if self.is_alone else 1)

    @cached_property
    def drive(self) -> Drive:  # type: ignore[override]
        given = self.dynamics.drive
        return given if self.dynamics.driven else Drive(0.0, given.Omega, "rectangular")

    @cached_property
    def symmetric(self) -> bool:  # type: ignore[override]
        return self.dynamics.symmetric and not self.turns

    @cached_property
    def mirrors_q(self) -> bool:  # type: ignore[override]
        return self.is_diverse and not self.dynamics.is_kept_by([-1], q=1, observed=-1)

    @cached_property
    def is_linear_in_F(self) -> bool:  # type: ignore[override]
        return self.dynamics.degree("F") in (0, 1)

    @cached_property
    def is_linear_in_means(self) -> bool:  # type: ignore[override]
        slopes = (derivative(self._velocity, mean) for mean in self.felt)
        if len(self.felt) == 1:  # This proof also sees through terms that cancel.
            return self.dynamics.degree(self.felt[0]) in (0, 1) and not self.noise_feels_means
        is_linear = all(names(slope).isdisjoint(self.felt) for slope in slopes)
        return is_linear and not self.noise_feels_means

    @cached_property
    def has_fixed_gradient(self) -> bool:  # type: ignore[override]
        return all(names(slope).isdisjoint([*self.seen, "F"]) for slope in self._slopes)

    @cached_property
    def observable_jumps(self) -> bool:  # type: ignore[override]
        parts = (node for node, _ in nodes(self._observable) if isinstance(node, tuple))
        return any(part[0] in breaks.JUMPS and any(map(is_mean, names(part))) for part in parts)

    @cached_property
    def _slopes(self) -> list[Tree]:
        return [derivative(self._observable, mean) for mean in self.seen]

    @cached_property
    def _diversity(self) -> Diversity:
        trees = [*self.dynamics.equations.sides, *self._terms.values()]
        return Diversity(trees, self.dynamics.values)

    @cached_property
    def _jumps(self) -> np.ndarray:
        """The places at which the term of a mean jumps."""
        # On a line they are sought within 1000 widths. A cell of the circle may overlap its seam.
        places = np.linspace(-1.1, 1.1, 2000)
        places = math.pi * places if self.is_circle else 0.05 * np.sinh(9.7 * places)
        variable = self.dynamics.equations.variables[0]
        trees = self._terms.values()
        return breaks.along(variable, places, trees, self.dynamics.values, breaks.JUMPS)

    @cached_property
    def turns(self) -> bool:  # type: ignore[override]
        sides = [self._velocity, *itertools.chain(*self.dynamics.equations.coefficients)]
        return self.is_circle and bool(self.felt) and self._is_kept_by_a_turn(sides)

    @cached_property
    def observable_turns(self) -> bool:  # type: ignore[override]
        return not self._is_kept_by_a_turn([self._observable])

    def _is_kept_by_a_turn(self, trees: Sequence[Tree]) -> bool:
        units = np.random.default_rng(0).uniform(-2, 2, (3, 1, 16))  # [unit, variable, system]
        before, after = (
            self.dynamics.evaluate(trees, state, self.drive.strongest, q, means)
            for state, q, means in map(self.dynamics.spread_out, (units, units + 1))
        )
        return bool(abs(after - before).max() <= 1e-10 * abs(before).max())
