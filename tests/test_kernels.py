import itertools
import math
from dataclasses import replace

import numba
import numpy as np
import pytest
import sympy

from gcbs.kernels import LANES, noise, schemes
from gcbs.kernels.lanes import rows
from gcbs.models import third
from gcbs.models.closure import Parameters
from gcbs.models.system import Ensemble
from gcbs.sampling import chunk, estimators
from tests.helpers import system

# The outputs of the authors' reference code for the state (1, 2, 3, 4), as the rand_xoshiro
# crate publishes them.
XOSHIRO128PP = [641, 1573767, 3222811527, 3517856514, 836907274]
XOSHIRO128PP += [4247214768, 3867114732, 1355841295, 495546011, 621204420]


@numba.njit
def words(state, out):
    for i in range(len(out)):
        rows(out)[i] = noise.next_word(rows(state))


@numba.njit
def increments(state, out):
    noise.draw(rows(out), 0, len(out), rows(state))


@numba.njit
def kick(state, work, xi, p, dt):
    schemes.ito_kick(third.noise, rows(state), 3, work, rows(xi), p, dt)


@numba.njit
def factor_lanes(a, m, lowest):
    rows(lowest)[0] = schemes.factor(rows(a), m, True)


def test_generator_gives_its_published_vector_in_every_lane():
    state = np.repeat(np.arange(1, 5, dtype=np.uint32)[:, None], LANES, axis=1)
    out = np.zeros((10, LANES), np.uint32)
    words(state, out)
    assert (out.T == XOSHIRO128PP).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_increments_have_gaussian_moments_and_no_correlation(dtype):
    state = np.random.default_rng(1).integers(2**32, size=(4, LANES), dtype=np.uint32)
    xi = np.zeros((50_000, LANES), dtype)
    increments(state, xi)
    xi = xi.astype(float)
    samples = [xi**k - moment for k, moment in enumerate([0, 1, 0, 3, 0], 1)]
    for y in (xi, xi**2 - 1):
        samples += [y[lag:] * y[:-lag] for lag in range(1, 7)] + [y[:, 1:] * y[:, :-1]]
    assert max(estimators.z_score(sample.ravel()) for sample in samples) < 4


def test_ito_kick_has_weak_order_two():
    """Every outcome of the third order's kick, against exp(dt L) expanded to dt³."""
    K2, K3 = sympy.symbols("K2 K3")
    strength, start = 0.02, {K2: 0.3, K3: 0.08}

    def generator(f):
        second = 4 * K2 * f.diff(K2, 2) + 12 * K3 * f.diff(K2, K3) + 18 * K2**2 * f.diff(K3, 2)
        return strength * second

    values = [-noise.LARGE, -noise.SMALL, noise.SMALL, noise.LARGE]
    xi = np.array(list(itertools.product(values, repeat=4)))
    weight = np.where(abs(xi) > 1, noise.P_LARGE / 2, (1 - noise.P_LARGE) / 2).prod(axis=1)
    observable = sympy.exp(2 * K2 + 3 * K3)
    terms = list(itertools.accumulate(range(3), lambda f, _: generator(f), initial=observable))

    steps, misses = np.array([0.04, 0.02, 0.01, 0.005]), []
    for dt in steps:
        ends = []
        for group in xi.reshape(-1, LANES, 4):
            state = np.outer([0, *start.values()], np.ones(LANES))
            draws = np.ascontiguousarray(np.vstack([group.T, np.zeros(LANES)]))
            kick(state, np.zeros((5, 10, LANES)), draws, Parameters(1.0, strength, 0.5, 3), dt)
            ends.append(state[1:])
        k2, k3 = np.hstack(ends)
        # Itô noise moves no mean; Stratonovich's would add 2 × strength × dt to K2.
        assert weight @ k2 == pytest.approx(start[K2], abs=1e-14)
        exact = sum(float(f.subs(start)) * dt**k / math.factorial(k) for k, f in enumerate(terms))
        misses.append(abs(weight @ np.exp(2 * k2 + 3 * k3) - exact))
    assert np.polyfit(np.log(steps), np.log(misses), 1)[0] - 1 == pytest.approx(2, abs=0.1)


