"""The state of a derived closure as rows: the observable, the means, and the central moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcbs.models.closures.scheme import Parameters
from gcbs.models.closures.translation import translate
from gcbs.physics.closure import Closure
from gcbs.physics.dynamics import Dynamics, quantiles

_MOST_VALUES = 2**20  # that are drawn at once, which bounds the memory


@dataclass(frozen=True)
class MomentRows:
    """This is a `Layout`. The one place that it knows is that of the means."""

    closure: Closure
    dynamics: Dynamics

    def places(self, state: np.ndarray) -> np.ndarray:
        return state[None, 1 : 1 + len(self.closure.moments.means)]

    def placed(self, state: np.ndarray, places: np.ndarray) -> np.ndarray:
        return self.of_moments(np.concatenate([places[0], state[1 + len(places[0]) :]]))

    def together(self, place: np.ndarray) -> np.ndarray:
        central = np.zeros((len(self.closure.moments.central), *place.shape[1:]))
        return self.of_moments(np.concatenate([place, central]))

    def of_moments(self, moments: np.ndarray) -> np.ndarray:
        """Return the state [row, …] of the moments [moment, …] at phase 0 of the drive."""
        if self.closure.equations.observable == "S":
            return np.concatenate([moments[:1], moments])
        p = self._on_arrays
        with np.errstate(all="ignore"):
            observed = p.closure.observable(moments, self.dynamics.drive(0.0), p)
        return np.concatenate([observed, moments])

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` states [row, realization] of N units at their start.

        They scatter as the moments of the full system's units do.
        """
        dynamics = self.dynamics
        if not dynamics.is_spread:
            return self.together(np.outer(dynamics.first_state, np.ones(count)))
        stride = max(_MOST_VALUES // dynamics.N, 1)
        counts = (min(stride, count - done) for done in range(0, count, stride))
        parts = [self._of_units(dynamics.first_units(rng, dynamics.N, own)) for own in counts]
        return self.of_moments(np.hstack(parts))

    def _of_units(self, units: np.ndarray) -> np.ndarray:
        """Return the moments [moment, system] of the units [unit, variable, system]."""
        means = units.mean(axis=0)
        deviations = [*(units - means).swapaxes(0, 1)]
        if self.closure.moments.has_q:
            deviations.append(quantiles(len(units))[:, None])
        central = []
        for powers in self.closure.moments.central:
            product = np.ones_like(deviations[0])
            for index in np.repeat(range(len(powers)), powers):
                product *= deviations[index]
            central.append(product.mean(axis=0))
        return np.concatenate([means, central])

    @cached_property
    def _on_arrays(self) -> Parameters:
        functions, constants = translate(self.closure, self.dynamics.values, on_arrays=True)
        return Parameters(functions, constants, self.dynamics.N, self.dynamics.D)
