"""The effective potentials of the collective variable S, and the thresholds that follow.

Short simulation jobs import this module, so scipy is imported only where it is needed.
"""

from collections.abc import Callable

import numpy as np

from gcbs.theory.equilibrium.convolution import convolved_potential
from gcbs.theory.equilibrium.tilted import field_for_mean, tilted, unit_potential


def infinite_potential(S: np.ndarray, D: float, theta: float) -> tuple[np.ndarray, np.ndarray]:
    """Return U(S) = hS - D ln Z(h) - theta S^2/2 with m(h) = S, and its slope. U(0) = 0."""

    def legendre(s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = field_for_mean(s, D, theta)
        return h * s + tilted(h, D, theta).free_energy, h

    return _coupled(legendre, S, theta)


def finite_potential(
    S: np.ndarray, N: int, D: float, theta: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the exact U(S) = -(D/N) ln P_eq(S) of N units, and its slope. U(0) = 0."""
    if N == 1:
        return _coupled(lambda s: (unit_potential(s, theta), s * (s * s + theta - 1)), S, theta)
    return _coupled(lambda s: convolved_potential(s, int(N), D, theta), S, theta)


def critical_noise(theta: float) -> float | None:
    """Return the D below which U^(inf) has two minima, or None if it never has."""
    if theta <= 0:
        return None
    # At the transition D = theta <x^2> and <x^4> = <x^2>, which puts <x^2> between 1/3 and 1.
    return _root(lambda D: _feedback(0.0, D, theta) - 1, theta / 4, 2 * theta)


def threshold_amplitude(D: float, theta: float) -> float:
    """Return the smallest constant force that leaves U^(inf) with one minimum."""
    if _feedback(0.0, D, theta) <= 1:
        return 0.0
    # The restoring force theta m(h) - h is concave in h, and negative beyond h = theta.
    h = _root(lambda h: _feedback(h, D, theta) - 1, 0.0, theta)
    return max(float(theta * tilted(np.array([h]), D, theta).mean[0] - h), 0.0)


def static_threshold(A: float, theta: float) -> float | None:
    """Return the D below which a constant force A leaves two minima, or None if there is none."""
    D_c = critical_noise(theta)
    if D_c is None:
        return None
    D_min = 1e-14 * D_c
    if threshold_amplitude(D_min, theta) <= A:
        return None
    if threshold_amplitude(D_c, theta) >= A:
        return D_c
    return _root(lambda D: threshold_amplitude(D, theta) - A, D_min, D_c)


def _coupled(
    uncoupled: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], S: np.ndarray, theta: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return U = W(|S|) - W(0) - theta S^2/2 and its slope, given W without the mean field."""
    S = np.asarray(S, dtype=float)
    s, where = np.unique(np.append(np.abs(S), 0.0), return_inverse=True)
    W, dW_dS = uncoupled(s)
    where = where[:-1].reshape(S.shape)
    return W[where] - W[0] - theta * S**2 / 2, np.sign(S) * dW_dS[where] - theta * S


def _feedback(h: float, D: float, theta: float) -> float:
    """Return theta dm/dh, the gain of the mean field. U^(inf) is concave where it exceeds 1."""
    return float(theta * tilted(np.array([h]), D, theta).variance[0] / D)


def _root(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    return float(brentq(function, low, high, xtol=1e-300, rtol=1e-12, maxiter=500))


def reach(N: int, D: float, A: float) -> float:
    """Return a bound on |S| under the drive.

    Beyond its well an effective potential is steeper than the bare one. The bound is where the
    tilted bare potential has risen by 16 D/N. It is rounded up to a multiple of 0.5, so that nearby
    amplitudes share a table of the potential.
    """

    def tilted(S: float) -> float:
        return S**4 / 4 - S**2 / 2 - A * S

    S = 1.5
    while tilted(S) < min(tilted(S * i / 100) for i in range(100)) + 16 * D / N + 0.05:
        S += 0.5
    return S
