"""Nodes that are linked to their neighbours, and the linear systems that this gives.

Each value of q has a block of nodes, and the blocks stand end to end in one array. Edge i leads
from node i to the next of its block. The last edge of a block leads back to its first node. On a
circle that closes the ring; on a line the edge is cut, and nothing crosses it.
"""

import numpy as np
from scipy.linalg.lapack import dgtsv, zgtsv

from gcbs.theory.numerics.refinement import NotConverged


class Links:
    def __init__(self, blocks: int, nodes: int, is_circle: bool) -> None:
        self.shape = blocks, nodes
        self.is_circle = is_circle
        index = np.arange(blocks * nodes).reshape(self.shape)
        self.next = np.roll(index, -1, axis=1).ravel()
        self.previous = np.roll(index, 1, axis=1).ravel()
        self.is_open = np.ones(index.size)  # 0 for an edge that is cut
        self.is_open[nodes - 1 :: nodes] = is_circle

    def inflow(self, flux: np.ndarray) -> np.ndarray:
        """Return the net flux into each node, along the last axis."""
        return flux.take(self.previous, axis=-1) - flux

    def rise(self, values: np.ndarray) -> np.ndarray:
        """Return the change of the nodes' values across each open edge, along the last axis."""
        return (values.take(self.next, axis=-1) - values) * self.is_open

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return at each node the sum over its block."""
        return values.reshape(self.shape).sum(axis=1).repeat(self.shape[1])

    def relaxed(
        self, right: np.ndarray, left: np.ndarray, h: float, rows: np.ndarray
    ) -> np.ndarray:
        """Return for each row the p that solves p = row + h inflow(right p - left p_next)."""
        right = -h * right
        left = -h * left
        return self.solve(
            right.take(self.previous), 1 - right - left.take(self.previous), left, rows
        )

    def solve(
        self, lower: np.ndarray, diagonal: np.ndarray, upper: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        """Return for each row the y that solves lower y_previous + diagonal y + upper y_next = row.

        The arrays may span any number of blocks, and are overwritten.
        """
        if not self.is_circle:
            return _tridiagonal(lower, diagonal, upper, rows)
        # With its last node held, a ring is a line. One further row tells how that line follows the
        # last node, whose own equation is then solved by itself.
        nodes = self.shape[1]
        first = slice(0, None, nodes)
        inner = slice(nodes - 2, None, nodes)
        last = slice(nodes - 1, None, nodes)
        to_inner, to_itself, to_first = np.array([lower[last], diagonal[last], upper[last]])
        wanted = rows[:, last].copy()
        rows = np.concatenate([rows, np.zeros_like(rows[:1])])
        rows[:, last] = 0
        rows[-1, last] = diagonal[last] = 1
        rows[-1, first] = -lower[first]
        lower[first] = lower[last] = upper[last] = 0
        solved = _tridiagonal(lower, diagonal, upper, rows)
        beside = to_inner * solved[:, inner] + to_first * solved[:, first]
        at_last = (wanted - beside[:-1]) / (to_itself + beside[-1])
        return solved[:-1] + at_last.repeat(nodes, axis=1) * solved[-1]


def _tridiagonal(
    lower: np.ndarray, diagonal: np.ndarray, upper: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    routine = zgtsv if rows.dtype.kind == "c" else dgtsv
    *_, solution, info = routine(lower[1:], diagonal, upper[:-1], rows.T, True, True, True, True)
    if info:
        raise NotConverged("a time step was singular")
    return solution.T
