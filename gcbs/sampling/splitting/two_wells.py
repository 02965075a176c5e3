"""Two wells under a periodic drive as a Markov chain over the blocks of a period.

A block in a well adds that well's mean to the Fourier integral of S, and a hop adds its j too. The
chain is solved exactly, however rare or frequent the hops are.
"""

from typing import NamedTuple

import numpy as np

from gcbs.sampling.splitting.walkers import HAZARD, IMAGINARY, REAL, SQUARE

PASSING = 1 / 8  # of a system's `relaxation`: how long a hop takes, which the chain leaves out


class Hopping(NamedTuple):
    hops: float  # in a period, both ways
    shares: np.ndarray  # of the time that is spent in each well
    Z: complex  # what the hops add to the mean Fourier integral over a period
    variance: float  # and to its long-run variance


def mirrored(tally: np.ndarray) -> np.ndarray:
    """The other well's: S and exp(-iΩt) both change sign half a period later, so j keeps it."""
    return np.roll(tally, len(tally) // 2, axis=0)


def hopping(tallies: list[np.ndarray], gaps: np.ndarray, excess: complex) -> Hopping:
    """`gaps` is by how much each block's integral is larger in the second well than in the first.

    `excess` is their sum. It comes apart, because its rounding would swamp rare hops.
    """
    hazard = np.array([tally[:, HAZARD] for tally in tallies])
    both = hazard.sum(axis=0)
    # A block's chance of a hop is less than its hazard where that is not small.
    scale = np.divide(-np.expm1(-both), both, out=np.ones_like(both), where=both > 0)
    p = hazard * scale
    pj = np.array([tally[:, REAL] + 1j * tally[:, IMAGINARY] for tally in tallies]) * scale
    pjj = np.array([tally[:, SQUARE] for tally in tallies]) * scale
    keep, renewed = np.exp(-both), -np.expm1(-both.sum())
    before = np.cumsum(both) - both

    shares = np.empty_like(p)  # at the start of each block
    shares[:, 0] = p[::-1] @ np.exp(before + both - both.sum()) / renewed
    for b in range(1, len(both)):
        shares[:, b] = shares[:, b - 1] * keep[b - 1] + p[::-1, b - 1]

    # What being in the second well at the end of a block adds to all of the future.
    gaps = gaps + (excess - gaps.sum()) / len(gaps)
    ahead = np.empty_like(gaps)
    ahead[-1] = (excess + gaps @ np.expm1(-before) + (pj[1] - pj[0]) @ np.exp(-before)) / renewed
    for b in range(len(both) - 1, 0, -1):
        ahead[b - 1] = gaps[b] + pj[1, b] - pj[0, b] + keep[b] * ahead[b]
    jump = np.array([ahead, -ahead])
    spread = pjj + 2 * (pj.conj() * jump).real + p * abs(jump) * abs(jump) - abs(pj + p * jump) ** 2

    mean = shares.mean(axis=1)
    rarer = int(mean.argmin())  # whose changes are not lost in rounding
    moving = (2 * rarer - 1) * (shares[rarer] - mean[rarer]) @ gaps
    Z = complex(moving + (shares * pj).sum())
    return Hopping(float((shares * p).sum()), mean, Z, float((shares * spread).sum()))
