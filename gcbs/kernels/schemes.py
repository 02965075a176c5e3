"""Time stepping: the drift alone over dt, then the noise alone over dt.

Seen from the middle of a kick this is Strang's splitting, so time integrals of S have weak
order 2 if each part has. The drift gets classical Runge-Kutta, which keeps the error constant
small. The noise is Itô's.
"""

import math
from typing import Any

from gcbs.kernels.lanes import Lanes, Rows, Stack, Stacks, if_less, like, sqrt, stack

Forces = tuple[float, float, float]  # F at the start, middle and end of a step
Path = tuple[Lanes, Lanes, Lanes]  # S at the same times
Triangle = list[list[Lanes]]  # the lower one of a matrix, row by row


def flow(drift: Any, x: Rows, n: int, p: Any, dt: float, F: Forces) -> Path:
    """Take a Runge-Kutta step of n variables, S first, and return the path of S.

    `drift(x, F, p)` returns dx/dt.
    """
    state = Stacks(x, 0, n)
    y0 = state[0]
    k1 = stack(drift(y0, F[0], p))
    k2 = stack(drift(y1 := y0 + dt / 2 * k1, F[1], p))
    k3 = stack(drift(y2 := y0 + dt / 2 * k2, F[1], p))
    k4 = stack(drift(y3 := y0 + dt * k3, F[2], p))
    state[0] = y0 + dt / 6 * (k1 + 2 * (k2 + k3) + k4)
    return y0[0], (y1[0] + y2[0]) * 0.5, y3[0]


def factor(a: Triangle, repair: bool) -> Lanes:
    """Overwrite the symmetric matrix `a` with its Cholesky factor.

    A negative pivot enters by its absolute value, and makes the returned number negative. A zero
    pivot gives a zero column. Near one, a matrix that is not positive has huge entries in its
    factor: `repair` limits each to the variance that its row has left, which keeps the diagonal
    of `a` and changes nothing where `a` is positive.
    """
    lowest = like(a[0][0], 1)
    for j in range(len(a)):
        pivot = a[j][j]
        lowest = if_less(pivot, 0, pivot, lowest)
        a[j][j] = root = sqrt(abs(pivot))
        inverse, sign = if_less(0, root, 1 / root, 0), if_less(pivot, 0, -1, 1)
        for i in range(j + 1, len(a)):
            entry = a[i][j] * inverse
            if repair:
                most = sqrt(if_less(0, a[i][i], a[i][i], 0))
                entry = if_less(most, abs(entry), if_less(entry, 0, 0 - most, most), entry)
            a[i][j] = entry
            for l in range(j + 1, i + 1):
                a[i][l] -= sign * entry * a[l][j]
    return lowest


def ito_kick(noise: Any, x: Rows, n: int, xi: Rows, p: Any, dt: float) -> None:
    """Noise over dt: dS = η, and d(x_1 … x_m) = b(x) (η_1 … η_m) with m = n - 1.

    `noise(x, p)` returns the lower triangle of b; each η has variance 2 p.D / p.N per
    unit time. This is the weak trapezoidal rule of Anderson and Mattingly, which reaches weak
    order 2 for non-commuting Itô noise: an Euler half step to x*, then a half step with the
    extrapolated covariance 2 a(x*) - a(x), where a = b bᵀ. It takes 2m + 1 increments.
    """
    m, size, state = n - 1, sqrt(p.D / p.N * dt), Stacks(x, 0, n)
    x[0] += math.sqrt(2) * size * xi[2 * m]

    b = noise(state[0], p)
    for i in range(m):
        x[1 + i] += size * _dot(b[i], [xi[j] for j in range(m)])

    b_star = noise(state[0], p)
    c = [
        [2 * _dot(b_star[i], b_star[j]) - _dot(b[i], b[j]) for j in range(i + 1)] for i in range(m)
    ]
    lowest = factor(c, repair=False)
    for i in range(m):
        # Where the extrapolation is no covariance, this half step is Euler's too.
        row = [if_less(lowest, 0, b_star[i][j], c[i][j]) for j in range(i + 1)]
        x[1 + i] += size * _dot(row, [xi[m + j] for j in range(m)])


def _dot(a: Stack, b: Stack) -> Lanes:
    """Return the product of two rows. Beyond its end, a row of a triangle is 0."""
    first, *others = (u * v for u, v in zip(a, b, strict=False))
    return sum(others, first)
