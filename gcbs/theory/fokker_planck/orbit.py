"""The periodic density on one grid, and the mean response that follows from it.

Under the symmetry, reflecting x turns the second half period into the first, so only the first is
stepped. That fold also turns slow hopping between two wells from a multiplier near +1, which would
make the periodic problem singular, into a harmless one near -1.
"""

import numpy as np

from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.fixed_point import distance, fixed_point
from gcbs.theory.fokker_planck.interpolation import interpolate
from gcbs.theory.fokker_planck.mesh import Mesh, advance
from gcbs.theory.fokker_planck.refinement import Unresolved
from gcbs.theory.fokker_planck.stepping import GAMMA, first_step

MAX_BYTES = 1.6e8  # the most memory for the stored densities


class Orbit:
    """The map that advances a density by one period, on a chain's grid and a time mesh.

    One run over the mesh is a passage. `mean` and `edges` hold <x> and the density at each time of
    the last one. `deep_tails` stores the density in double precision, which rare hops need.
    """

    def __init__(self, chain: Chain, mesh: Mesh, deep_tails: bool = False) -> None:
        shape, kind = (mesh.times.size, chain.edges.size), np.dtype("f8" if deep_tails else "f4")
        if shape[0] * shape[1] * kind.itemsize > MAX_BYTES:
            raise Unresolved("the memory limit was reached")
        self.chain, self.mesh, self.F = chain, mesh, mesh.F()
        self.steps = np.diff(mesh.times).tolist()
        self.mean = np.empty(shape[0])  # <x>, measured from the centre of the chain
        self.edges = np.empty(shape, kind)
        self._inner_F = mesh.F(GAMMA)
        self._rest = chain.equilibrium()

    def __call__(self, p: np.ndarray) -> np.ndarray:
        p = self.passage(p)
        # Restoring the norm removes the multiplier 1 that belongs to its conservation.
        return p + (1 - p.sum()) * self._rest

    def passage(self, p: np.ndarray) -> np.ndarray:
        """Return the density a period later or, if folded, its mirror image half a period later."""
        chain = self.chain
        for k, (h, F) in enumerate(zip([0.0, *self.steps], self.F, strict=True)):
            if not h:  # the start, or a jump of the drive
                state = first_step(p, chain.forward_rate(p, F))
            else:
                state = advance(chain, state, h, (self._inner_F[k - 1], F))
            p = state.u
            self.mean[k] = S = chain.x @ p
            self.edges[k] = chain.on_edges(p, S, F)
        return p[::-1] if self.mesh.folded else p

    def settle(self, guess: np.ndarray) -> np.ndarray:
        """Return the periodic density at t = 0."""
        return fixed_point(self, guess, linear=not self.chain.coupled)

    @property
    def rests(self) -> bool:
        """Whether the drive and the density had both stopped changing as the last passage ended."""
        return self.F[-1] == self.F[-4] and distance(self.edges[-1], self.edges[-4]) < 1e-6

    def rested(self, guess: np.ndarray) -> np.ndarray:
        """Return a better guess of the periodic density, for an orbit that ends at rest.

        It relaxes the guess under the drive's last value, which saves a whole passage.
        """
        mirror = slice(None, None, -1 if self.mesh.folded else 1)
        p = guess[mirror]
        for _ in range(6):
            p = self.chain.forward_solve(p, p, self.mesh.times[-1], self.F[-1])
        return p[mirror]

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over time of values[time, …]."""
        return np.trapezoid(values, self.mesh.times, axis=0) / self.mesh.times[-1]

    def harmonics(self, count: int) -> np.ndarray:
        """Return S_k, the mean over a period of <x> exp(-ikΩt), for k from 0 to count - 1."""
        t, k = self.mesh.times, np.arange(1, count)[:, None]
        omega = k * self.mesh.drive.Omega
        # Integrate by parts, exactly for straight segments, so that an offset of <x> adds no error
        # to a weak signal.
        waves = np.exp(-0.5j * omega * (t[1:] + t[:-1])) * np.sinc(omega * np.diff(t) / (2 * np.pi))
        found = waves @ np.diff(self.mean) / (1j * omega[:, 0] * t[-1])
        found = np.append(self.chain.centre + self.average(self.mean), found)
        return found * (np.arange(count) % 2) if self.mesh.folded else found

    def response(self, count: int) -> np.ndarray:
        """Return <x> at `count` equally spaced times of a period. `count` must be even."""
        mesh, found = self.mesh, []
        t = np.arange(count // (1 + mesh.folded)) * (mesh.drive.period / count)
        ends = np.cumsum([span.size for span in mesh.spans])[:-1]
        parts = np.split(t, np.searchsorted(t, mesh.times[ends]))
        for piece in zip(np.split(mesh.times, ends), np.split(self.mean, ends), parts, strict=True):
            found.append(interpolate(*piece))
        mean = np.concatenate(found)
        return self.chain.centre + (np.append(mean, -mean) if mesh.folded else mean)

    def variance(self) -> float:
        """Return the mean over a period of the variance of x."""
        x = self.chain.edges - self.chain.centre
        # Sharing each node between two edges has widened the density by half a spacing.
        spreads = [p @ (x - S) ** 2 for p, S in zip(self.edges, self.mean, strict=True)]
        return float(self.average(np.array(spreads))) - self.chain.dx**2 / 4


def regridded(p: np.ndarray, old: Chain, new: Chain) -> np.ndarray:
    p = np.interp(new.x, old.x, p)
    return p / p.sum()
