"""Two wells under a periodic drive, as a Markov chain over the blocks of a period.

A block in a well adds that well's mean to the Fourier integral of S. A hop adds its own term j,
which walkers.py defines. The chain is solved exactly, however rare or frequent the hops are.

In block b a hop goes up with the chance p₀ and down with the chance p₁, and k = 1 - p₀ - p₁. Two
recurrences are solved, each for its periodic solution. The share of the upper well runs forwards:

    share[b + 1] = k share[b] + p₀.

What it is worth to the future integral to be in the upper well and not the lower runs backwards:

    ahead[b - 1] = gap[b] + (p₁ j₁ - p₀ j₀) + k ahead[b].

A hop changes the expected integral by j ± ahead. These changes, less their means, are uncorrelated,
so the variance of the integral is the sum of their variances, weighted with the shares.
"""

from typing import NamedTuple

import numpy as np

from gcbs.models.system import System
from gcbs.sampling.splitting.walkers import HAZARD, IMAGINARY, REAL, SQUARE


class Hopping(NamedTuple):
    """Each field has an entry for each case."""

    hops: np.ndarray  # in a period, both ways
    shares: np.ndarray  # [well, case]: of the time that is spent in each well
    Z: np.ndarray  # what the hops add to the mean Fourier integral over a period
    variance: np.ndarray  # what they add to its long-run variance


def hop_time(system: System) -> float:
    """Return about how long a hop takes. The chain takes it for instant, which is its error."""
    return system.memory / 2


def mirrored(tally: np.ndarray) -> np.ndarray:
    """Return the tally [case, block, column] of the other well, under the symmetry.

    Half a period later both S and exp(-iΩt) have changed sign, so j keeps its own.
    """
    return np.roll(tally, tally.shape[1] // 2, axis=1)


def solve(up: np.ndarray, down: np.ndarray, gaps: np.ndarray, excess: np.ndarray) -> Hopping:
    """Return what the hops do, from the tallies [case, block, column] of the two wells.

    `gaps[block]` is by how much the integral is larger in the upper well than in the lower one.
    `excess[case]` is the sum of the gaps. It is given apart, because it is tiny or zero, and the
    rounding of that sum would swamp rare hops.
    """
    tallies = np.array(np.broadcast_arrays(up, down, excess[:, None, None].real)[:2])
    hazard = tallies[..., HAZARD]  # [well, case, block]
    both, blocks = hazard.sum(axis=0), len(gaps)
    # A block's chance of a hop is less than its hazard where that is not small.
    scale = np.divide(-np.expm1(-both), both, out=np.ones_like(both), where=both > 0)
    p = hazard * scale
    pj = (tallies[..., REAL] + 1j * tallies[..., IMAGINARY]) * scale
    pjj = tallies[..., SQUARE] * scale
    # The chain remembers its well through a block with the chance `kept`, and forgets it within a
    # period with the chance `renewed`.
    total, before = both.sum(axis=-1, keepdims=True), both.cumsum(axis=-1) - both
    kept, renewed = np.exp(-both), -np.expm1(-total[:, 0])

    # The periodic share at the start: each hop into the well, times the chance that it still counts
    # at the end of the period, summed over all earlier periods.
    shares = np.empty_like(p)  # [well, case, block]
    shares[..., 0] = (p[::-1] * np.exp(before + both - total)).sum(axis=-1) / renewed
    for b in range(1, blocks):
        shares[..., b] = shares[..., b - 1] * kept[:, b - 1] + p[::-1, :, b - 1]

    # Likewise `ahead` at the end of the period, from the gaps and the hops of all later ones.
    gaps = gaps + (excess[:, None] - gaps.sum()) / blocks + np.zeros_like(both)
    by_hops = pj[1] - pj[0]
    in_a_period = (gaps * np.expm1(-before) + by_hops * np.exp(-before)).sum(axis=-1)
    ahead = np.empty_like(gaps)
    ahead[:, -1] = (excess + in_a_period) / renewed
    for b in range(blocks - 1, 0, -1):
        ahead[:, b - 1] = gaps[:, b] + by_hops[:, b] + kept[:, b] * ahead[:, b]

    jump = np.array([ahead, -ahead])  # out of the lower well, and out of the upper one
    mean_square = pjj + 2 * (pj.conj() * jump).real + p * abs(jump) * abs(jump)
    spread = mean_square - abs(pj + p * jump) ** 2

    mean = shares.mean(axis=-1)
    # The share of the rarer well is the one whose changes are not lost in rounding.
    lower, upper = shares - mean[..., None]
    moved_up = np.where((mean[0] <= mean[1])[:, None], -lower, upper)
    Z = (moved_up * gaps).sum(axis=-1) + (shares * pj).sum(axis=(0, 2))
    return Hopping((shares * p).sum(axis=(0, 2)), mean, Z, (shares * spread).sum(axis=(0, 2)))
