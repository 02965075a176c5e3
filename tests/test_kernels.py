from dataclasses import replace

import numba
import numpy as np
import pytest

from gcbs.kernels import LANES, noise, schemes
from gcbs.kernels.compile import _kind
from gcbs.kernels.lanes import neighbours, rows
from gcbs.models.system import Ensemble
from gcbs.models.units import Parameters
from gcbs.sampling.response import chunk, estimators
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
    a, b = (chunk.run(ensemble, chunk.Schedule(1, 8, 64, 32, 8, 9, 8)) for ensemble in ensembles)
    assert abs(a["Z"].mean() / b["Z"].mean() - 1) < 1e-5
    assert a["variances"][:, 0].mean() == pytest.approx(b["variances"][:, 0].mean(), rel=1e-3)


def test_arguments_that_numba_types_apart_never_share_a_kernel():
    a, frozen = np.zeros((2, 3)), np.zeros((2, 3))
    frozen.flags.writeable = False
    values = [1, 1.0, True, np.float32(1), a, a.astype(np.float32), a[0], a.T, a[:, ::2], frozen]
    values += [(1, 0.2, 0.5, 1.0), Parameters(1, 0.2, 0.5, 1.0), Parameters(1, 0.2, 0, 1.0)]
    assert len(set(map(_kind, values))) == len(set(map(numba.typeof, values))) == len(values)
    assert _kind(Parameters(1, 0.2, 0.5, 1.0)) == _kind(Parameters(9, 0.1, 2.0, 0.0))


def test_a_model_with_more_variables_than_the_scratch_rows_is_refused():
    large = system("cumulant8", 10, 0.2)
    large = replace(large, parameters=large.parameters._replace(order=schemes.MOST_VARIABLES + 1))
    with pytest.raises(AssertionError, match="MOST_VARIABLES"):
        Ensemble(large, 64, 1).skip(1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_lane_reads_its_own_neighbours(dtype):
    @numba.njit
    def read(table, index, out):
        rows(out)[0], rows(out)[1] = neighbours(table, rows(index)[0])

    rng = np.random.default_rng(3)
    table, index = rng.random(LANES + 1).astype(dtype), rng.permutation(LANES)
    read(table, index[None].astype(dtype), out := np.zeros((2, LANES), dtype))
    assert (out == [table[index], table[index + 1]]).all()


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
