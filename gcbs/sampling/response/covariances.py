"""Sums of products of fluctuations over ranges of lags, in one pass over a series."""

from typing import Any

import numpy as np

from gcbs.kernels import LANES, tracing
from gcbs.kernels.lanes import Cell, Stacks, across, if_less, like, loop, stack


def lagged_sums(
    u: np.ndarray,
    phases: np.ndarray,
    edges: np.ndarray,
    start: int = 0,
    neighbours: bool = False,
    sizes: bool = False,
) -> np.ndarray:
    """Return Σ Re y_t* y_(t-lag), over t from `start` on and the lags from each edge to the next.

    y is the fluctuation of u [t, part, realization] about the mean over the realizations, turned by
    `phases` [t, part]. The result is [range, product, realization], scaled to be unbiased.

    With `neighbours`, half the difference of two successive u takes the place of each. With `sizes`
    too, three more products follow: those of y's parts and of the size with the earlier size. The
    size is the square of the sum of the two imaginary parts.
    """
    length, count = len(u) - neighbours, u.shape[-1]
    if count < LANES:  # Some have blown up.
        u = np.concatenate([u, np.zeros((len(u), 2, LANES - count))], axis=2)
    counted = (np.arange(LANES) < count)[None] * 1.0
    room = np.empty(((length + 1) * (2 + sizes), LANES))
    out = np.empty((len(edges), 1 + 3 * sizes, LANES))
    arrays = np.ascontiguousarray(u).reshape(-1, LANES), phases, counted, edges, room, out
    tracing.run(_sum_products, *arrays, start, length, neighbours, sizes)
    return (out[:-1] - out[1:])[..., :count] * (count / (count - 1))


def _sum_products(
    rows: Any,
    phases: Any,
    counted: Any,
    edges: Any,
    room: Any,
    out: Any,
    start: Any,
    length: Any,
    neighbours: bool,
    sizes: bool,
) -> None:
    """out[k] gets the sum over all lags from edge k on. `before[t]` is the sum of y up to t."""
    u, before = Stacks(rows, 0, 2), Stacks(room, 0, 2 + sizes)
    share = 1 / across(counted[0])
    before[0] = [0] * (2 + sizes)
    for t in loop(0, length):
        values = list((u[t] - u[t + 1]) * 0.5 if neighbours else u[t])
        if sizes:
            level = u[t][1] + u[t + 1][1]
            values.append(level * level)
        real, imaginary, *size = ((x - across(x) * share) * counted[0] for x in values)
        cos, sin = phases[t][0], phases[t][1]
        turned = real * cos - imaginary * sin, real * sin + imaginary * cos
        before[t + 1] = before[t] + stack([*turned, *size])
    for k in loop(0, edges.length):
        total = Cell([like(share, 0)] * (1 + 3 * sizes))
        first = if_less(start, edges[k], edges[k], start)  # Nothing lies before t = 0.
        earlier = Cell(before[if_less(first, length, first, length)])
        for t in loop(first, length):
            y = before[t + 1] - earlier.value
            earlier.value = before[t + 1]
            past = before[t + 1 - edges[k]]
            with_size = y * past[2] if sizes else []
            total.value += stack([y[0] * past[0] + y[1] * past[1], *with_size])
        for product, value in enumerate(total.value):
            out[k][product] = value


def graded_edges(marks: tuple[int, ...]) -> np.ndarray:
    """Return edges that give each of these lags a range of its own, up to the last of them.

    No range is wider than half of its lag, so the number of its pairs hardly varies within it.
    """
    lags = [k * 2**power for power in range(marks[-1].bit_length()) for k in (2, 3)]
    return np.unique([0, 1, *(lag for lag in lags if lag < marks[-1]), *marks, *np.add(marks, 1)])
