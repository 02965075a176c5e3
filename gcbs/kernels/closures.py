"""A derived closure as functions, of a kernel's lanes or of NumPy's arrays.

Closures of one form give one source, whatever their values, and so compile once.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.lanes import Lanes, Stack
from gcbs.kernels.writer import ON_ARRAYS, VOCABULARY, Writer
from gcbs.physics.calculus import is_mean
from gcbs.physics.closure import STRENGTH, Closure
from gcbs.physics.dynamics import quantiles
from gcbs.physics.expression import Tree, names
from gcbs.physics.moments import is_moment
from gcbs.physics.polynomials import Polynomial

# `(u, F, p)`, where u is the stack of the moments, and p has `D` and `constants`.
Function = Callable[[Stack, Lanes, Any], Stack]


@dataclass(frozen=True, eq=False)
class Functions:
    """The parts of a closure. Each function returns a stack."""

    source: str  # of the functions. With the numbers below it names the kernel in the cache.
    count: int  # of the moments
    # The moments that get their own noise from `covariance`, where that depends on the state.
    noisy: tuple[int, ...]
    # Under additive noise, so many of the `directions` are the own noises of the means. Else 0.
    own: int
    is_additive: bool  # whether the `directions` are constant, and move only the means
    is_steady: bool  # whether `diffusion` is constant
    drift: Function = field(repr=False)
    covariance: Function = field(repr=False)  # in units of 2D/N: the lower triangle, row by row
    directions: tuple[Function, ...] = field(repr=False)  # the coefficients of each common noise
    observable: Function = field(repr=False)
    diffusion: Function = field(repr=False)  # the strength of the observable's white noise, over D


class OnArrays(NamedTuple):
    """A closure with its values, for states [moment, …] that are NumPy's arrays."""

    functions: Functions
    constants: tuple[float, ...]
    D: float

    @classmethod
    def of(cls, closure: Closure, values: Mapping[str, float]) -> "OnArrays":
        return cls(*translate(closure, values, on_arrays=True), values["D"])

    def drift(self, u: np.ndarray, F: float) -> np.ndarray:
        return self.functions.drift(u, float(F), self)

    def observable(self, u: np.ndarray, F: float) -> np.ndarray:
        return self.functions.observable(u, float(F), self)[0]

    def covariance(self, u: np.ndarray) -> np.ndarray:
        """Return the whole matrix of the own noises at one state, in units of 2D/N."""
        functions = self.functions
        matrix = np.zeros((functions.count, functions.count))
        if functions.noisy:
            rows, columns = np.take(functions.noisy, np.tril_indices(len(functions.noisy)))
            matrix[rows, columns] = matrix[columns, rows] = functions.covariance(u, 0.0, self)
        for direction in functions.directions[: functions.own]:
            g = direction(u, 0.0, self)
            matrix[: len(g), : len(g)] += np.outer(g, g)
        return matrix


def translate(
    closure: Closure, values: Mapping[str, float], on_arrays: bool = False
) -> tuple[Functions, tuple[float, ...]]:
    """Return the functions, and the constants that they need. The value of N may be infinite."""
    moments = closure.moments
    known = {name: _moment_of_q(values["N"], power) for name, power in moments.of_q.items()}
    writer = Writer({**values, **known}, ())
    moving: dict[Tree, str] = {name: f"u[{k}]" for k, name in enumerate(moments.state)}
    moving |= {"F": "like(lanes, F)", STRENGTH: "like(lanes, p.D)"}
    sources = []
    for name, (definitions, trees) in _bodies(closure).items():
        lines, results = writer.body(trees, moving, definitions=definitions)
        body = ["lanes = u[0]", "c = p.constants", *lines, f"return stack([{', '.join(results)}])"]
        sources.append("\n    ".join([f"def {name}(u, F, p):", *body]))
    is_steady = closure.diffusion.names.isdisjoint({*moving, *closure.definitions})
    own = closure.equations.own_noises * closure.is_additive
    numbers = len(moments.state), _noisy(closure), own, closure.is_additive, is_steady
    return _defined("\n\n".join(sources), *numbers, on_arrays), tuple(writer.constants)


def _moment_of_q(N: float, power: int) -> float:
    """Return an even one: that of the N quantiles, or at N = ∞ that of the normal distribution."""
    if math.isinf(N):
        return math.prod(range(1, power, 2))
    return float(np.mean(quantiles(int(N)) ** power))


def _noisy(closure: Closure) -> tuple[int, ...]:
    first = len(closure.moments.means) if closure.is_additive else 0
    return tuple(k for k, row in enumerate(closure.covariance) if k >= first and row[k])


def _moves(factor: Tree) -> bool:
    return any(is_moment(name) or is_mean(name) or name == "F" for name in names(factor))


@lru_cache(maxsize=64)
def _bodies(closure: Closure) -> dict[str, tuple[dict[str, Tree], list[Tree]]]:
    """Return for each function the definitions that it needs, and then its results."""

    def trees(polynomials: Sequence[Polynomial]) -> list[Tree]:
        return [polynomial.tree(_moves) for polynomial in polynomials]

    noisy = _noisy(closure)
    if closure.is_additive:
        directions = [*map(list, closure.equations.coefficients)]
    else:
        directions = [*map(trees, closure.common)]
    results = {
        "drift": trees(closure.drifts),
        "covariance": trees([closure.covariance[i][j] for i in noisy for j in noisy if j <= i]),
        "observable": [closure.equations.observable],
        "diffusion": trees([closure.diffusion]),
        **{f"direction{k}": column for k, column in enumerate(directions)},
    }
    bodies = {}
    for name, listed in results.items():
        needed = closure.needed_for(itertools.chain(*map(names, listed)))
        bodies[name] = dict(zip(needed, trees([*needed.values()]), strict=True)), listed
    return bodies


@cache
def _defined(
    source: str,
    count: int,
    noisy: tuple[int, ...],
    own: int,
    is_additive: bool,
    is_steady: bool,
    on_arrays: bool,
) -> Functions:
    scope: dict[str, Any] = dict(ON_ARRAYS if on_arrays else VOCABULARY)
    exec(source, scope)
    directions = tuple(scope[name] for name in scope if name.startswith("direction"))
    written = {name: scope[name] for name in ("drift", "covariance", "observable", "diffusion")}
    numbers = count, noisy, own, is_additive, is_steady
    return Functions(source, *numbers, directions=directions, **written)
