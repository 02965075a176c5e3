"""Time stepping: the drift alone over dt, then the noise alone over dt.

Seen from the middle of a kick this is Strang's splitting, so time integrals of S have weak
order 2 if each part has. The drift gets classical Runge-Kutta, which keeps the error constant
small. The noise is Itô's.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from gcbs.kernels.lanes import Cell, Lanes, Rows, Stack, Stacks, if_less, like, loop, sqrt, stack

Forces = tuple[float, float, float]  # F at the start, middle and end of a step
Path = tuple[Lanes, Lanes, Lanes]  # S at the same times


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


class Triangle:
    """The lower half of a square matrix of lanes, in the rows of `store` or else in registers.

    If its size is a plain number, all loops over it are written out. Such code grows as the cube of
    the size. So a large matrix has a size that is known only when the kernel runs.
    """

    def __init__(self, size: Any, store: Rows = None) -> None:
        self.size = size
        self._store = {} if store is None else store

    def __getitem__(self, at: tuple[Any, Any]) -> Lanes:
        return self._store[self._row(*at)]

    def __setitem__(self, at: tuple[Any, Any], value: Lanes) -> None:
        self._store[self._row(*at)] = value

    @staticmethod
    def _row(i: Any, j: Any) -> Any:
        return i * (i + 1) // 2 + j


def factor(a: Triangle, repair: bool) -> Lanes:
    """Overwrite the symmetric matrix `a` with its Cholesky factor.

    A negative pivot enters by its absolute value, and makes the returned number negative. A zero
    pivot gives a zero column. Near one, a matrix that is not positive has huge entries in its
    factor: `repair` limits each to the variance that its row has left, which keeps the diagonal
    of `a` and changes nothing where `a` is positive.
    """
    lowest = Cell([like(a[0, 0], 1)])
    for j in _each(0, a.size):
        pivot = a[j, j]
        lowest.value = [if_less(pivot, 0, pivot, lowest.value[0])]
        a[j, j] = root = sqrt(abs(pivot))
        inverse = if_less(0, root, 1 / root, 0)
        sign = if_less(pivot, 0, -1, 1)
        for i in _each(j + 1, a.size):
            entry = a[i, j] * inverse
            if repair:
                most = sqrt(if_less(0, a[i, i], a[i, i], 0))
                entry = if_less(most, abs(entry), if_less(entry, 0, 0 - most, most), entry)
            a[i, j] = entry
            signed = sign * entry
            for l in _each(j + 1, i + 1):
                a[i, l] -= signed * a[l, j]
    return lowest.value[0]


def ito_kick(
    noise: Any, y: Stack, rows: Sequence[int], room: Sequence[Triangle], xi: Rows, p: Any, dt: float
) -> Stack:
    """Return y after the noise of a step, under which its m `rows` move by b(y) (η_1 … η_m).

    `noise(y, p, b)` fills the triangle b; each η has variance 2 p.D / p.N per
    unit time. This is the weak trapezoidal rule of Anderson and Mattingly, which reaches weak
    order 2 for non-commuting Itô noise: an Euler half step to y*, then a half step with the
    extrapolated covariance 2 a(y*) - a(y), where a = b bᵀ. It takes the first 2m increments, and
    needs room for three triangles.
    """
    b, b_star, c = room
    m = b.size
    size = sqrt(p.D / p.N * dt)

    def kicked(y: Stack, coefficients: Triangle, first: Any) -> Stack:
        for i in _each(0, m):  # The first column of c is free to hold the sums.
            c[i, 0] = _row_times(coefficients, i, lambda k: xi[first + k], i)
        moved = y.copy()
        for i, row in enumerate(rows):
            moved[row] += size * c[i, 0]
        return moved

    def covariance(b: Triangle, i: Any, j: Any) -> Lanes:
        return _row_times(b, i, lambda k: b[j, k], j)

    noise(y, p, b)
    y_star = kicked(y, b, 0)
    noise(y_star, p, b_star)
    for i in _each(0, m):
        for j in _each(0, i + 1):
            c[i, j] = 2 * covariance(b_star, i, j) - covariance(b, i, j)
    lowest = factor(c, repair=False)
    for i in _each(0, m):
        for j in _each(0, i + 1):
            # Where the extrapolation is no covariance, this half step is Euler's too.
            c[i, j] = if_less(lowest, 0, b_star[i, j], c[i, j])
    return kicked(y_star, c, m)


def _row_times(b: Triangle, i: Any, vector: Callable[[Any], Lanes], last: Any) -> Lanes:
    """Return the sum of b[i, k] × vector(k), for k from 0 to `last`."""
    total = Cell([b[i, 0] * vector(0)])
    for k in _each(1, last + 1):
        total.value += b[i, k] * vector(k)
    return total.value[0]


def _each(start: Any, stop: Any) -> Iterable[Any]:
    """Return a loop, which is written out if its end is known."""
    return range(start, stop) if isinstance(stop, int) else loop(start, stop)


def platen_kick(noise: Any, y: Stack, xi: Lanes, p: Any, size: float) -> Stack:
    """Return y after one Itô noise b(y) dW, whose increment is `size` × `xi`.

    `noise(y, F, p)` returns b. This is Platen's explicit rule of weak order 2, in which the values
    of b on either side of y stand for its derivatives.
    """
    b = noise(y, 0.0, p)
    above = noise(y + size * b, 0.0, p)
    below = noise(y - size * b, 0.0, p)
    return y + size / 4 * ((above + below + 2 * b) * xi + (above - below) * (xi * xi - 1))
