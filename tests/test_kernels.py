import signal
import subprocess
import sys
import time
from dataclasses import replace

import numba
import numpy as np
import pytest
from scipy.special import erf

from gcbs.kernels import LANES, functions, mesh, noise, schemes, tracing
from gcbs.kernels.compile import _flatten
from gcbs.kernels.lanes import like, loop, neighbours
from gcbs.models.closures.start import Parameters
from gcbs.models.ensemble import Ensemble
from gcbs.physics.drive import Drive
from gcbs.sampling import jackknife
from gcbs.sampling.response import chunk
from tests import helpers
from tests.helpers import system

# The outputs of the authors' reference code for the state (1, 2, 3, 4), as the rand_xoshiro
# crate publishes them.
XOSHIRO128PP = [641, 1573767, 3222811527, 3517856514, 836907274]
XOSHIRO128PP += [4247214768, 3867114732, 1355841295, 495546011, 621204420]


def words(state, out):
    for i in loop(0, out.length):
        out[i] = noise.next_word(state)


def increments(source, state, out):
    source(out, 0, out.length, state)


def factor_lanes(a, m, lowest):
    places = [(i, j) for i in range(m) for j in range(i + 1)]
    triangle = schemes.Triangle(m)
    for i, j in places:
        triangle[i, j] = a[i * m + j]
    lowest[0] = schemes.factor(triangle, True)
    for i, j in places:
        a[i * m + j] = triangle[i, j]


def test_generator_gives_its_published_vector_in_every_lane():
    state = np.repeat(np.arange(1, 5, dtype=np.uint32)[:, None], LANES, axis=1)
    out = np.zeros((10, LANES), np.uint32)
    tracing.run(words, state, out)
    assert (out.T == XOSHIRO128PP).all()


@pytest.mark.parametrize("source", [noise.draw, noise.draw_gaussian])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_increments_have_gaussian_moments_and_no_correlation(dtype, source):
    state = np.random.default_rng(1).integers(2**32, size=(4, LANES), dtype=np.uint32)
    xi = np.zeros((50_000, LANES), dtype)
    tracing.run(increments, source, state, xi)
    xi = xi.astype(float)
    samples = [xi**k - moment for k, moment in enumerate([0, 1, 0, 3, 0], 1)]
    for y in (xi, xi**2 - 1):
        samples += [y[lag:] * y[:-lag] for lag in range(1, 7)] + [y[:, 1:] * y[:, :-1]]
    assert max(jackknife.z_score(sample.ravel()) for sample in samples) < 4


@pytest.mark.parametrize(
    "model, N, D",
    [("full", 10, 0.2), ("full", 100, 0.04), ("linear", 3, 0.2), ("gaussian", 30, 0.08)]
    + [("third", 30, 0.2), ("cumulant5", 1000, 0.2)],
)
def test_single_precision_has_no_bias(model, N, D):
    single = system(model, N, D)
    dt = 0.12 if model in ("full", "linear", "gaussian") else 0.025
    ensembles = [Ensemble(single, dt, 7, double=double) for double in (False, True)]
    assert [e.memories[0].state.dtype for e in ensembles] == [np.float32, np.float64]
    a, b = (chunk.run(ensemble, chunk.Schedule(1, 8, 64, 32, 8, 9, 8), 8) for ensemble in ensembles)
    assert abs(a["Z"].mean() / b["Z"].mean() - 1) < 1e-5
    assert a["variances"][:, 0].mean() == pytest.approx(b["variances"][:, 0].mean(), rel=1e-3)


def test_arguments_that_numba_types_apart_never_share_a_kernel():
    a = np.zeros((2, 3))
    values = [1, 1.0, True, a, a.astype(np.float32), a[0]]
    values += [(1, 0.2, 0.5), Parameters(1, 0.2, 0.5), Parameters(1, 0.2, 0)]
    kinds = {_flatten(value, []) for value in values}
    assert len(kinds) == len(set(map(numba.typeof, values))) == len(values)
    assert _flatten(Parameters(9, 0.1, 2.0), []) in kinds
    with pytest.raises(AssertionError, match="contiguous"):
        _flatten(a.T, [])


def branch(x):
    x[0] = 1 if x[0] else 2


def test_a_kernel_cannot_branch_on_what_it_does_not_know_yet():
    with pytest.raises(TypeError, match="if_less"):
        tracing.run(branch, np.zeros((1, LANES)))


def test_what_is_built_into_a_kernel_tells_it_from_others():
    a = np.zeros((2, 3))
    values = [1, 1.0, True, False, tracing.Fixed(2), tracing.Fixed(3), noise.draw, words]
    values += [a, a.astype(np.float32), a[0], a.T.copy(), (1, 0.2), (0.2, 1)]
    kinds = {tracing._flatten(value, []) for value in values}
    assert len(kinds) == len(values) and tracing._flatten(np.ones((7, 3)), []) in kinds


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_lane_reads_its_own_neighbours(dtype):
    def read(table, index, out):
        out[0], out[1] = neighbours(table, index[0])

    rng = np.random.default_rng(3)
    table, index = rng.random(LANES + 1).astype(dtype), rng.permutation(LANES)
    tracing.run(read, table, index[None].astype(dtype), out := np.zeros((2, LANES), dtype))
    assert (out == [table[index], table[index + 1]]).all()


def _factor(matrix):
    m = len(matrix)
    a, lowest = np.outer(matrix, np.ones(LANES)), np.zeros((1, LANES))
    tracing.run(factor_lanes, a, tracing.Fixed(m), lowest)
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


