"""The periodic state at one resolution, and the mean response that follows from it.

Under the symmetry, mirroring turns the second half period into the first, so only the first is
stepped. That fold also turns slow hopping between two wells from a multiplier near +1, which would
make the periodic problem singular, into a harmless one near -1.
"""

import numpy as np

from gcbs.theory.numerics.fixed_point import RESIDUAL, distance, fixed_point
from gcbs.theory.numerics.interpolation import interpolate
from gcbs.theory.numerics.mesh import Mesh
from gcbs.theory.numerics.refinement import MAX_BYTES, Unresolved
from gcbs.theory.numerics.stepping import GAMMA, first_step, step
from gcbs.theory.system import System


class Orbit:
    """The map that advances a system's state by one period, on a time mesh.

    One run over the mesh is a passage. `mean` and `states` hold the observable and the state at
    each time of the last one. `deep_tails` stores double precision, which rare hops need.
    """

    def __init__(self, system: System, mesh: Mesh, deep_tails: bool = False) -> None:
        kind = np.dtype(np.float64 if deep_tails else system.precision)
        if mesh.times.size * system.size * kind.itemsize > MAX_BYTES:
            raise Unresolved("the memory limit was reached")
        self.system = system
        self.mesh = mesh
        self.F = mesh.F()
        self.steps = np.diff(mesh.times).tolist()
        self.mean = np.empty(mesh.times.size)
        self.states = np.empty((mesh.times.size, system.size), kind)
        self._inner_F = mesh.F(GAMMA)

    def __call__(self, u: np.ndarray) -> np.ndarray:
        # Restoring what is conserved removes the multiplier 1 that belongs to it.
        return self.system.normalized(self.passage(u))

    def passage(self, u: np.ndarray) -> np.ndarray:
        """Return the state a period later or, if folded, its mirror image half a period later."""
        system = self.system
        for k, (h, F) in enumerate(zip([0.0, *self.steps], self.F, strict=True)):
            if not h:  # the start, or a jump of the drive
                last = first_step(u, system.rate(u, F))
            else:
                last = step(system, last, h, (self._inner_F[k - 1], F))
            self.states[k] = u = last.u
            self.mean[k] = system.observe(u, F)
        return self._folded(u)

    def _folded(self, u: np.ndarray) -> np.ndarray:
        return self.system.mirrored(u) if self.mesh.folded else u

    def settle(self, guess: np.ndarray, tolerance: float = RESIDUAL) -> np.ndarray:
        """Return the periodic state at t = 0."""
        return fixed_point(self, guess, self.system.is_linear, tolerance)

    @property
    def rests(self) -> bool:
        """Whether the drive and the state had both stopped changing as the last passage ended."""
        return self.F[-1] == self.F[-4] and distance(self.states[-1], self.states[-4]) < 1e-6

    def rested(self, guess: np.ndarray) -> np.ndarray:
        """Return a better guess of the periodic state, for an orbit that ends at rest.

        It relaxes the guess under the drive's last value, which saves a whole passage.
        """
        u = self._folded(guess)
        for _ in range(6):
            u = self.system.implicit(u, u, self.mesh.times[-1], self.F[-1])
        return self._folded(u)

    def average(self, values: np.ndarray) -> np.ndarray:
        """Return the mean over time of values[time, …]."""
        return np.trapezoid(values, self.mesh.times, axis=0) / self.mesh.times[-1]

    def harmonics(self, count: int) -> np.ndarray:
        """Return S_k, the mean over a period of S exp(-ikΩt), for k from 0 to count - 1."""
        t, k = self.mesh.times, np.arange(1, count)[:, None]
        omega = k * self.mesh.drive.Omega
        # Integrate by parts, exactly for straight segments, so that an offset of S adds no error
        # to a weak signal.
        waves = np.exp(-0.5j * omega * (t[1:] + t[:-1])) * np.sinc(omega * np.diff(t) / (2 * np.pi))
        found = waves @ np.diff(self.mean) / (1j * omega[:, 0] * t[-1])
        found = np.append(self.average(self.mean), found)
        return found * (np.arange(count) % 2) if self.mesh.folded else found

    def response(self, count: int) -> np.ndarray:
        """Return the observable at an even `count` of equally spaced times of a period."""
        mesh, found = self.mesh, []
        t = np.arange(count // (1 + mesh.folded)) * (mesh.drive.period / count)
        ends = np.cumsum([span.size for span in mesh.spans])[:-1]
        parts = np.split(t, np.searchsorted(t, mesh.times[ends]))
        for piece in zip(np.split(mesh.times, ends), np.split(self.mean, ends), parts, strict=True):
            found.append(interpolate(*piece))
        mean = np.concatenate(found)
        return np.append(mean, -mean) if mesh.folded else mean

    def variance(self) -> float:
        """Return the mean over a period of the system's `variance`."""
        pairs = zip(self.states, self.F, strict=True)
        return float(self.average(np.array([self.system.variance(u, F) for u, F in pairs])))
