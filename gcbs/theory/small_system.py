"""A deterministic system of a few dozen components at most, such as the moments of a closure.

A `Description` says what its f, O and C are. The rest follows with dense linear algebra.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.theory.numerics.refinement import Budget, Lost, NotConverged, Unresolved
from gcbs.theory.system import Balance, Linearization, System
from gcbs.theory.undriven import roots

_STEP = 1e-6  # of central differences. Their round-off and their bias are then both near 1e-10.
_ROUND_OFF = 1e-13  # of f, whose terms are of order 1
_FAR = 1e3  # times the size of a component in the starts
_UNBOUNDED = "the moments grow without bound"
# Where f changes along a direction by less than the first, a state is sought this far aside.
_NEUTRAL = 1e-8
_ASIDE = 0.02
_MOST_STARTS = 5  # that are followed in time
# What one evaluation of f and its Jacobian costs, in nodes of a density: once, and per component.
_WORK, _WORK_OF_A_COMPONENT = 6000, 1000


class Description(ABC):
    """du/dt = f(u, F) with the observable O(u, F), and a noise with ⟨du duᵀ⟩ = C(u) dt/N.

    The dynamics are in their frame, and u should be of order 1 there. Continuation makes a new
    description for each value of a parameter, so the meaning of u must not depend on such values.
    """

    # The sign that each component takes under `dynamics.mirror`. None leaves the symmetry unused.
    signs: np.ndarray | None = None

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics

    @abstractmethod
    def rate(self, u: np.ndarray, F: float) -> np.ndarray:
        """Return f as [component, case], for states [component, case]."""

    @abstractmethod
    def observe(self, u: np.ndarray, F: float) -> np.ndarray:
        """Return O as [case], for states [component, case]."""

    @abstractmethod
    def covariance(self, u: np.ndarray) -> np.ndarray:
        """Return the matrix C at one state."""

    @abstractmethod
    def starts(self) -> np.ndarray:
        """Return possible states [case, component] all over the range of the units.

        Newton's method begins at each. The first few are also followed in time, so they should lie
        far apart, and off any symmetry.
        """

    @abstractmethod
    def first(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the state of the dynamics' `start`, and N times its covariance over the draws."""

    def is_possible(self, u: np.ndarray) -> bool:
        """Whether units can have this state. With a negative variance they cannot."""
        return True


