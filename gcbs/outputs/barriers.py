"""Roughly how long units of one variable take from one level to another. It serves `cost.py`.

The time is that of a diffusion on a line, which two quadratures give.
For one unit that is exact. For N units the line is their mean S. At each S the units are taken to
be in equilibrium, under the constant force that holds their mean there, and that force is the slope
of the barrier. No result depends on this file.
"""

import math
from dataclasses import replace
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gcbs.physics.dynamics import Dynamics

_PLACES = 161  # of a unit. They resolve a well that is a fiftieth as wide as the way is long.
_MEANS = 25  # values of S, between which the barrier is interpolated
_BISECTIONS = 16  # for the holding force, which is then known to 3e-5 of the strongest drift
_WIDENINGS = 10  # doublings of the range, for a noise that spreads the units far beyond the way
_FAR = 4  # lengths of the way: the range behind the start, where nothing holds the units back
_DEPTH = 6  # The range is wide enough where the density has fallen by exp(-this).
_AWAY = np.geomspace(1e-12, 1e12, 1500)  # from the start, in steps of 4 %: where wells are sought
_LONGEST = 600  # the logarithm of a time that stands for never, and that a float can still hold


class Passage(NamedTuple):
    time: float  # the mean
    scatter: float  # the variance of the times, over the square of their mean


@cache
def passage(dynamics: Dynamics, start: float, end: float, F: float, of: str) -> Passage | None:
    """Return the passage of S, or of the single `units`, under the constant force F.

    Return None where it cannot be told: for several variables, another observable, or a noise that
    vanishes on the way.
    """
    equations = dynamics.equations
    if len(equations.variables) > 1 or (of == "S" and equations.observable != "S") or start == end:
        return None
    with np.errstate(all="ignore"):
        found = _way(_for_any_size(dynamics), start, end, F).passage(dynamics.N, of)
    return found if 0 < found.time < math.inf and math.isfinite(found.scatter) else None


def most_helpful(dynamics: Dynamics, start: float, end: float) -> float:
    """Return that extreme of the drive which pushes harder towards the end, half way there."""
    state = dynamics.first_state
    state[0] = (start + end) / 2
    forces = np.array(dynamics.drive.extremes)
    with np.errstate(all="ignore"):
        pushes = dynamics.drift(state, forces)[0] * (end - start)
    return float(forces[pushes.argmax()])


def outer_wells(dynamics: Dynamics) -> tuple[float, float] | None:
    """Return the lowest and the highest state in which the undriven units can rest together.

    Return None unless the units have one variable, and more than one such state.
    """
    if len(dynamics.equations.variables) > 1 or dynamics.angles:
        return None
    x = dynamics.first_state[0] + np.concatenate([-_AWAY[::-1], _AWAY])
    with np.errstate(all="ignore"):
        drift = dynamics.drift([x])[0]
    wells = x[:-1][(drift[:-1] > 0) & (drift[1:] <= 0)]
    return (float(wells[0]), float(wells[-1])) if len(wells) > 1 else None


def _for_any_size(dynamics: Dynamics) -> Dynamics:
    """Return the same for every N above 1, so that a sweep over N works its way out once."""
    return dynamics if "N" in dynamics.equations.names else replace(dynamics, N=min(dynamics.N, 2))


@lru_cache(maxsize=1024)
def _way(dynamics: Dynamics, start: float, end: float, F: float) -> "_Way":
    return _Way(dynamics, start, end, F)


