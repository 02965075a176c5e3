"""Several noises, noise that depends on the state, means, angles, observables and starts."""

import csv
import json
import math
from functools import cache

import numpy as np
import pytest

import gcbs
from gcbs import GcbsError
from gcbs.models import registry
from gcbs.models.ensemble import Ensemble
from gcbs.survey import framing
from gcbs.workflow.study import Study
from tests import helpers
from tests.helpers import ROOT, assert_honest, error, new_study, point, z
from tests.passage_references import mean_time

SINE = {"waveform": "sine", "A": 0.3, "Omega": 0.1}
LINEAR = "dx/dt = -x + F + c*x*xi + xi2"
BISTABLE = "dx/dt = x - x**3 + theta*(S - x) + F + xi + 0.8*x*xi2"
PHASES = {
    "equations": "C = mean(cos(x)); Z = mean(sin(x)); "
    "dx/dt = 0.9 - sin(x) + F + theta*(Z*cos(x) - C*sin(x)) + xi",
    "angles": "x",
    "observable": "Z",
}
CLIMATE = {
    "equations": "dT/dt = 0.1018*(2.218*T - 339.647)*"
    "((1 + F)/(1 + 1e-4*(T - 280)*(T - 285)*(T - 290)) - 1) + xi",
    "waveform": "sine",
    "A": 5e-4,
    "Omega": 2 * math.pi / 1e4,
}
with open(ROOT / "tests/reference/language.csv") as _file:
    REFERENCES = list(csv.DictReader(_file))


@cache
def measured(command, **keys):
    keys |= {"levels": keys["levels"].split()} if "levels" in keys else {}
    return getattr(gcbs, command)("full", **keys, target_error=0.015)


@pytest.mark.xdist_group("language")
@pytest.mark.parametrize("known", REFERENCES, ids=lambda known: known["quantity"])
def test_independent_references(known):
    keys = {key: value for key, value in known.items() if value}
    quantity, value, noise = keys.pop("quantity"), float(keys.pop("value")), keys.pop("value_err")
    row = measured(**keys)
    assert row["status"] == "ok"
    assert abs(row[quantity] - value) < 4 * math.hypot(error(row, quantity), float(noise))


@pytest.mark.parametrize("calculus, rate", [("ito", 1), ("stratonovich", 1 - 0.7**2 * 0.2)])
def test_the_solver_meets_the_closed_form(calculus, rate):
    keys = {"equations": LINEAR, "parameters": {"c": 0.7}, "calculus": calculus, **SINE}
    found, Q_u = gcbs.exact("full", 1, 0.2, **keys), 0.3**2 / 2 / (rate**2 + 0.1**2)
    square = (rate * Q_u + 0.2) / (rate - 0.7**2 * 0.2)
    Q_l = 2 * 0.2 / math.pi * (1 + 0.7**2 * square) / (rate**2 + 0.1**2)
    assert (found["Q_u"], found["Q_l"]) == pytest.approx((Q_u, Q_l), rel=3e-4)


@pytest.mark.slow
def test_errors_are_honest_under_multiplicative_noise():
    keys = {"equations": BISTABLE, "calculus": "stratonovich", **SINE}
    rows = [gcbs.simulate("full", 1, 0.2, **keys, seed=seed) for seed in range(80)]
    assert_honest(rows, gcbs.exact("full", 1, 0.2, **keys), ["Q_u", "Q_l", "G"])


def test_many_units_near_their_mean_field():
    keys = {"equations": BISTABLE, "calculus": "stratonovich", **SINE}
    limit = gcbs.exact("mean_field", D=0.5, **keys)
    row = gcbs.simulate("full", 610, 0.5, **keys, target_error=0.05)
    assert row["Q_u"] == pytest.approx(limit["Q_u"], rel=0.01)  # 1/N is 0.2 %
    assert abs(z(row, "Q_l", limit["N_Q_l"] / 610)) < 4


def test_a_common_noise_does_not_average_out_where_the_lanes_share_a_realization():
    equations = "dx/dt = -x + theta*(S - x) + F + xi + 0.5*xi_common"
    row = gcbs.simulate("full", 610, 0.2, equations=equations, **SINE, target_error=0.1)
    assert abs(z(row, "Q_l", 2 * 0.2 / math.pi * (0.25 + 1 / 610) / (1 + 0.1**2))) < 4


def test_splitting_under_multiplicative_noise():
    keys = {"equations": BISTABLE, "calculus": "stratonovich", **SINE, "A": 0.05}
    row = gcbs.simulate("full", 1, 0.012, **keys, target_error=0.05)
    assert row["method"] == "splitting"
    assert abs(z(row, "Q_l", gcbs.exact("full", 1, 0.012, **keys)["Q_l"])) < 4


