"""Densities [kind, node] on a circle that count as one if they differ by a turn of all angles."""

import numpy as np

_HARMONICS = 4  # that tell densities apart. A state of up to so many clusters shows in them.
EVEN = 1e-5  # A density whose harmonics are below this is even.


def invariants(p: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return the sizes of the first harmonics: of all units, and with more weight at larger q."""
    weights = np.array([np.ones(q.size), 1 + np.tanh(q)])
    return abs(np.fft.rfft(weights @ p)[:, 1 : _HARMONICS + 1]).ravel()


def is_even(p: np.ndarray) -> bool:
    return bool(abs(np.fft.rfft(p)[:, 1 : _HARMONICS + 1]).sum(axis=0).max() < EVEN)


def direction(p: np.ndarray) -> float:
    """Return the angle of the lowest strong harmonic, in radians; 0 for an even density."""
    if is_even(p):
        return 0.0
    # Kinds that pull against each other must not cancel, so their weights differ.
    weights = np.linspace(0.2, 1.8, len(p))
    harmonics = np.fft.rfft(weights @ p)[1 : _HARMONICS + 1]
    k = int((abs(harmonics) > 0.1 * abs(harmonics).max()).argmax())
    return float(-np.angle(harmonics[k]) / (k + 1))


def turned(values: np.ndarray, angle: float) -> np.ndarray:
    """Return complex values over the nodes of the last axis, moved on by an angle."""
    nodes = values.shape[-1]
    k = np.fft.fftfreq(nodes, 1 / nodes)
    k[nodes // 2] = 0  # The sawtooth has no direction.
    return np.fft.ifft(np.fft.fft(values) * np.exp(-1j * k * angle))


def aligned(p: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return p, turned so that it has the largest overlap with `like`."""
    nodes = p.shape[1]
    overlaps = (np.fft.rfft(p) * np.fft.rfft(like).conj()).sum(axis=0)
    k = np.arange(overlaps.size)
    angle = np.fft.irfft(overlaps, nodes).argmax() * 2 * np.pi / nodes
    for _ in range(4):  # Newton's method, from within half a spacing
        terms = overlaps * np.exp(1j * k * angle)
        angle -= (k @ terms.imag) / (k**2 @ terms.real + 1e-300)
    return turned(p, -angle).real
