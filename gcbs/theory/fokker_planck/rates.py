"""The rates at which probability crosses the edges of a grid, given the means and the drive.

On a line they are Scharfetter and Gummel's. Those obey detailed balance with the exact potential,
so Boltzmann weights and barrier heights are right on any grid. But they add a diffusion of their
own to a density that runs, so a circle and an evolution take central differences.
"""

from typing import NamedTuple

import numpy as np

from gcbs.theory.fokker_planck.domain import Region
from gcbs.theory.fokker_planck.links import Links
from gcbs.theory.numerics.refinement import Budget

# The four-point Gauss rule on [-1/2, 1/2], for the mean force on an edge.
_INNER, _OUTER = np.sqrt(3 / 7 + np.array([-2, 2]) / 7 * np.sqrt(6 / 5)) / 2
_POINTS = np.array([[-_OUTER], [-_INNER], [_INNER], [_OUTER]])
_WEIGHTS = (18 + np.sqrt(30) * np.array([-1, 1, 1, -1])) / 72
_STEP = 1e-5  # of central differences in a mean. Their round-off and bias are then near 1e-10.


class Hops(NamedTuple):
    """All are arrays over the edges."""

    right: np.ndarray
    left: np.ndarray
    z: np.ndarray  # the fall of the potential across the edge, over the noise
    uphill: np.ndarray | None  # the rate against that fall, over the rate without a force
    mobility: np.ndarray
    speeds: np.ndarray  # [mean, edge]: the mobility times the force's derivative by each mean
    spreading: np.ndarray | None  # [mean, edge]: the derivative of ln(mobility), if there is one


class Rates:
    def __init__(
        self,
        region: Region,
        links: Links,
        edges: np.ndarray,
        q: np.ndarray,
        dx: np.ndarray,
        budget: Budget,
    ) -> None:
        self._equation = equation = region.equation
        self._is_central = equation.is_circle or region.central
        self._links = links
        self._edges = edges
        # Where the noise of an angle vanishes, only the mobility times the force has a mean.
        at_middle = equation.is_circle and equation.is_multiplicative
        self._points = edges[None] if at_middle else edges + dx * _POINTS
        self._weights = np.ones(1) if at_middle else _WEIGHTS
        self._q = q
        self._budget = budget
        self._to_z = dx / equation.noise
        self._free = equation.noise / dx**2  # the rate without a force, at a mobility of 1
        self._is_cut = links.is_open == 0
        self._no_means = np.zeros(len(equation.felt))
        # Each mean is left as it is, then raised, and then lowered.
        shifts = np.eye(len(equation.felt))
        self._shifts = np.hstack([self._no_means[:, None], shifts, -shifts])[:, :, None]
        self._key: tuple[float, bytes] | None = None  # at which `_hops` was computed
        self._F = np.nan  # at which `_forces` was computed
        if not equation.noise_feels_means:
            self._mobility = self._on_open(equation.mobility(edges, q, self._no_means))
        if equation.is_linear_in_means:
            self._at_rest = self._evaluated(self._no_means, 0.0)
            self._per_F = self._evaluated(self._no_means, 1.0) - self._at_rest

    def _on_open(self, values: np.ndarray) -> np.ndarray:
        """Return the values with 0 at each cut, which may lie where the equation has no value."""
        return np.where(self._is_cut, 0.0, values)

    def _evaluated(self, means: np.ndarray, F: float) -> np.ndarray:
        """Return rows over the edges: the force, and its derivative by each mean."""
        count = len(means)
        is_linear = self._equation.is_linear_in_means
        shifts = self._shifts[:, : count + 1] if is_linear else _STEP * self._shifts
        shifted = (means[:, None, None] + shifts)[..., None]
        forces = self._weights @ self._equation.force(self._points[None], self._q, shifted, F)
        self._budget.spend(4 * forces.size + 4000)
        raised = forces[1 : count + 1]
        slopes = raised - forces[0] if is_linear else (raised - forces[count + 1 :]) / (2 * _STEP)
        return self._on_open(np.vstack([forces[:1], slopes]))

    def forces(self, means: np.ndarray, F: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the force on each edge, and its derivatives [mean, edge]."""
        if not self._equation.is_linear_in_means:
            rows = self._evaluated(means, F)
            return rows[0], rows[1:]
        if self._F != F:
            self._F = F
            if self._equation.is_linear_in_F:
                self._forces = self._at_rest + F * self._per_F
            else:
                self._forces = self._evaluated(self._no_means, F)
        slopes = self._forces[1:]
        return self._forces[0] + means.dot(slopes) if means.size else self._forces[0], slopes

    def push(self, means: np.ndarray, F: float) -> np.ndarray:
        """Return what F adds to the force on each edge."""
        if not self._equation.is_linear_in_F:
            return self.forces(means, F)[0] - self.forces(means, 0.0)[0]
        if self._equation.is_linear_in_means:
            return F * (self._per_F[0] + means @ self._per_F[1:])
        return F * (self.forces(means, 1.0)[0] - self.forces(means, 0.0)[0])

    def hops(self, means: np.ndarray, F: float) -> Hops:
        if (key := (F, means.tobytes())) != self._key:
            self._key = key
            self._hops = self._computed(means, F)
        return self._hops

    def _computed(self, means: np.ndarray, F: float) -> Hops:
        force, slopes = self.forces(means, F)
        mobility, spreading = self._mobilities(means)
        z = force * self._to_z
        free = mobility * self._free
        if self._is_central:
            right = free + 0.5 * free * z
            return Hops(right, 2 * free - right, z, None, mobility, mobility * slopes, spreading)
        size = np.minimum(np.abs(z) + 1e-100, 200)
        uphill = size / np.expm1(size)
        right = free * (uphill + np.maximum(z, 0))
        left = free * (uphill - np.minimum(z, 0))
        return Hops(right, left, z, uphill, mobility, mobility * slopes, spreading)

    def _mobilities(self, means: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        if not self._equation.noise_feels_means:
            return self._mobility, None
        shifted = means[:, None, None] + _STEP * self._shifts
        found = self._equation.mobility(self._edges, self._q, shifted)
        raised, lowered = np.split(found[1:], 2)
        return self._on_open(found[0]), self._on_open((raised - lowered) / (2 * _STEP * found[0]))

    def flux(self, hops: Hops, p: np.ndarray) -> np.ndarray:
        return hops.right * p - hops.left * p.take(self._links.next)

    def on_edges(self, hops: Hops, p: np.ndarray) -> np.ndarray:
        """Return the probability on each edge, from that on the nodes beside it."""
        ahead = p.take(self._links.next)
        mean = (p + ahead) * 0.5
        if hops.uphill is None or not self._equation.felt:
            return mean
        # The mean field needs exactly dx d(flux)/d(force): at strong coupling it nearly cancels
        # the stiffness of the potential, and any mismatch would be amplified by the coupling.
        z = hops.z
        size = np.abs(z)
        upwind = (size * 0.5 - hops.uphill * (hops.uphill + size - 1)) * z / (z * z + 1e-10)
        return mean + upwind * (p - ahead)
