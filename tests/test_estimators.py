import math

import numpy as np
import pytest
from scipy.signal import lfilter

from gcbs.sampling import jackknife
from gcbs.sampling.response import estimators
from gcbs.sampling.response.chunk import Schedule


def z(samples, expected):
    return jackknife.z_score(np.ravel(samples) - expected)


def autoregressive(rng, rho, shape):
    """Unit innovations along the first axis, so the spectrum is 1 / |1 - ρ exp(-iω)|²."""
    return lfilter([1], [1, -rho], rng.normal(size=(shape[0] + 500, *shape[1:])), axis=0)[500:]


def test_Q_u_is_unbiased_when_the_response_is_below_its_noise():
    rng = np.random.default_rng(1)
    Z = 0.1 + rng.normal(size=(4000, 50)) + 1j * rng.normal(size=(4000, 50))
    rows = (jackknife.Rows({"Z": sample}, np.ones(50)) for sample in Z)
    found = [own.estimate(lambda means: {"Q_u": abs(means["Z"]) ** 2})["Q_u"] for own in rows]
    assert z([estimate.value for estimate in found], 0.01) < 4
    assert z(abs(Z.mean(axis=1)) ** 2, 0.01) > 20  # the plain estimate is not


def test_the_jackknife_follows_a_ratio_of_correlated_columns_with_unequal_weights():
    rng, weights, scores = np.random.default_rng(7), np.repeat([1, 2, 4], 20), []
    for _ in range(2000):
        shared, own = rng.normal(size=(2, 60)) / np.sqrt(weights)
        rows = jackknife.Rows({"a": 1e-200 * (4 + shared + own / 3), "b": 4 + shared}, weights)
        ratio = rows.estimate(lambda means: {"ratio": means["a"] / means["b"]})["ratio"]
        scores.append((ratio.value - 1e-200) / ratio.sampling)
    assert z(scores, 0) < 4 and 0.95 < np.std(scores) < 1.08


def as_parts(u):
    """Complex [half period, block, realization] as the kernels give it, in chunks of 32."""
    return np.split(np.stack([u.real, u.imag], axis=2), u.shape[-1] // 32, axis=-1)


def long_covariances(Z, windows, level=0):
    """Of half periods with this Z, and this mean of S."""
    u = (Z * (-1.0) ** np.arange(len(Z))[:, None] + 1j * level)[:, None]
    found = (estimators.long_covariances(chunk, windows) for chunk in as_parts(u))
    return [np.concatenate(each) for each in zip(*found, strict=True)]


@pytest.mark.parametrize("survivors", [32, 3])
def test_short_window_finds_the_spectrum_at_the_drive(survivors):
    angle, rho = math.pi / 16, 0.6
    u = autoregressive(np.random.default_rng(2), rho, (34 * 16, 6400)).reshape(34, 16, -1) + 5j
    chunks = [chunk[..., :survivors] for chunk in as_parts(u)]
    expected = 16 / abs(1 - rho * np.exp(-1j * angle)) ** 2
    variances = np.array([estimators.short_variances(u, angle, [1, 16], 2) for u in chunks])
    too_short, enough = variances.mean(axis=1).T
    assert z(enough, expected) < 4 and z(too_short, expected) > 20
    assert z([16 * estimators.plateau_variance(u, angle, 15).mean() for u in chunks], expected) < 4


def test_long_window_is_lengthened_until_it_holds_the_memory():
    Z = autoregressive(np.random.default_rng(3), 0.7, (256, 1024))
    variances, *_ = long_covariances(Z, Schedule(8, 64).windows)
    assert z(variances[:, estimators.sufficient_window(variances, 2)].mean(axis=1), 1 / 0.3**2) < 4
    assert not estimators.sufficient_window(variances[:, :5], 2)


@pytest.mark.slow
def test_ranges_of_lags_leave_a_long_first_window_unbiased():
    Z = autoregressive(np.random.default_rng(8), 0.85, (256, 32_000))
    assert z(long_covariances(Z, [64])[0], 1 / 0.15**2) < 4


def _outlasting_lag(rho, coupling):
    """S has a size with the memory ρ, and Z is white noise plus `coupling` times that size."""
    rng, lags = np.random.default_rng(6), [2, 4, 8, 16, 32, 64]
    slow = autoregressive(rng, rho, (128, 96)) * math.sqrt(1 - rho**2)
    Z = rng.normal(size=slow.shape) + coupling * slow
    index = estimators.outlasting_window(*long_covariances(Z, lags, 5 + slow), lags)
    return index if index is None else lags[index]


def test_the_window_outlasts_a_slow_size_only_if_Z_depends_on_it():
    assert _outlasting_lag(0.85, 0.12) >= 8
    assert _outlasting_lag(0.85, 0) == 2
    assert _outlasting_lag(0.99, 0) is None


def test_rare_hopping_does_not_leak_into_the_drive_frequency():
    """A telegraph signal's spectrum at Ω is a tiny part of its power. T = 2, Ω = π."""
    rate, fine, rng = 0.004, 20, np.random.default_rng(4)
    flips = rng.random((128 * fine, 3200)) < rate / fine
    S = rng.choice([-1, 1], 3200) * (-1.0) ** flips.cumsum(axis=0)
    phase = np.exp(-1j * math.pi * np.arange(len(S) + 1) / fine)
    Z = (S * (np.diff(phase) / (-1j * math.pi))[:, None]).reshape(128, fine, -1).sum(axis=1)
    assert z(long_covariances(Z, [2])[0], 4 * rate / (4 * rate**2 + math.pi**2)) < 4


def test_memory_sees_a_faint_slow_tail():
    rng = np.random.default_rng(5)
    fast = autoregressive(rng, 0.3, (16 * 64, 32)).reshape(16, 64, 32) + 0j
    slow = 0.02 * autoregressive(rng, 0.99, (16 * 64, 32)).reshape(16, 64, 32)
    assert estimators.memory(*as_parts(fast), math.pi / 64) in range(3, 7)
    assert estimators.memory(*as_parts(fast + slow), math.pi / 64) is None


@pytest.mark.parametrize("means, expected", [([1, 1, 1, 1], 0), ([1, 1, -1.1, -1], 1)])
def test_switches_count_changes_of_well(means, expected):
    u = np.array(means, complex)[:, None, None] * np.ones((1, 64, 32))
    assert (estimators.halves(*as_parts(u), 64).switches(0) == expected).all()
