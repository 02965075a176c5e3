"""Densities [kind, node] on a circle that count as one if they differ by a turn of all angles."""

import numpy as np

_HARMONICS = 4  # that tell densities apart. A state of up to so many clusters shows in them.


def invariants(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the sizes of the first harmonics: of all units, and with more weight at larger q."""
    weights = np.array([np.ones(q.size), 1 + np.tanh(q)])
    return abs(np.fft.rfft(weights @ p)[:, 1 : _HARMONICS + 1]).ravel()


def aligned(p: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return p, turned so that it has the largest overlap with `like`."""
    nodes = p.shape[1]
    harmonics = np.fft.rfft(p)
    overlaps = (harmonics * np.fft.rfft(like).conj()).sum(axis=0)
    k = np.arange(overlaps.size)
    angle = np.fft.irfft(overlaps, nodes).argmax() * 2 * np.pi / nodes
    for _ in range(4):  # Newton's method, from within half a spacing
        turned = overlaps * np.exp(1j * k * angle)
        angle -= (k @ turned.imag) / (k**2 @ turned.real + 1e-300)
    return np.fft.irfft(harmonics * np.exp(1j * k * angle), nodes)
