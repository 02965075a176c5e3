"""Richardson extrapolation over ever finer grids, within a fixed amount of work."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

TOLERANCE = 3e-4
# Work is counted in grid nodes solved for, not in seconds, so that results are reproducible.
WORK = 1.6e9
MAX_BYTES = 1.6e8  # the most memory for stored states
SOLVE_OVERHEAD = 1200  # the fixed cost of one tridiagonal solve, in nodes


class Unresolved(Exception):
    """The computation cannot go on. The message is a clause that says why."""

    @property
    def note(self) -> str:
        return f"No periodic state was reached, because {self}."


class NotConverged(Unresolved):
    """An iteration failed on this grid; it may succeed on a finer one."""


class Outgrown(Unresolved):
    """A state has left the room that was foreseen for it; it may fit into more."""


class Lost(NotConverged):
    """A closure's moments have become those of no units. From another start they may not."""


class Budget:
    """The work left to one solve."""

    def __init__(self, share: float = 1) -> None:
        self.left = WORK * share

    def spend(self, nodes: int) -> None:
        self.left -= nodes + SOLVE_OVERHEAD
        self.require(0)

    def require(self, work: float) -> None:
        if work > self.left:
            raise Unresolved("the work limit was reached")


class Limit(NamedTuple):
    values: np.ndarray
    errors: np.ndarray
    shortfall: str = ""  # why the tolerance was not met


def extrapolate(
    at_level: Callable[[int], np.ndarray],
    scales: Callable[[np.ndarray], np.ndarray],
    budget: Budget,
) -> Limit:
    """Return the limit of at_level(k) at large k, given that its error falls as 4^-k.

    It refines until each error is within TOLERANCE times its scale. If it has to stop before that,
    the result says why.
    """
    values: list[np.ndarray] = []
    best, cost, failures = None, 0.0, 0
    for level in count():
        before = budget.left
        try:
            budget.require(2 * cost)
            values.append(at_level(level))
        except Unresolved as cause:
            if isinstance(cause, Outgrown):
                raise
            failures += 1
            if isinstance(cause, NotConverged) and failures < 4:
                values.clear()
                continue
            if best is None:
                raise
            note = f"Refinement stopped short of the tolerance, because {cause}."
            return best._replace(shortfall=note)
        cost = before - budget.left
        if len(values) >= 3:
            limits, errors, change = _limit(np.array(values))
            scale = scales(limits)
            if np.all(errors <= TOLERANCE * scale):
                return Limit(limits, errors)
            # Not yet converged, and so perhaps not yet of second order either.
            errors = np.maximum(errors, 2 * change)
            if np.all(errors < scale):
                best = Limit(limits, errors)
    raise AssertionError("unreachable")


def _limit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the last Richardson extrapolant, a bound on its error, and the values' last change."""
    change = np.diff(values, axis=0)
    limits = values[1:] + change / 3
    # The last two extrapolants can agree by accident, so they are not trusted to have improved
    # by more than a set factor on the grids, or on the extrapolants before them.
    bounds = [np.abs(limits[-1] - limits[-2]), np.abs(change[-1]) / 30]
    if len(limits) > 2:
        bounds.append(np.abs(limits[-2] - limits[-3]) / 16)
    return limits[-1], np.max(bounds, axis=0), np.abs(change[-1])
