"""Equations, parameters and drive as one value, which knows what can be proven about it."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import algebra, equations
from gcbs.physics.drive import Drive
from gcbs.physics.equations import Equations
from gcbs.physics.expression import Tree, evaluate, substitute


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

    @property
    def values(self) -> dict[str, float]:
        """Every name that stands for a number."""
        return {"N": float(self.N), "D": self.D, "theta": self.theta, **dict(self.parameters)}

    def drift(self, state: Iterable[Any], S: Any, F: Any, q: Any = 0.0) -> np.ndarray:
        """Return d(state)/dt without the noise, as [variable, …]. The arguments broadcast."""
        moving = dict(zip(self.equations.variables, state, strict=True)) | {"S": S, "F": F, "q": q}
        rates = [evaluate(tree, self.values | moving) for tree in self.equations.drifts]
        return np.array(np.broadcast_arrays(*rates, *moving.values())[: len(rates)], float)

    def noise(self, q: Any = 0.0) -> np.ndarray:
        """Return the coefficient of xi, as [variable, …]."""
        sizes = [evaluate(tree, self.values | {"q": q}) for tree in self.equations.noises]
        return np.array(np.broadcast_arrays(*sizes, q)[:-1], float)

    @cached_property
    def diffusion(self) -> float:
        """The strength of the white noise in S: over dt it adds the variance 2 × this × dt."""
        q = quantiles(self.N) if "q" in self.equations.names else 0.0
        return float(np.mean(self.noise(q)[0] ** 2)) * self.D / self.N

    @cached_property
    def _sides(self) -> list[Tree]:
        """The right-hand sides, with numbers in place of the parameters."""
        pairs = zip(self.equations.drifts, self.equations.noises, strict=True)
        return [substitute(("+", a, ("*", b, "xi")), self.values) for a, b in pairs]

    def degree(self, name: str) -> int | None:
        """Return the highest power of a name in the equations; None unless they are polynomials."""
        degrees = [algebra.degree(side, name) for side in self._sides]
        return None if None in degrees else max(filter(None, degrees), default=0)

    @cached_property
    def driven(self) -> bool:
        return any(self.drive.extremes) and self.degree("F") != 0

    @cached_property
    def diverse(self) -> bool:
        """Whether the units differ, through q."""
        return self.N > 1 and self.degree("q") != 0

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

        The symmetry says that S(t + T/2) is distributed as -S(t).

        The noise and the set of all q are even, so they may change sign too.
        """
        if self.driven and not self.drive.antisymmetric:
            return None
        variables = self.equations.variables
        for *others, xi, q in itertools.product((-1, 1), repeat=len(variables) + 1):
            signs = dict(zip(variables, (-1, *others), strict=True))
            flips = signs | {"S": -1, "F": -1 if self.driven else 0, "xi": xi, "q": q}
            flipped = {name: ("*", float(sign), name) for name, sign in flips.items()}
            same = {} if self.driven else {"F": 0.0}
            if all(
                algebra.equal(substitute(side, flipped), ("*", sign, substitute(side, same)))
                for side, sign in zip(self._sides, signs.values(), strict=True)
            ):
                return tuple(signs.values())
        return None

    @property
    def symmetric(self) -> bool:
        return self.mirror is not None

    @cached_property
    def is_paper(self) -> bool:
        """Whether these are the paper's equations, however spelt and under whatever drive."""
        if self.equations.text == equations.PAPER:
            return True
        (first, *others), paper = self.equations.variables, equations.parse(equations.PAPER)
        theirs = substitute(("+", paper.drifts[0], "xi"), {"x": first, "theta": self.theta})
        return not others and algebra.equal(self._sides[0], theirs)

    def need_paper(self, method: str) -> None:
        """Refuse other equations, for a method that was derived from the paper's."""
        if not self.is_paper:
            raise GcbsError(
                f"{method} holds only for the paper's equations, {equations.PAPER}. "
                "For other equations use the model full"
            )

    def need_one_variable(self, method: str, linear_in_S: bool) -> None:
        """Refuse what has no Fokker-Planck equation in one variable."""
        if (count := len(self.equations.variables)) > 1:
            fault = f"needs equations of one variable, and these have {count}"
        elif self.degree("q") != 0:
            fault = "needs identical units, and these equations have q"
        elif linear_in_S and self.degree("S") not in (0, 1):
            fault = "needs an equation that is linear in S"
        else:
            return
        raise GcbsError(f"{method} {fault}. Use the model full")
