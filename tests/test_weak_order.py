"""The order of each scheme: of one step without sampling, and of a whole run."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
import sympy

from gcbs.kernels import LANES, noise, tracing
from gcbs.models import potentials as tabulated
from gcbs.models.closures import gaussian, third
from gcbs.models.closures import scheme as derived
from gcbs.models.closures import start as closure
from gcbs.models.ensemble import Ensemble
from gcbs.models.units.stepper import stepper
from gcbs.physics.closure import of_point
from gcbs.sampling import jackknife
from gcbs.sampling.response import chunk
from tests.helpers import point, system

N, D, THETA, F = 2, 0.05, 0.5, 0.3
X = x, y, z = sympy.symbols("x y z")
_RATE = 1 - 3 * x**2 - THETA
_GRID = np.linspace(0, 2, 200_001)
_UNITS = stepper(point(N=N, D=D).dynamics, N)
# What has the step, parameters, start, increments, and the drift and half covariance of the noise.
SCHEMES = {
    "units": (
        _UNITS,
        _UNITS.parameters,
        [0.6, -0.2],
        2,
        [u - u**3 + THETA * ((x + y) / 2 - u) + F for u in (x, y)],
        D * sympy.eye(2),
    ),
    "tabulated": (
        tabulated,
        tabulated.parameters(point(N=N, D=D), _GRID, _GRID**3 - _GRID),
        [0.6],
        1,
        [x - x**3 + F],
        D / N * sympy.eye(1),
    ),
    "gaussian": (
        gaussian,
        closure.Parameters(float(N), D, THETA),
        [0.6, 0.3],
        1,
        [x - x**3 - 3 * x * y + F, 2 * (_RATE * y - 3 * y**2 + D)],
        D / N * sympy.diag(1, 0),
    ),
    "ito": (
        third,
        closure.Parameters(float(N), D, THETA),
        [0.6, 0.3, 0.08],
        5,
        [
            x - x**3 - 3 * x * y - z + F,
            2 * (_RATE * y - 3 * x * z - 3 * y**2 + D),
            3 * (_RATE * z - 6 * x * y**2 - 9 * y * z),
        ],
        D / N * sympy.Matrix([[1, 0, 0], [0, 4 * y, 6 * z], [0, 6 * z, 18 * y**2]]),
    ),
}


def _multiplicative(calculus, N, equations, drift, columns):
    """Two variables in all, with the coefficients of each noise. Itô's term is found by SymPy."""
    made = stepper(point(N=N, D=D, equations=equations, calculus=calculus).dynamics, N)
    g = sympy.Matrix(columns).T
    term = sum((g[:, k].jacobian([x, y]) * g[:, k] for k in range(g.cols)), sympy.zeros(2, 1)) * D
    stratonovich = sympy.Matrix(drift) - term * int(calculus == "ito")
    return made, made.parameters, [0.6, -0.2], made.noises, list(stratonovich), (D * g * g.T, term)


_SLAVED = stepper(point(N=N, D=D).dynamics, N, slaved=True)
SCHEMES["units, by the stabler rule"] = (_SLAVED, _SLAVED.parameters, *SCHEMES["units"][2:])
_MEAN = (x + y) / 2
for _calculus in ("ito", "stratonovich"):
    # Neither pair of noises commutes.
    SCHEMES[f"units, two {_calculus} noises"] = _multiplicative(
        _calculus,
        1,
        "dx/dt = x - x**3 + F + y*xi + xi2; dy/dt = x - y + 2*x*xi2 + x*y*xi",
        [x - x**3 + F, x - y],
        [[y, x * y], [1, 2 * x]],
    )
    SCHEMES[f"units, linear {_calculus} noises"] = _multiplicative(
        _calculus,
        2,
        "dx/dt = x - x**3 + S + F + (1 - x)*xi + 3*x*xi2",
        [u - u**3 + _MEAN + F for u in (x, y)],
        [[1 - x, 0], [3 * x, 0], [0, 1 - y], [0, 3 * y]],
    )
    SCHEMES[f"units, {_calculus} noises with means"] = _multiplicative(
        _calculus,
        2,
        "dx/dt = -x + F + (1 + 3*x*S)*xi + 2*(S + x**2)*xi_common",
        [F - x, F - y],
        [[1 + 3 * x * _MEAN, 0], [0, 1 + 3 * y * _MEAN], [2 * (_MEAN + x**2), 2 * (_MEAN + y**2)]],
    )

