"""Rare hops: rates, Q_l, their errors, and where the method declines."""

import math

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

import gcbs
from gcbs.sampling import driver
from gcbs.sampling.landscape import Landscape
from gcbs.sampling.response.experiment import Counting
from gcbs.sampling.response.pairs import switches
from gcbs.sampling.response.plain import Plain, first_step
from gcbs.sampling.splitting import chain
from gcbs.sampling.splitting.rate import RareRate
from gcbs.sampling.splitting.response import TwoWells
from gcbs.sampling.splitting.walkers import COLUMNS, HAZARD
from tests.helpers import assert_honest, batch, judged, system, z

FITZHUGH_NAGUMO = "dx/dt = (x - x**3/3 - y)/0.1; dy/dt = x + 1.1 + F + xi"


def passage_time(D, bias, start, end):
    """Of one undriven unit, by the double integral."""
    if end < start:
        return passage_time(D, -bias, -start, -end)
    x = np.linspace(-2, end, 200_001)
    U = (x**4 / 4 - x**2 / 2 - bias * x) / D
    inner = cumulative_trapezoid(np.exp(-U), x, initial=0)
    return np.trapezoid((np.exp(U) * inner)[x >= start], x[x >= start]) / D


def split(units, seed, low, high):
    own = batch(units, seed, 0.05)
    return driver.run(RareRate(units, own, low, high), own)


@pytest.mark.slow
@pytest.mark.parametrize(
    "D, bias, low, high",
    [(0.01, 0, -0.5, 0.5), (0.02, 0, -0.1, 0.1), (0.02, 0.03, -0.6, 0.4), (0.02, 0, -0.9, -0.3)]
    # Levels at the minima, as in Kramers's problem, and beyond them.
    + [(0.02, 0, -1, 1), (0.02, 0.03, -1, 1.25)],
)
def test_rates_meet_the_double_integral(D, bias, low, high):
    units = system(N=1, D=D, equations="dx/dt = x - x**3 + b + xi", parameters={"b": bias})
    found = split(units, 1, low, high)
    exact = 2 / (passage_time(D, bias, low, high) + passage_time(D, bias, high, low))
    rate = found["rate"]
    assert judged(found, 0.05)[0] == "ok"
    assert abs(rate.value - exact) < 4 * math.hypot(rate.error, rate.step_error)


@pytest.mark.slow
def test_wells_that_hardly_hold_give_a_right_rate_or_none():
    found = [split(system(N=1, D=0.04, A=0), seed, -0.5, 0.5) for seed in range(5)]
    rates, exact = (
        [one["rate"] for one in found if one.trusted],
        1 / passage_time(0.04, 0, -0.5, 0.5),
    )
    assert len(rates) >= 3 and all(abs(rate.value - exact) < 4 * rate.error for rate in rates)


@pytest.mark.slow
def test_a_level_that_S_rarely_reaches_from_its_well_is_named():
    status, note = judged(split(system(N=1, D=0.02, A=0), 1, -1, 1.7))
    assert status == "unresolved" and "move the levels" in note


@pytest.mark.parametrize("up, down", [(1e-30, 1e-30), (2e-3, 5e-3)])
def test_the_chain_gives_the_telegraph_spectrum(up, down):
    """Wells at 0 and 1 + b cos t. The period is 2π, and a hop ends its block."""
    count, b = 2000, 0.01 * (up != down)
    t = np.linspace(0, 2 * math.pi, count + 1)
    gaps = np.diff(1j * np.exp(-1j * t)) * (1 + b * np.cos(t[1:] - t[1] / 2))
    tallies = [np.outer(np.full(count, k * t[1]), np.array(COLUMNS) == HAZARD) for k in (up, down)]
    hopping = chain.solve(tallies[0][None], tallies[1][None], gaps, np.array([math.pi * b]))
    k = up + down
    spectrum = [2 * up * down / k / (k**2 + w**2) for w in (0, 1, 2)]
    expected = spectrum[1] + b**2 / 4 * (spectrum[0] + spectrum[2])
    assert hopping.variance[0] / (2 * math.pi) == pytest.approx(expected, rel=1e-3, abs=0)
    assert hopping.hops[0] / (2 * math.pi) == pytest.approx(2 * up * down / k, rel=1e-3, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model, N, D, settings, measured",
    [
        ("full", 1, 0.02, {"A": 0.05, "Omega": 0.02}, True),
        ("potential_infinite", 200, 0.012, {}, True),  # hops are most of Q_l
        ("potential_infinite", 1000, 0.012, {}, False),  # and here nothing
        ("full", 1, 0.022, {"A": 1e-4, "Omega": 0.05, "waveform": "sine"}, True),
        # The wells respond differently, so the slow hops make a peak at Ω.
        (
            "full",
            1,
            0.015,
            {"Omega": 0.1, "A": 0.1, "equations": "dx/dt = x - x^3 + .03 + F + xi"},
            True,
        ),
    ],
)
def test_splitting_meets_the_solver(model, N, D, settings, measured):
    row = gcbs.simulate(model, N, D, **settings, target_error=0.05)
    exact = gcbs.exact(model, N, D, **settings)
    assert (row["status"], row["method"]) == ("ok", "splitting")
    assert ("rate" in row) == measured == ("one well" not in row["note"])
    for quantity in ("Q_u", "Q_l", "G", "phase_lag"):
        assert abs(z(row, quantity, exact[quantity], exact[f"{quantity}_err"])) < 4