def test_a_change_of_variable_changes_no_time():
    """y = sinh x obeys this equation if x is in the quartic well, so both cross together."""
    x = "log(y + sqrt(1 + y**2))"
    keys = {"equations": f"x = {x}; dy/dt = sqrt(1 + y**2)*(x - x**3 + xi)", "target_error": 0.005}
    way = {"start": math.sinh(-1), "threshold": math.sinh(-0.3), "calculus": "stratonovich"}
    found = gcbs.escape("full", 1, 0.2, **keys, **way)
    assert abs(z(found, "time", mean_time(lambda x: x**4 / 4 - x**2 / 2, 0.2, -1, -0.3))) < 4


def test_an_observable_crosses_when_the_state_does():
    way = {"start": -1, "threshold": math.exp(-0.3), "observable": "mean(exp(x))", "A": 0}
    found = gcbs.escape("full", 1, 0.2, **way, target_error=0.005)
    assert abs(z(found, "time", mean_time(lambda x: x**4 / 4 - x**2 / 2, 0.2, -1, -0.3))) < 4


@pytest.mark.parametrize("c, status", [(0.7, "ok"), (1.5, "unresolved"), (2.5, "unresolved")])
def test_heavy_tails_are_not_ok(c, status):
    """The fourth moment exists up to c = 1.29, and the variance up to 2.24."""
    keys = {"equations": LINEAR, "parameters": {"c": c}, "calculus": "ito", **SINE}
    for row in gcbs.simulate("full", 1, 0.2, **keys), gcbs.exact("full", 1, 0.2, **keys):
        assert row["status"] == status and ("heavy" in row["note"]) == (status != "ok")


def test_hops_that_the_observable_hides():
    """x² responds oppositely in the two wells. So Q_l has a peak at Ω as high as hops are rare."""
    keys = {"observable": "mean(x**2)", **SINE, "A": 0.05, "Omega": 0.5}
    rare = gcbs.simulate("full", 1, 0.015, **keys, max_periods=30_000)
    assert rare["status"] == "unresolved" and "hides hops" in rare["note"]
    found = gcbs.simulate("full", 1, 0.06, **keys, target_error=0.04)
    # Against the plain variance of sums over 500 periods, which is 40 times the memory.
    system = helpers.system(N=1, D=0.06, **keys)
    ensemble = Ensemble(system, math.pi / 0.5 / 64, 1)
    Z = ([1, 1j] @ ensemble.integrals(20_000, 1, 1)[:, 0]).reshape(-1, 2, 32)
    sums = (Z[:, 0] - Z[:, 1]).reshape(-1, 500, 32).sum(axis=1)
    plain = abs(sums.ravel()) ** 2 / (500 * math.pi * system.point.period)
    assert found["status"] != "unresolved" and found["Q_l_err"] < 0.05 * found["Q_l"]
    assert abs(z(found, "Q_l", plain.mean(), plain.std() / plain.size**0.5)) < 4


def test_a_start_leaves_out_what_lies_behind_a_pole():
    with pytest.raises(GcbsError, match="153.* cannot reach each other.*start"):
        gcbs.simulate("full", 1, 0.08, **CLIMATE)
    row = gcbs.simulate("full", 1, 0.08, **CLIMATE, start=280)
    exact = gcbs.exact("full", 1, 0.08, **CLIMATE, start=280)
    assert row["start"] == 280 and "as they stand" in row["note"]
    framed = framing.of_point(point(N=1, D=0.08, **CLIMATE, start=280))
    assert registry.system(framed).dt * framed.frame.time > 1
    assert abs(z(row, "Q_u", exact["Q_u"])) < 4 and abs(z(row, "Q_l", exact["Q_l"])) < 4


def test_a_population_stays_positive():
    keys = {"equations": "dx/dt = x*(1 + F - x) + 0.7*x*xi", "calculus": "ito", "start": 1, **SINE}
    row, exact = gcbs.simulate("full", 1, 0.2, **keys), gcbs.exact("full", 1, 0.2, **keys)
    assert row["diverged"] == 0 and abs(z(row, "Q_l", exact["Q_l"])) < 4


