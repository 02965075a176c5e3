"""What the solvers need to know of a deterministic system.

At N = ∞ a state u obeys du/dt = f(u, F), and shows the observable O(u, F). At large N it also
gains a white noise, with ⟨du duᵀ⟩ = C(u) dt/N. The state may be a density on a grid, or a few
moments. It is scaled so that the sum of the sizes of its components is of order 1.

A `System` is the motion, and a `Balance` the equation of the stationary states.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gcbs.physics.drive import Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.theory.numerics.refinement import Budget, Outgrown

T = TypeVar("T")


class Linearization(ABC):
    """The adjoint of a system's motion at one state and one value of the drive.

    It acts on the rows of phi. Each says how much a small change of the state adds to some later
    quantity, in coordinates that the system chooses.
    """

    @property
    @abstractmethod
    def gradient(self) -> np.ndarray:
        """The phi that belongs to the observable itself."""

    @abstractmethod
    def rate(self, phi: np.ndarray) -> np.ndarray:
        """Return phi times the Jacobian of f."""

    @abstractmethod
    def solve(self, known: np.ndarray, h: float, loss: np.ndarray | None) -> np.ndarray:
        """Return the phi that solves phi = known + h (rate(phi) - loss phi).

        Each row has a loss of its own. `known` may be overwritten.
        """

    @abstractmethod
    def noise(self, phi: np.ndarray) -> np.ndarray:
        """Return phi C phi* for each row."""

    @abstractmethod
    def pushed(self, phi: np.ndarray) -> np.ndarray:
        """Return each row times what the drive adds to f."""


class System(ABC):
    """The motion du/dt = f(u, F), at one level of resolution."""

    drive: Drive
    budget: Budget
    size: int  # of a state
    costate_size: int  # of a row of phi
    stiffness: float  # the fastest rate that time steps have to resolve after a jump of the drive
    width = 1.0  # the range of the observable, against which round-off is judged
    roughness = 0.0  # a relative error of all results that no refinement removes
    precision: type = np.float64  # that is enough to store the states for the adjoint
    level = 0  # of its resolution
    search_level = 0  # the resolution that decides how many periodic states there are
    is_linear = False  # whether f is linear in u, as for units that feel no mean
    has_fixed_gradient = False  # whether the observable is linear in u, whatever F is
    symmetric = False  # whether `mirrored`, half a period later, keeps f and reverses O
    # If a coupling only attracts, it preserves the order of states. Unless that is known, it counts
    # as doing both.
    attracts = True
    repels = True

    @abstractmethod
    def rate(self, u: np.ndarray, F: float) -> np.ndarray:
        """Return du/dt."""

    @abstractmethod
    def implicit(self, known: np.ndarray, guess: np.ndarray, h: float, F: float) -> np.ndarray:
        """Return the u that solves u = known + h du/dt, by Newton's method from a close guess."""

    @abstractmethod
    def observe(self, u: np.ndarray, F: float) -> float:
        """Return the observable."""

    @abstractmethod
    def linearized(self, u: np.ndarray, F: float) -> Linearization:
        """Return the adjoint of the motion at this state."""

    @abstractmethod
    def starts(self) -> list[np.ndarray]:
        """Return a few states far apart. If there is an order, the lowest and the highest lead."""

    @abstractmethod
    def disturbance(self, u: np.ndarray) -> np.ndarray:
        """Return a change of the state, of order 1, that has a share of every slow mode."""

    def neutral(self) -> np.ndarray:
        """Return a state that favours no side."""
        return self.starts()[0]

    def first(self) -> np.ndarray:
        """Return the state at t = 0, if the system was made for an evolution."""
        raise NotImplementedError

    def first_spread(self, phi: np.ndarray) -> np.ndarray:
        """Return N times the variance that drawing that state gives to each row of phi."""
        raise NotImplementedError

    # Resolution. The error at a level falls as 4^-level.

    def at_level(self, level: int) -> "System":
        return self

    def carried_over(self, u: np.ndarray, other: "System") -> np.ndarray:
        """Return the state that is u at the other system's level."""
        return u

    def widened(self) -> "System | None":
        """Return the system with more room for its states, if it has outgrown that and can grow."""
        return None

    def head_start(self, steps: int) -> int:
        """Return by how many levels the state should be finer than a mesh of so many steps."""
        return 0

    def check(self, states: np.ndarray) -> None:
        """Raise `Unresolved` unless the description holds for these states [time, component]."""
        return

    # Constraints and symmetries

    def normalized(self, u: np.ndarray) -> np.ndarray:
        """Return u with the sums restored that the motion conserves.

        Of states that count as one, it is always the same that is returned.
        """
        return u

    def before_normalizing(self, phi: np.ndarray, u: np.ndarray) -> np.ndarray:
        """Return the rows of phi at the state u, given those at the normalized state."""
        return phi

    def repaired(self, u: np.ndarray) -> np.ndarray:
        """Return a possible state near u, which a long step of Newton's method may have spoilt."""
        return u

    def mirrored(self, u: np.ndarray) -> np.ndarray:
        """Return the mirror image of a state, if the system is `symmetric`."""
        raise NotImplementedError

    def mirrored_costate(self, phi: np.ndarray) -> np.ndarray:
        """Return what rows of phi become at the mirror image, where the observable is reversed."""
        raise NotImplementedError

    def features(self, u: np.ndarray) -> np.ndarray:
        """Return a few numbers that tell states apart, except those that count as one."""
        return u

    def aligned(self, u: np.ndarray, like: np.ndarray) -> np.ndarray:
        """Return the state closest to `like`, among those that count as one with u."""
        return u

    # What the response and the spectra ask beyond that

    def nonlinearity(self, states: np.ndarray) -> float:
        """Return a bound on the relative error of linear response, given the periodic states."""
        return float(np.ptp(states, axis=0).sum() / np.abs(states[0]).sum())

    def push_round_off(self) -> float:
        """Return the relative error with which the drive's share of f is known."""
        return 0.0

    def variance(self, u: np.ndarray, F: float) -> float:
        """Return N times the observable's variance; only a scale, unless the system is linear."""
        return self.width**2

    def check_pinned(self, u: np.ndarray) -> None:
        """Raise `Unresolved` if the observable differs between states that count as one with u."""
        return

    def check_smooth(self, states: np.ndarray, F: Sequence[float]) -> None:
        """Raise `Unresolved` unless the observable has a gradient at these states."""
        return

    def occupancy(self, u: np.ndarray) -> np.ndarray | float:
        """Return how much each component of phi matters at this state."""
        return 1.0


