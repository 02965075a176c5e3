"""From the block means of S to its spectrum and correlations, for each realization."""

import numpy as np

from gcbs.physics.spectrum import HARMONICS
from gcbs.sampling.spectrum.resolution import WINDOWS, Resolution

Curves = dict[str, np.ndarray]  # each as [realization, place]


def fluctuations(S: np.ndarray) -> np.ndarray:
    """Return S[realization, time] less the realizations' mean, scaled to keep its covariance.

    That removes the periodic mean with no bias, however long the memory. A realization that has
    blown up counts as 0.
    """
    alive = np.isfinite(S).all(axis=1)
    count = int(alive.sum())
    if count < 2:
        return np.zeros(S.shape, np.float32)
    centred = (S - S.mean(axis=0, where=alive[:, None])) * np.sqrt(count / (count - 1))
    centred[~alive] = 0
    return centred.astype(np.float32)


def products(y: np.ndarray, first: int, size: int, lags: int) -> np.ndarray:
    """Return the sum over the `first` times of y(t) y(t + lag), by a transform of that size.

    Those times are whole periods at every lag, as a covariance that depends on the phase needs.
    """
    cross = np.fft.rfft(y, size)
    cross *= np.fft.rfft(y[:, :first], size).conj()
    return np.fft.irfft(cross, size)[:, :lags]


def taper(length: int) -> np.ndarray:
    """Return a window that is flat over its first half, so as not to bias what ends there."""
    return np.sin(np.pi * np.minimum(1 - np.arange(length) / length, 0.5)) ** 2


def block_filter(angle: np.ndarray, steps: int, white: bool) -> np.ndarray:
    """Return what block means multiply P by, at these frequencies times a block's length.

    If `white` noise kicks S itself, P falls as 1/ω² and the kicks alias in a known way.
    """
    if not white:
        return np.sinc(angle / (2 * np.pi)) ** 2
    angle = np.maximum(angle, 1e-6)
    aliases = (angle + 2 * np.pi * np.arange(steps)[:, None]) / (2 * steps)
    return (angle * np.sin(angle / 2) / 2) ** 2 * ((steps * np.sin(aliases)) ** -4.0).sum(axis=0)


def spectra(covariance: np.ndarray, grid: Resolution, steps: int, white: bool) -> Curves:
    """Return P in the middle window, what that adds to the shortest, and what the longest adds."""
    scale = 2 / np.pi * grid.width / block_filter(grid.omega * grid.width, steps, white)
    found = []
    for multiple in WINDOWS:
        weights = taper(multiple * grid.window)
        weights[0] /= 2
        transform = np.fft.rfft(covariance[:, : weights.size] * weights, grid.padded)
        found.append(transform[:, grid.bins].real * scale)
    return {"P": found[1], "widening": found[1] - found[0], "remainder": found[2] - found[1]}


def correlation(covariance: np.ndarray, grid: Resolution, steps: int) -> Curves:
    """Return C_incoh without the blur of the blocks, and the part of that which is a guess."""
    C = covariance.copy()
    # Blocks round off the cusp at lag 0. A parabola through the next lags gives its slope.
    rounding = (1 - steps**-2.0) / 3
    slope = (3 * C[:, 0] - 4 * C[:, 1] + C[:, 2]) / (2 - 3 * rounding)
    C[:, 0] += rounding * slope
    at = np.maximum(grid.lags, 1)
    blur = (C[:, at - 1] - 2 * C[:, at] + C[:, at + 1]) * (rounding / 4)
    return {"C_incoh": C[:, grid.lags] - blur, "blur": blur}


def response(own: np.ndarray, others: np.ndarray, grid: Resolution) -> Curves:
    """Return C_coh, S and its harmonics, from a realization's periodic mean and the others'."""
    passed = np.sinc(np.arange(grid.blocks // 2 + 1) / grid.blocks)
    mine, theirs = (np.fft.rfft(S) / (grid.blocks * passed) for S in (own, others))
    # Different realizations share no noise, so their product has no bias.
    coherent = np.fft.irfft((mine * theirs.conj()).real)[:, grid.lags % grid.blocks] * grid.blocks
    before, S, after = (own[:, (grid.times + shift) % grid.blocks] for shift in (-1, 0, 1))
    bend = (before - 2 * S + after) / 24  # by which a block's mean exceeds its middle
    k = np.arange(HARMONICS)
    harmonics = mine[:, k] * np.exp(-1j * np.pi * k / grid.blocks) * np.where(k, 2, 1)
    lines = {"cosine": harmonics.real, "sine": -harmonics.imag}
    return {"C_coh": coherent, "S": S - bend, "bend": bend, **lines}
