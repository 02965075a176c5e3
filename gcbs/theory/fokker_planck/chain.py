"""The Fokker-Planck operator in space: a birth-death chain with Scharfetter-Gummel rates.

The rates obey detailed balance with the exact potential, so Boltzmann weights and barrier heights
are right on any grid. Probabilities p live on nodes; fluxes and gradients live on edges.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgtsv

from gcbs.theory.fokker_planck.refinement import Budget, NotConverged, Unresolved

TAIL = 25.0  # The domain ends where the density is below exp(-TAIL) of its peak.
MAX_NODES = 40_000


@dataclass(frozen=True)
class Model:
    """dx = (-U'(x) + theta <x> + F) dt + sqrt(2 noise) dW on |x| < reach, with U even."""

    potential: Callable[[np.ndarray], np.ndarray]
    noise: float
    theta: float
    reach: float
    stiffness: float  # the largest |U''|, which sets the finest scales in x and t


class Chain:
    """A model on a uniform grid whose spacing halves from one level to the next."""

    def __init__(self, model: Model, level: int, budget: Budget) -> None:
        width = np.sqrt(model.noise / model.stiffness)
        n = 2 * max(int(model.reach / width), 16) * 2**level
        if n > MAX_NODES:
            raise Unresolved("the noise is too weak for the largest grid")
        self.noise, self.theta, self.budget = model.noise, model.theta, budget
        self.dx = 2 * model.reach / n
        self.x = self.dx * (np.arange(n) - (n - 1) / 2)
        self._U = model.potential(np.abs(self.x))
        self._drift = -np.diff(self._U) / self.dx
        self._force = np.nan

    def boltzmann(self, force: float) -> np.ndarray:
        energy = self._U - force * self.x
        p = np.exp(-np.minimum((energy - energy.min()) / self.noise, 400))
        return p / p.sum()

    def force(self, p: np.ndarray, F: float) -> float:
        """The drive plus the mean field."""
        return F + self.theta * float(self.x @ p) if self.theta else F

    def _rates(self, force: float) -> tuple[np.ndarray, np.ndarray]:
        """The rates of crossing each edge to the right and to the left."""
        if force != self._force:
            self._force = force
            self._z = z = (self._drift + force) * (self.dx / self.noise)
            size = np.minimum(np.abs(z) + 1e-100, 200)
            self._uphill = size / np.expm1(size)
            scale = self.noise / self.dx**2
            self._right = scale * (self._uphill + np.maximum(z, 0))
            self._left = scale * (self._uphill - np.minimum(z, 0))
        return self._right, self._left

    def on_edges(self, p: np.ndarray, force: float) -> np.ndarray:
        """The probability on each edge."""
        mean = (p[:-1] + p[1:]) / 2
        if not self.theta:
            return mean
        # The mean field needs exactly dx d(flux)/d(force): at strong coupling it nearly cancels
        # the stiffness of the potential, and any mismatch would be amplified by theta.
        self._rates(force)
        z, B = self._z, self._uphill
        upwind = (np.abs(z) / 2 - B * (B + np.abs(z) - 1)) * z / (z * z + 1e-10)
        return mean + upwind * (p[:-1] - p[1:])

    def forward_rate(self, p: np.ndarray, F: float) -> np.ndarray:
        """dp/dt."""
        right, left = self._rates(self.force(p, F))
        return _inflow(right * p[:-1] - left * p[1:])

    def forward_solve(self, known: np.ndarray, p: np.ndarray, h: float, F: float) -> np.ndarray:
        """Solve q = known + h dq/dt by one Newton step from the guess p."""
        force = self.force(p, F)
        right, left = self._rates(force)
        right, left = h * right, h * left
        diagonal = np.ones(p.size)
        diagonal[:-1] += right
        diagonal[1:] += left
        # Solving for the change of p keeps round-off from leaking probability between wells.
        # The tiny offset keeps the tails out of the slow subnormal range.
        residual = known - p + _inflow(right * p[:-1] - left * p[1:]) + 1e-200
        if not self.theta:
            return p + self._tridiagonal(-right, diagonal, -left, residual)
        push = _inflow(self.on_edges(p, force)) * (h * self.theta / self.dx)
        change, response = self._tridiagonal(-right, diagonal, -left, np.array([residual, push]))
        return p + change + response * (self.x @ change / (1 - self.x @ response))

    def backward_rate(self, phi: np.ndarray, force: float, edges: np.ndarray) -> np.ndarray:
        """d/dx of the adjoint operator on psi, for rows of phi = d psi/dx."""
        right, left = self._rates(force)
        adjoint = np.zeros((len(phi), self.x.size))
        adjoint[:, :-1] = right * phi
        adjoint[:, 1:] -= left * phi
        return np.diff(adjoint) + self.theta * (phi @ edges)[:, None]

    def backward_solve(
        self, known: np.ndarray, h: float, force: float, edges: np.ndarray
    ) -> np.ndarray:
        """Solve phi = known + h backward_rate(phi)."""
        right, left = self._rates(force)
        bands = -h * left[:-1], 1 + h * (right + left), -h * right[1:]
        if not self.theta:
            return self._tridiagonal(*bands, known)
        rows = np.full((len(known) + 1, edges.size), h * self.theta)
        rows[:-1] = known
        rows = self._tridiagonal(*bands, rows)
        means = rows @ edges
        return rows[:-1] + (means[:-1] / (1 - means[-1]))[:, None] * rows[-1]

    def _tridiagonal(
        self, lower: np.ndarray, diagonal: np.ndarray, upper: np.ndarray, rows: np.ndarray
    ) -> np.ndarray:
        self.budget.spend(rows.size)
        *_, solution, info = dgtsv(lower, diagonal, upper, rows.T, True, True, True)
        if info:
            raise NotConverged("a time step was singular")
        return solution.T


def _inflow(flux: np.ndarray) -> np.ndarray:
    """The net flux into each node, with reflecting ends."""
    net = np.zeros(flux.size + 1)
    net[1:] = flux
    net[:-1] -= flux
    return net