def test_the_solver_looks_only_where_the_units_go():
    """A Woods-Saxon well in a plain. Its formula overflows at 142."""
    u = "(abs(x) - 1)/0.2"
    keys = {"equations": f"dx/dt = -5*V*sign(x)*exp({u})/(1 + exp({u}))**2 + F + xi", **SINE}
    exact = gcbs.exact("full", 1, 0.2, **keys, parameters={"V": 6})
    row = gcbs.simulate("full", 1, 0.2, **keys, parameters={"V": 6})
    assert exact["status"] == "ok" and abs(z(row, "Q_l", exact["Q_l"])) < 4
    with pytest.raises(GcbsError, match="no force holds it back"):
        gcbs.exact("full", 1, 0.2, **keys, parameters={"V": 1})


@pytest.mark.parametrize(
    "equations, words",
    [
        ("dx/dt = x - x**3 + sqrt(2*D)*xi", "applies it twice"),
        ("du/dt = 3/(1 + v^2) - u + xi; dv/dt = 3/(1 + u^2) - v + xi", "same noise xi.*write xi2"),
    ],
)
def test_a_spelling_that_misleads_gets_a_warning_and_a_note(equations, words):
    with pytest.warns(UserWarning, match=words) as said:
        row = gcbs.simulate("full", 1, 0.5, equations=equations, target_error=0.3)
    assert str(said[0].message) in row["note"]


def test_an_escape_says_what_starts_at_zero():
    inertial = {
        "equations": "dx/dt = v; dv/dt = -x - v + xi",
        "threshold": 0.5,
        "target_error": 0.2,
    }
    assert gcbs.escape("full", 1, 0.5, start=-1, **inertial)["note"].endswith("begins at 0: v")
    assert gcbs.escape("full", 1, 0.5, start={"x": -1, "v": 1}, **inertial)["note"] == ""
    with pytest.raises(GcbsError, match="0/0.*sign"):
        gcbs.escape("full", 1, 0.2, equations="dx/dt = -x/abs(x) + xi", start=0, threshold=1)


@pytest.mark.parametrize(
    "model, keys, words",
    [
        ("full", PHASES | {"observable": None}, "observable is not periodic"),
        ("full", {"angles": "x", "observable": "mean(cos(x))"}, "equations are not periodic"),
        ("full", {"angles": "y"}, "angles names y"),
        ("full", {"start": "y=1"}, "start names y"),
        ("full", {"start": "x=1 x=2"}, "each variable once"),
        ("full", {"observable": "x**2"}, r"write mean\(x\)"),
        ("full", {"observable": "2"}, "holds no mean"),
        ("full", {"equations": BISTABLE, "calculus": "heun"}, "known calculus"),
        ("gaussian", {"observable": "S**2"}, "gaussian holds only"),
        ("mean_field", {"equations": "dx/dt = -x + xi + xi_common"}, "common noise"),
    ],
)
def test_a_fault_is_named(model, keys, words):
    with pytest.raises(GcbsError, match=words):
        gcbs.simulate(model, 1, 0.2, **keys)


def test_the_command_line_takes_every_key():
    options = ["--equations", PHASES["equations"], "--angles", "x", "--observable", "Z"]
    options += ["--start", "x=-1", "--calculus", "ito", "--target-error", 0.2, "--json"]
    done = helpers.gcbs("point", "--model", "full", "--N", 8, "--D", 0.2, *options)
    assert json.loads(done.stdout) == gcbs.simulate(
        "full", 8, 0.2, **PHASES, start=-1, target_error=0.2
    )


def test_an_override_may_hold_definitions():
    text = f"system.equations={PHASES['equations']};system.angles=x;seed=3;system.observable=Z"
    study = Study.load([ROOT / "config/examples/active_rotators.yaml"], [text])
    assert {entry.equations for entry in study.entries.values()} == {PHASES["equations"]}


@pytest.mark.slow
def test_every_output_takes_them_in_a_study(tmp_path):
    entry = {"models": "full", "N": 8, "D": [0.2, 0.3]}
    config = {
        "system": PHASES | SINE | {"start": {"x": 1}},
        "sampling": {"target_error": 0.2},
        "sweeps": {"a": entry},
        "spectra": {"b": entry},
        "switching": {"c": entry},
        "escapes": {"d": entry | {"threshold": -0.5}},
        "trajectories": {"e": {"N": 8, "D": 0.2}},
    }
    assert new_study(tmp_path, json.dumps(config)).run()["figure"] == 5
    for name in "abcde":
        table = gcbs.read_table(tmp_path / f"results/tables/{name}.csv")
        assert set(table.observable) == {"Z"} and set(table.get("status", ["ok"])) == {"ok"}
    assert table.S[0] == pytest.approx(math.sin(1), abs=0.1) and np.abs(table.S).max() <= 1
