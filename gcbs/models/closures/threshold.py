"""Thresholds of the deterministic closures: the hierarchy at N = ∞ under a constant force."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from gcbs.errors import GcbsError
from gcbs.kernels.closures import OnArrays
from gcbs.models.closures.start import gaussian_state
from gcbs.physics import closure, equations

_SMALLEST_D, _LARGEST_D = 1e-4, 100.0
_MOST_STEPS = 2000
# Newton's method stops at a change of this size. The state's error is then about its square.
_TOLERANCE = 1e-5
_BEYOND_FOLD = 0.02  # how far the force must have risen again before the search for folds ends


@lru_cache(maxsize=16)
def hierarchy(theta: float, order: int) -> OnArrays:
    """Return the closure of the paper's equations at N = ∞. Its D is yet to be replaced."""
    derived = closure.derive(equations.parse(equations.PAPER), None, order, {})
    return OnArrays.of(derived, {"N": math.inf, "theta": theta, "D": math.nan})


class _Branch:
    """The curve of stationary states z = (S, scaled M_2 … M_n) as the constant force varies."""

    def __init__(self, D: float, theta: float, order: int, tolerance: float) -> None:
        self.tolerance = tolerance
        self.closed = hierarchy(theta, order)._replace(D=D)
        # At large S the units are nearly Gaussian, and the state is stable at every order.
        first = gaussian_state(1.5 + 2 * D**0.25 + math.sqrt(abs(theta)), D, theta, order)
        width = math.sqrt(gaussian_state(0.7, D, theta, 2)[1])
        self.scale = np.array(
            [1, *(width**k * math.gamma(k / 2 + 1) * 4 for k in range(2, order + 1))]
        )
        self.first = first / self.scale

    def _drift(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift without a force, and its Jacobian by complex-step differentiation."""
        n = len(z)
        x = self.scale[:, None] * (z[:, None] + 1e-30j * np.eye(n))
        rates = self.closed.drift(x, 0.0)
        scaled = rates / self.scale[:, None]
        return scaled[:, 0].real, scaled.imag * 1e30

    def settle(
        self, guess: np.ndarray, direction: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Return the stationary state in the plane through `guess` that is normal to `direction`.

        With it come the curve's unit tangent, the force that holds the state, and the derivative of
        that force along the curve.
        """
        z = guess
        for _ in range(12):
            drift, jacobian = self._drift(z)
            matrix = np.vstack([direction, jacobian[1:]])
            change = np.linalg.solve(matrix, np.append(0, drift[1:]))
            z = z - change
            if abs(change).max() < self.tolerance * max(1, abs(z).max()):
                tangent = np.linalg.solve(matrix, np.eye(len(z))[0])
                tangent /= np.linalg.norm(tangent)
                return z, tangent, jacobian[0] @ change - drift[0], -jacobian[0] @ tangent
        raise ArithmeticError

    def fold(
        self, z: np.ndarray, tangent: np.ndarray, rate: float, step: float
    ) -> tuple[float, bool]:
        """Return the force at the fold within this step, and whether the state is stable up to it.

        A fold is a saddle-node bifurcation, where the force turns back along the curve.
        """
        # Reuse the rate at z: computed again, a tiny one could change sign and lose the bracket.
        at = brentq(
            lambda s: self.settle(z + s * tangent, tangent)[3] if s else rate,
            0,
            step,
            rtol=self.tolerance / 10,
        )
        z, _, force, _ = self.settle(z + at * tangent, tangent)
        return force, bool(np.linalg.eigvals(self._drift(z)[1]).real.max() < 1e-3)


def threshold_amplitude(D: float, theta: float, order: int, tolerance: float = _TOLERANCE) -> float:
    """Return the opposing force at which the well's last stable state vanishes; 0 if it has none.

    It follows the states by arc length as the force is lowered. The first fold need not be the
    last: at high orders a second stable state in the same well can outlast the first.
    NaN means that the states could not be followed, or lose their stability before a fold.
    """
    branch = _Branch(D, theta, order, tolerance)
    z, tangent, force, rate = branch.settle(branch.first, -np.eye(order)[0])
    step, deepest, opposed = 0.05, math.inf, False
    for _ in range(_MOST_STEPS):
        if z[0] < 1e-3:
            # A well that held against a force has a threshold, even if no stable fold was found.
            return math.nan if opposed and deepest == math.inf else max(-deepest, 0.0)
        if force > deepest + _BEYOND_FOLD or step < 1e-7:
            break
        step = min(step, z[0] / 2 / (abs(tangent[0]) + 1e-12))
        try:
            ahead = branch.settle(z + step * tangent, tangent)
            # At weak noise a long step can cross to a branch of negative variance.
            if ahead[1] @ tangent < 0.98 or ahead[0][1] <= 0:
                raise ArithmeticError
            if rate <= 0 < ahead[3]:
                at_fold, stable = branch.fold(z, tangent, rate, step)
                deepest = min(deepest, at_fold) if stable else deepest
        except (ArithmeticError, np.linalg.LinAlgError):
            step /= 2
            continue
        z, tangent, force, rate = ahead
        opposed |= force < -_TOLERANCE
        step = min(2 * step, 0.1 * max(1.0, float(abs(z).max())))
    return max(0.0 - deepest, 0.0) if deepest < math.inf else math.nan


def static_threshold(A: float, theta: float, order: int) -> float | None:
    """Return the D above which the force A leaves one stable state, or None if none is found.

    With A = 0 it is the closure's critical noise D_c.
    """

    def margin(D: float) -> float:
        amplitude = threshold_amplitude(D, theta, order)
        if math.isnan(amplitude):
            raise GcbsError(
                f"the closure of order {order} has no static threshold at theta = {theta:g}: "
                f"its state in the well cannot be followed at D = {D:.3g}. Use another order."
            )
        return amplitude - A if amplitude > 0 else -1.0

    low = _SMALLEST_D
    if margin(low) <= 0:
        return None
    while margin(3 * low) > 0:
        if (low := 3 * low) > _LARGEST_D:
            return None
    return float(brentq(margin, low, 3 * low, xtol=1e-8))
