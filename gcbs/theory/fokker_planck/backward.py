"""The backward equation, whose periodic solution gives the incoherent spectrum.

phi(x, t) is the transform over s >= 0, at the frequency omega, of d<x(t + s)>/dx(t). It obeys
-d phi/dt = backward_rate(phi) - i omega phi + 1, and P(omega) = (2 noise/π) × the mean of
mobility × |phi|². phi is the gradient of psi, the same transform of <x(t + s)> itself. Working with
the gradient drops the constant part of psi, which resonates with the drive.
"""

import numpy as np

from gcbs.theory.fokker_planck.orbit import Orbit
from gcbs.theory.fokker_planck.stepping import GAMMA, linear_step

# Two values of phi count as equal within this share, which is well below the tolerance of the
# periodic solution.
_SAME = 1e-11


class Backward:
    """The map that steps phi backwards in time over an orbit, with a row for each frequency.

    `harmonics` are the frequencies in units of Ω. If they are `carried`, the unknown is exp(-i
    omega t) phi. Slow modes then keep their exact phase, which narrow lines at multiples of Ω need,
    but the mesh must resolve omega. `power` refers to the last call, or passage.
    """

    def __init__(self, orbit: Orbit, harmonics: np.ndarray, carried: bool) -> None:
        self.orbit, mesh = orbit, orbit.mesh
        omega = harmonics[:, None] * mesh.drive.Omega
        self._carrier, self._loss = omega * carried, None if carried else 1j * omega
        turns = harmonics[:, None] * carried / (1 + mesh.folded)
        self.turn = np.exp(-2j * np.pi * (turns - np.round(turns)))
        self.shape = harmonics.size, orbit.chain.edges.size
        self._inner_F = mesh.F(1 - GAMMA)
        inner = mesh.times + (1 - GAMMA) * np.append(orbit.steps, 0)
        self._sources = self._source(inner), self._source(mesh.times)
        self._squares = np.empty((mesh.times.size, harmonics.size))
        self._marks: dict[int, np.ndarray] = {}  # phi at every so many steps
        self._stride = mesh.times.size // 12 + 1
        # If the caller sets this to an array, a passage fills it with <phi × the drive's force> at
        # each time.
        self.pushed: np.ndarray | None = None

    def _source(self, t: np.ndarray) -> np.ndarray:
        """Return the integral of the source term from t to the end of the mesh.

        The steps use this exact integral. A constant distance between two wells then adds nothing
        at a multiple of Ω, where any error would resonate.
        """
        end, t = self.orbit.mesh.times[-1], t[:, None, None]
        size = (end - t) * np.sinc(self._carrier * (end - t) / (2 * np.pi))
        return size * np.exp(-0.5j * self._carrier * (end + t))

    @property
    def power(self) -> np.ndarray:
        """The spectrum P at each frequency, from the last passage."""
        return 2 * self.orbit.chain.noise / np.pi * self.orbit.average(self._squares)

    def _rejoins(self, k: int, phi: np.ndarray) -> bool:
        """Whether phi at step k is as in the last passage, so that the other steps would be too."""
        last, self._marks[k] = self._marks.get(k), phi
        return last is not None and bool(np.all(np.abs(phi - last) <= _SAME * np.abs(phi)))

    def __call__(self, phi: np.ndarray) -> np.ndarray:
        orbit, chain, loss = self.orbit, self.orbit.chain, self._loss
        phi = self.turn * (phi[:, ::-1] if orbit.mesh.folded else phi)

        def solve(stage: int, known: np.ndarray, h: float) -> np.ndarray:
            source, S, F, p = self._sources[stage][k], orbit.mean[k], orbit.F[k], edges
            if not stage:
                F = self._inner_F[k]
                if chain.coupled:
                    S, p = S + (1 - GAMMA) * (orbit.mean[k + 1] - S), p + (1 - GAMMA) * (later - p)
            return chain.backward_solve(known + source, h, S, F, p, loss) - source

        edges = orbit.edges[-1]
        for k, h in reversed(list(enumerate([*orbit.steps, 0.0]))):
            later, edges, source = edges, orbit.edges[k].astype(float), self._sources[1][k]
            if not h:
                rate = chain.backward_rate(phi, orbit.mean[k], orbit.F[k], edges)
                rest, rate = phi - source, rate if loss is None else rate - loss * phi
            else:
                rest, rate = linear_step(solve, rest, rate, h)
            phi = rest + source
            if k % self._stride == 0 and self._rejoins(k, phi):
                return self._marks[0].copy()
            weights = edges * chain.mobility
            self._squares[k] = (phi * phi.conj()).real @ weights / edges.sum()
            if self.pushed is not None:
                drift, pull = chain.push(orbit.F[k])
                self.pushed[k] = phi @ ((drift + orbit.mean[k] * pull) * weights)
        return phi.copy()
