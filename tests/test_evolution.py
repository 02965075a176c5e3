"""The ensemble in time, and starts that are spread."""

import csv
import json
import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import gcbs
from gcbs.config import stated
from gcbs.outputs.registry import validate
from gcbs.physics.evolution import Evolution
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.evolution import start
from gcbs.sampling.evolution.runs import Runs
from gcbs.sampling.method import Variant
from tests import helpers
from tests.helpers import ROOT

RELAXING = "dx/dt = -x + F + xi"
with open(ROOT / "tests/reference/evolution.csv") as file:
    REFERENCE = list(csv.DictReader(file))


def evolution(model="full", N=1, **keys):
    return gcbs.evolution(model, N, **{"A": 0, "threads": 1, **keys})


def scores(found, name, exact):
    error = np.hypot(found[f"{name}_err"], found[f"{name}_step_err"])
    return (found[name] - exact) / (error + 1e-6 * np.max(np.abs(exact)) + 1e-12)


def assert_follows(found, mean=None, variance=None):
    """Four and a half errors allow for the many times of a curve."""
    assert found["status"] == "ok", found["note"]
    for name, exact in (("mean", mean), ("variance", variance)):
        if exact is not None:
            assert abs(scores(found, name, exact(found["t"]))).max() < 4.5, name


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['quantity']}-{row['value']}")
def test_a_reference_row_is_met(row):
    stating = ("equations", "observable", "calculus", "angles", "start", "waveform")
    keys = {key: row[key] or None for key in (*stating, "D", "theta", "A", "Omega")}
    N = None if row["N"] == "inf" else row["N"]
    found = evolution(row["model"], N, until=row["t"], target_error=0.015, **keys)
    name, value = row["quantity"], float(row["value"])
    errors = found[f"{name}_err"][-1], found[f"{name}_step_err"][-1], float(row["value_err"])
    allowed = 4 * math.hypot(*errors) + 0.01 * abs(value) if N else 0.003 * abs(value)
    assert (found["status"], found["t"][-1]) == ("ok", float(row["t"]))
    assert abs(found[name][-1] - value) < allowed


@pytest.mark.parametrize(
    ("keys", "exact"),
    [
        ({"equations": "dx/dt = -x + xi", "start": 1}, 1 - math.exp(-4)),
        (
            {"equations": "dx/dt = -x + 1 + 0.5*x*xi", "calculus": "ito", "start": 1},
            (1 - math.exp(-3)) / 3,
        ),
        (
            {"equations": "dx/dt = v; dv/dt = -x + xi", "start": 0},
            2 - math.sin(4) / 2,
        ),
    ],
    ids=["additive", "multiplicative", "inertial"],
)
def test_the_variance_at_a_fixed_time_has_weak_order_2(keys, exact):
    """Runs at neighbouring steps share their noise, so their differences show the order."""
    asked = Evolution(2.0, 1, "S")
    batch = Batch(helpers.point(N=1, D=1.0, A=0.0, **keys), Settings(1, 0.03, dt=1.0))
    system, schedule = start.prepare(batch, asked)

    def variance(finer, paired):
        variant = Variant(paired=paired)
        runs = Runs(system, schedule, finer).follow(20_000, 7, [1], np.zeros(2), variant)
        mean, square = np.concatenate([seen.moments[:, -1] for seen in runs]).mean(axis=(0, 2))
        return square - mean**2

    finers = np.array([2, 4, 8])
    changes = np.array([variance(finer, True) - variance(2 * finer, False) for finer in finers])
    order = -np.polyfit(np.log(finers), np.log(abs(changes)), 1)[0]
    assert order == pytest.approx(2, abs=0.3)
    assert variance(8, False) == pytest.approx(exact, rel=0.015)


