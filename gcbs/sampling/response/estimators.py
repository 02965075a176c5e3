"""The Fourier integral of S, its variance and its memory: pure functions of arrays.

`u[half period, block, part, realization]` holds the real and imaginary part of
∫ S(t) exp(-iΩ(t - t_block)) dt. Z is the same integral over a half period on the drive's clock, so
Q_u = 2|2⟨Z⟩/T|² and Q_l = 2σ²/πT, where σ² is the long-run variance of Z. Fluctuations are taken
about the mean over realizations at the same time, which makes every covariance unbiased however
long the memory. docs/methods.md derives the rest.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gcbs.sampling.jackknife import standard_error, z_score
from gcbs.sampling.method import DRIFTING
from gcbs.sampling.response.covariances import graded_edges, lagged_sums

# In standard errors. A hint only lengthens a window, which is harmless, so that test may be eager.
# A difference can reject a whole sample, so chance must rarely give one.
_HINT, _DIFFERENT = 2.0, 3.5


class Halves(NamedTuple):
    """What is left of u after summing over blocks."""

    level: np.ndarray  # [half period, realization]: a multiple of the mean of S
    Z: np.ndarray  # [half period, part, realization]
    change: np.ndarray  # likewise, of Z's integrand from the first block of a plateau to the last

    @property
    def period_means(self) -> np.ndarray:
        """A multiple of the mean of S over the period that starts with each half period."""
        return self.level[1:] + self.level[:-1]

    def switches(self, middle: float) -> np.ndarray:
        """Return how often `period_means` passes this value. Within one well it never does."""
        is_up = self.period_means > middle
        return (is_up[1:] != is_up[:-1]).sum(axis=0)


def halves(u: np.ndarray, blocks: int, plateau: int = 0) -> Halves:
    """Return the sums over each half period. The last `plateau` blocks stand in for the rest."""
    count, kept, _, realizations = u.shape
    if blocks == 1:  # There is nothing to sum, and the level is the imaginary part.
        Z = u[:, 0].copy()
        Z[1::2] *= -1
        return Halves(-u[:, 0, 1], Z, Z[:, :0])
    sums = _weights(blocks, kept, plateau) @ u.reshape(count, 2 * kept, realizations)
    sums[1::2, 1:] *= -1  # exp(-iΩt) has changed its sign
    return Halves(sums[:, 0], sums[:, 1:3], sums[:, 3:])


def mean_of(parts: np.ndarray) -> np.ndarray:
    """Return each realization's complex mean of [half period, part, realization]."""
    real, imaginary = parts.sum(axis=0) / len(parts)
    return real + 1j * imaginary


@lru_cache(maxsize=16)
def _weights(blocks: int, kept: int, plateau: int) -> np.ndarray:
    """Return those of each block and part in the level, and in the parts of Z and the change."""
    phases = np.exp(-1j * math.pi / blocks * np.arange(blocks))
    of_Z, of_change = phases[:kept].copy(), np.zeros(kept, complex)
    if plateau:
        of_Z[-plateau:] += phases[kept:].sum() / plateau
        of_change[-plateau] -= 1
        of_change[-1] += 1
    of_level = np.full(kept, np.exp(0.5j * math.pi / blocks))
    # Re(w u) is the product of u's parts with those of w's conjugate, and Im(w u) is Re(-i w u).
    rows = [of_level, of_Z, -1j * of_Z, of_change, -1j * of_change]
    return np.conj(rows if plateau else rows[:3]).view(float)


@lru_cache(maxsize=16)
def _phases(angle: float, blocks: int) -> np.ndarray:
    """Return the two parts of exp(-iΩ t_block). `angle` is Ω times a block's length."""
    return np.exp(-1j * angle * np.arange(blocks)).view(float).reshape(-1, 2)


def levels(u: np.ndarray, angle: float) -> np.ndarray:
    """Return about the integral of S over each block."""
    return u[..., 0, :] * math.cos(angle / 2) - u[..., 1, :] * math.sin(angle / 2)


