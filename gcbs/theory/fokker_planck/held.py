"""The stationary density of one unit while the means are held: what a line and a circle share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from gcbs.theory.fokker_planck.equation import Stated


class Fields(NamedTuple):
    """What is held for each of several cases. The last axis has length 1, to meet that of x."""

    means: np.ndarray  # [mean, case, 1]
    q: np.ndarray  # [case, 1]
    F: float
    turning: np.ndarray  # [case, 1]: the rate at which the frame of a circle turns


class Density(NamedTuple):
    """All are [case, node]."""

    x: np.ndarray
    dx: np.ndarray
    p: np.ndarray  # the probability of each node's cell; NaN if there is no such density
    beyond: np.ndarray | float = 0.0  # roughly what the grid leaves out, at its outermost nodes


class Neighbourhood(NamedTuple):
    """A density, the hops that keep it, and how it follows the means. All end in [case, node]."""

    density: Density
    right: np.ndarray  # the rate of hops from each node to the next
    left: np.ndarray  # and of those back
    slopes: np.ndarray  # [mean, …]: the derivative of p
    speed: np.ndarray | float = 0.0  # [case]: the typical rate at which a unit runs round a circle


class Held(ABC):
    work: int  # of one case, in the nodes that a `Budget` counts

    def __init__(self, equation: Stated, nodes: int) -> None:
        self.equation = equation
        self.nodes = nodes
        self.work = 10 * nodes

    @abstractmethod
    def densities(self, fields: Fields) -> tuple[Density, Density]:
        """Return the density, and that from half as many nodes."""

    @abstractmethod
    def neighbourhood(self, fields: Fields) -> Neighbourhood: ...

    @staticmethod
    def shifted(fields: Fields) -> list[tuple[Fields, Fields, float]]:
        """Return for each mean the fields with it raised and lowered, and their distance."""
        found = []
        for shift in np.eye(len(fields.means)):
            # The round-off and the bias of the central difference are then near 1e-9.
            step = 1e-6 * (1 + abs(shift @ fields.means[:, 0, 0]))
            raised, lowered = (
                fields._replace(means=fields.means + side * step * shift[:, None, None])
                for side in (1, -1)
            )
            found.append((raised, lowered, 2 * step))
        return found
