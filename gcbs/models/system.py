"""What a model hands to the samplers.

From here on, S stands for whatever is observed: the mean of the first variable, or the point's own
observable.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcbs.kernels import LANES, tracing
from gcbs.physics.outcome import Reason
from gcbs.physics.point import Point

Start = Callable[[np.random.Generator], np.ndarray]
Drawn = Callable[[np.random.Generator, int], np.ndarray]
MEMORY, TRANSIENT = 15, 60  # in relaxation times. Every sampler takes its times from these two.
BLOWN_UP = 1e6  # widths of the frame. No state that stays bounded is taken to get this far.


@dataclass(frozen=True)
class Stepper:
    """A model's time step, as kernels.loop describes it, with all that it needs."""

    step: Callable[..., Any]
    parameters: Any  # a named tuple
    noises: int  # increments in a step
    work: tuple[int, int] = (0, 0)  # scratch arrays, and rows in each
    # `(F, out, each, work, parameters)`. After a step, it writes the strength of the white noise in
    # S, or in `each` unit, to `out`.
    diffusion: Callable[..., Any] | None = None  # None if that never changes

    def diffusion_into(self, out: np.ndarray, each: bool, work: np.ndarray) -> np.ndarray:
        """Return `diffusion` for a numba kernel to call with F. It is empty if there is none."""
        if not self.diffusion:
            return np.zeros(0, np.int64)
        return tracing.bound(self.diffusion, 0.0, out, each, work, self.parameters)


@dataclass(frozen=True)
class Alone:
    """A way to run one realization with its units spread over the lanes, to fit the caches."""

    stepper: Stepper
    spread: Callable[[np.ndarray], np.ndarray]  # its state as [row, lane], from its one column
    single_from: float  # as the system's. Its sums are shorter, and so lose fewer digits.


@dataclass(frozen=True)
class System:
    point: Point
    stepper: Stepper
    start: Start  # independent states as [row, lane]; row 0 is S
    dt: float  # a step that keeps the bias of Q_u near 0.1 %
    tau: float  # the slowest relaxation time within a well
    # Where S may be trapped: a state for each well without noise, in order of S. Noise can wash
    # these wells out. A monostable or excitable system has one at most.
    wells: Callable[[], list[np.ndarray]]
    diffusion: float  # the typical strength of the white noise in S; 0 if no noise kicks S itself
    drawn: Drawn  # so many independent states at the point's own `start`, as [row, realization]
    variables: int = 1  # that move: all those of all units, or S and a closure's moments
    single_from: float = np.inf  # the shortest step at which single precision is enough
    alone: Alone | None = None
    # One of several units under the drive of that point, while the others stay in that state and
    # hold S at that value; or None if it has only one well there.
    unit: Callable[[Point, np.ndarray, float], "System | None"] | None = None
    resized: Callable[[int], "System"] | None = None  # another number of these several units
    of_one: Callable[[], Stepper] | None = None  # the step of one of them that is its own mean
    bounded_up_to: float = np.inf  # A longer step needs Gaussian increments.
    # The same system with an S that follows the state from well to well, if its own may not.
    ranked: Callable[[], "System"] | None = None
    push: float = 1  # the coefficient of F, over that of the noise
    gap: float = 1  # half the distance between the outermost wells, over the noise's coefficient
    blows_up: bool = False  # whether the model itself can, however short the step
    replicas: tuple[Any, ...] = ()  # if the parameters were measured: their independent replicas
    order: int = 2  # the power of the step with which its bias falls, at the least
    loss: Reason | None = None  # what to say if realizations are lost
    doubt: Reason | None = None  # what speaks against any result of this system
    is_whole: bool = True  # whether its wells are sure to be all the states that can hold it

    @property
    def memory(self) -> float:
        """The time after which S has surely forgotten where in its well it was."""
        return MEMORY * self.tau

    @property
    def transient(self) -> float:
        """The time to discard after a start. It allows for the slower motion near a barrier."""
        return TRANSIENT * self.tau

    @property
    def transient_periods(self) -> int:
        return math.ceil(self.transient / self.point.period - 1e-9)

    @property
    def is_fast(self) -> bool:
        """Whether the drive is too fast for S to follow within a well."""
        return self.point.period < self.memory

    @property
    def independent_time(self) -> float:
        """The time of one independent sample within a well: a period, or more if that is short."""
        return max(self.point.period, self.memory)

    def under(self, **drive: Any) -> "System":
        """Return the same units under another drive."""
        return replace(self, point=replace(self.point, **drive))

    def held(self, F: float) -> "System":
        """Return the same units under a constant force. Their nominal period is the transient."""
        return self.under(A=F, Omega=2 * math.pi / self.transient, waveform="1")

    def started_in(self, state: np.ndarray) -> "System":
        """Return the system whose realizations all start in this state."""
        states = np.outer(state, np.ones(LANES))
        return replace(self, start=lambda rng: states)

    def from_start(self) -> "System":
        """Return the system whose realizations begin at the point's own `start`."""
        return replace(self, start=lambda rng: self.drawn(rng, LANES))

    def replica(self, index: int) -> "System":
        """Return the system with one replica of its measured parameters."""
        return replace(self, stepper=replace(self.stepper, parameters=self.replicas[index]))


def any_of(wells: list[np.ndarray]) -> Start:
    """Return a start that puts each realization in a random well. So a lack of hops shows."""
    return lambda rng: np.array(wells)[rng.choice(len(wells), LANES)].T


def single_from(noise: float, size: float = 1) -> float:
    """Return the shortest step whose noise is a hundred times the rounding error at this size."""
    return 1e-10 * size**2 / noise if noise > 0 else np.inf
