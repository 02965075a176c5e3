"""Where P is solved for, and what follows from it in between and in time.

Frequencies are in units of Ω here. 1/P is interpolated, since that is exact for a Lorentzian.
"""

from collections.abc import Callable

import numpy as np

from gcbs.physics.spectrum import FALL
from gcbs.theory.fokker_planck.interpolation import interpolate
from gcbs.theory.fokker_planck.refinement import Unresolved

# An interval is split again if its middle missed by this share of P. Each split gains 16 times.
MISS = 4e-3
MISSED_WEIGHT = 3e-4  # or, where P is too low to be listed, by this share of its integral
STEEPEST = 4.5  # between two nodes. The middle tells nothing of the top of a line; 1/ω² gives 4.
MOST = 2000


def filled(nodes: np.ndarray, P: np.ndarray, at: np.ndarray, points: int = 4) -> np.ndarray:
    mirrored = np.append(-nodes[:0:-1], nodes)  # P is even
    return 1 / interpolate(mirrored, 1 / np.append(P[:0:-1], P), at, points)


def subdivided(nodes: np.ndarray, parts: int) -> np.ndarray:
    inner = nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) / parts
    return np.append(inner, nodes[-1])


def floor(nodes: np.ndarray, P: np.ndarray) -> float:
    """Down to where P is listed. A tall line at 0 must not hide what lies around Ω."""
    return FALL * float(np.interp(1, nodes, P))


def chosen(
    power: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray, lines: float
) -> np.ndarray:
    """The nodes, with more wherever they fail to predict P. Beyond `lines` the new ones keep
    halfway between two harmonics, where a line that is left out does least."""
    P, doubtful = power(nodes), np.ones(nodes.size - 1, bool)
    while doubtful.any():
        low, high = nodes[:-1][doubtful], nodes[1:][doubtful]
        middle = np.where(low < lines, (low + high) / 2, np.floor((low + high) / 2) + 0.5)
        room = (low < middle) & (middle < high)
        if not room.any():
            break
        middle, width = middle[room], (high - low)[room]
        exact = power(middle)
        miss = np.abs(filled(nodes, P, middle) - exact)
        listed = np.maximum(exact, np.interp(middle, nodes, P)) > floor(nodes, P) / 2
        weight = np.minimum(P[1:], P[:-1]) @ np.diff(nodes)
        rough = ~(miss < MISS * exact) & (listed | (miss * width > MISSED_WEIGHT * weight))
        order = np.argsort(np.append(nodes, middle))
        rough = np.append(np.zeros(nodes.size, bool), rough)[order]
        nodes, P = np.append(nodes, middle)[order], np.append(P, exact)[order]
        steep = np.abs(np.diff(np.log(P))) > np.log(STEEPEST)
        doubtful = rough[:-1] | rough[1:] | steep
        if nodes.size > MOST:
            raise Unresolved("the spectrum has more detail than can be followed")
    return nodes


def cosine_transform(omega: np.ndarray, P: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """∫ P cos(ωτ) dω, exactly for straight segments and for a P that goes on as 1/ω²."""
    tail = np.geomspace(1, 1e6, 600)[1:]
    omega, P = np.append(omega, omega[-1] * tail), np.append(P, P[-1] / tail**2)
    middle, width = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
    falls = -np.diff(P) * middle
    return np.array([falls @ (np.sinc(middle * t) * np.sinc(width * t / 2)) for t in lags / np.pi])
