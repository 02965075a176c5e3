"""Richardson extrapolation over ever finer grids, within a fixed amount of work."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

TOLERANCE = 3e-4
# Work is counted in grid nodes solved for, not in seconds, so that results are reproducible.
WORK = 1.6e9
SOLVE_OVERHEAD = 1200  # the fixed cost of one tridiagonal solve, in nodes


@dataclass(frozen=True)
class Solution:
    """Noise-free quantifiers with their absolute discretization errors.

    `status` is "ok", "imprecise" (refinement stopped before the tolerance) or "unresolved".
    `note` gives the cause unless the status is "ok".
    """

    Q_u: float
    Q_u_err: float
    Q_l: float
    Q_l_err: float
    status: str = "ok"
    note: str = ""

    def widened(self, Q_u_relative: float, Q_l_relative: float) -> "Solution":
        """With relative errors from another source added."""
        return replace(
            self,
            Q_u_err=float(self.Q_u_err + Q_u_relative * self.Q_u),
            Q_l_err=float(self.Q_l_err + Q_l_relative * self.Q_l),
        )


class Unresolved(Exception):
    """The computation cannot go on. The message is a clause that says why."""


class NotConverged(Unresolved):
    """An iteration failed on this grid; it may succeed on a finer one."""


def no_result(cause: Unresolved) -> Solution:
    note = f"No periodic state was reached, because {cause}."
    return Solution(np.nan, np.nan, np.nan, np.nan, "unresolved", note)


class Budget:
    """The work left to one solve."""

    def __init__(self) -> None:
        self.left = WORK

    def spend(self, nodes: int) -> None:
        self.left -= nodes + SOLVE_OVERHEAD
        self.require(0)

    def require(self, work: float) -> None:
        if work > self.left:
            raise Unresolved("the work limit was reached")


def extrapolate(at_level: Callable[[int], np.ndarray], budget: Budget) -> Solution:
    """The limit of (Q_u, Q_l) = at_level(k), whose error falls as 4^-k."""
    values: list[np.ndarray] = []
    best, cost, failures = None, 0.0, 0
    for level in count():
        before = budget.left
        try:
            budget.require(2 * cost)
            values.append(at_level(level))
        except Unresolved as cause:
            failures += 1
            if isinstance(cause, NotConverged) and failures < 4:
                values.clear()
                continue
            if best is None:
                raise
            note = f"Refinement stopped short of the tolerance, because {cause}."
            return replace(best, status="imprecise", note=note)
        cost = before - budget.left
        if len(values) >= 3:
            Q, error = _limit(np.array(values))
            if np.all(error < Q):
                best = Solution(float(Q[0]), float(error[0]), float(Q[1]), float(error[1]))
                if np.all(error <= TOLERANCE * Q):
                    return best
    raise AssertionError("unreachable")


def _limit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last Richardson extrapolant, and a bound on its error."""
    change = np.diff(values, axis=0)
    limits = values[1:] + change / 3
    # The last two extrapolants can agree by accident, so they are not trusted to have improved
    # by more than a set factor on the grids, or on the extrapolants before them.
    bounds = [np.abs(limits[-1] - limits[-2]), np.abs(change[-1]) / 30]
    if len(limits) > 2:
        bounds.append(np.abs(limits[-2] - limits[-3]) / 16)
    error = np.max(bounds, axis=0)
    if np.any(error > TOLERANCE * limits[-1]):
        # Not yet converged, and so perhaps not yet of second order either.
        error = np.maximum(error, 2 * np.abs(change[-1]))
    return limits[-1], error
