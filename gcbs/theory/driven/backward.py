"""The backward equation, whose periodic solution gives the incoherent spectrum.

phi(t) is the transform over s >= 0, at the frequency omega, of what a change of the state at t adds
to the observable at t + s. With the Jacobian J of f it obeys

    -d phi/dt = phi J - i omega phi + gradient of O,

and N P(omega) is the mean over a period of phi C phi*, over π.
"""

import numpy as np

from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.numerics.stepping import GAMMA, linear_step
from gcbs.theory.system import Linearization

# Two values of phi count as equal within this share, which is well below the tolerance of the
# periodic solution.
_SAME = 1e-11


class Backward:
    """The map that steps phi backwards in time over an orbit, with a row for each frequency.

    `harmonics` are the frequencies in units of Ω. If they are `carried`, the unknown is exp(-i
    omega t) phi. Slow modes then keep their exact phase, which narrow lines at multiples of Ω need,
    but the mesh must resolve omega. `power` refers to the last call, or passage.
    """

    def __init__(
        self, orbit: Orbit, harmonics: np.ndarray, carried: bool, gradient: np.ndarray | None = None
    ) -> None:
        """A fixed `gradient` takes the place of the observable's."""
        self.orbit = orbit
        mesh = orbit.mesh
        self._is_fixed = gradient is not None or orbit.system.has_fixed_gradient
        self._gradient = self._at(0).gradient if gradient is None else gradient
        omega = harmonics[:, None] * mesh.drive.Omega
        self._carrier, self._loss = omega * carried, None if carried else 1j * omega
        turns = harmonics[:, None] * carried / (1 + mesh.folded)
        self.turn = np.exp(-2j * np.pi * (turns - np.round(turns)))
        self.shape = harmonics.size, orbit.system.costate_size
        self._inner_F = mesh.F(1 - GAMMA)
        self._times = mesh.times + (1 - GAMMA) * np.append(orbit.steps, 0), mesh.times  # by stage
        self._sources = [self._source(times) for times in self._times]
        self._squares = np.empty((mesh.times.size, harmonics.size))
        self._marks: dict[int, np.ndarray] = {}  # phi at every so many steps
        self._stride = mesh.times.size // 12 + 1
        # If the caller sets this to an array, a passage fills it with what the drive adds, in
        # linear response, to the harmonic of the observable at each time.
        self.pushed: np.ndarray | None = None

    def _source(self, t: np.ndarray) -> np.ndarray:
        """Return the integral of the source term from t to the end of the mesh, per gradient.

        The steps use this exact integral. A constant distance between two wells then adds nothing
        at a multiple of Ω, where any error would resonate.
        """
        end, t = self.orbit.mesh.times[-1], t[:, None, None]
        size = (end - t) * np.sinc(self._carrier * (end - t) / (2 * np.pi))
        return size * np.exp(-0.5j * self._carrier * (end + t))

    @property
    def power(self) -> np.ndarray:
        """The spectrum P at each frequency, from the last passage."""
        return self.orbit.average(self._squares) / np.pi

    def _rejoins(self, k: int, phi: np.ndarray) -> bool:
        """Whether phi at step k is as in the last passage, so that the other steps would be too."""
        last, self._marks[k] = self._marks.get(k), phi
        return last is not None and bool(np.all(np.abs(phi - last) <= _SAME * np.abs(phi)))

    def _at(self, k: int) -> Linearization:
        return self.orbit.system.linearized(self.orbit.states[k].astype(float), self.orbit.F[k])

    def _within(self, k: int) -> Linearization:
        """Return the linearization at the inner stage of the step back to the time k."""
        if self.orbit.system.is_linear and self._is_fixed:  # The state then has no say in a step.
            return self.orbit.system.linearized(self.orbit.states[k], self._inner_F[k])
        now, later = self.orbit.states[k : k + 2].astype(float)
        return self.orbit.system.linearized(now + (1 - GAMMA) * (later - now), self._inner_F[k])

    def _varying(self, at: Linearization, t: float) -> np.ndarray:
        """Return the part of the source term that the first gradient leaves out."""
        return (at.gradient - self._gradient) * np.exp(-1j * self._carrier * t)

    def _pushed(self, at: Linearization, k: int, phi: np.ndarray) -> np.ndarray:
        orbit = self.orbit
        u = orbit.states[k].astype(float)
        direct = orbit.system.observe(u, orbit.F[k]) - orbit.system.observe(u, 0.0)
        return at.pushed(phi) + direct * np.exp(-1j * self._carrier[:, 0] * orbit.mesh.times[k])

    def __call__(self, phi: np.ndarray) -> np.ndarray:
        orbit = self.orbit
        loss = self._loss
        phi = orbit.system.before_normalizing(phi, orbit.states[-1].astype(float))
        phi = self.turn * (orbit.system.mirrored_costate(phi) if orbit.mesh.folded else phi)

        def solve(stage: int, known: np.ndarray, h: float) -> np.ndarray:
            own = source if stage else self._sources[0][k] * self._gradient
            linearized = at if stage else self._within(k)
            if not self._is_fixed:
                known = known + h * self._varying(linearized, self._times[stage][k])
            return linearized.solve(known + own, h, loss) - own

        for k, h in reversed(list(enumerate([*orbit.steps, 0.0]))):
            at = self._at(k)
            source = self._sources[1][k] * self._gradient
            if not h:
                rest = phi - source
                rate = at.rate(phi) if loss is None else at.rate(phi) - loss * phi
                if not self._is_fixed:
                    rate = rate + self._varying(at, orbit.mesh.times[k])
            else:
                rest, rate = linear_step(solve, rest, rate, h)
            phi = rest + source
            if k % self._stride == 0 and self._rejoins(k, phi):
                return self._marks[0].copy()
            self._squares[k] = at.noise(phi)
            if self.pushed is not None:
                self.pushed[k] = self._pushed(at, k, phi)
        return phi.copy()
