"""The start of a model that keeps only moments of the units."""

import numpy as np

from gcbs.physics.dynamics import Dynamics

_MOST_VALUES = 2**20  # that are drawn at once, which bounds the memory


def drawn(dynamics: Dynamics, order: int, rng: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` states (S, M_2 … M_order) of N units of one variable at their start.

    They scatter as the moments of the full system's units do.
    """
    N = dynamics.N if dynamics.is_spread else 1
    stride = max(_MOST_VALUES // N, 1)
    parts = []
    for done in range(0, count, stride):
        x = dynamics.first_units(rng, N, min(stride, count - done))[:, 0]
        S = x.mean(axis=0)
        parts.append([S, *(((x - S) ** k).mean(axis=0) for k in range(2, order + 1))])
    return np.hstack(parts)
