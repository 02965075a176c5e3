"""The stationary states of a balance, each with its observable, its error and its stability."""

from typing import NamedTuple

import numpy as np

from gcbs.theory.numerics.refinement import Unresolved
from gcbs.theory.system import Balance
from gcbs.theory.undriven import roots
from gcbs.theory.undriven.roots import TOLERANCE, Root

GROWING = 1e-7  # A growth rate below this, in the frame's time, cannot be told from 0.
# If an oscillating mode grows or decays by less than this share of its frequency, a finer
# resolution has to decide which it does.
_MARGINAL = 0.005
_ROUND_OFF = 1e-10  # of a residual. No resolution does better.


class Stationary(NamedTuple):
    z: np.ndarray
    value: float  # of the observable
    error: float
    growth_rates: np.ndarray  # the leading ones

    @property
    def is_stable(self) -> bool:
        return not (self.growth_rates.real > GROWING).any()


class Found(NamedTuple):
    balance: Balance  # at the resolution that was needed
    states: list[Stationary]  # in rising order of the observable
    is_precise: bool
    is_complete: bool  # as far as a count can tell


def states(balance: Balance, more_guesses: list[np.ndarray] | None = None) -> Found:
    """Return every state that is found. The resolution grows until their errors are small."""
    found = roots.all_of(balance, more_guesses or [])
    while True:
        finer = balance.finer()
        values = [observed(balance, finer, root) for root in found]
        worst = max(
            (error / (1 + abs(value)) for value, error, can_gain in values if can_gain), default=0.0
        )
        if finer is None or (found and worst < TOLERANCE) or not (found or balance.is_scanned):
            break
        balance = finer
        found = _again(balance, found)
    listed = []
    for root, (value, error, _) in zip(found, values, strict=True):
        balance.check(root.z)
        if not np.isfinite(value):
            raise Unresolved("the observable has no value at a stationary state")
        listed.append(Stationary(root.z, value, error, _settled_rates(balance, root)))
    listed.sort(key=lambda state: state.value)
    # A force that jumps may miss the tolerance, and is precise up to ten times that.
    return Found(balance, listed, worst < 10 * TOLERANCE, roots.is_complete(balance, found))


def _again(balance: Balance, found: list[Root]) -> list[Root]:
    """Return the roots at a finer resolution."""
    if balance.is_scanned:
        return roots.all_of(balance, [])
    polished = roots.from_guesses(balance, np.column_stack([root.z for root in found]))
    return roots.with_slopes(balance, polished)


def observed(balance: Balance, finer: Balance | None, root: Root) -> tuple[float, float, bool]:
    """Return the observable at a root, its error, and whether a finer resolution may reduce that.

    The error is what the residual at the finer resolution, and that residual's own error, change.
    """
    value, own = balance.observe(root.z)
    better = finer or balance
    residual, own_error = (part[:, 0] for part in better.residual(root.z[:, None]))
    inverse = roots.inverse(root.slopes)
    unmoved = own + abs(better.observe(root.z)[0] - value)
    z = root.z - inverse @ residual
    corrected = better.observe(z)[0]
    error = own + abs(corrected - value)
    for shift in (inverse * own_error).T:
        error += abs(better.observe(z + shift)[0] - corrected)
    # At a bifurcation the error is large although only round-off is left in the residual.
    is_round_off = max(abs(residual).max(), own_error.max()) < _ROUND_OFF and unmoved < TOLERANCE
    return float(value), float(error), not is_round_off


def _settled_rates(balance: Balance, root: Root) -> np.ndarray:
    """Return the growth rates, at a resolution that leaves no doubt about their signs."""
    while True:
        finer = balance.finer()
        rates = balance.growth_rates(root.z, root.slopes)
        # Stable modes that crowd along the imaginary axis are those of single units.
        leading = rates[rates.real >= min(rates.real.max(initial=-np.inf), 0)]
        if finer is None or not (abs(leading.real) < _MARGINAL * abs(leading.imag) - GROWING).any():
            return rates
        balance = finer
