"""The frequencies at which the spectrum P is solved for, its interpolation, and its transform.

Frequencies are in units of Ω here. 1/P is interpolated, since that is exact for a Lorentzian.
"""

from collections.abc import Callable

import numpy as np

from gcbs.physics.spectrum import FALL
from gcbs.theory.numerics.interpolation import interpolate
from gcbs.theory.numerics.refinement import Unresolved

# An interval is split again if interpolation missed P at its middle by this share. Each split makes
# that error 16 times smaller.
MISS = 4e-3
# Where P is too low to be listed, the miss must also exceed this share of the integral of P.
MISSED_WEIGHT = 3e-4
# An interval is also split if P changes across it by more than this factor, since its middle tells
# nothing of the top of a line. A tail of 1/ω² gives 4 over an octave.
STEEPEST = 4.5
MOST = 2000  # the most frequencies that are solved for


def filled(nodes: np.ndarray, P: np.ndarray, at: np.ndarray, points: int = 4) -> np.ndarray:
    """Return P at the frequencies `at`, interpolated from its values at the nodes."""
    mirrored = np.append(-nodes[:0:-1], nodes)  # P is even
    return 1 / interpolate(mirrored, 1 / np.append(P[:0:-1], P), at, points)


def subdivided(nodes: np.ndarray, parts: int) -> np.ndarray:
    inner = nodes[:-1, None] + np.diff(nodes)[:, None] * np.arange(parts) / parts
    return np.append(inner, nodes[-1])


def floor(nodes: np.ndarray, P: np.ndarray) -> float:
    """Return the value down to which P is listed.

    It is a share of P(Ω), so that a tall line at 0 cannot hide what lies around Ω.
    """
    return FALL * float(np.interp(1, nodes, P))


def chosen(
    power: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray, lines: float
) -> np.ndarray:
    """Return the nodes, with more wherever interpolation between them fails to predict P.

    Above the frequency `lines`, new nodes lie halfway between two harmonics, where a line that is
    left out affects P least.
    """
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
    """Return ∫ P cos(ωτ) dω at each lag τ.

    It is exact if P is straight between the frequencies, and falls as 1/ω² beyond the last.
    """
    tail = np.geomspace(1, 1e6, 600)[1:]
    omega, P = np.append(omega, omega[-1] * tail), np.append(P, P[-1] / tail**2)
    middle, width = (omega[1:] + omega[:-1]) / 2, np.diff(omega)
    falls = -np.diff(P) * middle
    return np.array([falls @ (np.sinc(middle * t) * np.sinc(width * t / 2)) for t in lags / np.pi])
