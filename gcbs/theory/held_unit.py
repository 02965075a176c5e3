"""The stationary density of one unit of one variable, while S is held.

It is exp ∫ v/d dx, where d is the strength of the noise and v is Itô's drift less d'. The integrals
are taken on even grids of u. That is mapped to x so that it reaches far, and close to any end.
"""

from typing import Any

import numpy as np

from gcbs.physics.calculus import minus
from gcbs.survey import ends, tails
from gcbs.survey.landmarks import Survey

SCALE = 0.05  # widths. Beyond this, places lie a fixed share of their distance apart.
_SEARCH = np.linspace(-17.5, 17.5, 701)  # of u: up to 1e6 widths away, and 1e-9 from an end
_TAIL = 36  # The density counts down to exp(-this) of its peak, which is the rounding error.
_CUT = 24  # A tail with exp(-this) of the peak at 1e6 adds under 1e-4 to the mean from there on.
_MODES = 48  # of relaxation, which could start to oscillate under other than attractive coupling
_AT_THE_END = 1e-4  # widths


class HeldUnit:
    def __init__(self, survey: Survey) -> None:
        self.dynamics = dynamics = survey.dynamics
        self.velocity = minus(dynamics.drifts[0], dynamics.equations.ito_drifts[0])
        self.ends = sorted(survey.ends, key=lambda end: end.place)
        # A noise that fades to 0 keeps the units on the side to which the force there points.
        self.follows_force = len(self.ends) == 1 and self.ends[0].is_approached

    def excess(self, S: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean less S, and its change on halving the nodes. It is NaN without a mean."""
        found = [np.zeros((2, 0))]
        together = max(2**14 // nodes, 1)  # to fit the caches
        for first in range(0, len(S), together):
            own = S[first : first + together]
            u = self._nodes(own[:, None], nodes)
            fine, coarse = (self._mean(grid, own[:, None]) for grid in (u, u[:, ::2]))
            found.append(np.array([fine - own, abs(fine - coarse) + 1e-11 * (1 + abs(own))]))
        excess, error = np.hstack(found)
        return excess, error

    def end_that_is_met(self, S: float) -> ends.End | None:
        """Return a pole or an edge at which the density is not negligible, if there is one.

        A vanishing noise is no such end: the drift there says what becomes of a unit.
        """
        u = self._nodes(np.array([[S]]), 257)
        x, stretch = self._place(u, S)
        density = self._log_weight(u, S, S) - np.log(abs(stretch))
        for end in self.ends:
            beside = density[abs(x - end.place) < _AT_THE_END]
            if (
                end.is_reached
                and end.kind != ends.ZERO
                and (beside > density.max() - tails.RIM).any()
            ):
                return end
        return None

    def oscillates(self, S: float) -> bool:
        """Whether a perturbation of the density grows, although its mean grows slower than S."""
        u = self._nodes(np.array([[S]]), 513)
        x, stretch = (part[0] for part in self._place(u, S))
        step = 1e-6 * (1 + abs(S))
        log_p, pushed = (self._log_weight(u, S + shift, S)[0] for shift in (0, step))
        push = (pushed - log_p) / step  # the change of ln p with S
        is_attractive = (np.diff(push) * np.sign(np.diff(x)) >= -1e-6 * abs(push).max()).all()
        is_absorbed = any(abs(S - end.place) < _AT_THE_END for end in self.ends)
        if is_attractive or is_absorbed or not np.isfinite(push).all():
            return False
        from scipy.linalg import eigh_tridiagonal  # which is slow to load, and seldom needed

        # The diffusion as hops between the nodes, in its symmetric form.
        d = self.dynamics.strengths([x], means={"S": S})[0] / (stretch * np.diff(u[0, :2])) ** 2
        hop = np.sqrt(d[1:] * d[:-1])
        ratio = np.exp(np.diff(log_p) / 2)
        leaving = np.append(hop * ratio, 0) + np.append(0, hop / ratio)
        rates, modes = eigh_tridiagonal(leaving, -hop, select="i", select_range=(0, _MODES))
        p = np.exp(log_p) / np.exp(log_p).sum()
        seen, driven = ((f - p @ f) * np.sqrt(p) @ modes for f in (x, push))
        growth = np.linalg.eigvals(np.outer(rates * driven, seen) - np.diag(rates))
        return bool(growth.real.max() > 1e-8 * rates[-1])

    def _place(self, u: np.ndarray, S: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return x and dx/du. An end lies at u = -∞, and a second one at +∞."""
        if not self.ends:
            return SCALE * np.sinh(u), SCALE * np.cosh(u)
        end = self.ends[0]
        if len(self.ends) == 2:
            length, share = self.ends[1].place - end.place, 1 / (1 + np.exp(-u))
            return end.place + length * share, length * share / (1 + np.exp(u))
        side: Any = end.inward
        if self.follows_force:
            at_end = self.dynamics.evaluate([self.velocity], [end.place], means={"S": S})[0]
            side = np.where(side * at_end < -1e-12, -side, side)
        offset = side * SCALE * np.exp(u)
        return end.place + offset, offset

    def _log_weight(self, u: np.ndarray, S: Any, side: Any) -> np.ndarray:
        """Return ln(p dx/du) on even grids [case, node], with a peak of 0, by Simpson's rule.

        `side` is the S that decides on which side of a vanishing noise the grid lies.
        """

        def slope(at: np.ndarray) -> np.ndarray:
            x, stretch = self._place(at, side)
            v = self.dynamics.evaluate([self.velocity], [x], means={"S": S})[0]
            return v / self.dynamics.strengths([x], means={"S": S})[0] * stretch

        on_nodes, between = slope(u), slope((u[:, 1:] + u[:, :-1]) / 2)
        rises = (on_nodes[:, 1:] + 4 * between + on_nodes[:, :-1]) * (np.diff(u[:, :2]) / 6)
        rises = np.nan_to_num(rises).clip(-1e100, 1e100)
        # From the middle outwards, since the far ends would swamp all digits.
        half = rises.shape[1] // 2
        below = -rises[:, :half][:, ::-1].cumsum(axis=1)[:, ::-1]
        log_p = np.hstack([below, 0 * u[:, :1], rises[:, half:].cumsum(axis=1)])
        log_p += np.log(abs(self._place(u, side)[1]))
        log_p = np.where(np.isfinite(on_nodes) | np.isneginf(on_nodes), log_p, -np.inf)
        return log_p - log_p.max(axis=1, keepdims=True)

    def _nodes(self, S: np.ndarray, count: int) -> np.ndarray:
        """Return even grids [case, node] of the u that the density fills; NaN if it has no mean."""
        u = _SEARCH[None] + 0 * S
        for nodes in (129, count):
            weight = self._log_weight(u, S, S)
            filled = weight > -_TAIL
            first = np.maximum(filled.argmax(axis=1) - 1, 0)
            last = u.shape[1] - 1 - np.maximum(filled[:, ::-1].argmax(axis=1) - 1, 0)
            low, high = (u[np.arange(len(u)), end] for end in (first, last))
            if u.shape[1] == len(_SEARCH):
                far_out = weight[:, [0, -1][len(self.ends) :]]
                high = np.where((far_out < -_CUT).all(axis=1), high, np.nan)
            u = np.linspace(low, high, nodes, axis=1)
        return u

    def _mean(self, u: np.ndarray, S: np.ndarray) -> np.ndarray:
        """Return the mean of x. Much of the weight may lie closer to an end than any node does.

        The density goes as a power there, so that weight is the sum of a geometric series. If the
        series diverges, all units are at the end.
        """
        p = np.exp(self._log_weight(u, S, S))
        for outer, inner in [(0, 1), (-1, -2)][: len(self.ends)]:
            ratio = p[:, outer] / p[:, inner]
            series = np.where(ratio < 1, 1 / (1 - ratio), 1e100)
            p[:, outer] *= np.where(p[:, outer] > np.exp(-_CUT), series, 1)
        return (p * self._place(u, S)[0]).sum(axis=1) / p.sum(axis=1)
