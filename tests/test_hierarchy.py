"""The derivation of closures: against the paper, against Itô's rule, and as kernels."""

import itertools
import math

import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

from gcbs import GcbsError
from gcbs.kernels import LANES, tracing
from gcbs.kernels.closures import translate
from gcbs.kernels.lanes import Stacks
from gcbs.kernels.schemes import Triangle
from gcbs.models.closures import gaussian, scheme, start, third
from gcbs.models.closures.start import gaussian_state
from gcbs.models.closures.threshold import hierarchy, static_threshold
from gcbs.models.ensemble import memory
from gcbs.physics import equations
from gcbs.physics.closure import STRENGTH, derive, of_point
from gcbs.physics.expression import evaluate
from gcbs.physics.moments import Moments, is_moment, name_of, powers_of
from tests.helpers import point

PAPER = equations.parse(equations.PAPER)
ORDERS = range(2, 9)


def exactly(polynomial):
    """The same in SymPy, if its factors are names."""
    return sympy.Add(
        *(
            sympy.Rational(number) * sympy.Mul(*(sympy.Symbol(name) ** k for name, k in monomial))
            for monomial, number in polynomial.terms.items()
        )
    )


def closed(closure, polynomial):
    found = exactly(polynomial)
    for name, value in reversed(closure.definitions.items()):
        found = found.xreplace({sympy.Symbol(name): exactly(value)})
    return found


def closed_by_bell(order, top):
    """M_0 … M_top where the cumulants end at this order, from their generating function."""
    M = [1, 0, *(sympy.Symbol(f"M[{k}]") for k in range(2, order + 1))]
    K = [0]

    def moment(k, cumulants):
        padded = [*cumulants, *[0] * k]
        return sum(sympy.bell(k, parts, padded[: k - parts + 1]) for parts in range(1, k + 1))

    for k in range(2, order + 1):
        K.append(sympy.expand(M[k] - moment(k, K)))
    return M + [sympy.expand(moment(k, K)) for k in range(order + 1, top + 1)]