def _with_slopes(
    function: Callable[[np.ndarray, float], np.ndarray], u: np.ndarray, F: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a function's value at u, and its derivatives along a last axis, from one call."""
    steps = _STEP * np.eye(u.size)
    values = function(u[:, None] + np.hstack([steps, -steps, np.zeros((u.size, 1))]), F)
    return values[..., -1], (values[..., : u.size] - values[..., u.size : -1]) / (2 * _STEP)


class SmallSystem(System):
    def __init__(
        self,
        description: Description,
        drive: Drive,
        budget: Budget,
        starts: Sequence[np.ndarray] = (),
    ) -> None:
        """`starts` take the place of the description's."""
        self.description = description
        self.drive = drive
        self.budget = budget
        self._starts = list(starts) or list(description.starts()[:_MOST_STARTS])
        # An evolution may grow without bound, but a state that lasts is never this far out.
        self._farthest = np.inf if starts else _FAR * (1 + abs(np.array(self._starts)).max(axis=0))
        self.size = self.costate_size = self._starts[0].size
        self.symmetric = description.signs is not None and description.dynamics.symmetric
        jacobians = [self.rate_and_jacobian(u, 0.0)[1] for u in self._starts]
        self.stiffness = float(abs(np.linalg.eigvals(np.nan_to_num(jacobians))).max()) or 1.0

    def rate_and_jacobian(self, u: np.ndarray, F: float) -> tuple[np.ndarray, np.ndarray]:
        self.budget.spend(_WORK + _WORK_OF_A_COMPONENT * self.size)
        return _with_slopes(self.description.rate, u, F)

    def rate(self, u: np.ndarray, F: float) -> np.ndarray:
        return self.description.rate(u[:, None], F)[:, 0]

    def implicit(self, known: np.ndarray, guess: np.ndarray, h: float, F: float) -> np.ndarray:
        if (abs(known) > self._farthest).any():
            raise Lost(_UNBOUNDED)
        rate, jacobian = self.rate_and_jacobian(guess, F)
        return guess + _solved(np.eye(self.size) - h * jacobian, known - guess + h * rate)

    def observe(self, u: np.ndarray, F: float) -> float:
        return float(self.description.observe(u[:, None], F)[0])

    def linearized(self, u: np.ndarray, F: float) -> Linearization:
        return _Dense(self, u, F)

    def starts(self) -> list[np.ndarray]:
        return self._starts

    def first(self) -> np.ndarray:
        return self.description.first()[0]

    def first_spread(self, phi: np.ndarray) -> np.ndarray:
        return np.vecdot(phi, phi @ self.description.first()[1])

    def disturbance(self, u: np.ndarray) -> np.ndarray:
        # It is in proportion to each component, but one that a symmetry holds at 0 must move too.
        # That part shrinks until a tenth of the whole leaves the variances positive.
        shares = np.random.default_rng(0).uniform(0.3, 1, u.size)
        for least in 0.1 ** np.arange(1, 8):
            found = shares * (abs(u) + least)
            if all(self.description.is_possible(u + side * found) for side in (0.1, -0.1)):
                break
        return found

    def check(self, states: np.ndarray) -> None:
        if not (abs(states) < self._farthest).all():
            raise Lost(_UNBOUNDED)
        some = states[:: len(states) // 64 + 1]
        if not all(map(self.description.is_possible, some)):
            raise Lost("the moments leave the range that a density can have")

    def mirrored(self, u: np.ndarray) -> np.ndarray:
        return u * self.description.signs

    def mirrored_costate(self, phi: np.ndarray) -> np.ndarray:
        return -self.mirrored(phi)


def _solved(matrix: np.ndarray, known: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, known)
    except np.linalg.LinAlgError:
        raise NotConverged("a time step was singular") from None


class _Dense(Linearization):
    def __init__(self, system: SmallSystem, u: np.ndarray, F: float) -> None:
        self._system = system
        self._u = u
        self._F = F
        self._rate, self._jacobian = system.rate_and_jacobian(u, F)

    @cached_property
    def gradient(self) -> np.ndarray:
        return _with_slopes(self._system.description.observe, self._u, self._F)[1]

    def rate(self, phi: np.ndarray) -> np.ndarray:
        return phi @ self._jacobian

    def solve(self, known: np.ndarray, h: float, loss: np.ndarray | None) -> np.ndarray:
        identity = np.eye(self._u.size)
        matrix = identity - h * self._jacobian.T
        if loss is None:
            return _solved(matrix, known.T).T
        return _solved(matrix + h * loss[:, :, None] * identity, known[:, :, None])[:, :, 0]

    def noise(self, phi: np.ndarray) -> np.ndarray:
        return np.vecdot(phi, phi @ self._system.description.covariance(self._u)).real

    def pushed(self, phi: np.ndarray) -> np.ndarray:
        return phi @ (self._rate - self._system.rate(self._u, 0.0))


class SmallBalance(Balance):
    """The unknowns are the state itself, and the residual is f."""

    def __init__(self, description: Description) -> None:
        self.description = description

    @cached_property
    def size(self) -> int:  # type: ignore[override]
        return len(self.guesses())

    def residual(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.description.rate(z, 0.0), _ROUND_OFF * (1 + abs(z))

    def guesses(self) -> np.ndarray:
        return self.description.starts().T

    def observe(self, z: np.ndarray) -> tuple[float, float]:
        return float(self.description.observe(z[:, None], 0.0)[0]), 0.0

    def check(self, z: np.ndarray) -> None:
        """Refuse a state that is one of a whole range, as the mean of free units is."""
        _, sizes, directions = np.linalg.svd(_with_slopes(self.description.rate, z, 0.0)[1])
        if sizes[-1] < _NEUTRAL:
            beside = roots.from_guesses(self, (z + _ASIDE * directions[-1])[:, None])
            if any(np.linalg.norm(other - z) > _ASIDE / 2 for other in beside):
                raise Unresolved("a whole range of states is stationary, so the start decides")

    def growth_rates(self, z: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return np.linalg.eigvals(slopes)

    def moved(self, dynamics: Dynamics) -> Balance:
        return SmallBalance(type(self.description)(dynamics))

    def motion(self, states: Sequence[np.ndarray], budget: Budget) -> System:
        return SmallSystem(self.description, self.description.dynamics.drive, budget)

    def is_possible(self, z: np.ndarray) -> bool:
        return self.description.is_possible(z)
