"""Wells between which hops are so rare that the density looks periodic at any populations.

A rate of 1e-30 is lost in the round-off of the change over a period. But if the density starts in
one well alone, the little that crosses to another keeps all its digits. The populations and the
slow part of phi, the backward solution, then follow from those small rates.
"""

import numpy as np

from gcbs.theory.driven.backward import Backward
from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.numerics.fixed_point import periodic_rows
from gcbs.theory.numerics.refinement import NotConverged, Unresolved

RARE = 1e-3  # hops per period. Above this, round-off in the populations does no harm.
RAREST = 1e-140  # phi grows as the inverse of the rate, and its square must not overflow.
SETTLED = 1e-7  # An iteration ends when its relative change is below this.
MAX_PASSAGES = 2000


def _chain(orbit: Orbit) -> Chain:
    """Return the orbit's system, which is the density of identical units on a line."""
    assert isinstance(orbit.system, Chain)
    return orbit.system


def barriers(orbit: Orbit) -> np.ndarray:
    """Return the positions x, at t = 0, of the barriers between the basins.

    d<x(t)>/dx(0) vanishes at long times, except for a peak at each barrier that is rarely crossed.
    """
    backward = Backward(orbit, np.zeros(1), carried=True, gradient=_chain(orbit).links.is_open)
    source = backward(np.zeros(backward.shape, complex))
    memory = periodic_rows(
        lambda phi: RARE + (1 - RARE) * (backward(phi) - source), backward.shape, 1e-5
    )[0].real
    high = np.flatnonzero(memory > 1.5)  # Within a well, paths converge and the memory is below 1.
    peaks = np.split(high, np.flatnonzero(np.diff(high) > 1) + 1) if high.size else []
    return _chain(orbit).edges[[peak[np.argmax(memory[peak])] for peak in peaks]]


class Basins:
    """The densities that stay in each basin, and the chances of a hop during one passage."""

    def __init__(self, orbit: Orbit, cuts: np.ndarray, guesses: np.ndarray | None = None) -> None:
        chain, count = _chain(orbit), cuts.size + 1
        self.orbit, self._cuts = orbit, np.searchsorted(chain.edges, cuts)
        self._barriers = cuts
        firsts = np.append(0, self._cuts + 1)
        if guesses is None:
            guesses = np.zeros((count, chain.x.size))
            for guess, low, high in zip(guesses, firsts, [*firsts[1:], chain.x.size], strict=True):
                guess[(low + high) // 2] = 1
        self._stays = np.eye(count)[::-1] if orbit.mesh.folded else np.eye(count)
        neighbours = np.eye(count, k=1) + np.eye(count, k=-1) > 0
        self.densities, before = guesses, np.zeros(2 * cuts.size)
        for _ in range(MAX_PASSAGES):
            images = np.array([orbit.passage(p) for p in self.densities])
            self._moves = np.add.reduceat(images, firsts, axis=1)  # [from, to]
            try:
                self.densities = np.linalg.solve(self._moves, images)
            except np.linalg.LinAlgError:
                raise NotConverged("the wells could not be told apart") from None
            hops = (self._moves @ self._stays)[neighbours]
            if np.all(np.abs(hops - before) <= SETTLED * np.abs(hops) + 1e-30 * RAREST):
                break
            before = hops
        else:
            raise Unresolved("the rates of hopping between the wells did not settle")
        if np.abs(hops).reshape(-1, 2).max(axis=1).min() < RAREST:
            raise Unresolved("hopping between the wells is too rare to resolve")
        # After half a period the wells are only nearly mirror images, so only the sum of the hops
        # is a probability, which must not be negative.
        if (hops.sum() if orbit.mesh.folded else hops.min()) < -RAREST:
            raise NotConverged("hopping between the wells is too rare for the time step")

    @property
    def slowest(self) -> float:
        """The share of their imbalance that the two most isolated basins lose in a passage."""
        hops = self._moves @ self._stays
        return float((np.diag(hops, 1) + np.diag(hops, -1)).min())

    def on(self, orbit: Orbit) -> "Basins":
        """Return the same basins on the grid of another orbit."""
        guesses = np.array(
            [self.orbit.system.carried_over(p, orbit.system) for p in self.densities]
        )
        return Basins(orbit, self._barriers, guesses)

    def periodic(self) -> np.ndarray:
        """Return the periodic density, by the elimination of Grassmann, Taksar and Heyman."""
        moves = np.maximum(self._moves, 1e-30 * RAREST)
        for k in range(len(moves) - 1, 0, -1):
            moves[:k, k] /= moves[k, :k].sum()
            moves[:k, :k] += np.outer(moves[:k, k], moves[k, :k])
        weights = np.ones(len(moves))
        for k in range(1, len(moves)):
            weights[k] = weights[:k] @ moves[:k, k]
        p = weights @ self.densities / weights.sum()
        self.orbit.passage(p)
        return p

    def settle(self, backward: Backward) -> None:
        """Make the backward solution periodic. Its frequencies must be carried."""
        dx, count = _chain(self.orbit).dx[0], self._cuts.size
        # gauge @ phi is the step of psi from each basin to the next.
        gauge = dx * np.cumsum(-np.diff(self.densities, axis=0), axis=1)
        # The probability that crosses each barrier to the right, from each basin. It is summed from
        # the small rates alone, since 1 - (1 - rate) would lose their digits.
        hops = self._moves @ self._stays
        right = np.cumsum(hops[:, :0:-1], axis=1)[:, ::-1]
        crossing = np.where(np.tri(count + 1, count, -1) > 0, -np.cumsum(hops, 1)[:, :-1], right)
        turn = backward.turn[:, :, None]
        matrices = (1 - turn) * np.eye(count) - turn * np.diff(crossing, axis=0)
        phi = backward(np.zeros(backward.shape, complex))
        steps = np.linalg.solve(matrices, (phi @ gauge.T)[:, :, None])[:, :, 0]
        # Plain iteration keeps the digits of phi in the wells, where it is far below its peaks.
        for _ in range(MAX_PASSAGES):
            before = backward.power
            phi[:, self._cuts] += (steps - phi @ gauge.T) / dx
            phi = backward(phi)
            if np.all(np.abs(backward.power - before) <= SETTLED * before):
                return
        raise NotConverged("the backward equation did not settle")
