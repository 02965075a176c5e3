"""Time stepping: the drift alone over dt, then the noise alone over dt.

Seen from the middle of a kick this is Strang's splitting, so time integrals of S have weak
order 2 if each part has. The drift gets classical Runge-Kutta, which keeps the error constant
small. The noise is Itô's.
"""

import math
from typing import Any

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Lanes, Rows, if_less, like, scratch, sqrt

Forces = tuple[float, float, float]  # F at the start, middle and end of a step
Path = tuple[Lanes, Lanes, Lanes]  # S at the same times
MOST_VARIABLES = 8
_TOO_MANY = "the model has more variables than schemes.MOST_VARIABLES"
_MOST_ENTRIES = (MOST_VARIABLES - 1) ** 2


@jitable
def flow(drift: Any, x: Rows, n: int, p: Any, dt: float, F: Forces) -> Path:
    """Take a Runge-Kutta step of n variables, S first, and return the path of S.

    `drift(x, F, p, out)` writes dx/dt.
    """
    assert n <= MOST_VARIABLES, _TOO_MANY
    y, k, mean = scratch(x, MOST_VARIABLES), scratch(x, MOST_VARIABLES), scratch(x, MOST_VARIABLES)
    start, middle, end = x[0], like(x, 0), x[0]
    for i in range(n):
        y[i], mean[i] = x[i], like(x, 0)
    for F_now, weight, reach, at_middle in (
        (F[0], 1 / 6, dt / 2, True),
        (F[1], 1 / 3, dt / 2, True),
        (F[1], 1 / 3, dt, False),
        (F[2], 1 / 6, 0.0, False),
    ):
        end = y[0]
        drift(y, F_now, p, k)
        for i in range(n):
            y[i], mean[i] = x[i] + reach * k[i], mean[i] + weight * k[i]
        if at_middle:
            middle += y[0] * 0.5
    for i in range(n):
        x[i] += dt * mean[i]
    return start, middle, end


@jitable
def factor(a: Rows, m: int, repair: bool) -> Lanes:
    """Overwrite the lower triangle of the m × m matrix `a` with its Cholesky factor.

    A negative pivot enters by its absolute value, and makes the returned number negative. A zero
    pivot gives a zero column. Near one, a matrix that is not positive has huge entries in its
    factor: `repair` limits each to the variance that its row has left, which keeps the diagonal
    of `a` and changes nothing where `a` is positive.
    """
    lowest = like(a, 1)
    for j in range(m):
        pivot = a[j * m + j]
        lowest = if_less(pivot, 0, pivot, lowest)
        root = sqrt(abs(pivot))
        inverse = if_less(0, root, 1 / root, 0)
        sign = if_less(pivot, 0, like(a, -1), 1)
        a[j * m + j] = root
        for i in range(j + 1, m):
            entry = a[i * m + j] * inverse
            if repair:
                most = sqrt(if_less(0, a[i * m + i], a[i * m + i], 0))
                entry = if_less(most, abs(entry), if_less(entry, 0, 0 - most, most), entry)
            a[i * m + j] = entry
            for l in range(j + 1, i + 1):
                a[i * m + l] -= sign * a[i * m + j] * a[l * m + j]
    return lowest


@jitable
def ito_kick(noise: Any, x: Rows, n: int, xi: Rows, p: Any, dt: float) -> None:
    """Noise over dt: dS = η, and d(x_1 … x_m) = b(x) (η_1 … η_m) with m = n - 1.

    `noise(x, p, b)` writes the lower triangle of b; each η has variance 2 p.D / p.N per
    unit time. This is the weak trapezoidal rule of Anderson and Mattingly, which reaches weak
    order 2 for non-commuting Itô noise: an Euler half step to x*, then a half step with the
    extrapolated covariance 2 a(x*) - a(x), where a = b bᵀ. It takes 2m + 1 increments.
    """
    m = n - 1
    assert n <= MOST_VARIABLES, _TOO_MANY
    b, b_star, c = scratch(x, _MOST_ENTRIES), scratch(x, _MOST_ENTRIES), scratch(x, _MOST_ENTRIES)
    size = math.sqrt(p.D / p.N * dt)
    x[0] += math.sqrt(2) * size * xi[2 * m]

    noise(x, p, b)
    for i in range(m):
        for j in range(i + 1):
            x[1 + i] += size * b[i * m + j] * xi[j]

    noise(x, p, b_star)
    for i in range(m):
        for j in range(i + 1):
            at_start = at_middle = like(x, 0)
            for l in range(j + 1):
                at_start += b[i * m + l] * b[j * m + l]
                at_middle += b_star[i * m + l] * b_star[j * m + l]
            c[i * m + j] = 2 * at_middle - at_start
    lowest = factor(c, m, False)
    for i in range(m):
        for j in range(i + 1):
            # Where the extrapolation is no covariance, this half step is Euler's too.
            x[1 + i] += size * if_less(lowest, 0, b_star[i * m + j], c[i * m + j]) * xi[m + j]
