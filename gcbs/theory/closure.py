"""A derived closure at N = ∞, as a deterministic system: what its f, O and C are.

Its state u holds the means, and then the central moments.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import hermite_e, legendre

from gcbs.kernels.closures import OnArrays
from gcbs.physics import closure
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.start import Start
from gcbs.survey import ends, landmarks
from gcbs.theory.small_system import Description

# The variances of the starts, over the square of the variables' widths: units in one well, a wider
# cloud, and units that are spread over all wells.
_CLOUDS = 0.03, 0.25, 0.8
_PLACES = 32  # of the starts' means, beside the resting states
_FEW = 5  # units, of a start that is no Gaussian
_REACH = 1.5  # widths from the middle of the wells, within which those lie
# A matrix of moments, scaled to a diagonal of 1, counts as positive down to this eigenvalue. One
# that is singular, as that of units which start alike, has the error of the steps.
_NEGATIVE = -0.02
_OF_NORMAL = np.array([1.0, 0, 1, 0, 3, 0, 15, 0, 105])  # its moments, by their power
_ROUND_OFF = 1e-7  # of a variance in the frame


def of_order(order: int) -> Callable[[Dynamics], Description]:
    """Return the class of the closures of this order."""
    return type(f"ClosureOfOrder{order}", (_Closure,), {"order": order})


class _Closure(Description):
    order: int

    def __init__(self, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        given = dynamics.equations
        derived = closure.derive(given, dynamics.calculus, self.order, dynamics.values)
        self._moments = derived.moments
        self._closed = OnArrays.of(derived, dynamics.values | {"N": math.inf})
        self._means = len(given.variables)
        # [moment, variable], with a column for q if the equations have it
        self._powers = np.array(self._moments.central)

    def rate(self, u: np.ndarray, F: float) -> np.ndarray:
        return self._closed.drift(u, F)

    def observe(self, u: np.ndarray, F: float) -> np.ndarray:
        return self._closed.observable(u, F)

    def covariance(self, u: np.ndarray) -> np.ndarray:
        return 2 * self.dynamics.D * self._closed.covariance(u)

    @cached_property
    def signs(self) -> np.ndarray | None:  # type: ignore[override]
        if not (mirror := self.dynamics.mirror):
            return None
        of_q = 1 if self.dynamics.is_kept_by(list(mirror), 1, -1) else -1
        of_variables = np.array([*mirror, of_q])[: self._powers.shape[1]]
        return np.concatenate([mirror, (of_variables**self._powers).prod(axis=1)])

    def starts(self) -> np.ndarray:
        """Return clouds of units: in the outer wells and between them, and then all about."""
        survey = landmarks.of_dynamics(self.dynamics)
        widths = survey.scales.widths
        rng = np.random.default_rng(0)
        resting = np.unique(survey.resting.states.T.round(6), axis=0)
        wells = sorted(survey.stable.wells.T, key=tuple) or [survey.home]
        middle = (wells[0] + wells[-1]) / 2
        offsets = rng.uniform(-_REACH, _REACH, (_PLACES, self._means))
        offsets[:, 0] = np.linspace(-_REACH, _REACH, _PLACES)
        about = middle + widths * offsets

        narrow, _, wide = _CLOUDS
        clouds = [(wells[0], narrow), (wells[-1], narrow), (middle + 0.1 * widths, wide)]
        clouds += [(about[0], narrow), (about[-1], narrow)]
        clouds += itertools.product([*resting, *about], _CLOUDS)
        inside = ends.are_inside(survey.ends, np.transpose([means for means, _ in clouds]))
        kept = list(itertools.compress(clouds, inside))
        gaussians = [self._gaussian(means, size * widths**2) for means, size in kept]
        lopsided = [self._lopsided(means, size * widths**2, rng) for means, size in kept]
        return np.array(gaussians + lopsided)

    def _lopsided(
        self, means: np.ndarray, variances: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the state of a few random units, whose moments are skewed and correlated."""
        y = rng.normal(size=(_FEW, self._powers.shape[1]))
        y = (y - y.mean(axis=0)) / y.std(axis=0) * np.sqrt([*variances, 1])[: y.shape[1]]
        return np.concatenate([means, (y[:, None] ** self._powers).prod(axis=2).mean(axis=0)])

    def _gaussian(self, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """Return the state of independent Gaussian variables. Those of q have the variance 1."""
        deviations = np.sqrt([*variances, 1])[: self._powers.shape[1]]
        central = (_OF_NORMAL[self._powers] * deviations**self._powers).prod(axis=1)
        return np.concatenate([means, central])

    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """A moment ⟨P⟩ of N drawn units deviates by the mean of P - ⟨∇P⟩·y over them.

        Each unit has a fixed q, so only the scatter at a given q counts.
        """
        starts = [*self.dynamics.starts, Start("normal", 0, 1)][: self._powers.shape[1]]
        rules = [_quadrature(start, self.order + 1) for start in starts]
        y = np.array(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"))
        chances = np.prod(np.meshgrid(*(weights for _, weights in rules), indexing="ij"), axis=0)

        def monomial(powers: np.ndarray) -> np.ndarray:
            return np.prod([own**power for own, power in zip(y, powers, strict=True)], axis=0)

        central = []
        influences = [*y[: self._means]]
        for powers in self._powers:
            central.append((chances * monomial(powers)).sum())
            influence = monomial(powers)
            for index in np.flatnonzero(powers[: self._means]):
                lower = monomial(powers - (np.arange(len(powers)) == index))
                influence -= powers[index] * (chances * lower).sum() * y[index]
            influences.append(influence)
        drawn = tuple(range(-y.ndim + 1, -y.ndim + 1 + self._means))  # the axes but that of q
        at_q = (chances * influences).sum(drawn, keepdims=True) / chances.sum(drawn, keepdims=True)
        scatter = (np.sqrt(chances) * (influences - at_q)).reshape(len(influences), -1)
        return np.concatenate([self.dynamics.first_state, central]), scatter @ scatter.T

    def is_possible(self, u: np.ndarray) -> bool:
        """Whether the mean square of every polynomial that these moments determine is positive."""
        matrix = np.append(u, _OF_NORMAL)[self._squares]
        sizes = np.sqrt(abs(matrix.diagonal()) + _ROUND_OFF / -_NEGATIVE)
        scaled = matrix / np.outer(sizes, sizes)
        return bool(np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > _NEGATIVE)

    @cached_property
    def _squares(self) -> np.ndarray:
        """Where the product of each two monomials of up to half the order has its mean.

        These are indices into the state, followed by the moments of a standard normal variable.
        Those serve for q alone, and for the degrees 0 and 1.
        """
        places = {powers: self._means + k for k, powers in enumerate(self._moments.central)}
        count = self._powers.shape[1]
        lower = itertools.product(range(self.order // 2 + 1), repeat=count)
        monomials = np.array([own for own in lower if 2 * sum(own) <= self.order])
        products = (monomials[:, None] + monomials).reshape(-1, count).tolist()
        size = len(self._moments.state)
        found = [places.get(tuple(powers), size + sum(powers)) for powers in products]
        return np.reshape(found, (len(monomials), -1))


def _quadrature(start: Start, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes about the centre of a start, and their chances."""
    rule = hermite_e.hermegauss if start.law == "normal" else legendre.leggauss
    places, weights = rule(nodes)
    return start.width * places, weights / weights.sum()
