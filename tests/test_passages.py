"""Escapes and switching, against exact answers and published data."""

import csv
import json
import math
import tracemalloc

import numpy as np
import pytest
import yaml
from scipy import stats

import gcbs
from gcbs.errors import GcbsError
from gcbs.outputs import memory, registry
from gcbs.physics.outcome import Estimate, Outcome, doubt
from gcbs.sampling import driver
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.passages import escape as escapes
from gcbs.sampling.passages import switching as sampler
from gcbs.sampling.work import Work
from tests import helpers
from tests.helpers import ROOT, z
from tests.passage_references import driven_mean_time, mean_time

DRIFT = "dx/dt = v + xi"
UNCONFINED = "dx/dt = x**2 - x + theta*(S - x) + xi"


def well(x):
    return x**4 / 4 - x**2 / 2


def escape(model="full", N=1, D=0.1, start=-1, threshold=0.5, A=0, **keys):
    return gcbs.escape(model, N, D, start=start, threshold=threshold, A=A, threads=1, **keys)


def switching(model="full", N=1, D=0.1, **keys):
    return gcbs.switching(model, N, D, threads=1, **keys)


def published(name):
    with open(ROOT / "tests/reference" / f"{name}.csv") as file:
        return [{key: text for key, text in row.items() if text} for row in csv.DictReader(file)]


def sampling_z(found, quantity, expected):
    return (found[quantity] - expected) / found[f"{quantity}_err"]


@pytest.mark.parametrize("row", published("escape"), ids=lambda row: row["of"] + row["theta"])
def test_escape_times_meet_the_data_of_ishii_and_kori(row):
    keys = {key: value for key, value in row.items() if not key.startswith("time")}
    found = escape(**keys, target_error=0.003)
    assert found["status"] == "ok" and found["time_err"] <= 0.003 * found["time"]
    assert abs(z(found, "time", float(row["time"]), float(row["time_err"]))) < 4
    if (row["theta"], row["of"]) == ("0", "units"):
        exact = mean_time(lambda x: x**4 / 4 - 0.35 * x**3 + 0.025 * x**2, 0.005, 0, 0.5, -1)
        assert abs(z(found, "time", exact)) < 4


@pytest.mark.parametrize("dt", [0.3, 5])
def test_a_constant_drift_gives_inverse_gaussian_times_at_any_step(dt):
    found = escape(
        D=0.3, equations=DRIFT, parameters={"v": -0.5}, start=1, threshold=0, dt=dt,
        target_error=0.005,
    )  # fmt: skip
    assert abs(sampling_z(found, "time", 2)) < 4
    width, shape = found["t"][1] - found["t"][0], 1 / (2 * 0.3)
    edges = np.append(found["t"] - width / 2, found["t"][-1] + width / 2)
    density = np.diff(stats.invgauss(2 / shape, scale=shape).cdf(edges)) / width
    assert 0.6 < np.sqrt(np.mean(sampling_z(found, "density", density) ** 2)) < 1.4
    assert found["density"].sum() * width + found["outside"] == pytest.approx(1)


@pytest.mark.parametrize(("N", "of"), [(1, "S"), (5, "units")])
def test_a_threshold_on_the_barrier_has_no_bias_of_order_root_dt(N, of):
    found = escape(N=N, of=of, theta=0, D=0.2, threshold=0, dt=0.1, target_error=0.004)
    assert abs(sampling_z(found, "time", mean_time(well, 0.2, -1, 0))) < 4


@pytest.mark.slow
def test_a_start_within_one_kick_of_the_threshold_has_no_bias():
    found = escape(start=0.45, dt=0.2, target_error=0.01)
    assert abs(sampling_z(found, "time", mean_time(well, 0.1, 0.45, 0.5))) < 3


def test_the_bridge_of_S_has_the_noise_of_the_mean():
    found = escape("linear", N=8, D=0.8, start=0, threshold=0.6, target_error=0.005)
    assert abs(z(found, "time", mean_time(lambda x: x**2 / 2, 0.1, 0, 0.6))) < 4


def test_each_of_diverse_units_has_a_bridge_of_its_own():
    equations = "dx/dt = 1 + (1 + 0.8*q)*xi; dy/dt = -y"
    found = escape(N=3, of="units", equations=equations, D=0.5, dt=0.5, target_error=0.005)
    assert abs(sampling_z(found, "time", 1.5)) < 4


