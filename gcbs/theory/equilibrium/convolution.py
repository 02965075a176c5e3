"""The N-fold convolution of p_0, as W(S) = -(D/N) ln [exp(-V_0/D)]^{*N}(NS) and dW/dS.

Tilting p_0 so that its mean is S puts NS at the center of the convolution, where Fourier
inversion is accurate. When the two wells of a single unit are narrow, the convolution is a comb,
with one peak (a tooth) for each number of units in the right well. Fourier inversion fails in the
gaps of the comb, so there the density is a sum over the teeth, or a direct convolution.
"""

from math import lgamma

import numpy as np

from gcbs.theory.equilibrium.tilted import (
    CUT,
    NODES,
    field_for_mean,
    right_minimum,
    right_well,
    tilted,
    unit_potential,
)

DEEP_GAP = 12.0  # Fourier inversion loses a factor exp(depth) of precision in a gap.
FEW_UNITS = 16  # With fewer, a gap is crossed by lifting one unit onto the barrier.
CHUNK = 64  # rows of an array that are computed at once

Pair = tuple[np.ndarray, np.ndarray]


def convolved_potential(S: np.ndarray, N: int, D: float, theta: float) -> Pair:
    """Return W and dW/dS for S >= 0 and N >= 2."""
    well = np.sqrt(max(1 - theta, 0.0))
    in_comb = (well > S) & (well**4 / (D * max(N, 4)) > DEEP_GAP)
    W, slope = np.empty_like(S), np.empty_like(S)
    if in_comb.any():
        method = _on_lattice if N < FEW_UNITS else _by_occupation
        W[in_comb], slope[in_comb] = method(S[in_comb], N, D, theta)
    # Sort S, because neighbouring values need similar numbers of wavenumbers.
    rest = np.flatnonzero(~in_comb)[np.argsort(S[~in_comb])]
    for start in range(0, rest.size, CHUNK):
        rows = rest[start : start + CHUNK]
        W[rows], slope[rows] = _by_tilting(S[rows], N, D, theta)
    return W, slope


def _variance(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weight = weight / weight.sum(axis=1, keepdims=True)
    return (weight * (x - (weight * x).sum(axis=1, keepdims=True)) ** 2).sum(axis=1)


def _density_at_zero(
    groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]], narrow: np.ndarray, wide: np.ndarray
) -> Pair:
    """Return the density at 0 of a sum of independent terms, and its logarithmic derivative.

    Each group is (nodes, weights, number of terms). `narrow` is the variance of the finest
    feature of the density, and `wide` that of a Gaussian which bounds its tails.
    """
    k_max, period = np.sqrt(2 * CUT / narrow), np.sqrt(2 * CUT * wide)
    count = int(np.max(k_max * period / (2 * np.pi))) + 1
    dk = k_max / count
    characteristic = np.ones((count, dk.size), complex)
    for x, weight, terms in groups:
        turn, wave = np.exp(1j * dk[:, None] * x), weight.astype(complex)
        for row in characteristic:
            wave *= turn
            row *= wave.sum(axis=1) ** terms
    k = dk * np.arange(1, count + 1)[:, None]
    total = 0.5 + characteristic.real.sum(axis=0)
    return total * dk / np.pi, (k * characteristic.imag).sum(axis=0) / total


def _by_tilting(S: np.ndarray, N: int, D: float, theta: float) -> Pair:
    h = field_for_mean(S, D, theta)
    p = tilted(h, D, theta)
    # Chernoff's bound: the tails are set by the largest variance along the tilt that reaches
    # them, and the variance falls with |h|.
    wide = tilted(h / 2, D, theta).variance
    wide[D * np.sqrt(2 * CUT / (N * wide)) > h / 2] = tilted(np.zeros(1), D, theta).variance[0]
    narrow = _variance(p.x[:, :NODES], p.weight[:, :NODES])
    density, log_slope = _density_at_zero(
        [(p.x - S[:, None], p.weight, np.array(N))], N * narrow, N * wide
    )
    return h * S + p.free_energy - D / N * np.log(density), h - D * log_slope