def test_splitting_meets_counting_for_coupled_units():
    units = system(N=12, D=0.1, A=0.05, Omega=0.05)
    own = batch(units, 1, 0.05, 10**6)
    dt = first_step(units, own)
    counted = driver.run(Counting(Plain.first(units, own, dt), switches), own)
    joined = driver.run(TwoWells(Landscape(units, own, dt)), own)
    assert judged(counted, 0.05)[0] == judged(joined, 0.05)[0] == "ok"
    a, b = counted["Q_l"], joined["Q_l"]
    assert abs(a.value - b.value) < 4 * math.hypot(a.error, b.error)


@pytest.mark.slow
def test_errors_of_splitting_are_honest():
    settings = {"A": 0.1, "Omega": 0.05}
    rows = [
        gcbs.simulate("full", 1, 0.016, **settings, target_error=0.1, seed=s) for s in range(30)
    ]
    assert {row["method"] for row in rows} == {"splitting"}
    assert_honest(rows, gcbs.exact("full", 1, 0.016, **settings), ["Q_l"])


def test_independent_units_hop_one_by_one():
    row = gcbs.simulate("full", 6, 0.02, theta=0, A=0.05, Omega=0.05, target_error=0.05)
    exact = gcbs.exact("full", 1, 0.02, A=0.05, Omega=0.05)
    assert row["status"] == "ok" and abs(z(row, "Q_l", exact["Q_l"] / 6)) < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "N, D, settings, words",
    [
        (6, 0.015, {"theta": 0.02, "A": 0.05}, "poor measure"),
        (1, 0.004, {"A": 0.02, "equations": "dx/dt = -x + 4*x^3 - 3*x^5 + F + xi"}, "only 0"),
        # A leak between the pulses, once in some thousand periods, would be most of Q_l.
        (10, 0.085, {"waveform": "pulses", "duty": 0.2, "A": 0.8, "Omega": 0.01}, "hops out of"),
    ],
)
def test_hops_that_no_method_follows_are_unresolved(N, D, settings, words):
    row = gcbs.simulate("full", N, D, **{"Omega": 0.05} | settings, max_periods=20_000)
    assert row["status"] == "unresolved" and words in row["note"]


def test_rare_spikes_are_looked_for_at_any_scale():
    drive = {"A": 0.01, "Omega": 0.8, "waveform": "sine"}
    large = "dx/dt = (x - x**3/30000 - 100*y)/0.1; dy/dt = x/100 + 1.1 + F + xi"
    usual, scaled = (
        gcbs.simulate("full", 1, 0.00047, equations=equations, **drive)
        for equations in (FITZHUGH_NAGUMO, large)
    )
    assert scaled["status"] == usual["status"] == "ok" and "spikes add" in scaled["note"]
    assert abs(z(scaled, "Q_l", 1e4 * usual["Q_l"], 1e4 * usual["Q_l_err"])) < 4


def test_spikes_that_a_short_run_misses_are_in_its_error():
    excitable = {"equations": FITZHUGH_NAGUMO, "A": 0.01, "Omega": 0.8, "waveform": "sine"}
    long = gcbs.simulate("full", 1, 0.00055, **excitable, target_error=0.1, max_periods=1e6)
    short = gcbs.simulate("full", 1, 0.00055, **excitable, max_periods=7000)
    quiet = gcbs.simulate("full", 1, 0.0003, **excitable)
    assert long["status"] == quiet["status"] == "ok" != short["status"]
    assert "spikes" in short["note"] and abs(z(short, "Q_l", long["Q_l"], long["Q_l_err"])) < 4


@pytest.mark.slow
def test_switches_that_a_short_pulse_rarely_misses_are_not_overlooked():
    pulses = {"A": 0.55, "Omega": 0.03, "waveform": "pulses", "duty": 0.037}
    exact = gcbs.exact("potential_infinite", 20, 0.08, **pulses)
    for seed in range(4):
        row = gcbs.simulate("potential_infinite", 20, 0.08, **pulses, seed=seed, max_periods=5000)
        assert row["status"] != "ok" and "missed switches" in row["note"]
        assert abs(z(row, "Q_l", exact["Q_l"])) < 4
