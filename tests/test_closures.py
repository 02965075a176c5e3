"""Closures of the user's equations: against references and the full system, and their refusals."""

import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import gcbs
from gcbs import GcbsError
from gcbs.cli import main
from gcbs.outputs import registry
from gcbs.physics import expression
from tests.helpers import ROOT, error, z

ROWS = pd.read_csv(ROOT / "tests/reference/closures.csv").fillna({"calculus": ""})
KEYS = ["model", "equations", "calculus", "N", "D", "theta", "A", "Omega", "waveform"]
QUIET = {"threads": 1, "progress": False}
INERTIAL = "dx/dt = v; dv/dt = x - x**3 - v + 2*(S - x) + F + xi"
EXCITABLE = "dx/dt = (x - x**3/3 - y + theta*(S - x))/eps; dy/dt = x + a + F + xi"
# Order 2 is exact for these, also in an observable that holds their variance.
LINEAR = {
    "equations": "dx/dt = 0.5*y - x + 0.3*(S - x) + 0.4*q + F + xi + 0.3*xi_common; "
    "dy/dt = 0.2*mean(y) - 2*y - x + xi2 + 0.5*q*xi_common",
    "observable": "S + mean(x**2)",
    "N": 8,
    "D": 0.3,
}


def references(command):
    """Each point's keywords, and its rows by quantity."""
    for values, rows in ROWS[ROWS.command == command].groupby(KEYS, sort=False):
        keys = {key: value for key, value in zip(KEYS, values, strict=True) if value != ""}
        yield pytest.param(keys, rows.set_index("quantity"), id=f"{keys['model']}-{rows.index[0]}")


def assert_alike(closed, full, *quantities):
    assert closed["status"] == full["status"] == "ok"
    for name in quantities:
        errors = (np.hypot(row[f"{name}_err"], row[f"{name}_step_err"]) for row in (closed, full))
        assert np.all(abs(closed[name] - full[name]) < 4.5 * np.hypot(*errors)), name


def both(function, model="cumulant2", **keys):
    return [function(own, **keys, **QUIET) for own in (model, "full")]


@pytest.mark.parametrize("keys, rows", list(references("point")))
def test_a_closure_meets_its_reference(keys, rows):
    found = gcbs.simulate(**keys, target_error=0.015, **QUIET)
    assert found["status"] == "ok"
    for name, row in rows.iterrows():
        allowed = 4 * math.hypot(error(found, name), row.value_err) + 0.01 * row.value
        assert abs(found[name] - row.value) < allowed


def test_order_two_is_the_full_system_for_linear_units():
    drive = {"A": 0.3, "Omega": 0.5, "waveform": "sine", "target_error": 0.01}
    assert_alike(*both(gcbs.simulate, **LINEAR, **drive), "Q_u", "Q_l", "phase_lag")
    assert_alike(*both(gcbs.average, **LINEAR, A=0, target_error=0.01), "mean", "variance")


def test_it_follows_them_from_a_spread_start_that_nothing_confines():
    growing = LINEAR | {"equations": LINEAR["equations"].replace("0.5*y - x", "0.5*y + 0.6*x")}
    start = {"x": "normal(1, 0.5)", "y": "uniform(-1, 1)"}
    closed, full = both(gcbs.evolution, **growing, A=0, start=start, until=2, target_error=0.02)
    assert_alike(closed, full, "mean", "variance")
    assert closed["variance"][0] > 0.1 and closed["mean"][-1] > 2 * closed["mean"][0]


def test_it_has_their_passages():
    assert_alike(*both(gcbs.escape, **LINEAR, A=0, start={"x": 0, "y": 0}, threshold=1), "time")
    assert_alike(*both(gcbs.switching, **LINEAR, A=0, levels=[0.1, 0.8]), "rate")


@pytest.mark.slow
@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
def test_one_unit_is_its_own_closure_under_any_noise(calculus):
    noisy = "dx/dt = v; dv/dt = x - x**3 - v + F + (1 + 0.5*S)*xi + 0.7*v*xi_common"
    keys = {"equations": noisy, "calculus": calculus, "N": 1, "D": 0.2, "A": 0}
    found = both(gcbs.average, **keys, observable="mean(v**2)", target_error=0.03)
    assert_alike(*found, "mean", "variance")


@pytest.mark.slow
def test_rare_hops_are_split_and_other_lasting_states_are_found():
    closed, full = both(gcbs.switching, equations=INERTIAL, N=30, D=0.3, A=0, target_error=0.1)
    assert closed["method"] == "splitting" and abs(z(closed, "rate", full["rate"])) < 6

    resonator = "dx/dt = v; dv/dt = -0.1*v - x - x**3 + mean(v) - v + F + xi"
    drive = {"A": 0.6, "Omega": 1.6, "waveform": "sine", "observable": "mean(x**2)"}
    row = gcbs.average("cumulant2", 10, 0.001, equations=resonator, **drive, **QUIET)
    assert row["status"] == "unresolved" and "several states last" in row["note"]


