"""The Fokker-Planck operator in space: a birth-death chain with Scharfetter-Gummel rates.

The rates obey detailed balance with the exact potential, so Boltzmann weights and barrier heights
are right on any grid. Probabilities p live on nodes; fluxes and gradients live on edges.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dgtsv, zgtsv

from gcbs.theory.fokker_planck.diffusion import Domain, Equation, between, boltzmann
from gcbs.theory.fokker_planck.refinement import Budget, NotConverged

# The four-point Gauss rule on [-1/2, 1/2], for the mean force on an edge.
_INNER, _OUTER = np.sqrt(3 / 7 + np.array([-2, 2]) / 7 * np.sqrt(6 / 5)) / 2
_POINTS = np.array([[-_OUTER], [-_INNER], [_INNER], [_OUTER]])
_WEIGHTS = (18 + np.sqrt(30) * np.array([-1, 1, 1, -1])) / 72


class Chain:
    """An equation on a uniform grid whose spacing halves from one level to the next."""

    def __init__(self, equation: Equation, domain: Domain, level: int, budget: Budget) -> None:
        self.equation, self.domain, self.budget = equation, domain, budget
        self.noise, self.coupled = equation.noise, equation.coupled
        nodes = domain.nodes(self.noise, level)
        # x and S are measured from the centre, which keeps their digits in a distant well.
        self.centre, self.width = (domain.low + domain.high) / 2, domain.high - domain.low
        self.x, self.dx = nodes - self.centre, self.width / nodes.size
        self.edges = between(nodes)
        self.mobility = equation.mobility(self.edges) if equation.mobility else 1.0
        self._at_rest = self._evaluated(0.0)
        self._per_F = self._evaluated(1.0) - self._at_rest
        self._F = self._S = np.nan  # at which the rates were last computed
        self._right = self._left = np.empty(0)

    def _evaluated(self, F: float) -> np.ndarray:
        """Return two rows over the edges: the force with S at the centre, and d force/dS."""
        x, force = self.edges + self.dx * _POINTS, self.equation.force
        drift = _WEIGHTS @ force(x, self.centre, F)
        pull = _WEIGHTS @ force(x, self.centre + 1, F) - drift if self.coupled else 0 * drift
        return np.array([drift, pull])

    def push(self, F: float) -> np.ndarray:
        """Return two rows over the edges: what F adds to the force, and to d force/dS."""
        if self.equation.affine:
            return F * self._per_F
        self.budget.spend(8 * self.x.size)
        return self._evaluated(F) - self._at_rest

    def push_round_off(self) -> float:
        """Return the relative error of `push`, where it is the difference of two large forces."""
        if self.equation.affine or not self.equation.drive.A:
            return 0.0
        largest = max(np.abs(self.push(F)[0]).max() for F in self.equation.pushes)
        return float(2e-16 * np.abs(self._at_rest[0]).mean() / (largest + 1e-300))

    def pull(self, F: float) -> np.ndarray:
        """Return d force/dS on each edge, which is positive where the coupling attracts."""
        return self._at_rest[1] + self.push(F)[1]

    def equilibrium(self, side: int = 0) -> np.ndarray:
        """Return the Boltzmann density without a drive, or under an extreme force.

        With `side` 1 or -1 the force is the largest or the smallest that F and S can give.
        """
        means = self.domain.means
        force = self.equation.bound(side, self.edges, means) if side else self._at_rest[0]
        return boltzmann(force, self.dx, self.noise)

    def _rates(self, S: float, F: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the rates of crossing each edge to the right and to the left."""
        if self._F != F:
            self._drift, self._pull = self._at_rest + self.push(F)
            self._speed = self._pull * self.mobility  # d velocity/dS
        elif self._S == S or not self.coupled:
            return self._right, self._left
        self._F, self._S = F, S
        force = self._drift + S * self._pull if self.coupled else self._drift
        self._z = z = force * (self.dx / self.noise)
        size = np.minimum(np.abs(z) + 1e-100, 200)
        self._uphill = size / np.expm1(size)
        scale = self.mobility * (self.noise / self.dx**2)
        self._right = scale * (self._uphill + np.maximum(z, 0))
        self._left = scale * (self._uphill - np.minimum(z, 0))
        return self._right, self._left

    def on_edges(self, p: np.ndarray, S: float, F: float) -> np.ndarray:
        """Return the probability on each edge, from that on the nodes beside it."""
        mean = (p[:-1] + p[1:]) / 2
        if not self.coupled:
            return mean
        # The mean field needs exactly dx d(flux)/d(force): at strong coupling it nearly cancels
        # the stiffness of the potential, and any mismatch would be amplified by the coupling.
        self._rates(S, F)
        z, B = self._z, self._uphill
        size = np.abs(z)
        upwind = (size / 2 - B * (B + size - 1)) * z / (z * z + 1e-10)
        return mean + upwind * (p[:-1] - p[1:])

    def forward_rate(self, p: np.ndarray, F: float) -> np.ndarray:
        """Return dp/dt."""
        right, left = self._rates(self.x @ p, F)
        return _inflow(right * p[:-1] - left * p[1:])

    def forward_solve(self, known: np.ndarray, p: np.ndarray, h: float, F: float) -> np.ndarray:
        """Return the q that solves q = known + h dq/dt, by one Newton step from the guess p."""
        S = self.x @ p if self.coupled else 0.0
        right, left = self._rates(S, F)
        right, left = -h * right, -h * left
        diagonal = np.ones(p.size)
        diagonal[:-1] -= right
        diagonal[1:] -= left
        # Solving for the change of p keeps round-off from leaking probability between wells.
        # The tiny offset keeps the tails out of the slow subnormal range.
        residual = known - p + _inflow(left * p[1:] - right * p[:-1]) + 1e-200
        if not self.coupled:
            return p + self._solve(dgtsv, right, diagonal, left, residual)
        push = _inflow(self.on_edges(p, S, F) * self._speed) * (h / self.dx)
        change, response = self._solve(dgtsv, right, diagonal, left, np.array([residual, push]))
        return p + change + response * (self.x @ change / (1 - self.x @ response))

    def backward_rate(self, phi: np.ndarray, S: float, F: float, edges: np.ndarray) -> np.ndarray:
        """Return d/dx of the adjoint operator applied to psi, given rows of phi = d psi/dx."""
        right, left = self._rates(S, F)
        adjoint = np.zeros((len(phi), self.x.size), complex)
        adjoint[:, :-1] = right * phi
        adjoint[:, 1:] -= left * phi
        return np.diff(adjoint) + (phi @ (self._speed * edges))[:, None]

    def backward_solve(
        self,
        known: np.ndarray,
        h: float,
        S: float,
        F: float,
        edges: np.ndarray,
        loss: np.ndarray | None,
    ) -> np.ndarray:
        """Return the phi that solves phi = known + h (backward_rate(phi) - loss phi).

        Each row has a loss of its own. `known` is overwritten.
        """
        right, left = self._rates(S, F)
        right, left = -h * right, -h * left
        diagonal = 1 - right - left
        if loss is None:  # One real matrix then serves the real and imaginary parts of all rows.
            count = len(known)
            rows = np.empty((2 * count + self.coupled, right.size))
            rows[:count], rows[count : 2 * count], rows[2 * count :] = known.real, known.imag, h
            rows = self._solve(dgtsv, left[:-1], diagonal, right[1:], rows)
            known.real, known.imag, echo = rows[:count], rows[count : 2 * count], rows[-1:]
        else:  # The rows' systems stand end to end in one matrix.
            bands = np.empty((3, *known.shape), complex)
            bands[0], bands[1], bands[2] = left, diagonal + h * loss, right
            bands[0, :, -1] = bands[2, :, 0] = 0
            lower, diagonal, upper = bands.reshape(3, -1)
            rows = np.empty((1 + self.coupled, known.size), complex)
            rows[0], rows[1:] = known.ravel(), h
            rows = self._solve(zgtsv, lower[:-1], diagonal, upper[1:], rows)
            known, echo = rows[0].reshape(known.shape), rows[-1].reshape(known.shape)
        if not self.coupled:
            return known
        weights = self._speed * edges
        return known + (known @ weights / (1 - echo @ weights))[:, None] * echo

    def _solve(self, routine: Callable[..., tuple], *bands_and_rows: np.ndarray) -> np.ndarray:
        *bands, rows = bands_and_rows
        self.budget.spend(rows.nbytes // 8)
        *_, solution, info = routine(*bands, rows.T, True, True, True, True)
        if info:
            raise NotConverged("a time step was singular")
        return solution.T


def _inflow(flux: np.ndarray) -> np.ndarray:
    """Return the net flux into each node, with reflecting ends."""
    net = np.zeros(flux.size + 1)
    net[1:] = flux
    net[:-1] -= flux
    return net