def test_smooth_paths_are_interpolated_between_the_steps():
    equations = "dx/dt = v; dv/dt = 1 + 0.01*xi"
    found = escape(equations=equations, D=1e-4, start=0, threshold=2, target_error=1e-3)
    assert found["status"] == "ok" and found["time"] == pytest.approx(2, rel=1e-3)


def test_the_step_error_allows_for_noise_that_comes_through_a_fast_variable():
    keys = {"equations": "dx/dt = 30*tanh(y - x); dy/dt = 1 + xi", "D": 1, "start": 0}
    coarse, fine = (escape(**keys, dt=dt, target_error=0.01) for dt in (1 / 15, 1 / 240))
    bias = coarse["time"] - fine["time"]
    assert bias > 4 * math.hypot(coarse["time_err"], fine["time_err"])
    assert 0.8 < coarse["time_step_err"] / bias < 2


def test_driven_escapes_meet_the_backward_equation():
    T = 2 * math.pi / 0.3

    def force(x, t):
        return x - x**3 + 0.5 * ((t < 0.15 * T) - (T / 2 < t < 0.65 * T))

    found = escape(A=0.5, Omega=0.3, waveform="pulses", duty=0.3, target_error=0.004)
    assert abs(z(found, "time", driven_mean_time(force, 0.1, -1, 0.5, T / 1000))) < 4


def test_units_that_blow_up_after_their_escape_spoil_no_others():
    found = escape(
        N=20, of="units", equations=UNCONFINED, theta=0, start=0, threshold=2, target_error=0.005
    )
    assert (found["status"], found["diverged"]) == ("ok", 0)
    assert abs(z(found, "time", mean_time(lambda x: x**2 / 2 - x**3 / 3, 0.1, 0, 2))) < 4


def test_runs_that_blow_up_on_the_other_side_give_no_time():
    found = escape(equations=UNCONFINED, theta=0, start=0, threshold=-0.7)
    assert found["status"] == "diverged" and "blew up" in found["note"]
    assert math.isnan(found["time"]) and found["diverged"] > 0


def test_a_closure_that_flings_S_across_as_it_blows_up_has_not_escaped():
    found = escape("third", N=3, D=0.2, dt=0.003)
    assert found["status"] == "diverged" and found["diverged"] > 0.03 * found["runs"]


def test_runs_that_never_escape_are_counted():
    """Against the drift, a share exp(-v × distance / D) ever arrives."""
    found = escape(
        equations=DRIFT, parameters={"v": -0.1}, start=0, threshold=1, max_periods=2000, Omega=1
    )
    assert found["status"] == "unresolved" and "lower bound" in found["note"]
    share = 1 - math.exp(-1)
    assert abs(found["not_escaped"] - share) < 4 * math.sqrt(share * (1 - share) / found["runs"])
    assert found["time"] >= found["not_escaped"] * 2000 * 2 * math.pi / 32
    assert math.isnan(found["time_err"])


@pytest.mark.slow
def test_an_automatic_step_is_refined_and_a_stated_one_is_blamed():
    keys = published("escape")[0] | {"target_error": 0.0015}
    del keys["time"], keys["time_err"]
    changes = []
    foreseen = []
    for seed in range(8):  # One change is hardly larger than its sampling error.
        stated, automatic = escape(**keys, dt=1.6, seed=seed), escape(**keys, seed=seed)
        assert stated["status"] == "imprecise" and "shorten dt" in stated["note"]
        assert automatic["status"] == "ok"
        assert automatic["time_step_err"] < 0.0015 * automatic["time"]
        changes.append(automatic["time"] - stated["time"])
        removed = 1 - (automatic["dt"] / 1.6) ** 2  # the share of the bias that a shorter step ends
        foreseen.append(removed * stated["time_step_err"])
    assert 0.5 < sum(changes) / sum(foreseen) < 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "quantity", "exact"),
    [
        (lambda seed: escape(D=0.2, seed=seed), "time", mean_time(well, 0.2, -1, 0.5)),
        (lambda seed: switching(A=0, seed=seed), "rate", 1 / mean_time(well, 0.1, -0.5, 0.5)),
    ],
    ids=["escape", "switching"],
)
def test_errors_are_honest(measure, quantity, exact):
    scores = np.array([sampling_z(measure(seed), quantity, exact) for seed in range(60)])
    assert abs(scores.mean()) < 4 / math.sqrt(60) and 0.7 < scores.std() < 1.3


