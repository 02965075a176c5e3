"""Which parts of the correlations and the spectrum of S a simulation or a solver lists.

Their outcomes hold these curves:

    P               by angular frequency; for the mean field, N times that
    C_incoh, C_coh  by lag; for the mean field, N times the first
    S               the mean response, by time within a period
    cosine, sine    by k, such that S(t) is the sum of cosine[k] cos(kΩt) + sine[k] sin(kΩt)
"""

import numpy as np

from gcbs.physics.outcome import Estimate

HARMONICS = 16  # of the mean response, from the 0th
FALL = 1e-3  # P is listed until it has fallen by this factor


def fallen(P: np.ndarray, floor: float) -> slice:
    """Return the places up to the first from which P stays below `floor`."""
    return slice(int(np.flatnonzero(floor <= P).max(initial=0)) + 2)


def landmarks(P: Estimate, Omega: float) -> list[int]:
    """Return the places where P has to meet the target: at 0, at Ω and at its highest."""
    return [0, int(np.abs(P.at - Omega).argmin()), int(P.value.argmax())]
