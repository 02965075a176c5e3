"""The stable oscillations of a system without a drive.

A state is followed in time until it rests or nearly repeats. The orbit is then closed: its start
and its period are a fixed point of Poincaré's map, which is refined like a driven state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gcbs.theory.numerics import stepping
from gcbs.theory.numerics.fixed_point import NEUTRAL, distance, fixed_point, largest_multiplier
from gcbs.theory.numerics.refinement import Limit, NotConverged, extrapolate
from gcbs.theory.numerics.stepping import Step
from gcbs.theory.system import System

_MOST_STEPS = 6000  # from one start
_LONGEST = 1e3  # step, in the frame's time
_AT_REST = 1e-5  # Features that change by less than this in the latest third of the time rest.
CAUGHT = 0.05  # Features that come to rest this close to those of a known state belong to it.
_SHORTEST_REST = 100  # in the frame's time. The first steps may be too short to show any change.
_REPEATS = 0.03  # An orbit is closed once it returns to within this share of its size.
_MOST_PEAKS = 8  # in one period
_CLOSED = 1e-6  # the residual of a closed orbit
_COLLAPSED = 0.05  # An orbit that shrinks by this factor while it is closed is a point.
_SAME = 0.05  # Two orbits are one if they come closer than this share of their size.
_CONSTANT = 1e-3  # An observable that varies by less than this share of the orbit stays constant.
# The tolerance is this many times that of a response, since each level closes the orbit anew.
_LOOSER = 3


class Rest(NamedTuple):
    """A state that has stopped changing."""

    u: np.ndarray


class _Collapsed(NotConverged):
    """An orbit has shrunk to a point, as a spiral does that dies out slowly."""


class _Peak(NamedTuple):
    """A moment at which the features turn back."""

    step: int  # the number of the step just after it
    t: float
    features: np.ndarray


class Loop:
    """Poincaré's map on a mesh of shares of the period. It acts on a state followed by ln(period).

    The period is put right by the time that the end lacks to meet the plane through `anchor`.
    `mean` and `features` hold the observable and the features at each time of the last passage.
    """

    def __init__(
        self, system: System, shares: np.ndarray, anchor: np.ndarray, period: float
    ) -> None:
        self.system = system
        self.shares = shares
        self.anchor = anchor
        self.fixed = np.append(anchor, np.log(period))  # the best guess so far
        self._normal = self._across(anchor, system.rate(anchor, 0.0))
        self.mean = np.empty(shares.size)
        self.features = np.empty((shares.size, system.features(anchor).size))
        self.some_states: list[np.ndarray] = []
        self._first_size = 0.0
        self._is_weak = False  # whether it attracts too weakly for plain iteration, if at all

    def _across(self, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Return the rate of change, less what leads to states that count as one with u."""
        step = 1e-5 / abs(rate).sum()
        return (self.system.aligned(u + step * rate, u) - u) / step

    def __call__(self, state: np.ndarray) -> np.ndarray:
        system = self.system
        u = state[:-1]
        period = np.exp(state[-1])
        last = stepping.first_step(u, system.rate(u, 0.0))
        self.some_states = []
        for k, h in enumerate(np.diff(self.shares, prepend=0) * period):
            last = stepping.step(system, last, h, (0.0, 0.0)) if k else last
            self.mean[k] = system.observe(last.u, 0.0)
            self.features[k] = system.features(last.u)
            self.some_states += [last.u] * (k % (self.shares.size // 16 + 1) == 0)
        self._first_size = self._first_size or self.size
        if self.size < _COLLAPSED * self._first_size:
            raise _Collapsed("the oscillation dies out")
        end = system.aligned(system.normalized(last.u), self.anchor)
        rate = self._across(end, system.rate(end, 0.0))
        lacking = self._normal @ (self.anchor - end) / (self._normal @ rate)
        if not abs(lacking) < 0.3 * period:
            raise NotConverged("the orbit could not be closed")
        return np.append(end + lacking * rate, np.log(period + lacking))

    @property
    def size(self) -> float:
        return _size(self.features)

    def close(self) -> None:
        """Find the fixed point. Plain iteration serves while it gains a digit with each passage."""
        before = np.inf
        while (residual := distance(image := self(self.fixed), self.fixed)) < before / 8:
            self.fixed = image
            if residual < 10 * _CLOSED * min(self.size, 1):
                return
            before = residual
        self.fixed = fixed_point(self, image, linear=False, tolerance=_CLOSED * min(self.size, 1))
        self._is_weak = True

    def is_stable(self) -> bool:
        if not self._is_weak:
            return True
        disturbance = np.append(self.system.disturbance(self.fixed[:-1]), 0.0)
        multiplier = largest_multiplier(self, self.fixed, disturbance)
        self(self.fixed)
        return multiplier < 1 + NEUTRAL

    def moments(self) -> np.ndarray:
        """Return the observable's mean and variance over time, and the period."""
        mean = np.trapezoid(self.mean, self.shares)
        variance = np.trapezoid((self.mean - mean) ** 2, self.shares)
        return np.array([mean, variance, np.exp(self.fixed[-1])])

    def rises(self) -> int:
        """Return how often the observable rises through its mean in a period."""
        mean, variance, _ = self.moments()
        if variance < (_CONSTANT * self.size) ** 2:
            return 0
        is_above = self.mean > mean
        return int((is_above & ~np.roll(is_above, 1)).sum())

    def passes(self, features: np.ndarray) -> bool:
        """Whether the orbit comes close to a state with these features."""
        starts = self.features[:-1]
        chords = np.diff(self.features, axis=0)
        along = np.vecdot(features - starts, chords) / (np.vecdot(chords, chords) + 1e-300)
        nearest = starts + along.clip(0, 1)[:, None] * chords
        return bool(abs(nearest - features).max(axis=1).min() < _SAME * self.size)


def _size(features: np.ndarray) -> float:
    return float(np.ptp(features, axis=0).max())


def _steps(system: System, u: np.ndarray, end: float = np.inf) -> Iterator[tuple[float, Step]]:
    longest = min(_LONGEST, end / 16)
    return stepping.controlled(system, u, np.zeros_like, end, longest, stepping.of_its_way)


def followed(
    system: System, u: np.ndarray, sinks: list[np.ndarray], known: list[Loop]
) -> Rest | Loop | None:
    """Return what the state comes to; None if it neither rests nor repeats in time.

    It stops early on an orbit that is `known`, or at the features of one of the `sinks`.
    """
    times = [0.0]
    features = [system.features(u)]
    # No symmetry hides a motion from this mixture of the features.
    mixture = np.random.default_rng(0).uniform(0.5, 1, features[0].size)
    heights = [mixture @ features[0]]
    peaks: list[_Peak] = []
    patience = 0  # the number of peaks before which no further orbit is closed
    for t, step in _steps(system, u):
        times.append(t)
        features.append(system.features(step.u))
        heights.append(mixture @ features[-1])
        count = len(times)
        if count % 8 == 0:
            system.check(step.u[None])
            latest = np.array(features[int(np.searchsorted(times, 2 * t / 3)) - 1 :])
            is_caught = any(abs(latest[-8:] - sink).max() < CAUGHT / 5 for sink in sinks)
            rests = t > _SHORTEST_REST and _size(latest) < _AT_REST
            if rests or (is_caught and t > 1 and _has_shrunk(features)):
                return Rest(step.u)
        if count > 2 and heights[-3] < heights[-2] >= heights[-1]:
            peaks.append(_peak(times, heights, features))
            for loop in known:
                if len(peaks) > 1 and all(loop.passes(peak.features) for peak in peaks[-2:]):
                    return loop
            if len(peaks) > patience and (period := _period(peaks, features)):
                if end := _closed(system, step.u, period, sinks):
                    return end
                patience = 2 * len(peaks) + 4
        if count > _MOST_STEPS:
            break
    return None


def _has_shrunk(features: list[np.ndarray]) -> bool:
    """Whether the latest steps, which span an oscillation, cover less than those before."""
    return _size(np.array(features[-32:])) < _size(np.array(features[-64:-32] or features[:1]))


def _peak(times: list[float], heights: list[float], features: list[np.ndarray]) -> _Peak:
    """Return the top of the parabola through the last three heights."""
    t = np.array(times[-3:]) - times[-2]
    bend, slope, _ = np.polyfit(t, heights[-3:], 2)
    top = np.clip(-slope / (2 * bend), t[0], t[-1])
    at_top = top ** np.array([2, 1, 0]) @ np.polyfit(t, features[-3:], 2)
    return _Peak(len(times) - 1, times[-2] + top, at_top)


def _period(peaks: list[_Peak], features: list[np.ndarray]) -> float | None:
    """Return the time since an earlier peak that was like the last."""
    last = peaks[-1]
    for earlier in peaks[-2 : -2 - _MOST_PEAKS : -1]:
        size = _size(np.array(features[earlier.step :]))
        if size > 10 * _AT_REST and abs(last.features - earlier.features).max() < _REPEATS * size:
            return last.t - earlier.t
    return None


def _closed(
    system: System, u: np.ndarray, period: float, sinks: list[np.ndarray]
) -> Loop | Rest | None:
    """Return the stable orbit near the state, or the sink into which it spirals."""
    # It starts where the steps are longest. A small error in the period matters least there.
    longest = 0.0
    before = 0.0
    for t, step in _steps(system, u, period):
        if t - before > longest:
            longest = t - before
            u = step.u
        before = t
    times = np.array([0.0, *(t for t, _ in _steps(system, u, period))])
    loop = Loop(system, times / period, u, period)
    try:
        loop.close()
        return loop if loop.is_stable() else None
    except _Collapsed:
        is_sunk = any(abs(loop.features[0] - sink).max() < CAUGHT for sink in sinks)
        return Rest(loop.some_states[0]) if is_sunk else None
    except NotConverged:
        return None


def refined(loop: Loop) -> Limit:
    """Return the limit of the orbit's `moments` at a fine resolution."""
    coarsest = loop
    periods: list[float] = []

    def at_level(level: int) -> np.ndarray:
        nonlocal loop
        if level:
            system = coarsest.system.at_level(coarsest.system.level + level)
            steps = np.arange(coarsest.shares.size)
            shares = np.interp(
                np.arange(steps[-1] * 2**level + 1) / 2**level, steps, coarsest.shares
            )
            # The period's error falls to a quarter with each level.
            period = (
                periods[-1] + (periods[-1] - periods[-2]) / 4 if len(periods) > 1 else periods[-1]
            )
            finer = Loop(system, shares, loop.system.carried_over(loop.fixed[:-1], system), period)
            finer.close()
            system.check(np.array(finer.some_states))
            loop = finer
        periods.append(loop.moments()[2])
        return loop.moments()

    def scales(moments: np.ndarray) -> np.ndarray:
        variance = moments[1] + (_CONSTANT * coarsest.size) ** 2
        return _LOOSER * np.array([np.sqrt(variance), variance, moments[2]])

    return extrapolate(at_level, scales, coarsest.system.budget)
