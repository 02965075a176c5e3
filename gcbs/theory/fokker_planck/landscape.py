"""Turn a costly slope U'(x) into a cheap potential on the domain that the density visits."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from gcbs.theory.fokker_planck.chain import TAIL, Model
from gcbs.theory.fokker_planck.refinement import Unresolved

ENERGY_ERROR = 1e-5  # of the spline, in units of the noise
MAX_KNOTS = 5000

Slope = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Landscape:
    model: Model
    wells: int
    error: float  # the spline's error in U / noise, and so the relative error of Boltzmann weights


def survey(slope: Slope, noise: float, A: float) -> Landscape:
    """Tabulate an odd slope as far as a force A and the noise can push x."""
    reach = _reach(slope, noise, A)
    x = np.linspace(0, reach, 129)
    y = _sample(slope, x)
    doubtful = np.ones(x.size - 1, bool)
    for _ in range(12):
        middle, width = (x[:-1] + x[1:])[doubtful] / 2, np.diff(x)[doubtful]
        exact = _sample(slope, middle)
        miss = np.abs(_odd_spline(x, y)(middle) - exact) / noise
        order = np.argsort(np.append(x, middle))
        rough = np.append(np.zeros(x.size, bool), miss * reach > ENERGY_ERROR)[order]
        x, y = np.append(x, middle)[order], np.append(y, exact)[order]
        doubtful = rough[:-1] | rough[1:]
        error = float(miss @ width)
        if error < ENERGY_ERROR or x.size + doubtful.sum() > MAX_KNOTS:
            break

    spline = _odd_spline(x, y)
    stiffness = float(np.abs(np.diff(y) / np.diff(x)).max())
    rising = np.concatenate([y[:0:-1] < 0, y[1:] > 0])
    wells = int(np.sum(rising[1:] & ~rising[:-1]))
    return Landscape(Model(spline.antiderivative(), noise, 0.0, reach, stiffness), wells, error)


def _reach(slope: Slope, noise: float, A: float) -> float:
    """The x beyond which U - Ax stays TAIL * noise above its outermost minimum."""
    extent = 3.0
    for _ in range(40):
        x = np.linspace(0, extent, 201)
        uphill = _sample(slope, x) - A
        start = np.flatnonzero(np.append(True, uphill[1:] <= 0))[-1]
        climb = np.cumsum(np.maximum(uphill[start:-1], 0)) * x[1]  # low, for a rising slope
        beyond = x[start + 1 :][climb > TAIL * noise]
        if beyond.size == 0:
            extent *= 2
        elif beyond[0] < extent / 8:
            extent = 2 * beyond[0]
        else:
            return float(beyond[0])
    raise Unresolved("the potential does not confine the motion")


def _sample(slope: Slope, x: np.ndarray) -> np.ndarray:
    y = np.asarray(slope(x), dtype=float)
    if not np.isfinite(y).all():
        raise Unresolved("the slope of the potential is not finite")
    return y


def _odd_spline(x: np.ndarray, y: np.ndarray) -> CubicSpline:
    return CubicSpline(np.append(-x[:0:-1], x), np.append(-y[:0:-1], y))