def elementary(x, out):
    for i in loop(0, x.length):
        v, into = x[i], out[i]
        into[0], into[1], into[2] = functions.exp(v), functions.tanh(v), functions.sin(v)
        into[3], into[4] = functions.cos(v), functions.power(v, v * 0 + 0.7)
        into[5], into[6], into[7] = functions.atan(v), functions.sinh(v), functions.cosh(v)
        into[8], into[9], into[10] = functions.logarithm(v), functions.sign(v), functions.step(v)
        into[11], into[12] = functions.minimum(v, like(v, 1)), functions.maximum(like(v, 1), v)
        into[13] = functions.erf(v)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_elementary_functions_hold_to_the_precision(dtype):
    rng = np.random.default_rng(4)
    x = (rng.normal(size=(200, LANES)) * np.geomspace(1e-6, 20, 200)[:, None]).astype(dtype)
    x[0, :4] = 0, np.nan, 1e4, -1e4
    tracing.run(elementary, x, out := np.zeros((200, 14, LANES), dtype))
    y, eps = x.astype(float), np.finfo(dtype).eps
    with np.errstate(all="ignore"):
        exact = np.stack([np.exp(y), np.tanh(y), np.sin(y), np.cos(y), y**0.7], axis=1)
        more = [np.arctan(y), np.sinh(y), np.cosh(y), np.log(y), np.sign(y), np.heaviside(y, 0)]
    more = np.stack([*more, np.minimum(y, 1), np.maximum(y, 1), erf(y)], axis=1)
    np.testing.assert_allclose(out[:, 5:], more, rtol=30 * eps)
    np.testing.assert_allclose(out[:, [0, 1, 4]], exact[:, [0, 1, 4]], rtol=30 * eps)
    np.testing.assert_allclose(out[:, 2:4], exact[:, 2:4], atol=30 * eps)


@pytest.mark.parametrize(
    "waveform, duty",
    [("pulses", 0.137), ("sine", None), ("phase + sin(phase - 1)/abs(sin(phase - 1))", None)],
)
@pytest.mark.parametrize("Omega, blocks", [(0.7, 1), (0.05, 64), (1e-4, 64)])
def test_steps_end_on_the_jumps_and_follow_the_drive(waveform, duty, Omega, blocks):
    drive = Drive(0.3, Omega, waveform, duty)
    coarse, fine = (mesh.mesh(drive, 0.1, factor, blocks, blocks, 5000) for factor in (2, 1))
    assert 2 * coarse.stretches["steps"].sum() == fine.stretches["steps"].sum()
    lengths = fine.stretches["steps"] * fine.stretches["dt"]
    ends = lengths.cumsum()
    assert fine.stretches["dt"].max() <= 0.1
    for piece in drive.pieces:
        assert abs(ends * Omega - piece.end).min() < 1e-9
    for stretch, start in zip(fine.stretches.view(np.recarray), ends - lengths, strict=True):
        for n in (0, stretch.steps // 2, stretch.steps - 1):
            t = start + stretch.dt * (n + np.array([1e-4, 0.5, 1 - 1e-4]))
            assert mesh.forces(fine, stretch, n) == pytest.approx(drive(t), abs=1e-5)


def test_units_spread_over_the_lanes_move_as_those_in_rows():
    """Without noise the two layouts must agree. 611 units leave spare lanes in the last row."""
    equations = "dx/dt = x - x**3 + q/2 + theta*(S - x) + F + xi*0"
    spread = system(N=611, Omega=0.3, equations=equations)
    assert spread.alone
    a, b = (Ensemble(s, 0.1, 5).means(2, 4) for s in (spread, replace(spread, alone=None)))
    assert np.ptp(a, axis=0).min() > 0.1
    assert a == pytest.approx(b, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_run_of_hours(threads):
    helpers.gcbs("point", "--model", "full", "--N", 1, "--D", 0.2)  # compiles
    command = "point --model full --N 100000 --D 0.2 --Omega 0.001 --transient 0 --threads"
    script = "import sys; from gcbs.cli import main; print(flush=True); sys.exit(main())"
    arguments = [sys.executable, "-c", script, *command.split(), str(threads)]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as run:
        try:
            run.stdout.readline()
            time.sleep(3)
            run.send_signal(signal.SIGINT)
            assert run.wait(60) == 130  # a single period takes minutes
        finally:
            run.kill()


def test_a_disabled_compiler_is_named_in_one_line():
    done = helpers.gcbs(
        "switching", "--model", "full", "--N", 1, "--D", 1, env={"NUMBA_DISABLE_JIT": "1"}
    )
    assert done.returncode == 2 and done.stderr.count("\n") == 1
    assert "NUMBA_DISABLE_JIT" in done.stderr


@pytest.mark.parametrize("double", [False, True])
def test_a_step_in_parts_gives_the_same_numbers(double):
    """Only some processors take it so, and the test must not depend on which one runs it."""
    stated = "dx/dt = v; dv/dt = x - x**3 - v + theta*(S - x) + 0.1*q + F + xi + 0.2*x*xi_common"
    whole = helpers.system(N=8, Omega=1.0, equations=stated, calculus="ito")
    found = []
    for lanes in (LANES, LANES // 4):
        parameters = whole.stepper.parameters._replace(at_once=tracing.Fixed(lanes))
        own = replace(whole, stepper=replace(whole.stepper, parameters=parameters))
        found.append(Ensemble(own, 0.1, 1, double=double).means(1, 8))
    assert found[0].std(axis=1).min() > 0
    np.testing.assert_allclose(*found, atol=1e-12 if double else 1e-5)
