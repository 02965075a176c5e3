"""U^(N) from umbrella sampling of the N units' equilibrium.

Window k adds the bias N(θS²/2 - h_k S) to the energy. That cancels the coupling, so one
heat-bath sweep gives an independent configuration: there is no time step, and no slow hopping
to wait for. Units live on a lattice whose spacing is also the width of a bin.
"""

import math
from typing import NamedTuple

import numpy as np

from gcbs.kernels.compile import kernel
from gcbs.physics.point import entropy
from gcbs.theory.equilibrium.potentials import infinite_potential
from gcbs.waiting import doing

REPLICAS = 8
_QUANTILES = 2**16
_DRAWS_AT_ONCE = 2**15
_FEWEST_IN_BIN = 4 * REPLICAS


class Histogram(NamedTuple):
    S: np.ndarray  # evenly spaced, from 0
    U: np.ndarray  # [replica, S], from the reweighted counts; U(0) = 0
    slopes: np.ndarray  # [replica, S], from the mean force
    covered: np.ndarray  # [S]: whether the bin was visited often enough


@doing("measuring the potential")
def measure(N: int, D: float, theta: float, reach: float, draws: int, seed: int) -> Histogram:
    """Return U^(N) for 0 ≤ S ≤ reach, from about `draws` unit positions."""
    width = 0.002 * math.ceil(reach / 3)
    thermal = math.sqrt(D / N / (3 + abs(theta)))  # U^(N) is smooth on this scale
    margin = max(round(0.7 * thermal / width), 2)
    S = width * np.arange(round(reach / width) + 1 + margin)

    narrowest = math.sqrt(D / N / (3 * reach**2 + abs(theta)))
    stride = max(int(narrowest / width), 1)
    centres = width * np.arange(0, len(S) + 3 * stride, stride)
    fields = infinite_potential(centres, D, theta)[1] + theta * centres
    sweeps = max(draws // (N * REPLICAS * len(fields)), 16 * stride)

    edge = round((S[-1] + 1 + math.sqrt(max(-theta, 0)) + 3 * D**0.25) / width)
    x = width * np.arange(-edge, edge + 1)
    rng = np.random.default_rng(entropy(N, D, theta, seed, "histogram"))
    counts, excess = np.zeros((2, REPLICAS, len(x)))
    log_visits = np.full(len(S), -np.inf)  # ln Σ_k of each window's weight at ±S
    for h in fields:
        exponent = -(x**4 / 4 + (theta - 1) * x**2 / 2 - h * x) / D
        log_Z = np.logaddexp.reduce(exponent)
        tilt = np.logaddexp(N * h * S / D, -N * h * S / D)
        log_visits = np.logaddexp(log_visits, tilt - N * log_Z)
        for replica in range(REPLICAS):
            _sample(N, np.exp(exponent - log_Z), sweeps, rng, counts[replica], excess[replica])

    # P(S) is even and the force is odd, so both signs of S count.
    right, left = edge + np.arange(len(S)), edge - np.arange(len(S))
    counts, excess = counts[:, right] + counts[:, left], excess[:, right] - excess[:, left]
    log_counts, mean_excess = np.empty((2, REPLICAS, len(S)))
    for replica, seen in enumerate(counts > 0):
        n = counts[replica, seen]
        log_counts[replica] = np.interp(S, S[seen], np.log(n))
        mean_excess[replica] = np.interp(S, S[seen], width**3 * excess[replica, seen] / n)

    kept = S[:-margin]
    U = D / N * (log_visits[:-margin] - _smooth(log_counts, margin, 1)) - theta * kept**2 / 2
    slopes = kept**3 - kept + _smooth(mean_excess, margin, -1)
    covered = counts.sum(axis=0)[:-margin] >= _FEWEST_IN_BIN
    return Histogram(kept, U - U[:, :1], slopes, covered)


def _sample(
    N: int,
    probability: np.ndarray,
    sweeps: int,
    rng: np.random.Generator,
    counts: np.ndarray,
    excess: np.ndarray,
) -> None:
    """Add one window's sweeps to the counts of S, and to the sums of N⁻¹Σx³ - S³."""
    edge = len(probability) // 2
    # The random offset makes the rounding to quantiles unbiased, and different in each replica.
    cumulative = probability.cumsum()
    filled = np.floor(cumulative / cumulative[-1] * _QUANTILES + rng.random()).astype(int)
    quantiles = np.repeat(np.arange(-edge, edge + 1, dtype=np.int32), np.diff(filled, prepend=0))
    assert len(quantiles) >= _QUANTILES  # the kernel checks no bounds
    at_once = max(_DRAWS_AT_ONCE // N, 1)
    for done in range(0, sweeps, at_once):
        size = min(at_once, sweeps - done)
        bits = rng.bit_generator.random_raw(-(-N * size // 4)).view(np.uint16)
        _sweep(quantiles, bits[: N * size].reshape(size, N), rng.random(size), counts, excess)


@kernel
def _sweep(
    quantiles: np.ndarray,
    draws: np.ndarray,
    offsets: np.ndarray,
    counts: np.ndarray,
    excess: np.ndarray,
) -> None:
    """One configuration for each row of `draws`. The offsets round S to its bin without bias."""
    sweeps, N = draws.shape
    edge = len(counts) // 2
    for sweep in range(sweeps):
        total = cubes = 0
        for i in range(N):
            x = quantiles[draws[sweep, i]]
            total += x
            cubes += x * x * x
        S = total / N
        nearby = min(int(edge + S + offsets[sweep]), 2 * edge)  # rounding could pass the end
        counts[nearby] += 1
        excess[nearby] += cubes / N - S * S * S


def _smooth(values: np.ndarray, margin: int, parity: int) -> np.ndarray:
    """Return local cubic fits to an even or odd [replica, S], without the last `margin` bins.

    The fits narrow from ± margin bins for as long as that changes them by more than their noise.
    """
    mirrored = np.hstack([parity * values[:, margin:0:-1], values])

    def fit(half_width: int) -> np.ndarray:
        weights = np.linalg.pinv(np.vander(np.linspace(-1, 1, 2 * half_width + 1), 4))[-1]
        padded = np.pad(weights, margin - half_width)
        return np.array([np.convolve(row, padded, "valid") for row in mirrored])

    half_width = margin
    while half_width >= 4:
        change = (fit(half_width) - fit(half_width // 2))[:, 1:]
        noise = change.var(axis=0, ddof=1) / REPLICAS + 1e-20
        if np.mean(change.mean(axis=0) ** 2 / noise) < 2:  # 1.4 is expected from noise alone
            break
        half_width //= 2
    return fit(half_width)
