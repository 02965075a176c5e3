"""What a model hands to the samplers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.physics.point import Point

Start = Callable[[np.random.Generator], np.ndarray]


@dataclass(frozen=True)
class Stepper:
    """A model's time step, as kernels.driver describes it, with all that it needs."""

    step: Callable[..., Any]
    parameters: Any  # a named tuple
    noises: int  # increments in a step
    work: tuple[int, int] = (0, 0)  # arrays too large for `scratch`, and rows in each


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
    relaxation: float  # some tens of relaxation times within a well
    # Where S may be trapped: a state for each well without noise, in order of S. Noise can wash
    # these wells out. A monostable or excitable system has one at most.
    wells: Callable[[], list[np.ndarray]]
    single_from: float = np.inf  # the shortest step at which single precision is enough
    alone: Alone | None = None
    # One of several units, beside others that hold S fixed and under the drive of that point; or
    # None if it has only one well there.
    unit: Callable[[Point, float], "System | None"] | None = None
    resized: Callable[[int], "System"] | None = None  # another number of these several units
    blows_up: bool = False  # whether the model itself can, however short the step
    replicas: tuple[Any, ...] = ()  # if the parameters were measured: their independent replicas
    doubt: str = ""  # why no result of this system should be trusted


def any_of(wells: list[np.ndarray]) -> Start:
    """Each realization in one of the wells at random, which makes a lack of hopping visible."""
    return lambda rng: np.array(wells)[rng.choice(len(wells), LANES)].T


def single_from(noise: float, size: float = 1) -> float:
    """Rounding a value of this size is harmless while a step's noise is a hundred times larger."""
    return 1e-10 * size**2 / noise if noise > 0 else np.inf
