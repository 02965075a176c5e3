import json
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import gcbs
from gcbs.outputs import memory
from gcbs.outputs.spectrum import SPECTRUM, Spectra, parts
from gcbs.physics.outcome import Outcome, Reason
from gcbs.sampling.spectrum import experiment
from gcbs.theory.driven import exact
from gcbs.theory.driven import spectrum as solver
from tests import helpers
from tests.helpers import batch, judged
from tests.test_fokker_planck import reference, stated

ROWS = reference("spectrum.csv")
LINEAR = {"N": 2, "D": 0.5, "A": 0.3, "Omega": 0.5, "waveform": "sine", "threads": 1}


def total(curve):
    return np.hypot(curve.error, curve.step_error)


def z(found, name, expected):
    error = np.hypot(found[f"{name}_err"], found[f"{name}_step_err"])
    return (found[name] - expected) / (error + 1e-100)  # Symmetry makes some harmonics exactly 0.


def integral(P):
    """With the tail beyond the list, which falls as 1/ω²."""
    return np.trapezoid(P.value, P.at) + np.mean((P.value * P.at**2)[-5:]) / P.at[-1]


def sampled(target=0.03, settings=None, **point):
    return experiment.run(batch(helpers.system(**point), 1, target, **settings or {}))


@pytest.mark.parametrize("rows", [ROWS[:7], ROWS[7:]], ids=["one unit", "mean field"])
def test_the_solver_meets_the_reference(rows):
    point = stated(rows[0])
    found = solver.solve(point)
    assert judged(found) == ("ok", "")
    P = np.interp([row["omega"] for row in rows], found["P"].at, found["P"].value)
    assert pytest.approx([row["P"] for row in rows], rel=2e-3) == P
    assert found["P"].value[-1] < 1e-3 * found["P"].value.max()
    assert P[2] == pytest.approx(exact.solve(point)["Q_l"].value, rel=1e-3)
    assert integral(found["P"]) == pytest.approx(found["C_incoh"].value[0], rel=3e-3)
    if point.model == "exact_full":  # For N = ∞ the column is the variance of one unit, not of S.
        assert found["C_incoh"].value[0] == pytest.approx(rows[0]["variance"], rel=1e-3)


@pytest.mark.parametrize("rows, N", [(ROWS[:7], 1), (ROWS[7:], 200)], ids=["1", "200"])
def test_a_simulation_meets_the_reference_and_the_solver(rows, N):
    point = stated(rows[0])
    found = sampled(0.04, N=N, D=point.D, Omega=point.Omega)
    assert judged(found, 0.04) == ("ok", "")
    for row in rows:
        P, error = (
            np.interp(row["omega"], found["P"].at, y) for y in (found["P"].value, total(found["P"]))
        )
        assert abs(N * P - row["P"]) < 4 * N * error + 0.02 * row["P"] and error < 0.06 * P
    assert found["P"].value[-1] < 1e-3 * found["P"].value.max()
    assert integral(found["P"]) == pytest.approx(found["C_incoh"].value[0], rel=0.01)

    solved = solver.solve(point)
    curves = {"C_incoh": N} | dict.fromkeys(["C_coh", "S", "cosine", "sine"] * (N == 1), 1)
    for name, scale in curves.items():
        ours, theirs = found[name], solved[name]
        miss = scale * ours.value - np.interp(ours.at, theirs.at, theirs.value)
        assert np.all(np.abs(miss) <= 4.5 * scale * total(ours)), name


def test_P_at_the_drive_is_the_Q_l_of_a_sweep():
    system = {"N": 5, "D": 0.15, "Omega": 0.1, "target_error": 0.04, "threads": 1}
    found, row = gcbs.spectrum("gaussian", **system), gcbs.simulate("gaussian", **system)
    at = np.flatnonzero(np.isclose(found["omega"], 0.1))[0]
    assert abs(helpers.z(row, "Q_l", found["P"][at], found["P_err"][at])) < 4
    Q_u, error = found["amplitude"][1] ** 2 / 2, found["amplitude"][1] * found["amplitude_err"][1]
    assert abs(helpers.z(row, "Q_u", Q_u, error)) < 4