def test_the_step_error_is_the_bias_of_a_coarse_step():
    keys = {"equations": RELAXING, "D": 1, "start": 0, "until": 4, "times": 2}
    found = evolution(**keys, dt=0.5, target_error=0.002)
    # Half a drift, a kick and half a drift leave the variance at h/sinh(h) of the true one.
    bias = (1 - 0.5 / math.sinh(0.5)) * (1 - math.exp(-8))
    assert found["status"] == "imprecise" and "step error of the variance" in found["note"]
    assert found["variance_step_err"][-1] == pytest.approx(bias, rel=0.15)
    assert abs(found["variance"][-1] + bias - 1) < 4 * found["variance_err"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("of", ["S", "units"])
def test_two_errors_cover_the_curves_also_where_the_mean_passes_through_0(of):
    keys = {"equations": "dx/dt = -x - 1 + theta*(S - x) + xi", "D": 0.2, "N": 4, "of": of}
    keys |= {"start": "normal(1, 0.5)", "until": 4 * math.log(2), "target_error": 0.05}
    rows = [evolution(**keys, seed=seed) for seed in range(300)]
    t = rows[0]["t"]
    of_S = (0.2 + 0.05 * np.exp(-2 * t)) / 4
    about_S = 3 / 4 * (0.2 / 1.5 + (0.25 - 0.2 / 1.5) * np.exp(-3 * t))
    exact = {"mean": 2 * np.exp(-t) - 1, "variance": of_S + about_S * (of == "units")}
    assert abs(exact["mean"][25]) < 1e-12 and {row["status"] for row in rows} == {"ok"}
    for index in range(0, len(t), 25):
        at = [
            {key: row[key][index] for key in (*exact, "mean_err", "variance_err")} for row in rows
        ]
        helpers.assert_honest(at, {name: own[index] for name, own in exact.items()}, exact)


CASES = {
    "exponential growth": (
        {"equations": "dx/dt = x + xi", "D": 0.1, "start": 1, "until": 100},
        np.exp,
        lambda t: 0.1 * np.expm1(2 * t),
    ),
    "no noise": (
        {"D": 0, "start": 0.1, "until": 10},
        lambda t: (1 + 99 * np.exp(-2 * t)) ** -0.5,
        lambda t: 0 * t,
    ),
    "at rest": ({"D": 0, "N": 5, "start": 1, "until": 10}, np.ones_like, np.zeros_like),
    "down a steep wall": (
        {"D": 0, "start": 1000, "until": 10},
        lambda t: (1 + (1e-6 - 1) * np.exp(-2 * t)) ** -0.5,
        None,
    ),
    "a spread start alone": (
        {"equations": RELAXING, "D": 0, "N": 3, "start": "uniform(0.5, 1.5)", "until": 3},
        lambda t: np.exp(-t),
        lambda t: np.exp(-2 * t) / 36,
    ),
    "a population from 0": (
        {"equations": "dx/dt = 1 - x + sqrt(x)*xi", "calculus": "ito", "D": 0.25}
        | {"start": 0, "until": 3},
        lambda t: -np.expm1(-t),
        lambda t: 0.25 * np.expm1(-t) ** 2,
    ),
    "very weak noise": (
        {"D": 1e-14, "start": 1, "until": 3},
        np.ones_like,
        lambda t: -0.5e-14 * np.expm1(-4 * t),
    ),
    "a sine": (
        {"equations": RELAXING, "D": 0.01, "start": 0, "until": 10}
        | {"A": 1, "Omega": 5, "waveform": "sine"},
        lambda t: (np.sin(5 * t) - 5 * np.cos(5 * t) + 5 * np.exp(-t)) / 26,
        lambda t: -0.01 * np.expm1(-2 * t),
    ),
    "jumps between the times": (
        {"equations": "dx/dt = F + xi", "D": 0, "start": 0, "until": 7.3, "A": 1, "Omega": 3},
        lambda t: np.arccos(np.cos(3 * t)) / 3,
        None,
    ),
    "diverse units": (
        {"equations": "dx/dt = -x + q + xi", "D": 0.1, "N": 2, "start": 1, "until": 3}
        | {"of": "units"},
        lambda t: np.exp(-t),
        lambda t: (0.6744897502 * np.expm1(-t)) ** 2 - 0.1 * np.expm1(-2 * t),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_a_closed_form_is_met_at_every_time(name):
    keys, mean, variance = CASES[name]
    assert_follows(evolution(**keys), mean, variance)


def test_units_that_run_far_along_a_periodic_force_keep_a_step_that_sees_it():
    found = evolution(equations="dx/dt = 1.5 - sin(x) + xi", D=0, start=0, until=1e4)
    assert found["status"] == "ok"
    assert found["mean"][-1] == pytest.approx(1e4 * math.sqrt(1.25), rel=1e-3)


def test_hops_too_rare_for_a_usual_sample_are_counted():
    """At Kramers's rate, one realization in 2000 hops, and those add a tenth to the variance."""
    D, until = 0.028, 20
    rate = math.sqrt(2) / (2 * math.pi) * math.exp(-1 / (4 * D))
    found = evolution(D=D, start=-1, until=until, target_error=0.05)
    assert found["status"] == "ok" and found["runs"] * rate * until > 3

    short = evolution(D=0.022, start=-1, until=until, target_error=0.05, max_periods=2000)
    assert short["status"] == "imprecise" and "rare ones add" in short["note"]


@pytest.mark.parametrize(
    "model", ["linear", "gaussian", "third", "cumulant2", "potential_infinite", "potential_finite"]
)
def test_every_simulated_model_begins_as_the_units_do(model):
    keys = {"D": 0.2, "N": 30, "start": "normal(0.5, 0.3)", "until": 0.2, "histogram_draws": 3e6}
    found = evolution(model, **keys)
    assert found["status"] == "ok"
    assert abs(scores(found, "mean", 0.5)[0]) < 4 and abs(scores(found, "variance", 0.003)[0]) < 4
    if model in ("gaussian", "third", "cumulant2"):  # The spread of the units slows S by a third.
        full = evolution("full", **keys)
        assert abs(found["mean"][-1] - full["mean"][-1]) < 4 * 2**0.5 * full["mean_err"][-1]


def test_the_density_is_that_of_each_time():
    found = evolution(equations=RELAXING, D=0.5, start=2, until=2, target_error=0.015)
    t, S = found["density_t"], found["S"]
    assert sorted(set(t)) == [0.2, 0.5, 1, 2]
    variance = -0.5 * np.expm1(-2 * t)
    exact = np.exp(-((S - 2 * np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    z = ((found["density"] - exact) / np.maximum(found["density_err"], 1e-9))[exact > 0.05]
    assert abs(z).max() < 4.5 and 0.7 < z.std() < 1.3


def test_a_blow_up_is_reported_with_its_time():
    found = evolution(equations="dx/dt = x**2 + xi", D=1e-4, start=1, until=2)
    assert found["status"] == "diverged" and not len(found["mean"])
    assert float(found["note"].split("lost by t = ")[1]) == pytest.approx(1, abs=0.05)
    assert_follows(
        evolution(equations="dx/dt = x**2 + xi", D=0, start=1, until=0.99), lambda t: 1 / (1 - t)
    )


def test_memory_grows_with_neither_the_realizations_nor_the_steps():
    def peak(**keys):
        tracemalloc.start()
        found = evolution(**{"equations": RELAXING, "D": 1, "start": 0, "until": 1} | keys)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most, found["runs"], found["until"] / found["dt"]

    peak()  # compiles
    usual, runs, steps = peak(target_error=0.02)
    larger, more_runs, _ = peak(target_error=0.002)
    longer, _, more_steps = peak(until=4e4, target_error=0.5)
    assert more_runs > 50 * runs and more_steps > 300 * steps
    # The curves of the larger sample's realizations would take 500 MB.
    assert larger < usual + 30e6 and longer < usual + 15e6


def test_threads_change_no_number_and_batches_pool():
    keys = {"D": 0.1, "N": 5, "start": "normal(0, 0.1)", "until": 5}
    one, two = evolution(**keys), evolution(**keys, threads=2)
    assert np.array_equal(one["variance"], two["variance"])
    pooled = evolution(**keys, batches=3)
    assert pooled["status"] == "ok" and np.array_equal(pooled["t"], one["t"])
    assert abs(scores(pooled, "variance", one["variance"])).max() < 4.5 * 2**0.5


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"until": 1e13}, "days of CPU time.*Lower until"),
        ({"until": 0}, "until = 0 is out of range"),
        ({"start": "normal(0)"}, "is no start"),
        ({"start": "gauss(0, 1)"}, "is no start"),
        ({"start": "normal(0, -1)"}, "negative width"),
        ({"start": "uniform(1, 0)"}, "negative width"),
        ({"start": "normal(a, 1)"}, "a in a start is no finite number"),
        ({"start": {"x": "normal(0", "1)": None}}, "cut off at a comma. Put it in quotes"),
        ({"start": "y=normal(0,1)"}, "start names y"),
        ({"start": [0, 1]}, "start is not one value"),
        ({"model": "gaussian", "of": "units"}, "gaussian has no single units"),
        ({"model": "gaussian", "D": 0}, "out of range for gaussian"),
        ({"model": "exact_linear"}, "Use the model linear"),
        ({"model": "potential_infinite", "start": 50}, "lies beyond"),
        (
            {"equations": "dx/dt = 1 - x + sqrt(x)*xi", "calculus": "ito"}
            | {"start": "normal(1, 0.5)"},
            "reaches beyond x = 0",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, words):
    with pytest.raises(gcbs.GcbsError, match=words):
        evolution(**{"N": 10, "D": 0.1, "start": 0, "until": 1} | keys)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("x=normal(1,0.5)", [{"x": "normal(1,0.5)"}]),
        (" x = Normal ( 1 , 5e-1 ), v = 2", [{"x": "normal(1,0.5)", "v": 2}]),
        ("v=1,x=uniform(−pi/2, 2*pi)", [{"v": 1, "x": f"uniform({-math.pi / 2},{2 * math.pi})"}]),
        ("x=uniform(0, sqrt(4)) y=normal(3, 0)", [{"x": "uniform(0,2)", "y": 3}]),
        (["x=0", "v=normal(0, 1)"], [{"x": 0, "v": "normal(0,1)"}]),
        (["x=0", "x=normal(0, 1)"], [{"x": 0}, {"x": "normal(0,1)"}]),
        (["-1", "normal(0, 1)"], [-1, "normal(0,1)"]),
    ],
)
def test_a_start_is_read_as_people_type_it(typed, meant):
    assert stated.starts(typed) == meant


def test_an_escape_draws_a_start_for_each_run_and_unit():
    """Under a constant force the mean time is the mean way, and its variance is the start's too."""
    keys = {"equations": "dx/dt = 1 + xi", "D": 1e-4, "start": "uniform(-3, -1)", "threshold": 0}
    for N, of in ((1, "S"), (4, "units")):
        found = gcbs.escape("full", N, **keys, of=of, threads=1, target_error=0.005)
        assert found["status"] == "ok" and abs(helpers.z(found, "time", 2)) < 4
        weights = found["density"] / found["density"].sum()
        assert weights @ (found["t"] - 2) ** 2 == pytest.approx(1 / 3, rel=0.1)

    def time(x):  # of a relaxing unit without noise
        return math.log(x / 0.5)

    keys = {"equations": RELAXING, "A": 0, "D": 1e-6, "start": "uniform(1, 9)", "threshold": 0.5}
    found = gcbs.escape("full", 1, **keys, threads=1, target_error=0.01)
    assert abs(helpers.z(found, "time", quad(time, 1, 9)[0] / 8)) < 4


def test_a_trajectory_and_a_stationary_result_take_a_spread_start():
    phases = "C = mean(cos(x)); Z = mean(sin(x)); dx/dt = theta*(Z*cos(x) - C*sin(x)) + xi"
    keys = {"equations": phases, "angles": "x", "observable": "sqrt(C**2 + Z**2)", "theta": 1}
    r = gcbs.trajectory(N=400, D=0.1, start="uniform(-pi, pi)", Omega=0.3, **keys).S
    assert r.iloc[0] < 0.15 and r.iloc[-1] > 0.9

    found = gcbs.average("full", 1, 0.3, equations=RELAXING, A=0, start="normal(5, 1)", threads=1)
    assert found["status"] == "ok" and abs(helpers.z(found, "variance", 0.3)) < 4
    with pytest.raises(gcbs.GcbsError, match="a is part of a conserved sum"):
        exchange = "da/dt = b - a + xi; db/dt = a - b - xi"
        gcbs.average("full", 1, 0.3, equations=exchange, start="a=normal(1,0.1)")


def test_the_command_prints_its_lists():
    words = "evolution --model full --N 3 --D 0.1 --A 0 --until 2 --start x=uniform(-1,1) --json"
    found = json.loads(helpers.gcbs(*words.split()).stdout)
    curves = [
        name + ending for name in ("mean", "variance") for ending in ("", "_err", "_step_err")
    ]
    assert {len(found[name]) for name in ("t", *curves)} == {101}
    assert (found["t"][0], found["t"][-1], found["status"]) == (0, 2, "ok")


def test_a_list_of_starts_gives_a_curve_for_each():
    from gcbs.outputs import evolution as kind
    from gcbs.outputs import memory

    keys = {"models": "full", "N": 20, "D": [0.05, 0.1, 0.6], "x": "D", "A": 0, "until": 10}
    keys |= {"start": [-1, "normal(1, 0.1)"], "target_error": 0.1}
    entry = validate({"evolutions": {"loop": keys}}).entries["loop"]
    table = kind.table(memory.compute(kind.parts(entry, 1), 1, False), 1)
    mean, variance = gcbs.plot(table, x="D").axes
    low, high = (line.get_ydata() for line in mean.lines if len(line.get_ydata()) == 3)
    assert low[0] < -0.9 and high[0] > 0.9 and abs(high[2] - low[2]) < 0.2
    assert variance.get_ylabel() == "Variance of $S$ at $t$ = 10"

    figure = gcbs.plot(table[table.D == 0.1])
    assert [ax.get_xlabel() for ax in figure.axes] == ["$t$", "$t$", "$S$", "$S$"]
    names = [text.get_text() for text in figure.legends[0].get_texts()]
    assert names == ["from $x$ = −1", "from $x$ ~ normal(1, 0.1)"]
    with pytest.raises(gcbs.GcbsError, match="differ in until"):
        gcbs.plot(pd.concat([table, table.assign(until=5.0)]))


def test_a_failed_point_is_marked_in_both_figures():
    keys = {"equations": "dx/dt = a + x**2 + xi", "D": 1e-3, "start": -1, "until": 5}
    answers = [evolution(**keys, parameters={"a": a}, target_error=0.2) for a in (-1, 1)]
    assert [answer["status"] for answer in answers] == ["ok", "diverged"]
    for figure in (gcbs.plot(answers), gcbs.plot(answers, x="a"), gcbs.plot(answers[1])):
        assert "untrusted" in {line.get_gid() for line in figure.axes[0].lines}
