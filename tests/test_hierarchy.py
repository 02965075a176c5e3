import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from gcbs import GcbsError
from gcbs.kernels import LANES, tracing
from gcbs.kernels.lanes import Stacks
from gcbs.models.closures import cumulant, gaussian, hierarchy, start, third
from gcbs.models.closures.start import Parameters, gaussian_state
from gcbs.models.closures.threshold import static_threshold
from tests.helpers import point


@pytest.mark.parametrize("order", range(2, 7))
def test_drift_and_covariance_follow_from_itos_rule(order):
    N, D, theta, F = 7, 0.13, 0.8, 0.21
    x = sympy.symbols(f"x:{N}")
    at = dict(zip(x, np.random.default_rng(order).normal(0.4, 0.6, N), strict=True))
    S = sum(x) / N
    variables = [S] + [sum((xi - S) ** k for xi in x) / N for k in range(2, order + 1)]
    forces = [xi - xi**3 + theta * (S - xi) + F for xi in x]
    gradient = np.array([[float(v.diff(xi).xreplace(at)) for xi in x] for v in variables])
    laplacian = np.array([float(sum(v.diff(xi, 2) for xi in x).xreplace(at)) for v in variables])
    expected = gradient @ [float(f.xreplace(at)) for f in forces] + D * laplacian
    covariance = 2 * D * gradient @ gradient.T / (2 * D / N)

    units = np.array(list(at.values()))
    M = [np.mean((units - units.mean()) ** k) for k in range(2 * order + 1)]
    drift = hierarchy.drift(units.mean(), M, F, Parameters(N, D, theta, order))
    assert drift == pytest.approx(expected)
    assert covariance[0] == pytest.approx(np.eye(order)[0])  # η is independent of the rest
    triangle = np.concatenate(hierarchy.covariance(M, order))
    assert triangle == pytest.approx(covariance[1:, 1:][np.tril_indices(order - 1)])


@pytest.mark.parametrize("order", range(2, 9))
def test_closure_sets_the_higher_cumulants_to_zero(order):
    cumulants = np.append([0, 0], np.random.default_rng(order).uniform(0.1, 0.5, order - 1))
    factorials = np.array([math.factorial(k) for k in range(15)], float)
    log_generating = np.polynomial.Polynomial(cumulants / factorials[: order + 1])
    generating = sum(log_generating**j / math.factorial(j) for j in range(8))
    moments = generating.coef[:15] * factorials
    assert hierarchy.close([0.3, *moments[2 : order + 1]], 14) == pytest.approx(moments)


def both_third_orders(x, p, out):
    for k, closure in enumerate((third, cumulant)):
        state = Stacks(x, 0, 3)[0]
        Stacks(out[k], 0, 6)[0] = sum(closure.noise(state, p), closure.drift(state, 0.3, p))


def test_order_three_without_the_factor_is_the_papers():
    rng = np.random.default_rng(3)
    K2 = rng.uniform(0.05, 0.5, LANES)
    x = np.array([rng.normal(size=LANES), K2, rng.uniform(-1, 1, LANES) * np.sqrt(2 * K2**3)])
    out = np.zeros((2, 6, LANES))
    tracing.run(both_third_orders, x, Parameters(math.inf, 0.2, 0.5, tracing.Fixed(3)), out)
    assert out[1] == pytest.approx(out[0]) and out.all()


@pytest.mark.parametrize(
    "order, expected",
    list(zip(range(2, 8), [0.03459, 0.02592, 0.02238, 0.01979, 0.01755, 0.01557], strict=True)),
)
def test_static_thresholds(order, expected):
    assert static_threshold(0.3, 0.5, order) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("order", [3, 8])
def test_the_well_holds_below_the_threshold_and_not_above(order):
    """By integrating in time. At order 8 the well has two stable states, and the second decides."""
    threshold = static_threshold(0.3, 0.5, order)

    def final_S(D):
        p = Parameters(math.inf, D, 0.5, order)

        def rate(t, x):
            return hierarchy.drift(x[0], hierarchy.close(x, order + 2), -0.3 * min(t / 2000, 1), p)

        def escaped(t, x):
            return x[0] - 0.3

        escaped.terminal = True
        start = gaussian_state(1, D, 0.5, order)
        return solve_ivp(rate, (0, 2e4), start, "LSODA", events=escaped, rtol=1e-8, atol=1e-13).y[
            0, -1
        ]

    assert final_S(threshold - 2e-5) > 0.6
    assert final_S(threshold + 2e-5) < 0.31


def test_gaussian_critical_noise_is_the_known_fold():
    assert static_threshold(0, 0.5, 2) == pytest.approx((2 + 0.5) ** 2 / 24, abs=1e-7)


def biased_step(x, work, xi, p, dt, F):
    return gaussian.step(x, work, xi, p, dt, (F[0] + 1e-4, F[1] + 1e-4, F[2] + 1e-4))


def test_a_new_closure_without_the_symmetry_is_refused():
    with pytest.raises(GcbsError, match="not odd"):
        start.system(point("gaussian"), biased_step, order=2, noises=1, spread=0.2, finer=2)
