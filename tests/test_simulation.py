import math

import pytest

import gcbs
from tests.helpers import assert_honest, error, reference, z

WAVEFORMS = ["rectangular", "sine"]

BIASED = "dx/dt = x - x**3 + 0.1 + F + xi"
NEAR_CRITICAL = {"theta": 0.12, "A": 0.17, "Omega": 1, "waveform": "sine"}


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("N, D, theta, Omega", [(3, 0.2, 0.5, 0.01), (5, 0.05, 8, 2.0)])
def test_linear_units_have_unit_gain(waveform, N, D, theta, Omega):
    settings = {"theta": theta, "Omega": Omega, "waveform": waveform, "target_error": 0.01}
    row = gcbs.simulate("linear", N, D, **settings)
    amplitude = 0.3 * (1 if waveform == "sine" else 4 / math.pi)
    assert row["status"] == "ok"
    assert abs(z(row, "G", 1)) < 4
    assert abs(z(row, "Q_u", amplitude**2 / 2 / (1 + Omega**2))) < 4


def test_uncoupled_gain_does_not_depend_on_size():
    (single,) = reference("noise_free", model="full", D=0.2)
    for N in (1, 4, 13):
        assert (
            abs(z(gcbs.simulate("full", N, 0.2, theta=0, target_error=0.01), "G", single["G"])) < 4
        )


@pytest.mark.parametrize(
    "model, N, D",
    [("full", 10, 0.02), ("full", 10, 0.2), ("full", 30, 0.08), ("gaussian", 10, 0.02)]
    + [("gaussian", 30, 0.2), ("third", 10, 0.08), ("third", 10, 0.4)],
)
def test_independent_simulations(model, N, D):
    (known,) = reference("simulated", model=model, N=N, D=D)
    row = gcbs.simulate(model, N, D, target_error=0.02)
    assert row["status"] == "ok"
    for quantity, allowance in (("Q_u", 0.003), ("Q_l", 0.02)):
        joint = math.hypot(row[f"{quantity}_err"], known[f"{quantity}_err"])
        assert abs(row[quantity] - known[quantity]) < 4 * joint + allowance * known[quantity]


@pytest.mark.parametrize(
    "model, N, D, settings",
    [
        ("full", 1, 0.017, {}),
        ("full", 1, 0.08, {"waveform": "sine"}),
        ("full", 1, 0.04, {"A": 0.05}),  # a hop in hundreds of periods
        ("full", 1, 0.15, {"Omega": 1.0, "A": 1.0}),
        ("full", 1, 3.0, {"Omega": 0.002, "A": 2.0}),
        ("potential_infinite", 10, 0.04, {}),
        ("potential_finite", 10, 0.08, {"histogram_draws": 5e7}),
        ("potential_infinite", 7, 0.3, {"theta": 1.3, "A": 0.1, "Omega": 0.05}),
    ],
)
def test_simulation_meets_the_solver(model, N, D, settings):
    row = gcbs.simulate(model, N, D, target_error=0.015, **settings)
    exact = gcbs.exact(model, N, D, **{k: v for k, v in settings.items() if k != "histogram_draws"})
    assert row["status"] == exact["status"] == "ok"
    for quantity in ("Q_u", "Q_l", "G"):
        assert abs(z(row, quantity, exact[quantity], exact[f"{quantity}_err"])) < 4


def test_a_large_system_meets_the_mean_field():
    row, limit = gcbs.simulate("full", 500, 0.2, target_error=0.02), gcbs.exact("mean_field", D=0.2)
    # Corrections in 1/N: at N = 10 they are 1.1 % in Q_u and 15 % in Q_l.
    assert abs(z(row, "Q_u", limit["Q_u"], 0.11 / 500)) < 4
    assert abs(z(row, "Q_l", limit["N_Q_l"] / 500)) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, N, D, settings, seeds",
    [
        ("linear", 1, 0.2, {"Omega": 0.05, "target_error": 0.01}, 200),
        # Memory over several periods.
        ("full", 1, 0.06, {"Omega": 0.1, "A": 0.2, "target_error": 0.02}, 300),
        # Switching times with an exponential tail, where stopping early would be most tempting.
        ("full", 1, 0.08, {"Omega": 0.015, "target_error": 0.04}, 200),
        # Most of each half period is not run.
        ("potential_infinite", 10, 0.2, {"target_error": 0.025}, 100),
        # No symmetry: the wells differ in weight and in response.
        ("full", 1, 0.1, {"Omega": 0.05, "equations": BIASED, "target_error": 0.02}, 100),
        # Near D_c the size of S relaxes slowly, and modulates the response to a fast drive.
        ("potential_infinite", 41, 0.08, {**NEAR_CRITICAL, "target_error": 0.03}, 60),
    ],
)
def test_error_bars_cover_and_stopping_does_not_bias(model, N, D, settings, seeds):
    exact = gcbs.exact(model, N, D, **{k: v for k, v in settings.items() if k != "target_error"})
    rows = [gcbs.simulate(model, N, D, seed=seed, **settings) for seed in range(seeds)]
    assert len({row["periods"] for row in rows}) > 1  # the rule was at work
    assert all(row["Q_l_err"] <= settings["target_error"] * row["Q_l"] for row in rows)
    assert_honest(rows, exact, ("Q_l", "G"))