def _by_occupation(S: np.ndarray, N: int, D: float, theta: float) -> Pair:
    """Return W and dW/dS from the two teeth next to S. A tooth has n units in the right well."""
    well = np.sqrt(1 - theta)
    position = N * (1 + S / well) / 2
    below = np.minimum(np.floor(position), N - 1)
    W, slope = np.full((2, S.size), np.inf), np.zeros((2, S.size))
    for side, n in enumerate([below, below + 1]):
        # A farther tooth is negligible, and the field that reaches it might empty a well.
        near = np.abs(n - position) < 0.8
        if near.any():
            W[side, near], slope[side, near] = _tooth(S[near], n[near], N, D, theta)
    log_share = -N * W / D
    log_total = np.logaddexp(*log_share)
    share = np.exp(log_share - log_share.max(axis=0))
    return -D / N * log_total, (share * slope).sum(axis=0) / share.sum(axis=0)


def _tooth(S: np.ndarray, n: np.ndarray, N: int, D: float, theta: float) -> Pair:
    h = np.zeros_like(S)
    for _ in range(8):  # Newton's method for the field at which the minima average to S
        right, left = right_minimum(h, theta), right_minimum(-h, theta)
        compliance = n / (3 * right**2 + theta - 1) + (N - n) / (3 * left**2 + theta - 1)
        h += (N * S - n * right + (N - n) * left) / compliance
    x_right, w_right, f_right = right_well(h, D, theta)
    x_left, w_left, f_left = right_well(-h, D, theta)
    variance = D * compliance
    density, log_slope = _density_at_zero(
        [(x_right - S[:, None], w_right, n), (-x_left - S[:, None], w_left, N - n)],
        variance / 2,
        variance * 2,
    )
    log_ways = np.array([lgamma(N + 1) - lgamma(k + 1) - lgamma(N - k + 1) for k in n])
    W = h * S + (n * f_right + (N - n) * f_left - D * (log_ways + np.log(density))) / N
    return W, h - D * log_slope


def _on_lattice(S: np.ndarray, N: int, D: float, theta: float) -> Pair:
    """Return W and dW/dS by direct convolution, adding one unit at a time.

    It works in logarithms, so that no gap of the comb is deep enough to underflow.
    """
    well = np.sqrt(1 - theta)
    # Inside the comb the force on a unit stays below the spinodal one, 0.385 well^3.
    reach = right_well(np.array([0.4 * well**3]), D, theta)[0].max()
    dx = 0.6 * np.sqrt(D / (3 * reach**2 + theta - 1))
    half = int(reach / dx) + 1
    log_unit = -unit_potential(dx * np.arange(-half, half + 1), theta) / D

    log_sum = log_unit
    for _ in range(N - 2):
        padded = np.pad(log_sum, 2 * half, constant_values=-np.inf)
        windows = np.lib.stride_tricks.sliding_window_view(padded, log_unit.size)
        windows = windows[len(windows) // 2 :]  # the density is even
        right = np.concatenate(
            [_log_sum(windows[i : i + CHUNK] + log_unit) for i in range(0, len(windows), CHUNK)]
        )
        log_sum = np.concatenate([right[:0:-1], right])

    # The last unit takes up the remainder x, which is off the lattice.
    W, slope = np.empty_like(S), np.empty_like(S)
    others = dx * (np.arange(log_sum.size) - log_sum.size // 2)
    for i, total in enumerate(N * S):
        near = np.abs(total - others) < reach
        x = total - others[near]
        log_terms = log_sum[near] - unit_potential(x, theta) / D
        share = np.exp(log_terms - log_terms.max())
        W[i] = -D / N * (_log_sum(log_terms) + (N - 1) * np.log(dx))
        slope[i] = share @ (x * (x * x + theta - 1)) / share.sum()
    return W, slope


def _log_sum(log_terms: np.ndarray) -> np.ndarray:
    peak = log_terms.max(axis=-1)
    # The floor spares exp its slow path for underflow.
    return peak + np.log(np.exp(np.maximum(log_terms - peak[..., None], -100)).sum(axis=-1))