def memory(u: np.ndarray, angle: float) -> int | None:
    """Return the lag in blocks at which S has forgotten itself, if it does within T/4."""
    blocks, S = u.shape[1], levels(u, angle).reshape(-1, 1, u.shape[-1])
    series = np.concatenate([S, 0 * S], axis=1)
    covariance = lagged_sums(series, _phases(0, len(S)), np.arange(1, blocks + 1))[:, 0]
    for lag in range(1, blocks // 2 + 1):
        # The sum reveals a slow tail that is too faint to see at any one lag.
        tail = covariance[lag - 1 :]
        if z_score(tail[0]) < _HINT and z_score(tail.sum(axis=0)) < _DIFFERENT:
            return lag
    return None


def settling(u: np.ndarray, angle: float, mirrored: bool) -> int:
    """Return the blocks after a jump of the drive until S has its final mean and spread.

    If the two halves of a period mirror each other, they are one sample.
    """
    blocks, unsettled = u.shape[1], np.zeros(u.shape[1], bool)
    both = [levels(u[::2], angle), -levels(u[1::2], angle)]
    for half in [np.concatenate(both)] if mirrored else both:
        S = half.swapaxes(0, 1).reshape(blocks, -1)
        late = S[-blocks // 4 :]
        shift = abs(S.mean(axis=1) - late.mean()) * math.sqrt(S.shape[1])
        # A single straggler, still in the other well, shows in the spread.
        unsettled |= (shift > DRIFTING * late.std()) | (S.var(axis=1) > 1.5 * late.var())
    return int(np.flatnonzero(unsettled).max(initial=-1)) + 1


def short_variances(u: np.ndarray, angle: float, windows: list[int], lead: int) -> np.ndarray:
    """Return σ² as [realization, window], from covariances between blocks up to each window's lag.

    The first `lead` half periods serve only as the past of the others.
    """
    count, kept = u.shape[:2]
    series, edges = u.reshape(count * kept, 2, -1), np.array([0, 1, *(w + 1 for w in windows)])
    sums = lagged_sums(series, _phases(angle, len(series)), edges, lead * kept)[:, 0]
    return (sums[0] + 2 * sums[1:].cumsum(axis=0)).T / (count - lead)


def plateau_variance(u: np.ndarray, angle: float, window: int) -> np.ndarray:
    """Return σ² per block, for each realization, from stationary blocks."""
    count, length = u.shape[:2]
    # Gaps of zeros keep the blocks of different half periods apart.
    spaced = np.zeros((count, length + window, *u.shape[2:]))
    spaced[:, :length] = u
    series, lags = spaced.reshape(-1, *u.shape[2:]), np.arange(window + 2)
    sums = lagged_sums(series, _phases(angle, len(series)), lags)[:, 0]
    return (2 - (lags[:-1] == 0)) / (count * (length - lags[:-1])) @ sums


def long_covariances(u: np.ndarray, windows: list[int]) -> tuple[np.ndarray, ...]:
    """Return σ², and the covariances of the size of S with itself and with later Z.

    Each is [realization, window], for windows and lags in half periods, which u has as its
    blocks. The size is the square of
    the mean of S over a period. A stay in one well makes Z alternate in sign with a huge amplitude.
    Averaging neighbours and halving the last lag each cancel that, and neither changes σ².
    """
    _, shares, _, at_window = _ranges(len(u) - 1, tuple(windows))
    covariances = _of_neighbours(u, windows, sizes=True)
    _, real, imaginary, size = covariances[at_window].transpose(1, 2, 0)
    return covariances[:, 0].T @ shares, size, real + 1j * imaginary


def long_variances(u: np.ndarray, windows: list[int]) -> np.ndarray:
    """Return the σ² of `long_covariances` alone, which is quicker."""
    _, shares, _, _ = _ranges(len(u) - 1, tuple(windows))
    return _of_neighbours(u, windows, sizes=False)[:, 0].T @ shares


def _of_neighbours(u: np.ndarray, windows: list[int], sizes: bool) -> np.ndarray:
    edges, _, pairs, _ = _ranges(len(u) - 1, tuple(windows))
    phases = _phases(math.pi, len(u))
    return lagged_sums(u[:, 0], phases, edges, neighbours=True, sizes=sizes) / pairs


@lru_cache(maxsize=16)
def _ranges(length: int, windows: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return the edges of ranges of lags, and for each its weights in σ² and its pairs of times.

    The last array has the range of each window's own lag.
    """
    edges = graded_edges(windows)
    first, middle = edges[:-1, None], (edges[:-1] + edges[1:] - 1) / 2
    shares = 2.0 * (first <= windows) - (first == 0) - (first == windows)
    pairs = np.maximum(length - middle, 1)[:, None, None]
    return edges, shares, pairs, edges.searchsorted(windows)


def sufficient_window(
    variances: np.ndarray, to_double: int = 1, first_is_safe: bool = False
) -> list[int]:
    """Return the windows whose mean holds the memory; none if none agrees with all its doublings.

    It takes `to_double` windows to reach one twice as long. A truncation ε that is too small to
    detect could still be a few standard errors, and doubling the window turns it into ε².
    """
    hinted = False  # whether nothing but a hint spoke against the window before
    for first in range(variances.shape[1] - to_double):
        doublings = variances.T[first + to_double :: to_double]
        z = [z_score(later - variances[:, first]) for later in doublings]
        if max(z) >= _DIFFERENT:
            hinted = False
        elif z[0] > _HINT and len(z) > 2:  # While longer windows remain, that is reason to go on.
            hinted = True
        elif to_double == 1:
            return [0 if first == 0 and first_is_safe else first + 1]
        elif first == 0:
            # A stay in one well leaves a tail that alternates. Window 1 has an odd lag, and the
            # taper that begins with it cancels that tail.
            return _tapered(1)
        elif hinted or _falls_fast(variances, first):  # ε is small already.
            return _tapered(first)
        else:
            return [first + 2]
    return []


def _tapered(first: int) -> list[int]:
    """Return three windows in a row, with the middle one twice.

    In their mean, the lags within the first have the weight 1, the next 3/4, and the last 1/4. Such
    a taper is less noisy than a sharp cut, and damps a tail that oscillates.
    """
    return [first, first + 1, first + 1, first + 2]


def _falls_fast(variances: np.ndarray, index: int) -> bool:
    """Whether what this window may miss is under a quarter of what the one before it did miss."""
    before, own = (variances[:, index + 2] - variances[:, k] for k in (index - 1, index))
    return bool(abs(before.mean()) > 4 * (abs(own.mean()) + standard_error(own)))


def outlasting_window(
    variances: np.ndarray, with_size: np.ndarray, with_Z: np.ndarray, lags: list[int]
) -> int | None:
    """Return the first window beyond which the size of S adds little; None if runs are too short.

    The size sets the response to the drive. Where it relaxes slowly, as near D_c, it gives Z a long
    tail of covariances, each too faint for `sufficient_window` to see. Its own memory is plain.
    """
    # Each lag is twice the one before. One is to spare, so that the transient outlasts that memory.
    remembered = [z_score(column) > _DIFFERENT for column in with_size.T[:-1]]
    if all(remembered):
        return None
    forgotten = remembered.index(False)
    covariance = abs(with_size.mean(axis=0))
    for k in range(forgotten):
        slope = (abs(with_Z[:, k].mean()) + standard_error(with_Z[:, k])) / covariance[k]
        # An upper sum, since each lag is also the distance to the next.
        tail = 2 * slope**2 * (covariance * lags)[k:forgotten].sum()
        if tail < standard_error(variances[:, k]) / 2:
            return k
    return forgotten