@pytest.mark.slow
def test_covariances_that_alternate_in_sign_do_not_bias_Q_l():
    """Near D_c, S outlasts a half period. An even window alone is 0.6 errors too high here."""
    point = {"model": "potential_infinite", "N": 41, "D": 0.26, "Omega": 0.3, "A": 0.05}
    rows = [gcbs.simulate(**point, target_error=0.02, seed=seed) for seed in range(150)]
    exact = gcbs.exact(**point)["Q_l"]
    assert abs(sum(z(row, "Q_l", exact) for row in rows)) < 4 * math.sqrt(len(rows))


def test_step_error_measures_the_bias_of_a_coarse_step():
    exact = gcbs.exact("full", 1, 0.08)
    row = gcbs.simulate("full", 1, 0.08, dt=0.31, target_error=0.01)
    bias = abs(row["Q_u"] - exact["Q_u"])
    assert bias > 10 * row["Q_u_err"]
    assert 0.7 < row["Q_u_step_err"] / bias < 1.6
    assert abs(row["Q_l"] - exact["Q_l"]) < 3 * error(row, "Q_l")


def test_the_brief_check_of_a_large_system_measures_the_bias():
    coarse, fine = (gcbs.simulate("full", 200, 0.2, dt=dt, target_error=0.05) for dt in (0.3, 0.1))
    assert 0.7 < coarse["Q_u_step_err"] / abs(coarse["Q_u"] - fine["Q_u"]) < 1.6


@pytest.mark.slow
def test_histogram_noise_is_part_of_the_error():
    """Near the threshold a short histogram, not the sample, limits Q_l."""
    exact = gcbs.exact("potential_finite", 30, 0.02)
    settings = {"histogram_draws": 1e6, "target_error": 0.02}
    rows = [gcbs.simulate("potential_finite", 30, 0.02, seed=seed, **settings) for seed in range(5)]
    assert max(abs(z(row, "Q_l", exact["Q_l"])) for row in rows) < 4
    assert any("histogram_draws" in row["note"] and row["status"] == "imprecise" for row in rows)


def test_threads_do_not_change_the_result():
    one, three = (gcbs.simulate("full", 3, 0.2, target_error=0.015, threads=n) for n in (1, 3))
    assert one == three
    assert one["Q_l"] != gcbs.simulate("full", 3, 0.2, target_error=0.015, seed=1)["Q_l"]


def test_batches_together_meet_the_target():
    row = gcbs.simulate("full", 1, 0.2, target_error=0.01, batches=3)
    assert row["status"] == "ok" and 0.007 < row["Q_l_err"] / row["Q_l"] <= 0.01
    assert abs(z(row, "Q_l", gcbs.exact("full", 1, 0.2)["Q_l"])) < 4


def test_a_short_budget_is_imprecise():
    row = gcbs.simulate("full", 3, 0.2, target_error=0.002, max_periods=3000)
    assert row["status"] == "imprecise" and row["periods"] <= 3000
    assert "Q_l" in row["note"] and "raise max_periods" in row["note"]


def test_blow_ups_are_counted_and_never_averaged_in():
    lost = gcbs.simulate("third", 2, 0.2)
    assert lost["status"] == "diverged" and lost["diverged"] > 0 and math.isnan(lost["Q_l"])
    (known,) = reference("simulated", model="third", N=10, D=0.2)
    few = gcbs.simulate("third", 10, 0.2, dt=0.037, target_error=0.015)
    assert few["status"] == "ok" and few["diverged"] > 0 and "survivors" in few["note"]
    assert abs(z(few, "Q_l", known["Q_l"], known["Q_l_err"])) < 4


def test_an_unstable_step_is_diverged():
    assert gcbs.simulate("full", 3, 0.5, dt=1.0)["status"] == "diverged"


def test_a_closure_of_one_unit_is_that_unit():
    row = gcbs.simulate("cumulant4", 1, 0.2, dt=0.04)
    assert abs(z(row, "Q_l", gcbs.exact("full", 1, 0.2)["Q_l"])) < 4


def test_a_closure_of_coupled_units_needs_its_moments_to_meet_them():
    keys = {"theta": 2, "Omega": 0.1, "target_error": 0.02}
    closed, full = (gcbs.simulate(model, 10, 0.4, **keys) for model in ("cumulant4", "full"))
    assert closed["status"] == full["status"] == "ok"
    # Order 4 is 0.3 % high in Q_u here, and order 2 is 1.4 % high.
    assert closed["Q_u"] == pytest.approx(full["Q_u"], rel=0.008)
    assert abs(z(closed, "Q_l", full["Q_l"], error(full, "Q_l"))) < 4
    # With every moment at 0, S would be one unit under a tenth of the noise.
    assert gcbs.exact("full", 1, 0.04, Omega=0.1)["Q_u"] < 0.5 * full["Q_u"]


def test_overrides_are_used():
    row = gcbs.simulate("full", 2, 0.2, dt=0.05)
    assert 0.049 < row["dt"] <= 0.05
    assert gcbs.simulate("full", 2, 0.2, dt=row["dt"]) == row
    assert gcbs.simulate("full", 2, 0.2, dt=0.05, transient=2000)["Q_l"] != row["Q_l"]


def test_without_a_drive_there_is_noise_but_no_gain():
    row = gcbs.simulate("linear", 2, 0.2, A=0)
    assert math.isnan(row["G"]) and abs(z(row, "Q_l", 2 / math.pi * 0.1)) < 4
    assert row["status"] == "ok" and row["periods"] < 5000
    assert row["Q_u"] < row["Q_u_bound"] < 1e-5 and "Q_u is below" in row["note"]
