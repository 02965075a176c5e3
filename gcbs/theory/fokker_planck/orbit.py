"""The periodic density on one grid, and the quantifiers that follow from it.

Reflecting x turns the second half period into the first, so only the first is ever stepped. A
symmetric state repeats after one such half and reflection; a state in one well needs two.
The reflection also turns slow hopping between two wells from a multiplier near +1, which would
make the periodic problem singular, into a harmless one near -1.
"""

import numpy as np

from gcbs.theory.fokker_planck.chain import MAX_NODES, Chain, Model
from gcbs.theory.fokker_planck.fixed_point import fixed_point
from gcbs.theory.fokker_planck.refinement import NotConverged, Unresolved
from gcbs.theory.fokker_planck.stepping import Drive, first_step, forward, step

MAX_STORED = 3e7  # single-precision numbers


class Orbit:
    """The period map of a chain on a time mesh. It remembers its last passage."""

    def __init__(self, chain: Chain, drive: Drive, times: np.ndarray, halves: int = 1) -> None:
        if halves * times.size * chain.x.size > MAX_STORED:
            raise Unresolved("the memory limit was reached")
        self.chain, self.drive, self.times, self.halves = chain, drive, times, halves
        self.mean = np.empty((halves, times.size))
        self._edges = np.empty((halves, times.size, chain.x.size - 1), np.float32)
        self._gradient_squared = np.empty((halves, times.size))
        self._rest = chain.boltzmann(0.0)

    def __call__(self, p: np.ndarray) -> np.ndarray:
        for half in range(self.halves):
            p = self._forward(p, half)[::-1]
        # Restoring the norm removes the multiplier 1 that belongs to its conservation.
        return p + (1 - p.sum()) * self._rest

    def settle(self, guess: np.ndarray) -> np.ndarray:
        """The periodic density at t = 0."""
        p, self._residual = fixed_point(self, guess, linear=not self.chain.theta)
        return p

    def quantifiers(self) -> np.ndarray:
        """(Q_u, Q_l) of the density that `settle` has just found."""
        t, T = self.times, 2 * self.drive.half_period
        # Removing the offset of a one-well state keeps its quadrature error out of a weak signal.
        signal = (self.mean[0] + self.mean[-1]) / 2
        Q_u = 2 * abs(2 / T * np.trapezoid(signal * np.exp(-1j * self.drive.Omega * t), t)) ** 2
        if self._residual * self.chain.x[-1] > 1e-4 * np.sqrt(Q_u):
            raise NotConverged("the response is lost in round-off")

        # In a one-well state psi may never converge in the other, empty well. Weighting by the
        # density keeps that out of the residual.
        density = np.abs(self._edges[0, 0].astype(float))
        weight = np.tile(np.sqrt(density) + 1e-15 if self.halves == 2 else np.ones_like(density), 2)
        fixed_point(lambda u: weight * self._backward_map(u / weight), 0 * weight, True, 1e-10)
        mean_square = 2 / T * np.trapezoid(self._gradient_squared.mean(axis=0), t)
        return np.array([Q_u, 2 * self.chain.noise / np.pi * mean_square])

    def _forward(self, p: np.ndarray, half: int) -> np.ndarray:
        chain, solve = self.chain, forward(self.chain, self.drive)
        state = first_step(p, chain.forward_rate(p, self.drive(0)))
        for k, t in enumerate(self.times):
            if k:
                state = step(solve, state, self.times[k - 1], t - self.times[k - 1])
            self.mean[half, k] = chain.x @ state.u
            self._edges[half, k] = chain.on_edges(state.u, chain.force(state.u, self.drive(t)))
        return state.u

    def _backward_map(self, phi: np.ndarray) -> np.ndarray:
        phi = phi.reshape(2, -1)
        for half in reversed(range(self.halves)):
            phi = self._backward(-phi[:, ::-1], half)
        return phi.ravel()

    def _backward(self, phi: np.ndarray, half: int) -> np.ndarray:
        """Step -d phi/dt = backward_rate(phi) + exp(-i Omega t) from T/2 back to 0.

        The two rows of phi are the real and imaginary parts of exp(-i Omega t) d psi/dx.
        Working with the gradient drops the constant part of psi, which resonates with the drive.
        """
        chain, drive, times = self.chain, self.drive, self.times

        def coefficients(t: float) -> tuple[float, np.ndarray]:
            """The force and the density at a time within the current step."""
            if not chain.theta:
                return drive(t), later
            share = (times[k + 1] - t) / (times[k + 1] - times[k])
            mean = share * self.mean[half, k] + (1 - share) * self.mean[half, k + 1]
            return drive(t) + chain.theta * mean, later + share * (earlier - later)

        def source(t: float) -> np.ndarray:
            return np.array([[np.cos(drive.Omega * t)], [-np.sin(drive.Omega * t)]])

        def solve(minus_t: float, known: np.ndarray, _: np.ndarray, h: float) -> np.ndarray:
            return chain.backward_solve(known + h * source(-minus_t), h, *coefficients(-minus_t))

        def record(index: int, edges: np.ndarray) -> None:
            self._gradient_squared[half, index] = (state.u**2 @ edges).sum() / edges.sum()

        k = times.size - 2
        later = earlier = self._edges[half, -1].astype(float)
        end = times[-1]
        state = first_step(phi, chain.backward_rate(phi, *coefficients(end)) + source(end))
        record(-1, later)
        for k in reversed(range(times.size - 1)):
            later, earlier = earlier, self._edges[half, k].astype(float)
            state = step(solve, state, -times[k + 1], times[k + 1] - times[k])
            record(k, earlier)
        return state.u


def head_start(model: Model, drive: Drive, times: np.ndarray) -> int:
    """How many levels finer than the time mesh the grid should be.

    A fast drive needs few steps, but holds the density far from balance, where the chain is of
    second order only once A dx is below the noise.
    """
    dx = np.sqrt(model.noise / model.stiffness)
    nodes = 2 * model.reach / dx
    wanted = drive.A * dx / model.noise
    affordable = min(1e5 / (nodes * times.size), MAX_NODES / (16 * nodes))
    return int(np.log2(max(min(wanted, affordable), 1)))


def regridded(p: np.ndarray, old: Chain, new: Chain) -> np.ndarray:
    p = np.interp(new.x, old.x, p)
    return p / p.sum()