# A closure of order 2 with the mean x and the variance y, under the noises u ξ and u² ξ_common.
_CLOSED = point(
    "cumulant2", N=N, D=D, equations="dx/dt = F - x + x*xi + x**2*xi_common", calculus="ito"
)
_DERIVED = derived.stepper(of_point(_CLOSED), _CLOSED.dynamics)
_OWN = sympy.Matrix([[x**2 + y, 4 * x * y], [4 * x * y, 4 * x**2 * y + 12 * y**2]])
_COMMON = sympy.Matrix([x**2 + y, 4 * x * y])
_SPREADING = (1 - 1 / N) * (x**2 + y) + 4 * x**2 * y + 2 * y**2
SCHEMES["derived, with two noises"] = (
    _DERIVED,
    _DERIVED.parameters,
    [0.6, 0.3],
    _DERIVED.noises,
    [F - x, 2 * D * _SPREADING - 2 * y],
    D / N * _OWN + D * _COMMON * _COMMON.T,
)


def _exact_series(f, drift, spread):
    """The coefficients of dt⁰ … dt³ in exp(-dt B/2) exp(dt (A + B)) exp(dt B/2) f.

    A generates the drift and B the noise. A step starts and ends in the middle of a kick, hence
    the outer factors, which cancel between steps.
    """

    spread, term = spread if isinstance(spread, tuple) else (spread, [])

    def B(g):
        pairs = itertools.product(range(len(drift)), repeat=2)
        carried = sum(g.diff(u) * rate for rate, u in zip(term, X, strict=False))
        return carried + sum(g.diff(X[i], X[j]) * spread[i, j] for i, j in pairs)

    def L(g):
        return B(g) + sum(g.diff(u) * rate for rate, u in zip(drift, X, strict=False))

    series = [sympy.Poly(term, *X) for term in (f, 0, 0, 0)]
    for operator, weight in ((B, 0.5), (L, 1), (B, -0.5)):
        before, series = series, [sympy.Poly(0, *X)] * 4
        for power, part in enumerate(before):
            for k in range(4 - power):
                series[power + k] += part * (weight**k / math.factorial(k))
                part = operator(part) if power + k < 3 else None
    return [term.as_expr() for term in series]


def _advance(step, state, work, xi, p, dt):
    step(state, work, xi, p, dt, (F, F, F))


@pytest.mark.parametrize("scheme", SCHEMES)
def test_one_step_has_weak_order_two(scheme):
    """The mean over every outcome of the increments, against the generator's expansion."""
    module, parameters, start, count, drift, spread = SCHEMES[scheme]
    variables, advance = X[: len(drift)], partial(tracing.run, _advance, module.step)
    has_row_of_S = scheme.startswith(("units", "derived"))
    mean_first = [start[0] if "two" in scheme else np.mean(start)] * has_row_of_S

    values = [-noise.LARGE, -noise.SMALL, noise.SMALL, noise.LARGE]
    xi = np.array(list(itertools.product(values, repeat=max(count, 3))))
    weight = np.where(abs(xi) > 1, noise.P_LARGE / 2, (1 - noise.P_LARGE) / 2).prod(axis=1)
    observable = (1 + sum((k + 1) * u for k, u in enumerate(variables))) ** 5
    at_start = dict(zip(variables, start, strict=False))
    series = [float(term.subs(at_start)) for term in _exact_series(observable, drift, spread)]

    steps, misses = np.array([8e-4, 4e-4, 2e-4]), []
    for dt in steps:
        ends = []
        for group in xi.reshape(-1, LANES, xi.shape[1]):
            state = np.outer(mean_first + start, np.ones(LANES))
            advance(state, np.zeros((7, 10, LANES)), group.T.copy(), parameters, float(dt))
            ends.append(state[-len(drift) :])
        mean = weight @ sympy.lambdify(variables, observable)(*np.hstack(ends))
        misses.append(abs(mean - np.polyval(series[::-1], dt)))
    # Errors of dt³ in each of 1/dt steps add up to dt².
    order = np.polyfit(np.log(steps), np.log(misses), 1)[0] - 1
    # In one case the coefficient of dt³ happens to be so small that the next term shows.
    assert order > 1.85 and (order < 2.15 or scheme == "units, stratonovich noises with means")


def _change_on_halving(model, steps):
    """The relative change of ⟨Z⟩ from a step to half of it, with the same noise."""
    schedule, Z = chunk.Schedule(1, 16), []
    for factor in (1, 0.5):
        dt = model.point.period / 2 / steps
        runs = (Ensemble(model, dt, seed, factor, paired=factor == 1) for seed in range(4))
        Z.append(np.concatenate([chunk.run(ensemble, schedule, 16)["Z"] for ensemble in runs]))
    change = ((Z[0] - Z[1]) / Z[1].mean()).real
    return change.mean(), jackknife.standard_error(change)


def test_the_bias_of_the_units_falls_as_the_fourth_power_at_usual_steps():
    model, steps = system("full", 100, 0.2, Omega=0.1), [140, 200, 280]
    change, error = np.array([_change_on_halving(model, n) for n in steps]).T
    assert (abs(change) > 5 * error).all()
    fit, cov = np.polyfit(
        -np.log(steps), np.log(abs(change)), 1, w=abs(change) / error, cov="unscaled"
    )
    assert (fit[0] - 4) / math.sqrt(cov[0, 0]) > -3