def with_enough_room(system: System, solve: Callable[[System], T]) -> T:
    """Return what `solve` finds for the system, which is widened while its states outgrow it."""
    while True:
        try:
            return solve(system)
        except Outgrown:
            if (wider := system.widened()) is None:
                raise
            system = wider


class Balance(ABC):
    """The equation residual(z) = 0 of the stationary states, without a drive.

    z holds a few numbers of order 1 that determine a state: the moments themselves, or the means
    that shape a density. The residual has as many. Where z alone grows with it, the state is
    unstable.
    """

    size: int  # of z
    points_inwards = False  # whether the residual does, all round a convex range of z
    is_scanned = False  # whether z is one number, which is scanned for every root
    scan_stride = 1  # The scan takes only every so many of its places, if each costs much.

    @abstractmethod
    def residual(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals and their errors. All are [unknown, case], and NaN if undefined."""

    @abstractmethod
    def guesses(self) -> np.ndarray:
        """Return places [unknown, case] from which Newton's method may find every state."""

    @abstractmethod
    def observe(self, z: np.ndarray) -> tuple[float, float]:
        """Return the observable, and the error that it would have at an exact z."""

    @abstractmethod
    def growth_rates(self, z: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Return the leading eigenvalues of the Jacobian of f. `slopes` is that of the residual."""

    @abstractmethod
    def moved(self, dynamics: Dynamics) -> "Balance":
        """Return the balance at other values of the parameters. z keeps its meaning."""

    @abstractmethod
    def motion(self, states: Sequence[np.ndarray], budget: Budget) -> System:
        """Return the system of which these z are the stationary states."""

    def state(self, z: np.ndarray, system: System) -> np.ndarray:
        """Return the state of that system which belongs to z."""
        return z

    def guess(self, u: np.ndarray, system: System) -> np.ndarray:
        """Return the z that a nearly stationary state of that system has."""
        return u

    def rougher(self) -> "Balance | None":
        """Return a much cheaper balance whose roots are good guesses, if this one is costly."""
        return None

    def finer(self) -> "Balance | None":
        """Return the balance at a finer resolution; None if it is exact, or the finest."""
        return None

    def features(self, z: np.ndarray) -> np.ndarray:
        """Return a few numbers that tell states apart, except those that count as one."""
        return z

    def is_possible(self, z: np.ndarray) -> bool:
        """Whether a root is a state that the units can have."""
        return True

    def check(self, z: np.ndarray) -> None:
        """Raise `Unresolved` unless the description holds at this stationary state."""
        return

    def may_oscillate(self, growth_rates: Sequence[np.ndarray]) -> bool:
        """Whether oscillations have to be sought, given the rates of all stationary states."""
        return True
