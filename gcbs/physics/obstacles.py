"""Where a unit cannot pass: at a pole of the force, where the force is undefined, and where the
noise vanishes and the force does not carry it across. Ways are taken to be straight lines."""

import math

import numpy as np

from gcbs.physics.dynamics import Dynamics

_FARTHEST = 1e7  # beyond any state that counts
_HALVINGS, _GROWTH = 30, 1e5  # At a simple pole, the force grows by about 2 with each halving.


def is_open(dynamics: Dynamics, start: np.ndarray, end: np.ndarray) -> bool:
    """Whether units can get from one state to the other."""
    return not dynamics.may_have_obstacles or _first(dynamics, start, end, _spaced(512)) == math.inf


def interval(dynamics: Dynamics) -> tuple[float, float]:
    """Return the range that one variable can reach from its start; everything if it has none."""
    if not (dynamics.start and dynamics.may_have_obstacles):
        return -math.inf, math.inf
    start, shares = dynamics.first_state, 1e-12 ** (1 - _spaced(2048))
    low, high = (
        way * _first(dynamics, start, start + way, shares) for way in (-_FARTHEST, _FARTHEST)
    )
    return start[0] + low, start[0] + high


def _spaced(count: int) -> np.ndarray:
    """Return shares of a way. An irrational offset keeps them off any 0/0 at a round number."""
    return (np.arange(count) + math.sqrt(0.5)) / count


def _first(dynamics: Dynamics, start: np.ndarray, end: np.ndarray, shares: np.ndarray) -> float:
    """Return the share of the way at which the first obstacle lies; infinite if there is none."""

    def at(share: np.ndarray) -> np.ndarray:
        return start[:, None] + np.outer(end - start, share)

    is_noisy = np.nan_to_num(dynamics.strengths(at(shares))).any(axis=1, keepdims=True)

    def steepness(share: np.ndarray) -> np.ndarray:
        """Return the force over the noise, whose integral is the barrier."""
        noise = np.where(is_noisy, dynamics.strengths(at(share)), 1)
        return (abs(dynamics.drift(at(share))) / noise).max(axis=0)

    with np.errstate(all="ignore"):
        usual, low, width = steepness(shares), shares[:-1], np.diff(shares)
        for halving in range(1, _HALVINGS + 1):  # towards the steepest place of each stretch
            half = width / 2**halving
            low = low + half * (steepness(low + 1.5 * half) > steepness(low + 0.5 * half))
        is_singular = steepness(low) > _GROWTH * np.maximum(usual[:-1], usual[1:])
        carried = np.zeros(len(low), bool)
        for F in dynamics.drive.extremes:
            before, after = (dynamics.drift(at(low + side * 1e-4 * width), F) for side in (-1, 1))
            carried |= ((end - start) @ before > 0) & ((end - start) @ after > 0)
    places = np.append(low[is_singular & ~carried], shares[:-1][np.isnan(usual[1:])])
    return float(places.min(initial=math.inf))
