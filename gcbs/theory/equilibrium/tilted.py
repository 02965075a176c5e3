"""The equilibrium density of one unit in a field h.

p_h(x) = exp(-V_h(x) / D) / Z(h), with V_h(x) = x^4/4 + (theta - 1) x^2/2 - h x.
"""

from dataclasses import dataclass

import numpy as np

NODES = 64  # in each well. The midpoint rule converges faster than any power on a smooth peak.
CUT = 40.0  # Densities below exp(-CUT) of the peak are dropped.


def unit_potential(x: np.ndarray, theta: float) -> np.ndarray:
    """Return V_0(x), the potential of one unit without a field."""
    return x * x * (x * x / 4 + (theta - 1) / 2)


def right_minimum(h: np.ndarray, theta: float) -> np.ndarray:
    """Return the position of the rightmost minimum of V_h, which must lie at x >= 0."""
    a = theta - 1
    # V_h' is convex for x > 0, so Newton's method descends to the root from any upper bound.
    x = np.sqrt(max(-a, 0.0)) + np.cbrt(np.maximum(h, 0.0))
    for _ in range(60):
        step = (x * (x * x + a) - h) / np.maximum(3 * x * x + a, 1e-300)
        x = x - step
        if np.all(np.abs(step) <= 1e-14 * x):
            break
    return x


def right_well(h: np.ndarray, D: float, theta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the nodes, weights and free energy of the well at x > 0, one row per field.

    They come from midpoint quadrature of exp(-V_h / D). The weights sum to 1, and the free energy
    is -D ln(integral).
    """
    x0 = right_minimum(h, theta)[:, None]
    curvature = np.maximum(3 * x0**2 + theta - 1, 1e-300)
    # V_h(x0 + y) - V_h(x0) = y^2 (curvature/2 + x0 y + y^2/4) bounds the support on each side.
    right = np.minimum(np.sqrt(2 * CUT * D / curvature), (4 * CUT * D) ** 0.25)
    left = np.minimum(np.sqrt(CUT * D / np.maximum(curvature / 2 - 0.75 * x0**2, 1e-300)), x0)
    dx = (left + right) / NODES
    y = dx * (np.arange(NODES) + 0.5) - left
    weight = np.exp(-y * y * (curvature / 2 + y * (x0 + y / 4)) / D)
    total = weight.sum(axis=1, keepdims=True)
    free_energy = unit_potential(x0, theta) - h[:, None] * x0 - D * np.log(total * dx)
    return x0 + y, weight / total, free_energy[:, 0]


@dataclass(frozen=True)
class Tilted:
    """p_h as quadrature nodes and weights, one row per field."""

    x: np.ndarray
    weight: np.ndarray
    free_energy: np.ndarray  # -D ln Z(h)
    mean: np.ndarray
    variance: np.ndarray


def tilted(h: np.ndarray, D: float, theta: float) -> Tilted:
    """Return the density p_h for each of the fields h >= 0."""
    # p_h(-x) = p_h(x) exp(-2hx/D), so the nodes of the deeper well serve both wells. Where the
    # two sets meet at x = 0 they form one uniform grid, which keeps the accuracy spectral.
    x, right, free_energy = right_well(h, D, theta)
    excess = -right * np.expm1(-2 * h[:, None] * x / D)
    total = 2 - excess.sum(axis=1)
    mean = (excess * x).sum(axis=1) / total
    x = np.hstack([x, -x])
    weight = np.hstack([right, right - excess]) / total[:, None]
    variance = (weight * (x - mean[:, None]) ** 2).sum(axis=1)
    return Tilted(x, weight, free_energy - D * np.log(total), mean, variance)


def field_for_mean(S: np.ndarray, D: float, theta: float) -> np.ndarray:
    """Return the field h at which a unit's mean m(h) equals S, for S >= 0."""
    # h = <x^3> + (theta - 1) S with <x^3> >= S^3 gives a lower bound, and m(h) is concave (the
    # GHS inequality), so Newton's method climbs to the root without overshooting.
    h = np.maximum(S * (S * S + theta - 1), 0.0)
    todo = np.arange(S.size)
    for _ in range(200):
        p = tilted(h[todo], D, theta)
        miss = S[todo] - p.mean
        h[todo] += miss * D / p.variance
        todo = todo[np.abs(miss) > 1e-14 * S[todo] + 1e-11 * np.sqrt(p.variance)]
        if todo.size == 0:
            return h
    raise ArithmeticError(f"m(h) = S did not converge at D = {D}, theta = {theta}")
