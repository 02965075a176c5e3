"""Time stepping: the drift alone over dt, then the noise alone over dt.

Seen from the middle of a kick this is Strang's splitting, so time integrals of S have weak
order 2 if each part has. The drift gets classical Runge-Kutta, which keeps the error constant
small. The noise is Itô's.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from gcbs.kernels.lanes import Lanes, Rows, Stack, Stacks, if_less, like, sqrt, stack

Forces = tuple[float, float, float]  # F at the start, middle and end of a step
Path = tuple[Lanes, Lanes, Lanes]  # S at the same times
Triangle = list[list[Lanes]]  # the lower one of a matrix, row by row


def runge_kutta(drift: Any, y0: Stack, p: Any, dt: float, F: Forces) -> tuple[Stack, ...]:
    """Return the two stages in the middle of a step, the one at its end, and then its result.

    `drift(y, F, p)` returns dy/dt.
    """
    k1 = stack(drift(y0, F[0], p))
    k2 = stack(drift(y1 := y0 + dt / 2 * k1, F[1], p))
    k3 = stack(drift(y2 := y0 + dt / 2 * k2, F[1], p))
    k4 = stack(drift(y3 := y0 + dt * k3, F[2], p))
    return y1, y2, y3, y0 + dt / 6 * (k1 + 2 * (k2 + k3) + k4)


def flow(drift: Any, x: Rows, n: int, p: Any, dt: float, F: Forces) -> Path:
    """Take a Runge-Kutta step of n variables, S first, and return the path of S."""
    state = Stacks(x, 0, n)
    y0 = state[0]
    y1, y2, y3, state[0] = runge_kutta(drift, y0, p, dt, F)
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


def ito_kick(
    noise: Any, y: Stack, rows: Sequence[int], xi: Iterator[Lanes], p: Any, dt: float
) -> Stack:
    """Return y after the noise of a step, under which its m `rows` move by b(y) (η_1 … η_m).

    `noise(y, p)` returns the lower triangle of b; each η has variance 2 p.D / p.N per
    unit time. This is the weak trapezoidal rule of Anderson and Mattingly, which reaches weak
    order 2 for non-commuting Itô noise: an Euler half step to y*, then a half step with the
    extrapolated covariance 2 a(y*) - a(y), where a = b bᵀ. It takes 2m increments.
    """
    size = sqrt(p.D / p.N * dt)
    y = y.copy()

    b = noise(y, p)
    first = [next(xi) for _ in rows]
    for i, row in enumerate(rows):
        y[row] += size * _dot(b[i], first)

    b_star = noise(y, p)
    c = [
        [2 * _dot(b_star[i], b_star[j]) - _dot(b[i], b[j]) for j in range(i + 1)]
        for i in range(len(rows))
    ]
    lowest = factor(c, repair=False)
    second = [next(xi) for _ in rows]
    for i, row in enumerate(rows):
        # Where the extrapolation is no covariance, this half step is Euler's too.
        chosen = [if_less(lowest, 0, b_star[i][j], c[i][j]) for j in range(i + 1)]
        y[row] += size * _dot(chosen, second)
    return y


def platen_kick(noise: Any, y: Stack, xi: Lanes, p: Any, size: float) -> Stack:
    """Return y after one Itô noise b(y) dW, whose increment is `size` × `xi`.

    `noise(y, F, p)` returns b. This is Platen's explicit rule of weak order 2, in which the values
    of b on either side of y stand for its derivatives.
    """
    b = noise(y, 0.0, p)
    above = noise(y + size * b, 0.0, p)
    below = noise(y - size * b, 0.0, p)
    return y + size / 4 * ((above + below + 2 * b) * xi + (above - below) * (xi * xi - 1))


def _dot(a: Stack, b: Stack) -> Lanes:
    """Return the product of two rows. Beyond its end, a row of a triangle is 0."""
    first, *others = (u * v for u, v in zip(a, b, strict=False))
    return sum(others, first)