@pytest.mark.parametrize("model", ["linear", "exact_linear"])
def test_linear_units_give_the_lorentzian(model):
    found = gcbs.spectrum(model, **LINEAR, target_error=0.06)
    lags = gcbs.correlation(model, **LINEAR, target_error=0.06)
    assert found["status"] == lags["status"] == "ok"
    assert found["omega"][0] == lags["tau"][0] == 0 and 30 < found["omega"][-1] < 40
    size, lag, first = 0.3 / np.hypot(1, 0.5), np.arctan(0.5), np.arange(16) == 1
    scores = [
        z(found, "P", 2 * 0.25 / np.pi / (1 + found["omega"] ** 2)),
        z(lags, "C_incoh", 0.25 * np.exp(-lags["tau"])),
        z(lags, "C_coh", size**2 / 2 * np.cos(0.5 * lags["tau"])),
        z(lags, "S", size * np.sin(0.5 * lags["t"] - lag)),
        z(found, "amplitude", size)[first],
        z(found, "angle", np.pi / 2 + lag)[first],
    ]
    assert np.abs(np.concatenate(scores)).max() < (4.5 if model == "linear" else 1)


def test_errors_cover_a_resonance_of_inertial_units():
    equations, scores = "dx/dt = v; dv/dt = -x - v/2 + xi", []
    system = helpers.system(N=1, D=0.1, Omega=0.3, equations=equations)
    for seed in range(4):
        P = experiment.run(batch(system, seed, 0.1))["P"]
        expected = 0.2 / np.pi / ((1 - P.at**2) ** 2 + P.at**2 / 4)
        scores.append((P.value - expected) / total(P))
    scores = np.concatenate(scores)
    assert abs(scores.mean()) < 0.3 and 0.75 < scores.std() < 1.2


@pytest.mark.slow
def test_rare_hops_are_a_lorentzian_to_the_solver_and_unresolved_to_a_simulation():
    point = helpers.point("exact_full", N=1, D=0.008, A=0, Omega=0.5, waveform="sine")
    x, dx = np.linspace(-2, 2, 4001, retstep=True)
    p = np.exp(-(x**4 / 4 - x**2 / 2) / point.D)
    p /= p.sum() * dx
    rate, weight = 4 * point.D / (np.sum(1 / p[abs(x) < 0.7]) * dx), (abs(x) @ p * dx) ** 2
    found = solver.solve(point)
    assert judged(found)[0] == "ok"
    assert found["P"].value[0] == pytest.approx(2 / np.pi * weight / rate, rel=2e-3)
    assert found["C_incoh"].value[0] == pytest.approx(x**2 @ p * dx, rel=1e-3)
    later = np.interp(1 / rate, found["C_incoh"].at, found["C_incoh"].value)
    assert later == pytest.approx(weight / np.e, rel=2e-3)

    found = sampled(0.2, settings={"max_periods": 4000}, N=1, D=0.008, A=0.05, Omega=0.1)
    assert judged(found)[0] == "unresolved" and "too rare" in judged(found)[1]


@pytest.mark.slow
def test_driven_rare_hops_keep_the_sum_rule_and_Q_l(monkeypatch):
    monkeypatch.setattr(solver, "LAST_LINE", 2)  # Each line takes seconds.
    point = helpers.point("exact_full", N=1, D=0.008, A=0.2, Omega=0.1, waveform="sine")
    found = solver.solve(point)
    assert judged(found) == ("ok", "The lines above 2 Omega are left out.")
    assert found["C_incoh"].error[0] < 2e-3 * found["C_incoh"].value[0]
    at_Omega, line = np.interp([0.1, 0.2], found["P"].at, found["P"].value)
    assert (
        at_Omega == pytest.approx(exact.solve(point)["Q_l"].value, rel=2e-3)
        and line > 100 * at_Omega
    )


@pytest.mark.slow
def test_a_window_grows_to_hold_slow_hops_and_their_line_at_twice_the_drive():
    point = {"N": 1, "D": 0.05, "A": 0.1, "Omega": 0.1, "waveform": "sine"}
    found, solved = sampled(0.06, **point), solver.solve(helpers.point("exact_full", **point))
    assert judged(found, 0.06)[0] == judged(solved)[0] == "ok"
    miss = found["P"].value - np.interp(found["P"].at, solved["P"].at, solved["P"].value)
    assert np.abs(miss / total(found["P"])).max() < 4.5


