"""An equation that interpolates the slope of an even potential, which is costly to compute."""

import numpy as np
from numpy.typing import ArrayLike

from gcbs.physics.drive import Drive
from gcbs.theory.fokker_planck.domain import NO_MEANS, TAIL, Domain, Profile, Region
from gcbs.theory.fokker_planck.equation import Equation, Means
from gcbs.theory.numerics.interpolation import interpolate
from gcbs.theory.numerics.refinement import Unresolved

ENERGY_ERROR = 1e-5  # the error allowed in the tabulated potential, in units of the noise
MAX_KNOTS = 5000


class _Tabulated(Equation):
    def __init__(
        self, x: np.ndarray, slopes: np.ndarray, noise: float, drive: Drive, roughness: float
    ) -> None:
        self._x = x
        self._slopes = slopes
        self.noise = noise
        self.drive = drive
        self.symmetric = drive.antisymmetric
        self.roughness = roughness

    def force(self, x: np.ndarray, q: ArrayLike, means: Means, F: ArrayLike) -> np.ndarray:
        return F - _odd(self._x, self._slopes, x)


def tabulated(slope: Profile, noise: float, drive: Drive) -> Region:
    """Return the equation with its domain."""
    reach = _reach(slope, noise, drive.strongest)
    x = np.linspace(0, reach, 129)
    y = _sample(slope, x)
    doubtful = np.ones(x.size - 1, bool)
    for _ in range(12):
        middle, width = (x[:-1] + x[1:])[doubtful] / 2, np.diff(x)[doubtful]
        exact = _sample(slope, middle)
        miss = np.abs(_odd(x, y, middle) - exact) / noise
        order = np.argsort(np.append(x, middle))
        rough = np.append(np.zeros(x.size, bool), miss * reach > ENERGY_ERROR)[order]
        x, y = np.append(x, middle)[order], np.append(y, exact)[order]
        doubtful = rough[:-1] | rough[1:]
        error = float(miss @ width)
        if error < ENERGY_ERROR or x.size + doubtful.sum() > MAX_KNOTS:
            break

    domain = Domain(-reach, reach, float(np.abs(np.diff(y) / np.diff(x)).max()))
    return Region(_Tabulated(x, y, noise, drive, error), NO_MEANS, fixed=domain)


def _reach(slope: Profile, noise: float, push: float) -> float:
    """Return the x beyond which U - push x stays TAIL * noise above its outermost minimum."""
    extent = 3.0  # An effective potential has its wells within the bare ones, at ±1.
    for _ in range(40):
        x = np.linspace(0, extent, 201)
        uphill = _sample(slope, x) - push
        start = np.flatnonzero(np.append(True, uphill[1:] <= 0))[-1]
        climb = np.cumsum(np.maximum(uphill[start:-1], 0)) * x[1]  # too low if the slope rises
        beyond = x[start + 1 :][climb > TAIL * noise]
        if beyond.size:
            return float(beyond[0])
        extent *= 2
    raise Unresolved("the potential does not confine the motion")


def _sample(slope: Profile, x: np.ndarray) -> np.ndarray:
    y = np.asarray(slope(x), dtype=float)
    if not np.isfinite(y).all():
        raise Unresolved("the slope of the potential is not finite")
    return y


def _odd(x: np.ndarray, y: np.ndarray, at: np.ndarray) -> np.ndarray:
    return interpolate(np.append(-x[:0:-1], x), np.append(-y[:0:-1], y), at, points=6)
