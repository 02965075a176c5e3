"""The Fourier integral of S, its variance and its memory: pure functions of arrays.

`u[half period, block, realization]` holds ∫ S(t) exp(-iΩ(t - t_block)) dt. Z is the same integral
over a half period on the drive's clock, so Q_u = 2|2⟨Z⟩/T|² and Q_l = 2σ²/πT, where σ² is the
long-run variance of Z. Fluctuations are taken about the mean over realizations at the same time,
which makes every covariance unbiased however long the memory. docs/methods.md derives the rest.
"""

import math
from functools import lru_cache

import numpy as np

from gcbs.kernels.compile import kernel
from gcbs.sampling.jackknife import standard_error, z_score
from gcbs.sampling.method import DRIFTING

# In standard errors. A hint only lengthens a window, which is harmless, so that test may be eager.
# A difference can reject a whole sample, so chance must rarely give one.
_HINT, _DIFFERENT = 2.0, 3.5


def fluctuations(u: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
    """Return `weight` × the deviations from the mean, scaled so that products are unbiased."""
    count = u.shape[-1]
    y = u - u.mean(axis=-1, keepdims=True)
    y *= weight * math.sqrt(count / (count - 1))
    return y


def _products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return Re Σ_t a_t* b_t for each realization."""
    parts = np.einsum("tr,tr->r", a.view(float), b.view(float))
    return parts[::2] + parts[1::2]


@lru_cache(maxsize=16)
def _phases(angle: float, blocks: int) -> np.ndarray:
    """Return exp(-iΩ t_block), as a column."""
    return np.exp(-1j * angle * np.arange(blocks))[:, None]


def levels(u: np.ndarray, angle: float) -> np.ndarray:
    """Return about the integral of S over each block. `angle` is Ω times a block's length."""
    return u.real * math.cos(angle / 2) - u.imag * math.sin(angle / 2)


def period_means(u: np.ndarray, angle: float) -> np.ndarray:
    """Return a multiple of the mean of S over the period that starts with each half period."""
    halves = levels(u.sum(axis=1), angle)
    return halves[1:] + halves[:-1]


def switches(u: np.ndarray, angle: float) -> np.ndarray:
    """Return how often the mean of S over a period changes sign. Within one well it never does."""
    return np.diff(period_means(u, angle) > 0, axis=0).sum(axis=0)


def memory(u: np.ndarray, angle: float) -> int | None:
    """Return the lag in blocks at which S has forgotten itself, if it does within T/8."""
    y = fluctuations(levels(u, angle)).reshape(-1, u.shape[-1])
    longest = u.shape[1] // 4
    covariance = np.array([np.einsum("tr,tr->r", y[l:], y[:-l]) for l in range(1, 3 * longest)])
    for lag in range(1, longest + 1):
        # The sum reveals a slow tail that is too faint to see at any one lag.
        tail = covariance[lag - 1 :].sum(axis=0)
        if z_score(covariance[lag - 1]) < _HINT and z_score(tail) < _DIFFERENT:
            return lag
    return None


def settling(u: np.ndarray, angle: float, mirrored: bool) -> int:
    """Return the blocks after a jump of the drive until S has its final mean and spread.

    If the two halves of a period mirror each other, they are one sample.
    """
    blocks, unsettled = u.shape[1], np.zeros(u.shape[1], bool)
    halves = [levels(u[::2], angle), -levels(u[1::2], angle)]
    for half in [np.concatenate(halves)] if mirrored else halves:
        S = half.swapaxes(0, 1).reshape(blocks, -1)
        late = S[-blocks // 4 :]
        shift = abs(S.mean(axis=1) - late.mean()) * math.sqrt(S.shape[1])
        # A single straggler, still in the other well, shows in the spread.
        unsettled |= (shift > DRIFTING * late.std()) | (S.var(axis=1) > 1.5 * late.var())
    return int(np.flatnonzero(unsettled).max(initial=-1)) + 1


def mean_Z(u: np.ndarray, angle: float, blocks: int, plateau: int) -> np.ndarray:
    """Return each realization's mean Z. The last `plateau` blocks stand in for those not run."""
    kept = u.shape[1]
    even, odd = u.reshape(-1, 2, *u.shape[1:]).sum(axis=0)
    profile = (even - odd) / len(u)
    phases = _phases(angle, blocks)
    Z = (phases[:kept] * profile).sum(axis=0)
    return Z + phases[kept:].sum() * profile[-plateau:].mean(axis=0) if plateau else Z


def short_variances(u: np.ndarray, angle: float, windows: list[int], lead: int) -> np.ndarray:
    """Return σ² as [realization, window], from covariances between blocks up to each window's lag.

    The first `lead` half periods serve only as the past of the others.
    """
    halves, kept, count = u.shape
    sums, room = np.zeros((len(windows), 2 * count)), np.zeros((halves * kept + 1, 2 * count))
    series = np.ascontiguousarray(u).view(float).reshape(-1, 2 * count)
    _sum_over_windows(
        series, _phases(angle, halves * kept), lead * kept, tuple(windows), room, sums
    )
    return (sums[:, ::2] + sums[:, 1::2]).T * (count / (count - 1) / (halves - lead))


@kernel
def _sum_over_windows(
    u: np.ndarray,
    phases: np.ndarray,
    start: int,
    windows: tuple[int, ...],
    before: np.ndarray,
    sums: np.ndarray,
) -> None:
    """sums[window] = Σ_t y_t (y_t + 2 y_(t-1) + … + 2 y_(t-window)), for t from `start` on.

    y is the fluctuation of u times its phase. Real and imaginary parts alternate in each row.
    """
    count = u.shape[1] // 2
    for t in range(len(u)):
        real = imaginary = 0.0
        for r in range(count):
            real, imaginary = real + u[t, 2 * r], imaginary + u[t, 2 * r + 1]
        mean, phase = complex(real / count, imaginary / count), phases[t, 0]
        past, now = before[t], before[t + 1]
        for r in range(count):
            y = (complex(u[t, 2 * r], u[t, 2 * r + 1]) - mean) * phase
            now[2 * r], now[2 * r + 1] = past[2 * r] + y.real, past[2 * r + 1] + y.imag
        for k in range(len(windows) if t >= start else 0):
            oldest, total = before[max(t - windows[k], 0)], sums[k]
            for i in range(2 * count):
                total[i] += (now[i] - past[i]) * (now[i] + past[i] - 2 * oldest[i])


def plateau_variance(u: np.ndarray, angle: float, window: int) -> np.ndarray:
    """Return σ² per block, for each realization, from stationary blocks."""
    halves, length, count = u.shape
    y = fluctuations(u, _phases(angle, length))
    y = np.ascontiguousarray(y.swapaxes(0, 1)).reshape(-1, count)
    covariance = [
        _products(y[l * halves :], y[: len(y) - l * halves]) / (halves * (length - l))
        for l in range(window + 1)
    ]
    return 2 * np.sum(covariance, axis=0) - covariance[0]


def _neighbour_means(Z: np.ndarray) -> np.ndarray:
    """Return the fluctuations of the mean of Z over two neighbouring half periods."""
    return fluctuations(Z[1:] + Z[:-1], 1 / 2)


def long_variances(Z: np.ndarray, windows: list[int]) -> np.ndarray:
    """Return σ² as [realization, window], from Z[half period, realization] and lags in halves.

    A stay in one well makes Z alternate in sign with a huge amplitude. Averaging neighbours and
    halving the last lag each cancel that, and neither changes σ².
    """
    y = _neighbour_means(Z)
    weights = _spectral_weights(len(y), tuple(windows))
    spectrum = np.fft.fft(y.T, len(weights))
    return (spectrum.real**2 + spectrum.imag**2) @ weights


@lru_cache(maxsize=16)
def _spectral_weights(length: int, windows: tuple[int, ...]) -> np.ndarray:
    """Return the weights [frequency, window] that turn a periodogram into sums of covariances."""
    size = 2 ** (length + max(windows) - 1).bit_length()  # so that no lag wraps around
    lag = np.arange(size)[:, None]
    shares = 2.0 * (lag <= windows) - (lag == 0) - (lag == windows)
    return np.fft.fft(shares / np.maximum(length - lag, 1), axis=0).real / size


def sufficient_window(variances: np.ndarray, first_is_safe: bool = False) -> int | None:
    """Return the window after the first that agrees with all longer ones, or None if none does.

    Each window is twice the one before. A truncation ε that is too small to detect could still
    be a few standard errors; doubling turns it into ε².
    """
    count = variances.shape[1]
    for first in range(count - 1):
        z = [z_score(later - variances[:, first]) for later in variances.T[first + 1 :]]
        # While longer windows remain, a mere hint at the next one is reason to go on.
        hint = z[0] > _HINT and len(z) > 2
        if max(z) < _DIFFERENT and not hint:
            return 0 if first == 0 and first_is_safe else first + 1
    return None


def size_covariances(
    u: np.ndarray, Z: np.ndarray, lags: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariances of the size of S with itself and with later Z, as [realization, lag].

    The size is the square of the mean of S over a period. `u` has one block in a half period.
    """
    size = fluctuations(period_means(u, math.pi) ** 2)

    def ahead(later: np.ndarray) -> np.ndarray:
        sums = [np.einsum("tr,tr->r", later[l:], size[:-l]) / (len(size) - l) for l in lags]
        return np.array(sums).T

    y = _neighbour_means(Z)
    return ahead(size), ahead(y.real.copy()) + 1j * ahead(y.imag.copy())


def outlasting_window(
    variances: np.ndarray, with_size: np.ndarray, with_Z: np.ndarray, lags: list[int]
) -> int | None:
    """Return the first window beyond which the size of S adds little; None if runs are too short.

    The size sets the response to the drive. Where it relaxes slowly, as near D_c, it gives Z a long
    tail of covariances, each too faint for `sufficient_window` to see. Its own memory is plain.
    """
    # One window is to spare, so that the transient has outlasted that memory too.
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
