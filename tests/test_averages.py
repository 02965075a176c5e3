"""Averages, branches and intervals."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import gcbs
from gcbs import GcbsError
from tests import average_references as exact
from tests import helpers
from tests.helpers import ROOT, error, z

pytestmark = pytest.mark.filterwarnings("error")
BIASED = "dx/dt = x - x**3 + b + theta*(S - x) + xi"
TRIPLE = "dx/dt = -x + 4*x**3 - 3*x**5 + theta*(S - x) + xi"
ITO = {
    "equations": "dx/dt = -x**3 + 1.32*x + theta*(S - x) + s*xi + 0.8*x*xi2",
    "calculus": "ito",
    "theta": 4,
    "D": 0.5,
}
_KNOWN = pd.read_csv(ROOT / "tests/reference/averages.csv")
_KEYS = [key for key in _KNOWN if key not in ("quantity", "value", "value_err")]
REFERENCES = [rows for _, rows in _KNOWN.groupby(_KEYS, dropna=False, sort=False)]


def biased(N, D, theta, b, equations=BIASED, **more):
    stated = {"theta": theta, "equations": equations, "parameters": {"b": b}}
    return gcbs.average("full", N, D, **stated, **more), exact.averages(
        exact.biased(b), N, D, theta
    )


def assert_right(found, known):
    assert found["status"] == "ok"
    for name, value in known.items():
        assert abs(found[name] - value) < 4 * error(found, name) + 1e-9, name


@pytest.mark.parametrize("rows", REFERENCES, ids=lambda rows: str(rows.index[0] + 2))
def test_the_references_are_met(rows):
    keys = rows[_KEYS].iloc[0].dropna().to_dict()
    run = getattr(gcbs, keys.pop("command"))
    if keys["N"] == math.inf:
        found = run("mean_field", **keys | {"N": None})
        assert found["branches"] == pytest.approx(list(rows.value), abs=2e-6)
        assert found["stable"] == list(rows.quantity == "stable") and found["status"] == "ok"
        return
    levels = {"levels": keys.pop("levels").split()} if "levels" in keys else {}
    found = run("full", **keys, **levels, target_error=0.015)
    assert found["status"] == "ok"
    for row in rows.itertuples():
        assert abs(z(found, row.quantity, row.value, row.value_err)) < 4
        assert error(found, row.quantity) < 0.022 * row.value or row.quantity in ("mean", "binder")


@pytest.mark.slow
def test_the_errors_hold_at_the_transition():
    rows, known = zip(*(biased(100, 0.2645, 0.5, 0, seed=seed) for seed in range(40)), strict=True)
    helpers.assert_honest(rows, known[0], ["abs_mean", "variance", "abs_variance", "binder"])


@pytest.mark.slow
def test_the_errors_of_the_intervals_hold():
    run = {"A": 0, "target_error": 0.05}
    rows = [gcbs.switching("full", 1, 0.2, **run, seed=seed) for seed in range(40)]
    known = exact.interval_cv(exact.biased(0), 0.2, -0.5, 0.5)
    helpers.assert_honest(rows, known, ["interval", "interval_cv"])
    assert all(row["interval"] == pytest.approx(2 / row["rate"]) for row in rows)


def test_intervals_that_the_drive_locks_leave_the_rate_as_it_is():
    found = gcbs.switching("full", 10, 0.2, Omega=0.03)
    assert found["status"] == "ok" and "interval_cv" in found["note"]
    assert abs(z(found, "interval", 2 * math.pi / 0.03)) < 4 and 0 < found["interval_cv"] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    "N, D, theta, b, equations",
    [
        (30, 0.1, 0.5, 0.05, BIASED),  # a trap of no weight, which a start may fall into
        (1, 0.05, 0, 0.2, BIASED),  # rare and short visits
        (1, 0.04, 0, 0.02, BIASED),  # slow hops
        (10, 0.1, -0.5, 0, BIASED),  # repulsion
        (6, 0.045, 0.02, 0, "dx/dt = v; dv/dt = x - x**3 + b - v + theta*(S - x) + xi"),
    ],
)
def test_wells_get_their_weights(N, D, theta, b, equations):
    assert_right(*biased(N, D, theta, b, equations))


@pytest.mark.parametrize("N, D, theta, b", [(30, 0.1, 0.5, 0.002), (10, 0.01, 0.05, 0)])
def test_wells_that_never_mix_are_unresolved(N, D, theta, b):
    """The first has two wells of like weights, and in the second single units are trapped."""
    found, _ = biased(N, D, theta, b)
    assert found["status"] == "unresolved" and "weigh the wells" in found["note"]


def test_the_symmetry_weighs_wells_that_an_even_observable_hides():
    found, known = biased(30, 0.08, 0.5, 0, observable="S**2")
    assert found["status"] == "ok" and abs(z(found, "mean", known["variance"])) < 4


def test_wells_on_a_circle_get_their_weights():
    """Two phases in the potential -cos(2x)/2, whose wells at 0 and π are no mirror images."""
    equations = "dx/dt = -sin(2*x) + theta*(mean(sin(x))*cos(x) - mean(cos(x))*sin(x)) + xi"
    found = gcbs.average("full", 2, 0.2, equations=equations, angles="x", observable="mean(cos(x))")
    x, y = np.meshgrid(*[np.linspace(0, 2 * np.pi, 64, endpoint=False)] * 2)
    p = np.exp(((np.cos(2 * x) + np.cos(2 * y)) / 2 + 0.5 * np.cos(x - y) / 2) / 0.2)
    variance = np.average((np.cos(x) + np.cos(y)) ** 2 / 4, weights=p)
    assert_right(found, {"mean": 0, "variance": variance})


def test_the_density_is_the_equilibriums():
    found, _ = biased(2, 0.25, 0.5, 0.05, target_error=0.01)
    S, p = exact.equilibrium(exact.biased(0.05), 2, 0.25, 0.5)
    width = found["S"][1] - found["S"][0]
    edges = np.append(found["S"], found["S"][-1] + width) - width / 2
    known = np.diff(np.interp(edges, S, p.cumsum() - p / 2)) / width
    scores = (found["density"] - known) / np.hypot(found["density_err"], found["density_step_err"])
    assert abs(scores).max() < 4.5 and found["density_err"].max() < 0.03 * known.max()
    assert found["density"].sum() * width + found["outside"] == pytest.approx(1)


@pytest.mark.parametrize("N", [3, 700])
def test_a_driven_average_is_over_the_period(N):
    """Linear units are a Gaussian of variance D/N about a sine. At N = 700 they fill the lanes."""
    found = gcbs.average("linear", N, 0.3, A=0.5, Omega=0.7, waveform="sine", target_error=0.02)
    signal, noise = 0.5**2 / (1 + 0.7**2) / 2, 0.3 / N
    fourth = 1.5 * signal**2 + 6 * signal * noise + 3 * noise**2
    binder = 1 - fourth / 3 / (signal + noise) ** 2
    assert_right(found, {"mean": 0, "variance": signal + noise, "binder": binder})


def test_a_reduced_model_and_a_far_offset():
    assert_right(
        gcbs.average("potential_finite", 10, 0.25, A=0, histogram_draws=3e7),
        exact.averages(exact.biased(0), 10, 0.25, 0.5),
    )
    offset = gcbs.average("full", 4, 0.01, equations="dT/dt = 280 - T + xi")
    assert_right(offset, {"mean": 280, "variance": 0.01 / 4})


def test_heavy_tails_are_not_ok():
    found = gcbs.average("full", 1, 0.5, equations="dx/dt = -x + x*xi + xi2", calculus="ito")
    assert found["status"] == "unresolved" and "heavy" in found["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys, axis, known, tolerance",
    [
        ({"D": [0.1, 0.5], "A": 0}, "D", 0.26450488, 1e-5),
        ({"D": 0.45694658, "theta": [0.7, 1.4], "A": 0}, "theta", 1, 1e-4),
        (ITO | {"parameters": {"s": [1.5, 2.2]}}, "s", 1.893, 1e-3),
    ],
)
def test_a_transition_is_found_between_the_points(keys, axis, known, tolerance):
    table = gcbs.averages("mean_field", **keys, progress=False, threads=1)
    (row,) = table.query("curve == 'transition'").to_dict("records")
    assert row["along"] == axis and abs(row[axis] - known) < tolerance > row["along_err"]


def test_branches_of_other_couplings_and_noises():
    def solved(side, D=0.5, **keys):
        found = gcbs.average("mean_field", D=D, equations=f"dx/dt = {side}", **keys)
        return found["branches"], found["stable"]

    root = brentq(lambda S: 2 * math.tanh(S) - S, 1, 3)
    assert solved("2*tanh(S) - x + xi") == (pytest.approx([-root, 0, root]), [True, False, True])
    assert solved("1 - x + S/2 + x*xi + xi2", 0.2, calculus="ito") == (pytest.approx([2]), [True])
    assert solved("x - x**3 - 2*(S - x) + xi", 0.1) == ([0], [True])
    # The noise vanishes at 0. Under strong coupling, order sets in at a = -D.
    absorbing = "{}*x - x**3 + 3*(S - x) + x*xi"
    assert solved(absorbing.format(-0.51), calculus="stratonovich")[1] == [True]
    assert solved(absorbing.format(-0.49), calculus="stratonovich")[1] == [True, False, True]


@pytest.mark.parametrize(
    "keys, words",
    [
        ({}, "without a drive"),
        ({"equations": "dx/dt = y; dy/dt = S - x - y + xi"}, "one variable"),
        ({"equations": "dx/dt = S - x**3 + xi + xi_common"}, "common noise"),
        ({"equations": "dx/dt = S/N - x + xi"}, "N cannot"),
        ({"model": "exact_full", "N": 1, "A": 0}, "gives no averages"),
    ],
)
def test_other_equations_are_refused_by_name(keys, words):
    with pytest.raises(GcbsError, match=words):
        gcbs.average(**{"model": "mean_field", "D": 0.2} | keys)


def test_the_command_prints_the_fixed_names():
    def printed(*words):
        return json.loads(helpers.gcbs("average", *words, "--D", 0.2, "--A", 0, "--json").stdout)

    simulated, limit = printed("--model", "full", "--N", 3), printed("--model", "mean_field")
    names = ("mean", "abs_mean", "variance", "binder", "density")
    assert {name + end for name in names for end in ("", "_err", "_step_err")} <= set(simulated)
    assert limit["stable"] == [True, False, True] and len(limit["branches"]) == 3


@pytest.mark.slow
def test_the_figure_draws_stable_branches_solid_and_unstable_ones_dashed():
    keys = {"equations": TRIPLE, "theta": 1, "progress": False, "threads": 1}
    table = gcbs.averages(["full", "mean_field"], N=[2, 3], D=[0.06, 0.2], **keys)
    order, fluctuations, binder, densities = gcbs.plot(table).axes
    lines = [line for line in order.lines if line.get_zorder() == 1]
    heights = {style: [] for style in ("-", "--")}
    for line in lines:
        heights[line.get_linestyle()] += [line.get_ydata()[0]] * bool(line.get_ydata()[0] >= 0)
    first = table.query("curve == 'branches' and D == 0.06 and branches >= 0")
    is_stable = first.stable.astype(bool)
    assert sorted(heights["-"]) == pytest.approx(list(first.branches[is_stable]), abs=1e-8)
    assert heights["--"] == pytest.approx(list(first.branches[~is_stable]), abs=1e-8)
    rows = table.query("N == 3").drop_duplicates("D")
    assert any(np.allclose(line.get_ydata(), 3 * rows.abs_variance) for line in fluctuations.lines)
    assert len(densities.lines) == 2 and "Binder" in binder.get_ylabel()
