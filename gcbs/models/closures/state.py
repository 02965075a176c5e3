"""The state of a derived closure as rows: the observable, the means, and the central moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcbs.kernels.closures import OnArrays
from gcbs.models import moments
from gcbs.physics.closure import Closure
from gcbs.physics.dynamics import Dynamics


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

    def of_moments(self, values: np.ndarray) -> np.ndarray:
        """Return the state [row, …] of the moments [moment, …] at phase 0 of the drive."""
        if self.closure.equations.observable == "S":
            return np.concatenate([values[:1], values])
        with np.errstate(all="ignore"):
            observed = self._on_arrays.observable(values, float(self.dynamics.drive(0.0)))
        return np.concatenate([observed[None], values])

    def drift(self, values: np.ndarray) -> np.ndarray:
        """Return that of the moments [moment, …] without a drive, in their own precision."""
        return self._on_arrays.drift(values, 0.0)

    def drawn(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Return `count` states [row, realization] of N units at their start."""
        order = self.closure.moments.order
        return self.of_moments(moments.drawn(self.dynamics, order, rng, count))

    @cached_property
    def _on_arrays(self) -> OnArrays:
        return OnArrays.of(self.closure, self.dynamics.values)