@pytest.mark.parametrize("index", [0, 1, 2, 5])
def test_switching_rates_meet_the_fokker_planck_equation(index):
    row = published("switch_rate")[index]
    expected = float(row.pop("switch_rate"))
    rare = expected < 1e-6
    found = switching(**row, target_error=0.05 if rare else 0.003)
    assert (found["status"], found["method"]) == ("ok", "splitting" if rare else "counting")
    assert abs(z(found, "rate", expected)) < 4
    assert (len(found["density"]) == 0) == rare == ("no density" in found["note"])


def test_close_levels_and_unequal_wells_give_the_exact_rate():
    up, down = (mean_time(lambda x, b=b: well(x) - b * x, 0.2, -0.2, 0.2) for b in (0.3, -0.3))
    equations = "dx/dt = x - x**3 + 0.3 + xi"
    found = switching(D=0.2, equations=equations, levels=[-0.2, 0.2], target_error=0.01)
    assert abs(z(found, "rate", 2 / (up + down))) < 4


def test_undriven_residence_times_are_distributed_as_escape_times():
    stays = switching(A=0, target_error=0.005)
    escapes = escape(start=-0.5, target_error=0.005)
    late = stays["t"] > 15  # where the densities are smooth enough to interpolate
    late &= stays["t"] < escapes["t"][-1]
    expected, error = (
        np.interp(stays["t"], escapes["t"], escapes[k]) for k in ("density", "density_err")
    )
    scores = (stays["density"] - expected) / np.hypot(stays["density_err"], error)
    assert late.sum() > 20 and 0.55 < np.sqrt(np.mean(scores[late] ** 2)) < 1.4


