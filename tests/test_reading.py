"""Equations as papers print them: read as meant, or refused with the way to write them."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import dblquad

import gcbs
from gcbs import GcbsError
from gcbs.config import stated
from gcbs.figures import labels
from gcbs.physics import equations
from gcbs.physics.expression import evaluate, parse
from tests.helpers import point, z

TERMS = ["dx/dt", "2*dx/dt", "dx/dt/b", "(b + x)*dx/dt", "b*(x - dx/dt)", "(b - x)", "x**3", "F"]
SIDES = st.lists(st.tuples(st.sampled_from("+-"), st.sampled_from(TERMS)), min_size=1, max_size=4)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(SIDES, SIDES)
def test_the_derivative_that_is_read_satisfies_the_equation(left, right):
    left, right = (" ".join(map(" ".join, terms)).removeprefix("+") for terms in (left, right))
    at = {"x": 0.37, "b": 1.9, "F": 0.23, "xi": -0.61}

    def misfit(velocity):
        return evaluate(parse(f"{left} - ({right} + xi)"), at | {"dx/dt": velocity})

    if misfit(1.0) == pytest.approx(misfit(0.0)):  # The derivative is absent, or it cancels.
        with pytest.raises(GcbsError):
            equations.parse(f"{left} = {right} + xi")
        return
    found = equations.parse(f"{left} = {right} + xi")
    velocity = evaluate(found.drifts[0], at) + evaluate(found.coefficients[0][0], at) * at["xi"]
    assert misfit(velocity) == pytest.approx(0, abs=1e-10)
    assert equations.parse(found.text) == found


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("(y - x) + 2*dy/dt = F; dx/dt = xi", "dy/dt = (F - (y - x))/2; dx/dt = xi"),
        ("v = dx/dt; m*dv/dt + v = xi", "dx/dt = v; dv/dt = (xi - v)/m"),
        ("ẋ₁ = x₁ − x₁³ + ξ(t),", "dx1/dt = x1 - x1**3 + xi"),
        ("θ̇ = ω − sin(θ) + ξ.", "dtheta/dt = omega - sin(theta) + xi"),
        ("𝑑𝑥/𝑑𝑡 = −𝛼\N{INVISIBLE TIMES}𝑥 + 𝜉\N{ZERO WIDTH SPACE}", "dx/dt = -alpha*x + xi"),
        (
            "∂x/∂t = [⟨x⟩ -\n x]*exp{-|x|} + √(2)*ξ",
            "dx/dt = (mean(x) - x)*exp(-abs(x)) + sqrt(2)*xi",
        ),
        ("dxᵢ/dt = -xᵢ + ξ", "dx_i/dt = -x_i + xi"),
        ("y(t) := x^½ + x²⁻¹; dx/dt = xi - y", "y = x**(1/2) + x**(2 - 1); dx/dt = xi - y"),
    ],
)
def test_an_equation_is_read_as_meant(typed, meant):
    assert stated.equations(typed) == meant


def test_a_factor_before_the_derivative_keeps_the_spelling_of_stored_results():
    assert stated.equations("a*(b + 1)*dx/dt = xi - x") == "dx/dt = (xi - x)/(a*(b + 1))"


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("|S|", "abs(S)"),
        ("||S| - 1|", "abs(abs(S) - 1)"),
        ("<x^2>", "mean(x**2)"),
        ("⟨x²⟩ − ⟨|x|⟩²", "mean(x**2) - mean(abs(x))**2"),
        ("<ẋ²>", "mean((dx/dt)**2)"),
    ],
)
def test_an_observable_is_read_as_meant(typed, meant):
    assert stated.observable(typed) == stated.observable(meant) == meant


@pytest.mark.parametrize(
    "typed, meant",
    [
        ("−1", -1),
        ("– 1.5", -1.5),
        ("1e−3", 1e-3),
        ("−2.5 × 10⁻³", -2.5e-3),
        ("10^3", 1000),
        ("θ=−65 h=0.6", {"theta": -65, "h": 0.6}),
    ],
)
def test_a_number_is_read_as_meant(typed, meant):
    assert stated.start(typed) == meant


@pytest.mark.parametrize(
    "text, words",
    [
        ("1/dx/dt = xi", "not linear in dx/dt"),
        ("(dx/dt)^2 = xi", "not linear in dx/dt"),
        ("dx/dt = dx/dt + xi", "cancels"),
        ("dx/dt = -x + mean(dx/dt) + xi", "can be observed, but"),
        ("V = mean(dx/dt); dx/dt = V - x + xi", "can be observed, but"),
        ("d/dt x*y = xi", "of one variable: dx/dt"),
        ("mẍ + γẋ = ξ", "two equations: dx/dt = v"),
        ("dX_t = -X_t dt + σ dW_t", "dX_t/dt = f"),
        ("dx = -x*dt + dW", "dx/dt = f"),
        ("dx/dt = -x + S(t - 100) + xi", "no delays.*another model"),
        ("dx/dt = -x + F(t - 1) + xi", "Shift the waveform"),
        ("dx/dt = -x + A*cos(Omega*t) + xi", "write F, and set waveform"),
        ("dx/dt = -sin x + xi", r"as in sin\(x\)"),
        ("dx/dt = -sin²(x) + xi", r"sin\(x\)\*\*2"),
        ("dx/dt = -x²^1.5 + xi", "needs brackets"),
        ("dx/dt = x - x3 + xi", r"x\*\*3"),
        ("dx/dt = -thetax + xi", r"theta\*x"),
        ("dx/dt = θ⟨x⟩ - x + xi", r"needs its \*"),
        ("dx/dt = e^(-x) + xi", r"exp\(x\)"),
        ("dx/dt = -dV/dx + xi", "write out a force"),
        ("dx/dt = -V′(x) + xi", "write out a force"),
        ("dx/dt = (x < 0) - x + xi", r"Write step\("),
        ("dx/dt = ∑_j x_j + xi", r"N\*mean"),
        ("dx/dt = -xⁿ + xi", "'ⁿ' has no meaning"),
        ("dx/dt = -𝒟*x + xi", "'𝒟' has no meaning"),
        (r"\dot{x} = -x + \xi", "LaTeX"),
        ("dx/dt = -x + xi  (12)", "equation's number"),
        ("dx/dt = -x + xi; x(0) = 1", "key start"),
        ("f(x) = x; dx/dt = -f(x) + xi", "without arguments"),
        ("dN/dt = N*(1 - N) + xi", "rename.*N1"),
        ("dxi/dt = xi - xi^3", "Drop an index i"),
        ("theta = 1; dx/dt = -theta*x + xi", "key of its own"),
    ],
)
def test_a_refusal_gives_the_way_to_write_it(text, words):
    with pytest.raises(GcbsError, match=words):
        point(equations=text)


@pytest.mark.parametrize("name", ["theta", "phase"])
def test_the_name_of_an_angle_changes_nothing(name):
    def row(x):
        return gcbs.average(
            "full",
            3,
            0.5,
            equations=f"d{x}/dt = 0.4 + mean(sin({x}))*cos({x}) - sin({x}) + xi",
            observable=f"mean(cos({x}))",
            angles=x,
            start={x: 1},
            target_error=0.02,
        )

    found = row(name)
    expected = row("x")
    assert found["status"] == "ok"
    assert abs(z(found, "mean", expected["mean"], expected["mean_err"])) < 4


def test_a_heading_tells_a_variable_from_the_phase_of_the_drive():
    stating = point(equations="dphase/dt = F - phase + xi", waveform="sin(phase)")
    (equation,), phrases = labels.heading(pd.DataFrame([stating.columns]))
    assert "Omega" not in equation
    assert r"\Omega t" in phrases[-1]


def test_the_coupling_is_no_axis_where_theta_is_a_variable():
    with pytest.raises(GcbsError, match="theta is a list, but"):
        gcbs.sweep("full", N=1, D=0.2, theta=[0, 1], equations="dtheta/dt = -theta + xi")


@pytest.mark.parametrize(
    "calculus, drift",
    [("stratonovich", ""), ("ito", "- D*0.64*(1.5 + cos(x))*sin(x)")],
)
def test_the_mean_velocity_is_that_of_the_stationary_flux(calculus, drift):
    """Both state one process. In u = ∫ dx/g its noise is additive, and its flux an integral."""
    D = 0.5
    a = math.sqrt(1.5**2 - 1)

    # With g = 0.8 (1.5 + cos x), du/dt = 0.3 + sin(0.8 a u) + xi, and a turn is 2π/(0.8 a) in u.
    def potential(u):
        return -0.3 * u + math.cos(0.8 * a * u) / (0.8 * a)

    turn = 2 * math.pi / (0.8 * a)
    weight, _ = dblquad(
        lambda s, u: math.exp((potential(u + s) - potential(u)) / D), 0, turn, 0, turn
    )
    expected = 2 * math.pi * D * (1 - math.exp(-0.3 * turn / D)) / weight
    # sin(0.8 a u) is a sin(x)/(1.5 + cos x).
    text = f"dx/dt = 0.8*((1.5 + cos(x))*(0.3 + xi) + a*sin(x)) {drift}"
    keys = {"equations": text, "parameters": {"a": a}, "calculus": calculus, "angles": "x"}
    row = gcbs.average("full", 1, D, A=0, observable="mean(dx/dt)", target_error=0.005, **keys)
    assert row["status"] == "ok" and row["mean_err"] < 0.05 * expected
    assert abs(z(row, "mean", expected)) < 4


@pytest.mark.parametrize(
    "text, observable, meant",
    [
        ("dx/dt = S - x**3 + F + xi", "dS/dt", "S - mean(x**3) + F"),
        ("dx/dt = -x + q + xi", "F*mean(q*dx/dt)", "F*mean(q*q - q*x)"),
        ("dx/dt = v; dv/dt = -x - v + xi", "mean(x*dx/dt + (dx/dt)**2)", "mean(x*v + v**2)"),
        ("V = <dx/dt>; dx/dt = -x + x**2*xi", "2*V", "2*mean(-x + 2*D*x**3)"),
        ("dx/dt = -x + S*xi", "mean(dx/dt)", "-S + D*S/N"),
        ("dx/dt = -x + S*xi_common", "mean(dx/dt)", "-S + D*S"),
    ],
)
def test_a_derivative_is_observed_as_itos_drift(text, observable, meant):
    units = np.random.default_rng(0).normal(size=(10, text.count("/dt ="), 3))
    found, expected = (
        point(equations=text, observable=seen, calculus="stratonovich").dynamics.observed(
            units, 0.3
        )
        for seen in (observable, meant)
    )
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "text, observable, words",
    [
        ("dx/dt = -x + xi", "dx/dt", r"write mean\(dx/dt\)"),
        ("dx/dt = -x + xi", "mean(dy/dt)", "the variables are x"),
        ("dx/dt = -x + xi", "mean(x*dx/dt)", "holds white noise"),
        ("dx/dt = -x + xi", "mean((dx/dt)**2)", "holds white noise"),
        ("dx/dt = -x + xi", "S*mean(dx/dt)", "holds white noise"),
        ("dx/dt = -x + xi", "|<dx/dt>|", "holds white noise"),
        ("dx/dt = 2 + xi", "mean(dx/dt)", "is 2 in every state"),
        ("dx/dt = sin(S - x) + xi", "mean(dx/dt)", "mean of a drift.*only be factors"),
    ],
)
def test_a_derivative_that_cannot_be_observed_is_refused(text, observable, words):
    with pytest.raises(GcbsError, match=words):
        point(equations=text, observable=observable)