def test_leaks_between_pulses_that_a_run_would_miss_are_unresolved():
    point = {"N": 1, "D": 0.018, "A": 1.5, "Omega": 0.02, "waveform": "pulses", "duty": 0.2}
    found = sampled(0.1, **point)
    assert judged(found)[0] == "unresolved" and "too rare" in judged(found)[1]


@pytest.mark.parametrize("keys", [{"equations": "dx/dt = -50*x + xi"}, {"A": 0}])
def test_without_a_drive_its_frequency_plays_no_part(keys):
    slow, fast = (
        gcbs.spectrum("full", 1, 0.2, **keys, Omega=w, target_error=0.1) for w in (1e-3, 9)
    )
    assert slow["status"] == "ok" and np.array_equal(slow["P"], fast["P"])


def test_memory_is_flat_at_ten_times_the_periods():
    system, peaks, periods = helpers.system("linear", N=1, D=0.5, Omega=0.5), [], []
    experiment.run(batch(system, 1, 0.5))  # loads the kernel
    for target in (0.1, 0.018):
        tracemalloc.start()
        periods.append(experiment.run(batch(system, 1, target)).counts["periods"])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert periods[1] > 10 * periods[0]
    assert peaks[1] - peaks[0] < 6e6  # the chunks' rows; their block means would take 60 MB


def test_a_budget_or_a_step_that_falls_short_is_named():
    found = gcbs.spectrum("linear", **LINEAR, target_error=0.005, max_periods=2000)
    assert found["status"] == "imprecise" and "max_periods" in found["note"]
    # A stiff second variable bends the spectrum little, but makes a long step unstable.
    stiff = {"equations": "dx/dt = -x + y + xi; dy/dt = -300*y + x", "dt": 0.05}
    found = gcbs.spectrum("full", **LINEAR, **stiff, target_error=0.2)
    assert found["status"] == "diverged" and not len(found["P"])


def test_an_entry_pools_its_batches_and_draws_every_status():
    keys = {"models": ["linear", "exact_linear"], "N": [1, 4], "D": 0.5, "Omega": 0.5}
    entry, seed = memory.entry(Spectra, None, **keys, target_error=0.08, batches=2)
    computed = memory.compute(parts(entry, seed), threads=1)
    table = SPECTRUM.table(entry, computed, seed)
    rows = table.query("curve == 'spectrum'")
    assert set(table.status) == {"ok"}
    assert np.abs(z(rows, "P", 1 / np.pi / rows.N / (1 + rows.omega**2))).max() < 4.5
    a, b = (one["P"] for one in computed[0].batches)
    pooled = np.linalg.norm([a.sampling[0], b.sampling[0], a.shared[0] + b.shared[0]]) / 2
    assert rows.P_err.iloc[0] == pytest.approx(pooled)

    lost = Outcome(reasons=(Reason("diverged", "words", {"words": ""}),))
    result = computed[1].results[0]._replace(record={"outcome": lost.record, "code_digest": ""})
    computed[1] = replace(computed[1], results=(result,))
    figure = gcbs.plot(SPECTRUM.table(entry, computed, seed))
    assert [ax.get_ylabel() for ax in figure.axes][-1] == r"$N\,P(\omega)$"
    assert figure.legends[0].texts[1].get_text() == "Linear units, $N$ = 4 (diverged)"


@pytest.mark.parametrize(
    "command, lists",
    [("spectrum", ["omega", "P", "P_err"]), ("correlation", ["tau", "C_coh", "C_incoh_err"])],
)
def test_the_commands_give_lists(command, lists):
    equation = ["--equations", "dx/dt = (F - x)/tau + xi", "--parameter", "tau=2"]
    done = helpers.gcbs(command, "--model", "exact_full", "--D", 0.1, *equation, "--json")
    found = json.loads(done.stdout)
    assert found["status"] == "ok" and len({len(found[name]) for name in lists}) == 1
    if command == "spectrum":
        assert found["P"][0] == pytest.approx(0.8 / np.pi, rel=1e-3)
    else:
        assert (found["C_incoh"][0], found["parameter_tau"]) == pytest.approx((0.2, 2), rel=1e-3)