def test_residence_times_peak_at_odd_multiples_of_half_a_period():
    found = switching(D=0.045, A=0.15, Omega=0.04, waveform="sine", target_error=0.01)
    t = found["t"] * 0.04 / (2 * math.pi)
    for k in range(3):
        density, within = found["density"][t // 1 == k], t[t // 1 == k]
        assert abs(within[density.argmax()] - k - 0.5) < 0.1 and density.max() > 4 * density[-1]


def test_a_rate_that_depends_on_the_well_is_unresolved():
    found = switching(D=0.015, A=0, levels=[0.8, 1.2], max_periods=2000)
    assert found["status"] == "unresolved" and "trapped" in found["note"]


@pytest.mark.parametrize(
    "split", [Outcome(reasons=(doubt("leaves_well"),)), Outcome({"rate": Estimate(3.0, 0.01)})]
)
def test_counting_goes_on_where_splitting_fails_or_is_contradicted(monkeypatch, split):
    def run(experiment, batch, usual=driver.run):
        return split if isinstance(experiment, sampler.RareRate) else usual(experiment, batch)

    monkeypatch.setattr(driver, "run", run)
    found = switching(D=0.04, A=0, max_periods=2000)
    assert (found["method"], found["status"]) == ("counting", "imprecise")
    assert abs(z(found, "rate", 1 / mean_time(well, 0.04, -0.5, 0.5))) < 4
    hopeless = switching(D=0.01, A=0, max_periods=2000)
    assert hopeless["status"] == "unresolved" and math.isnan(hopeless["rate"])


def test_the_effective_potentials_of_one_unit_and_of_many_can_be_timed():
    exact = mean_time(well, 0.2, -1, 0.5)
    one = escape("potential_finite", D=0.2, histogram_draws=1e7, target_error=0.02)
    assert one["status"] == "ok" and abs(z(one, "time", exact)) < 4
    keys = {"N": 30, "D": 0.02, "A": 0.6, "target_error": 0.003}
    assert escape("gaussian", **keys)["time"] == pytest.approx(escape(**keys)["time"], rel=0.02)


def test_a_larger_budget_reruns_only_the_escapes_that_were_cut_short():
    def run(periods, work):
        at = helpers.point(N=1, D=0.1, A=0, Omega=3, start=0.45)
        return escapes.run(Batch(at, Settings(1, 0.1, periods), work), 0.5, "S")

    assert run(2000, work := Work())["not_escaped"].value > 0
    assert any(name.startswith("escape-") for name in work.known)
    extended, fresh = run(200_000, work), run(200_000, Work())
    assert extended["not_escaped"].value == 0 and extended.record == fresh.record


def test_counted_runs_without_a_passage_are_unresolved(monkeypatch):
    """The pilot is made to promise passages that never come."""
    monkeypatch.setattr(sampler._Counter, "pilot", lambda *_: sampler._Pilot(300, 3e4, 300))
    found = switching(D=0.005, A=0, max_periods=2000)
    assert found["status"] == "unresolved" and "no run passed" in found["note"]


@pytest.mark.slow
@pytest.mark.parametrize("measure", [escape, switching])
def test_memory_stays_flat_at_ten_times_the_runs(measure):
    peaks = []
    rows = []
    for target in (0.05, 0.01, 0.01 / math.sqrt(10)):
        tracemalloc.start()
        rows.append(measure(D=0.5, A=0, target_error=target))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert [row["status"] for row in rows] == ["ok"] * 3
    assert rows[2]["runs"] > 5 * rows[1]["runs"]
    assert peaks[2] < peaks[1] + 12e6


def test_batches_share_their_bins_and_meet_the_target_together():
    found = escape(D=0.2, batches=3, target_error=0.01)
    assert found["status"] == "ok" and 0.007 < found["time_err"] / found["time"] <= 0.01
    assert abs(z(found, "time", mean_time(well, 0.2, -1, 0.5))) < 4
    assert found["density"].sum() * np.diff(found["t"])[0] + found["outside"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("measure", "keys", "words"),
    [
        (escape, {"model": "mean_field"}, "mean_field is solved"),
        (switching, {"model": "exact_full"}, "exact_full is solved"),
        (escape, {"model": "gaussian", "of": "units"}, "gaussian has no single units"),
        (escape, {"model": "third", "equations": UNCONFINED}, "third holds only"),
        (escape, {"model": "potential_infinite", "start": -9}, "-9 lies beyond"),
        (escape, {"start": 0.5}, "both 0.5"),
        (escape, {"of": ["S", "units"]}, "not one value"),
        (escape, {"of": "unit"}, "Did you mean units"),
        (switching, {"levels": [1, 0]}, "does not rise"),
        (switching, {"levels": 1}, "not two levels"),
        (switching, {"equations": UNCONFINED}, "run off to infinity"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(measure, keys, words):
    with pytest.raises(GcbsError, match=words):
        measure(**keys)


def test_the_commands_print_what_the_functions_return():
    common = ("--model", "full", "--N", 1, "--D", 0.1, "--A", 0, "--threads", 1, "--json")
    for arguments, quantity, expected in [
        (("escape", "--start", -1, "--threshold", 0.5), "time", escape()),
        (("switching", "--levels", -0.7, 0.4), "rate", switching(A=0, levels=(-0.7, 0.4))),
    ]:
        printed = json.loads(helpers.gcbs(*arguments, *common).stdout)
        assert printed[quantity] == expected[quantity]
        assert printed["density"] == expected["density"].tolist()


@pytest.mark.parametrize("name", ["residence_times", "escape_coupling"])
def test_the_examples_give_a_table_and_its_figure(name):
    entry = registry.validate(
        yaml.safe_load((ROOT / f"config/examples/{name}.yaml").read_text())
    ).entries[name]
    entry, kind = entry.model_copy(update={"target_error": 0.1}), registry.KINDS[entry.kind]
    table = kind.table(entry, memory.compute(kind.parts(entry, 1), 1), 1)
    assert len(table.drop_duplicates(["D", "theta", *({"of"} & set(table))])) == entry.size
    table.attrs["view"] = entry.view
    means, *densities = gcbs.plot(table).axes
    assert all(len(ax.get_legend().get_texts()) == 4 for ax in densities)
    assert densities
    if name == "escape_coupling":
        drawn = {tuple(line.get_xydata()[0]) for line in means.lines if len(line.get_xydata())}
        assert {(float(r["theta"]), float(r["time"])) for r in published("escape")} <= drawn
        at_zero = table[table.theta == 0].groupby("of").time.first()
        assert at_zero["units"] > 1.2 * at_zero["S"]
