"""Local polynomial interpolation. Importing SciPy's splines would take as long as a solve."""

import numpy as np


def interpolate(x: np.ndarray, y: np.ndarray, at: np.ndarray, points: int = 4) -> np.ndarray:
    """Return y at each of `at`, from the polynomial through the `points` nodes around it.

    x must ascend.
    """
    points = min(points, x.size)
    first = np.clip(np.searchsorted(x, at) - points // 2, 0, x.size - points)
    near = np.add.outer(np.arange(points), first)
    offsets, values = x[near] - at, y[near]
    for k in range(1, points):  # Neville's scheme
        left, right = offsets[:-k], offsets[k:]
        values = (right * values[:-1] - left * values[1:]) / (right - left)
    return values[0]