@pytest.mark.parametrize("order", ORDERS)
def test_the_papers_equations_give_its_corrected_hierarchy(order):
    S, F, theta, N = sympy.symbols("S F theta N")
    D = sympy.Symbol(STRENGTH)
    M = closed_by_bell(order, max(order + 2, 2 * order - 2))
    drifts = [S - S**3 - 3 * S * M[2] - M[3] + F]
    for k in range(2, order + 1):
        diffusion = (k - 1) * D * (1 - 1 / N) * M[k - 2]  # The paper omits M_(k-2).
        relaxing = (1 - 3 * S**2 - theta) * M[k] - M[k + 2] - 3 * S * M[k + 1]
        drifts.append(k * (relaxing + (M[3] + 3 * S * M[2]) * M[k - 1] + diffusion))

    closure = derive(PAPER, None, order, {})
    for found, expected in zip(closure.drifts, drifts, strict=True):
        assert sympy.expand(closed(closure, found) - expected) == 0
    for k, l in itertools.combinations_with_replacement(range(1, order + 1), 2):
        expected = k * l * (M[k + l - 2] - M[k - 1] * M[l - 1]) if k > 1 else int(l == 1)
        assert sympy.expand(closed(closure, closure.covariance[l - 1][k - 1]) - expected) == 0
    assert not closure.common


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_any_equations_follow_itos_rule_for_all_units_together(calculus):
    """Before closing, the moments' equations are exact. SymPy knows only the 2N variables."""
    text = """dx/dt = x - x**2*y + b*q*y + tanh(S)*mean(x*y) + F + (1 + x*S)*xi + q*y*xi_common
              dy/dt = x/b - y**3 + y*xi + mean(y**2)*xi2 + exp(S)*x**2*xi_common"""
    N, D, b, F = 3, 0.3, 0.7, 0.2
    x, y = (np.array(sympy.symbols(f"{name}:{N}")) for name in "xy")
    q = np.array([-1.0, 0.0, 1.0])
    S, units = x.sum() / N, sympy.Matrix([*x, *y])
    of_x = x - x**2 * y + b * q * y + sympy.tanh(S) * (x * y).sum() / N + F
    f = sympy.Matrix([*of_x, *(x / b - y**3)])
    own = [[*(one * (1 + x * S)), *(one * y)] for one in np.eye(N, dtype=int)]
    own += [[*[0] * N, *(one * (y**2).sum() / N)] for one in np.eye(N, dtype=int)]
    noises = [*map(sympy.Matrix, own), sympy.Matrix([*(q * y), *(sympy.exp(S) * x**2)])]
    if calculus == "stratonovich":
        f += D * sum((g.jacobian(units) * g for g in noises), sympy.zeros(2 * N, 1))
    at = np.random.default_rng(0).normal(0.4, 0.6, 2 * N)

    def value(expression):
        return np.array(sympy.lambdify(units, expression)(*at), float)

    def moment(powers):
        i, j, k = powers
        return ((x - S) ** i * (y - y.sum() / N) ** j * q**k).sum() / N

    closure = derive(equations.parse(text), calculus, 3, {})
    state = sympy.Matrix([S, y.sum() / N, *map(moment, closure.moments.central)])
    gradient = state.jacobian(units)
    hessians = np.array([value(gradient.diff(u)) for u in units])
    g = value(sympy.Matrix.hstack(*noises))
    drifts = value(gradient) @ value(f)[:, 0] + D * np.einsum("amb,ak,bk->m", hessians, g, g)
    kicks = value(gradient) @ g

    X, Y = at.reshape(2, N)
    known = {"N": N, "D": D, STRENGTH: D, "b": b, "F": F, "S": X.mean()}

    def found(polynomial):
        for name in polynomial.names - {*known}:
            if is_moment(name):
                i, j, k = powers_of(name)
                known[name] = np.mean((X - X.mean()) ** i * (Y - Y.mean()) ** j * q**k)
            else:
                (term,) = closure.equations.means_in(name).values()
                known[name] = np.mean(evaluate(term, {"x": X, "y": Y, "q": q}))
        return evaluate(polynomial.tree(is_moment), known)

    assert list(map(found, closure.drifts)) == pytest.approx(drifts)
    assert list(map(found, closure.common[0])) == pytest.approx(kicks[:, -1])
    covariance = N * kicks[:, :-1] @ kicks[:, :-1].T
    triangle = [found(entry) for row in closure.covariance for entry in row]
    assert triangle == pytest.approx(covariance[np.tril_indices(len(state))])
    for name in ("mean(x*y)", "mean(y**2)"):
        assert found(closure.definitions[name]) == pytest.approx(known[name])


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_closing_sets_the_higher_joint_cumulants_to_zero(order):
    top, moments = 8, Moments(("x", "y"), False, order)
    _, s, t = sympy.ring("s, t", sympy.QQ)
    rng = np.random.default_rng(order)
    logarithm = sum(int(rng.integers(1, 9)) * s**i * t**j for i, j in moments.central)
    generating = sum(logarithm**k / math.factorial(k) for k in range(top // 2 + 1))

    def true(powers):
        return generating.get(powers, 0) * math.prod(map(math.factorial, powers))

    def value(name):
        if (closing := moments.closing(name)) is None:
            return true(powers_of(name))
        terms = closing.terms.items()
        return sum(c * math.prod(value(n) ** k for n, k in monomial) for monomial, c in terms)

    for powers in itertools.product(range(top + 1), repeat=2):
        if order < sum(powers) <= top:
            assert value(name_of(powers)) == true(powers)


def both_third_orders(x, printed, derived, out):
    state = Stacks(x, 0, 3)[0]
    ways = (third.noise, third.drift, printed), (scheme.noise, derived.closure.drift, derived)
    for k, (noise, drift, p) in enumerate(ways):
        b = Triangle(2)
        noise(state, p, b)
        Stacks(out[k], 0, 6)[0] = [*drift(state, 0.3, p), b[0, 0], b[1, 0], b[1, 1]]


def test_order_three_without_the_factor_is_the_papers():
    rng = np.random.default_rng(3)
    K2 = rng.uniform(0.05, 0.5, LANES)
    x = np.array([rng.normal(size=LANES), K2, rng.uniform(-1, 1, LANES) * np.sqrt(2 * K2**3)])
    out = np.zeros((2, 6, LANES))
    functions = translate(derive(PAPER, None, 3, {}), {"N": math.inf, "theta": 0.5})
    derived = scheme.Parameters(*functions, math.inf, 0.2)
    tracing.run(both_third_orders, x, start.Parameters(math.inf, 0.2, 0.5), derived, out)
    assert out[1] == pytest.approx(out[0]) and out.all()


def one_step(own, p):
    scheme.step(own.state, own.work, own.noise, p, 0.01, (0.1, 0.1, 0.1))


def test_a_covariance_in_loops_gives_the_step_of_one_that_is_written_out():
    closed = point("cumulant5", N=10)
    stepper = scheme.stepper(of_point(closed), closed.dynamics)
    first = np.outer([1, *gaussian_state(1, 0.2, 0.5, 5)], np.ones(LANES))
    ends = []
    for size in (tracing.Fixed(4), 4):
        rng = np.random.default_rng(0)
        own = memory(stepper, first, np.float64, rng)
        own.noise[:] = rng.normal(size=own.noise.shape)
        tracing.run(one_step, own, stepper.parameters._replace(size=size))
        ends.append(own.state)
    assert ends[1] == pytest.approx(ends[0], rel=1e-6) and (ends[0].std(axis=1) > 0).all()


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
        closed = hierarchy(0.5, order)._replace(D=D)

        def rate(t, x):
            return closed.drift(x, -0.3 * min(t / 2000, 1))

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
        start.system(point("gaussian"), biased_step, order=2, noises=1, finer=2)
