"""The stationary density of one variable on a line, while the means are held.

It is exp ∫ v/d dx, where d is the strength of the noise and v is Itô's drift less d'. The integrals
are taken on even grids of u. That is mapped to x so that it reaches far, and close to any end.
"""

import numpy as np

from gcbs.survey import ends, tails
from gcbs.theory.fokker_planck.equation import Stated
from gcbs.theory.fokker_planck.held import Density, Fields, Held, Neighbourhood

_SCALE = 0.05  # widths. Beyond this, places lie a fixed share of their distance apart.
_SEARCH = np.linspace(-17.5, 17.5, 701)  # of u: up to 1e6 widths away, and 1e-9 from an end
_TAIL = 36  # The density counts down to exp(-this) of its peak, which is the rounding error.
_CUT = 24  # A tail with exp(-this) of the peak at 1e6 adds under 1e-4 to the mean from there on.
AT_THE_END = 1e-4  # widths


class HeldLine(Held):
    def __init__(self, equation: Stated, nodes: int) -> None:
        super().__init__(equation, nodes)
        self.work += 4 * _SEARCH.size
        self.ends = sorted(equation.survey.ends, key=lambda end: end.place)
        # A noise that fades to 0 keeps the units on the side to which the force there points.
        self.follows_force = len(self.ends) == 1 and self.ends[0].is_approached

    def densities(self, fields: Fields) -> tuple[Density, Density]:
        u = self._nodes(fields)
        return self._density(u, fields, fields), self._density(u[:, ::2], fields, fields)

    def neighbourhood(self, fields: Fields) -> Neighbourhood:
        u = self._nodes(fields)
        density = self._density(u, fields, fields)
        slopes = [
            (self._density(u, raised, fields).p - self._density(u, lowered, fields).p) / distance
            for raised, lowered, distance in self.shifted(fields)
        ]
        # The diffusion as hops between the nodes, which obey detailed balance.
        free = self.equation.strength(density.x, fields.q, fields.means) / density.dx**2
        hop = np.sqrt(free[:, 1:] * free[:, :-1])
        ratio = np.exp(np.diff(self._log_weight(u, fields, fields)).clip(-20, 20) / 2)
        right, left = np.nan_to_num(np.pad([hop * ratio, hop / ratio], [(0, 0), (0, 0), (0, 1)]))
        return Neighbourhood(density, right, left, np.array(slopes))

    def end_that_is_met(self, fields: Fields) -> ends.End | None:
        """Return a pole or an edge at which the density is not negligible, if there is one.

        A vanishing noise is no such end: the drift there says what becomes of a unit.
        """
        for end in self.ends:
            if end.is_reached and end.kind != ends.ZERO:
                u = self._nodes(fields)
                x, stretch = self._place(u, fields)
                density = self._log_weight(u, fields, fields) - np.log(abs(stretch))
                is_filled = density > density.max(axis=1, keepdims=True) - tails.RIM
                if (is_filled & (abs(x - end.place) < AT_THE_END)).any():
                    return end
        return None

    def _place(self, u: np.ndarray, fields: Fields) -> tuple[np.ndarray, np.ndarray]:
        """Return x and dx/du. An end lies at u = -∞, and a second one at +∞."""
        if not self.ends:
            return _SCALE * np.sinh(u), _SCALE * np.cosh(u)
        end = self.ends[0]
        if len(self.ends) == 2:
            length = self.ends[1].place - end.place
            share = 1 / (1 + np.exp(-u))
            return end.place + length * share, length * share / (1 + np.exp(u))
        side = np.array(end.inward)
        if self.follows_force:
            at_end = self.equation.velocity(np.array(end.place), fields.q, fields.means, fields.F)
            side = np.where(side * at_end < -1e-12, -side, side)
        offset = side * _SCALE * np.exp(u)
        return end.place + offset, offset

    def _log_weight(self, u: np.ndarray, fields: Fields, side: Fields) -> np.ndarray:
        """Return ln(p dx/du) on even grids [case, node], with a peak of 0, by Simpson's rule.

        `side` holds the fields that decide on which side of a vanishing noise the grid lies.
        """

        def slope(at: np.ndarray) -> np.ndarray:
            x, stretch = self._place(at, side)
            velocity = self.equation.velocity(x, fields.q, fields.means, fields.F)
            return velocity / self.equation.strength(x, fields.q, fields.means) * stretch

        on_nodes = slope(u)
        between = slope((u[:, 1:] + u[:, :-1]) / 2)
        rises = (on_nodes[:, 1:] + 4 * between + on_nodes[:, :-1]) * (np.diff(u[:, :2]) / 6)
        rises = np.nan_to_num(rises).clip(-1e100, 1e100)
        # From the middle outwards, since the far ends would swamp all digits.
        half = rises.shape[1] // 2
        below = -rises[:, :half][:, ::-1].cumsum(axis=1)[:, ::-1]
        log_p = np.hstack([below, 0 * rises[:, :1], rises[:, half:].cumsum(axis=1)])
        log_p += np.log(abs(self._place(u, side)[1]))
        log_p = np.where(np.isfinite(on_nodes) | np.isneginf(on_nodes), log_p, -np.inf)
        return log_p - log_p.max(axis=1, keepdims=True)

    def _nodes(self, fields: Fields) -> np.ndarray:
        """Return even grids [case, node] of the u that the density fills; NaN if it has no mean."""
        u = _SEARCH[None]
        for nodes in (129, self.nodes):
            weight = self._log_weight(u, fields, fields)
            u = np.broadcast_to(u, weight.shape)
            filled = weight > -_TAIL
            first = np.maximum(filled.argmax(axis=1) - 1, 0)
            last = u.shape[1] - 1 - np.maximum(filled[:, ::-1].argmax(axis=1) - 1, 0)
            low, high = (u[np.arange(len(u)), end] for end in (first, last))
            if u.shape[1] == len(_SEARCH):
                far_out = weight[:, [0, -1][len(self.ends) :]]
                high = np.where((far_out < -_CUT).all(axis=1), high, np.nan)
            u = np.linspace(low, high, nodes, axis=1)
        return u

    def _density(self, u: np.ndarray, fields: Fields, side: Fields) -> Density:
        """Return the density. Much of the weight may lie closer to an end than any node does.

        The density goes as a power there, so that weight is the sum of a geometric series. If the
        series diverges, all units are at the end.
        """
        p = np.exp(self._log_weight(u, fields, side))
        for outer, inner in [(0, 1), (-1, -2)][: len(self.ends)]:
            ratio = p[:, outer] / p[:, inner]
            series = np.where(ratio < 1, 1 / (1 - ratio), 1e100)
            p[:, outer] *= np.where(p[:, outer] > np.exp(-_CUT), series, 1)
        p /= p.sum(axis=1, keepdims=True)
        x, stretch = self._place(u, side)
        du = np.diff(u[:, :2])
        # A tail that falls as a power holds about as much again as the last unit of u.
        far = [0, -1][len(self.ends) :]
        beyond = np.zeros_like(p)
        beyond[:, far] = p[:, far] / du
        return Density(x, stretch * du, p, beyond)
