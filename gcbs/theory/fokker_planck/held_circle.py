"""The stationary density of one angle, while the means are held.

Let f be Itô's drift, d the strength of the noise, and Φ = ∫ f/d dx. The flux is the same all round,
so d(x) p(x) is proportional to the integral of exp(Φ(x) - Φ(y)) over y from x to x + 2π. All terms
are positive, so the weights of wells stay right however rarely a unit hops.
"""

import numpy as np

from gcbs.theory.fokker_planck.held import Density, Fields, Held, Neighbourhood

_FAINTEST = 1e-12  # of the noise's largest strength
_STEEP = 10  # Where Φ rises by more across a cell, only one end of the cell counts.
_STEEPEST = 1e3  # A larger rise cuts the circle just as well, and would cost Φ its digits.


class HeldCircle(Held):
    def densities(self, fields: Fields) -> tuple[Density, Density]:
        x, drift, strength = self._sampled(fields)
        fine = _density(x, drift, strength)
        return fine, _density(x[:, ::2], drift[:, ::2], strength[:, ::2])

    def neighbourhood(self, fields: Fields) -> Neighbourhood:
        x, drift, strength = self._sampled(fields)
        density = _density(x, drift, strength)
        dx = 2 * np.pi / self.nodes
        # Central differences of the flux f p - (d p)'. Upwind rates would damp a running density.
        carried = drift[:, ::2] / (2 * dx)
        spread = strength[:, ::2] / dx**2
        slopes = [
            (_density(*self._sampled(raised)).p - _density(*self._sampled(lowered)).p) / distance
            for raised, lowered, distance in self.shifted(fields)
        ]
        right = (spread + carried)[:, :-1]
        left = (spread - carried)[:, 1:]
        return Neighbourhood(density, right, left, np.array(slopes), abs(drift.mean(axis=1)))

    def _sampled(self, fields: Fields) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return x, f and d at the nodes and halfway between. The first node is also the last."""
        # The offset keeps them off round numbers, where an expression may be 0/0.
        x = np.linspace(-np.pi, np.pi, 2 * self.nodes + 1)[None] + 1e-9
        drift = self.equation.ito_drift(x, fields.q, fields.means, fields.F) - fields.turning
        strength = self.equation.strength(x, fields.q, fields.means)
        # A noise may vanish at a place that the drift carries the units over.
        strength = np.maximum(strength, _FAINTEST * strength.max(axis=1, keepdims=True))
        return x, drift, np.broadcast_to(strength, drift.shape)


def _density(x: np.ndarray, drift: np.ndarray, strength: np.ndarray) -> Density:
    """Return the density at every other x. Its error falls as dx⁴."""
    dx = x[0, 2] - x[0, 0]
    slope = drift / strength * dx
    before = slope[:, :-1:2]
    after = slope[:, 2::2]
    middle = slope[:, 1::2]
    rises = ((before + 4 * middle + after) / 6).clip(-_STEEPEST, _STEEPEST)  # by Simpson's rule
    total = rises.cumsum(axis=1)
    potential = total - rises
    cells = _log_integrals(rises, before, middle, after) - potential
    # The way from a node leads over the cells ahead of it, and then over the others a turn later.
    ahead = np.logaddexp.accumulate(cells[:, ::-1], axis=1)[:, ::-1]
    behind = np.logaddexp.accumulate(cells[:, :-1], axis=1) - total[:, -1:]
    ahead[:, 1:] = np.logaddexp(ahead[:, 1:], behind)
    log_p = potential + ahead
    p = np.exp(log_p - log_p.max(axis=1, keepdims=True)) / strength[:, :-1:2]
    return Density(x[:, :-1:2], np.full((1, 1), dx), p / p.sum(axis=1, keepdims=True))


def _log_integrals(
    rise: np.ndarray, before: np.ndarray, middle: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Return the logarithm of the mean of exp(-Φ) over each cell, with Φ = 0 at its start.

    Φ has this rise, and these slopes per cell at three places. The result is exact in the rise,
    which is huge for a fast unit, and of first order in the change of the slope.
    """
    size = abs(rise) + 1e-30
    kept = -np.expm1(-size)
    # The mean of s (1 - s) under the weight exp(-rise s). Its closed form loses the digits of a
    # small rise.
    arch = np.where(size < 0.03, 1 / 6 - size**2 / 360, (size * (2 / kept - 1) - 2) / size**2)
    found = np.log(kept / size) + (after - before) / 2 * arch
    if (is_steep := size > _STEEP).any():
        # Laplace's expansion about the lower end holds however much the slope changes further on.
        at_end = abs(np.where(rise > 0, before, after)[is_steep])
        bend = 2 * np.log(abs(middle[is_steep]) / at_end)
        share = np.minimum(size[is_steep] / _STEEP - 1, 1) ** 2  # A switch would upset Newton.
        usual = np.where(share < 1, found[is_steep], 0)
        found[is_steep] = usual + share * (-np.log(at_end) - bend / at_end - usual)
    return found - np.minimum(rise, 0)
