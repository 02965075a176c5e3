"""Sums of products of fluctuations over ranges of lags, in one pass over a series."""

from typing import Any

import numpy as np

from gcbs.kernels import LANES, tracing
from gcbs.kernels.lanes import Cell, Stacks, across, if_less, like, loop, stack


def lagged_sums(
    u: np.ndarray, phases: np.ndarray, edges: np.ndarray, start: int = 0, neighbours: bool = False
) -> np.ndarray:
    """Return Σ Re y_t* y_(t-lag), over t from `start` on and the lags from each edge to the next.

    y is the fluctuation of u [t, part, realization] about the mean over the realizations, turned by
    `phases` [t, part]. The result is [range, product, realization], scaled to be unbiased.

    With `neighbours`, half the difference of two successive u takes the place of each. Three more
    products follow then: those of y's parts and of the size with the earlier size. The size is the
    square of the sum of the two imaginary parts.
    """
    length, count = len(u) - neighbours, u.shape[-1]
    if count < LANES:  # Some have blown up.
        u = np.concatenate([u, np.zeros((len(u), 2, LANES - count))], axis=2)
    counted = (np.arange(LANES) < count)[None] * 1.0
    room = np.empty(((length + 1) * (2 + neighbours), LANES))
    out = np.empty((len(edges) - 1, 1 + 3 * neighbours, LANES))
    arrays = np.ascontiguousarray(u).reshape(-1, LANES), phases, counted, edges, room, out
    tracing.run(_sum_products, *arrays, start, length, neighbours)
    return out[..., :count] * (count / (count - 1))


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
) -> None:
    """`before[t]` is the sum of y up to t, so a range of lags is the difference of two of those."""
    u, before = Stacks(rows, 0, 2), Stacks(room, 0, 2 + neighbours)
    share = 1 / across(counted[0])
    before[0] = [0] * (2 + neighbours)
    for t in loop(0, length):
        values = u[t]
        if neighbours:
            level = u[t][1] + u[t + 1][1]
            values = [*(u[t] - u[t + 1]) * 0.5, level * level]
        real, imaginary, *size = ((x - across(x) * share) * counted[0] for x in values)
        cos, sin = phases[t][0], phases[t][1]
        turned = real * cos - imaginary * sin, real * sin + imaginary * cos
        before[t + 1] = before[t] + stack([*turned, *size])
    for k in loop(0, out.length):
        total = Cell([like(share, 0)] * (1 + 3 * neighbours))
        for t in loop(start, length):
            newest, oldest = (t + 1 - edges[k + side] for side in (0, 1))
            newest, oldest = (if_less(0, index, index, 0) for index in (newest, oldest))
            y, past = before[t + 1] - before[t], before[newest] - before[oldest]
            with_size = y * past[2] if neighbours else []
            total.value += stack([y[0] * past[0] + y[1] * past[1], *with_size])
        for product, value in enumerate(total.value):
            out[k][product] = value


def graded_edges(marks: tuple[int, ...]) -> np.ndarray:
    """Return edges that give each of these lags a range of its own, up to the last of them.

    No range is wider than half of its lag, so the number of its pairs hardly varies within it.
    """
    lags = [k * 2**power for power in range(marks[-1].bit_length()) for k in (2, 3)]
    return np.unique([0, 1, *(lag for lag in lags if lag < marks[-1]), *marks, *np.add(marks, 1)])