def _change_on_halving(model, steps, chunks):
    """The relative change of |⟨Z⟩| from a step to half of it, with the same noise."""
    schedule, Z = chunk.Schedule(1, 16), []
    for split in (1, 2):
        runs = (Ensemble(model, steps * split, seed, paired=split == 1) for seed in range(chunks))
        records = np.concatenate([chunk.run(ensemble, schedule) for ensemble in runs])
        assert records["alive"].all()
        Z.append(records["Z"])
    change = ((Z[0] - Z[1]) / Z[1].mean()).real
    return change.mean(), estimators.standard_error(change)


@pytest.mark.parametrize(
    "model, N, D, steps, chunks, order",
    [
        ("full", 10, 0.2, [200, 280, 400], 4, 4),
        ("potential_infinite", 2, 0.5, [400, 560, 800], 60, 2),
        ("gaussian", 3, 0.5, [400, 560, 800], 60, 2),
        ("third", 30, 0.5, [600, 850, 1200], 100, 2),
    ],
)
def test_fitted_weak_order(model, N, D, steps, chunks, order):
    model = system(model, N, D, Omega=0.1)
    change, error = np.array([_change_on_halving(model, n, chunks) for n in steps]).T
    assert (abs(change) > 5 * error).all()
    fit, cov = np.polyfit(
        -np.log(steps), np.log(abs(change)), 1, w=abs(change) / error, cov="unscaled"
    )
    assert math.sqrt(cov[0, 0]) < 0.2
    assert fit[0] > order - 3 * math.sqrt(cov[0, 0])


@pytest.mark.parametrize(
    "model, N, D",
    [("full", 10, 0.2), ("full", 100, 0.04), ("linear", 3, 0.2), ("gaussian", 30, 0.08)]
    + [("third", 30, 0.2), ("cumulant5", 1000, 0.2)],
)
def test_single_precision_has_no_bias(model, N, D):
    single = system(model, N, D)
    steps = 64 * (40 if model in ("full", "linear", "gaussian") else 200)
    ensembles = [Ensemble(s, steps, 7) for s in (single, replace(single, single=False))]
    assert [e.memory.state.dtype for e in ensembles] == [np.float32, np.float64]
    a, b = (chunk.run(ensemble, chunk.Schedule(1, 8, 64, 32, 8)) for ensemble in ensembles)
    assert abs(a["Z"].mean() / b["Z"].mean() - 1) < 1e-5
    assert a["variances"][:, 0].mean() == pytest.approx(b["variances"][:, 0].mean(), rel=1e-3)


def _factor(matrix):
    m = len(matrix)
    a, lowest = np.outer(matrix, np.ones(LANES)), np.zeros((1, LANES))
    factor_lanes(a, m, lowest)
    return np.tril(a[:, 0].reshape(m, m)), lowest[0, 0]


def test_a_positive_matrix_gets_its_cholesky_factor():
    b = np.random.default_rng(2).normal(size=(6, 8))
    factor, lowest = _factor(b @ b.T)
    assert lowest > 0
    assert factor == pytest.approx(np.linalg.cholesky(b @ b.T))


@pytest.mark.parametrize("pivot", [1e-12, 0.0, -1e-12])
def test_a_matrix_that_is_not_positive_keeps_its_variances(pivot):
    matrix = np.array([[1, 1, 0.2], [1, 1 + pivot, 0.9], [0.2, 0.9, 2]])
    assert np.linalg.eigvalsh(matrix).min() < -0.01
    factor, _ = _factor(matrix)
    assert np.diag(factor @ factor.T) == pytest.approx(np.diag(matrix))


def test_a_negative_variance_enters_by_its_absolute_value():
    factor, lowest = _factor(np.diag([-4.0, 9.0]))
    assert lowest < 0
    assert factor == pytest.approx(np.diag([2, 3]))