def test_a_trajectory_of_many_units_is_that_of_their_closure():
    keys = {"equations": INERTIAL, "N": 2000, "D": 0.1, "A": 0.6, "Omega": 0.2, "start": 2}
    closed, full = (gcbs.trajectory(model, **keys, periods=1) for model in ("cumulant2", "full"))
    assert closed.S[0] == pytest.approx(2, abs=0.01) and abs(closed.S - full.S).max() < 0.1


def test_a_power_about_a_distant_origin_keeps_its_digits():
    quintic = "dx/dt = 20 - x - (x - 20)**5 + 0.3*(x - 20)**4 + S - x + xi"
    found = both(gcbs.average, equations=quintic, N=30, D=0.05, A=0, target_error=0.01)
    assert_alike(*found, "mean", "variance")


def test_a_closure_that_loses_positivity_says_so():
    row = gcbs.simulate("cumulant2", 2, 0.2, equations=INERTIAL, A=0.2, Omega=0.2, **QUIET)
    assert row["status"] == "diverged" and "blew up" in row["note"] and math.isnan(row["Q_u"])


@pytest.mark.parametrize(
    "order, equations, words",
    [
        (2, "dx/dt = -x + 2*tanh(x - S) + xi", "tanh(x - S) is not a polynomial in x"),
        (2, "dx/dt = -x + 1/(1 + x**2) + xi", "1/(1 + x**2) is not a polynomial in x"),
        (2, "dx/dt = -x**1.5 + xi", "x**1.5 is not a polynomial in x"),
        (2, "dx/dt = -x*exp(q) + xi", "exp(q) is not a polynomial in q"),
        (2, "dx/dt = -x + mean(abs(x)) + xi", "abs(x) is not a polynomial in x"),
        (2, "dx/dt = -x**101 + xi", "x**101 has a power above the limit of 32"),
        (8, INERTIAL, "44 moments, and the limit is 35"),
        (4, "dx/dt = (1 + x + y + z)**15 + xi; dy/dt = -y; dz/dt = -z", "terms"),
    ],
)
def test_a_refusal_names_the_term_or_the_count(order, equations, words):
    with pytest.raises(GcbsError, match=re.escape(words)):
        gcbs.simulate(f"cumulant{order}", 10, 0.2, equations=equations)
    with pytest.raises(GcbsError, match=re.escape(words)):
        gcbs.derive(order, equations=equations)


@pytest.mark.parametrize(
    "equations, models",
    [
        (None, ["gaussian", "third", *(f"cumulant{order}" for order in range(2, 9))]),
        (INERTIAL, [f"cumulant{order}" for order in range(2, 8)]),
        (INERTIAL + "; dy/dt = v - y; dz/dt = y - z", ["cumulant2", "cumulant3"]),
    ],
)
def test_a_comparison_has_the_closures_that_its_equations_allow(equations, models):
    config = registry.validate({"closures": {"a": {"N": 10, "D": 0.2, "equations": equations}}})
    assert config.entries["a"].models == ["full", *models]


# N = ∞


@pytest.mark.parametrize("keys, rows", [*references("exact"), *references("average")])
def test_a_limit_meets_its_reference(keys, rows):
    function = getattr(gcbs, rows.command.iloc[0])
    found = function(**keys | {"N": 1})
    assert found["status"] == "ok"
    for name, row in rows.iterrows():
        assert np.ravel(found[name]) == pytest.approx([row.value], rel=3e-3)


def test_the_period_of_an_oscillation_holds_its_spike_and_its_small_swing():
    """S crosses its mean twice in a period, as the equations of order 2 show when integrated."""

    def rate(t, u):
        S, Y, xx, xy, yy = u
        slope = 0.5 - S**2 - xx
        of_x = [S - S**3 / 3 - S * xx - Y, 2 * (slope * xx - xy), slope * xy - yy + 0.1 * xx]
        return [10 * of_x[0], S + 1.05, 10 * of_x[1], 10 * of_x[2], 2 * xy + 0.06]

    def crossing(t, u):
        return u[0] + 1.05

    crossing.direction = 1
    run = solve_ivp(rate, (0, 100), [-1, -0.6, 0.01, 0, 0.01], "LSODA", events=crossing, rtol=1e-8)
    short, long = sorted(np.diff(run.t_events[0][-3:]))
    keys = {"equations": EXCITABLE, "parameters": {"eps": 0.1, "a": 1.05}, "D": 0.03, "A": 0}
    found = gcbs.average("mean_field_cumulant2", **keys)
    assert long > 1.9 * short and found["cycle_period"] == pytest.approx([short + long], rel=1e-3)
    assert found["status"] == "ok" and "holds 2 swings" in found["note"]