class _Way:
    """The equation in u = (x - start) / (end - start), so that every way leads from 0 to 1."""

    def __init__(self, dynamics: Dynamics, start: float, end: float, F: float) -> None:
        self.dynamics = dynamics
        self.start = start
        self.length = end - start
        self.F = F
        behind, ahead = self._room(0, -1), self._room(1, 1)
        self.runs_off = ahead is None
        self.u = np.linspace(-(behind or _FAR), 1 + (ahead or 0.5), _PLACES)

    def passage(self, N: int, of: str) -> Passage:
        u = self.u
        if N == 1:
            return _diffusion(u, *self._terms(u, u))
        if self.runs_off:  # Then the units have no equilibrium, and S is taken to move as one.
            drift, strength = self._terms(u, u)
        else:
            drift, strength = self._of_the_mean
        together = _diffusion(u, drift, strength / N)
        if of == "S" and not self.runs_off:
            return together
        # A unit may also leave by itself, while S waits where its drift first points back. If it
        # then runs off, it takes S with it.
        resting = u[(u >= 0) & (drift < 0)]
        alone = _diffusion(u, *self._terms(u, resting[0] if len(resting) else 0.0))
        return min(together, Passage(alone.time, alone.scatter / N))

    def _terms(self, u: np.ndarray, S: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Return the drift and the noise's strength of a unit at u, while the others are at S."""
        dynamics = self.dynamics
        own, others = ([self.start + self.length * place] for place in np.broadcast_arrays(u, S))
        values = dynamics.evaluate(list(dynamics.terms.values()), others, self.F, 0.0, {})
        means = dict(zip(dynamics.terms, values, strict=True))
        drift = dynamics.drift(own, self.F, 0.0, means)[0]
        return drift / self.length, dynamics.strengths(own, 0.0, means)[0] / self.length**2

    def _room(self, edge: float, direction: int) -> float | None:
        """Return how far beyond an edge of the way the units go, or None if they run off."""
        room = 0.05
        for _ in range(_WIDENINGS):
            u = edge + direction * np.linspace(0, room, 33)
            drift, strength = self._terms(u, u if self.dynamics.N == 1 else edge)
            log_density = _integral(drift / strength, u[1] - u[0])
            if not np.isfinite(log_density).all():  # The equations end here.
                return room / 2
            if log_density[-1] < log_density.max() - _DEPTH:
                return room
            room *= 2
        return None

    @cached_property
    def _of_the_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """The drift of S, and N times the strength of its noise."""
        u, du = self.u, self.u[1] - self.u[0]
        S = np.linspace(u[0] / 2, 1, _MEANS)
        drift, strength = self._terms(u, S[:, None])
        free = _integral(drift / strength, du)
        low, high = (sign * abs(drift / strength).max(axis=1) for sign in (-1, 1))
        for _ in range(_BISECTIONS):
            tilt = (low + high) / 2
            exponent = free + tilt[:, None] * u
            density = np.exp(exponent - exponent.max(axis=1, keepdims=True))
            density /= density.sum(axis=1, keepdims=True)
            is_short = density @ u < S
            low = np.where(is_short, tilt, low)
            high = np.where(is_short, high, tilt)
        # S moves as fast as a unit forgets its place, which is slow if it has to hop between wells.
        # The memory is the integral of a unit's covariance over all lags.
        offset = u - (density @ u)[:, None]
        variance = (density * offset**2).sum(axis=1)
        below = np.cumsum(density * offset, axis=1)
        above = np.cumsum((density * offset)[:, ::-1], axis=1)[:, ::-1]
        flux = np.minimum(abs(below), abs(above))  # Each is spoilt by rounding at its far end.
        memory = (flux**2 / (strength * density + 1e-300)).sum(axis=1) * du**2
        usual = (density * strength).sum(axis=1)
        mobile = np.where(variance > du**2, np.minimum(variance**2 / memory, usual), usual)
        strength = np.exp(np.interp(u, S, np.log(mobile)))
        return -np.interp(u, S, tilt) * strength, strength


def _diffusion(u: np.ndarray, drift: np.ndarray, strength: np.ndarray) -> Passage:
    """Return the first passage from u = 0 to 1, with a reflecting wall at the first u."""
    fine = np.linspace(u[0], 1, 4 * _PLACES)
    du = fine[1] - fine[0]
    slope = np.interp(fine, u, drift / strength)
    strength = np.interp(fine, u, strength)
    log_density = _integral(slope, du)
    # Where the density changes much within a cell, this is the share of the cell that counts.
    rise = np.where(slope == 0, 1e-9, slope * du)
    cell = np.log(du * -np.expm1(-abs(rise)) / abs(rise))

    def moment(log_source: np.ndarray | float) -> np.ndarray:
        """Return the logarithm of T, where strength × (T'' + slope × T') = -source and T(1) = 0."""
        behind = np.logaddexp.accumulate(log_source + log_density + cell)
        steps = behind - log_density + np.log(du / strength)
        return np.logaddexp.accumulate(steps[::-1])[::-1]

    first = moment(0.0)
    second = moment(first + math.log(2))
    at = int(np.searchsorted(fine, 0))
    scatter = np.clip(np.expm1(second[at] - 2 * first[at]), 0, 1)
    return Passage(float(np.exp(np.minimum(first[at], _LONGEST))), float(scatter))


def _integral(values: np.ndarray, du: float) -> np.ndarray:
    """Return the running integral along the last axis, by the trapezoidal rule."""
    return (np.cumsum(values, axis=-1) - values / 2) * du