def test_the_gaussian_limit_has_its_known_transitions():
    """The symmetric state turns stable at D = 1/6, and the ordered ones end at (2 + θ)²/24."""
    table = gcbs.averages("mean_field_cumulant2", D=[0.1, 0.2, 0.3], A=0, **QUIET)
    found = table.query("curve == 'transition'").set_index("transition").D
    assert found.to_dict() == pytest.approx({"pitchfork": 1 / 6, "fold": 2.5**2 / 24}, rel=1e-5)


def test_the_limit_follows_many_units_from_a_spread_start():
    """Order 2 is exact here. The variance holds the start's scatter at each q, and the noise."""
    keys = {
        "equations": "dx/dt = 0.2*x + 0.3*q + y + S - x + x*xi; dy/dt = -y + xi2",
        "calculus": "ito",
        "observable": "S + mean(x*q)",
        "start": {"x": "uniform(0, 2)", "y": "normal(1, 0.5)"},
    }
    times = {"N": 400, "D": 0.1, "A": 0, "until": 2, "times": 8, "target_error": 0.02}
    limit, full = both(gcbs.evolution, "mean_field_cumulant2", **keys, **times)
    assert_alike(limit, full, "variance")
    assert limit["mean"] == pytest.approx(full["mean"], rel=0.01)


def test_the_limits_spectrum_of_linear_units_is_that_of_their_mean():
    equations = "dx/dt = v; dv/dt = -x - v + 3*(S - x) + F + xi"
    found = gcbs.spectrum("mean_field_cumulant2", 1, 0.2, equations=equations, A=0, **QUIET)
    omega = found["omega"]
    expected = 2 * 0.2 / math.pi / ((1 - omega**2) ** 2 + omega**2)
    assert found["status"] == "ok" and found["P"] == pytest.approx(expected, rel=3e-3)


def test_a_limit_without_isolated_states_or_with_a_common_noise_says_so():
    row = gcbs.average("mean_field_cumulant2", D=0.1, A=0, equations="dx/dt = S - x + xi")
    assert row["status"] == "unresolved" and "a whole range of states" in row["note"]
    with pytest.raises(GcbsError, match="common noise"):
        gcbs.exact("mean_field_cumulant2", **LINEAR)


# gcbs derive


def test_the_printed_equations_are_those_of_the_literature():
    """Order 2 of FitzHugh-Nagumo units, as it is derived by hand."""
    text = gcbs.derive(2, equations=EXCITABLE).replace("mean(y)", "Y")
    sides = dict(re.findall(r"^ +(\S+) = (.+)$", text, re.MULTILINE))
    names = ["S", "Y", "M_xx", "M_xy", "M_yy", "eps", "theta", "a", "F", "D", "N"]
    at = dict(zip(names, np.random.default_rng(0).uniform(0.5, 2, len(names)), strict=True))
    S, Y, xx, xy, yy, eps, theta, a, F, D, N = at.values()
    at |= {"eta_y": 0.1, "eta_xy": 0.2, "eta_yy": 0.3}
    slope = 1 - theta - S**2 - xx
    expected = {
        "M_xxxx": 3 * xx**2,
        "M_xxxy": 3 * xx * xy,
        "dS/dt": (S - S**3 / 3 - S * xx - Y) / eps,
        "dY/dt": S + a + F + 0.1,
        "dM_xx/dt": 2 * (slope * xx - xy) / eps,
        "dM_xy/dt": (slope * xy - yy) / eps + xx + 0.2,
        "dM_yy/dt": 2 * xy + 2 * D * (1 - 1 / N) + 0.3,
        **{"C[y,y]": 1, "C[xy,xy]": xx, "C[xy,yy]": 2 * xy, "C[yy,yy]": 4 * yy},
    }
    for left, value in expected.items():
        at[left] = expression.evaluate(expression.parse(sides[left]), at)
        assert at[left] == pytest.approx(value), left
    assert sum(left.startswith("C[") for left in sides) == 4


def test_the_command_prints_text_or_a_latex_document(capsys):
    common = "dx/dt = -k_1*x**p + xi + 0.5*x*xi_common"
    options = ["derive", "--order", "2", "--equations", common, "--calculus", "ito"]
    assert main(options) == 2
    assert "p is an exponent, and so needs a value" in capsys.readouterr().err

    assert main([*options, "--parameter", "p=1"]) == 0
    assert "dS/dt = -k_1*S + eta_1 + 0.5*S*xi_common\n" in capsys.readouterr().out

    assert main([*options, "--parameter", "p=3", "--latex", "--json"]) == 0
    latex = json.loads(capsys.readouterr().out)["text"]
    assert latex.startswith(r"\documentclass") and latex.isascii() and "*x" not in latex
    assert latex.count("{") == latex.count("}") and latex.count(r"\left") == latex.count(r"\right")
    assert r"M_{4} &= 3\,M_{2}^{2}" in latex


def test_a_users_name_keeps_its_meaning_beside_the_moments():
    text = gcbs.derive(2, equations="dx/dt = -M_2*x + xi")
    assert "dM'_2/dt = 2*D*(1 - 1/N) - 2*M_2*M'_2 + eta_2" in text
