"""Simulations of stated equations and drives, against references and closed forms."""

import cmath
import math

import pytest

import gcbs
from gcbs.models import registry
from tests.helpers import point, stated_rows, z


@pytest.mark.parametrize("known, system", list(stated_rows("stated_simulated")))
def test_independent_simulations(known, system):
    row = gcbs.simulate("full", **system, target_error=0.02)
    assert row["status"] == "ok"
    for quantity in ("Q_u", "Q_l"):
        assert abs(z(row, quantity, known[quantity], known[f"{quantity}_err"])) < 4


@pytest.mark.parametrize(
    "known, system", [pair for pair in stated_rows("stated_exact") if pair[0]["N"] == 1]
)
def test_one_unit_meets_its_fokker_planck_solution(known, system):
    row = gcbs.simulate("full", **system, target_error=0.02)
    assert row["status"] == "ok"
    for quantity in ("Q_u", "Q_l", "G", "phase_lag"):
        assert abs(z(row, quantity, known[quantity], 5e-4 * known[quantity])) < 4


@pytest.mark.parametrize(
    "equations, response, colour",
    [
        (
            "dx/dt = -x + theta*(S - x) + F + y; dy/dt = (xi - y)/a",
            lambda w: 1 / (1 + 1j * w),
            lambda w: 1 / (1 + (2 * w) ** 2),
        ),
        (
            "dx/dt = v; dv/dt = -x - v/a + theta*(S - x) + F + xi",
            lambda w: 1 / (1 - w**2 + 0.5j * w),
            lambda w: 1,
        ),
    ],
)
@pytest.mark.parametrize("Omega", [0.02, 0.9])
def test_linear_units_meet_their_closed_forms(equations, response, colour, Omega):
    system = {"equations": equations, "parameters": {"a": 2}, "Omega": Omega, "waveform": "sine"}
    row, chi = gcbs.simulate("full", 4, 0.2, **system, target_error=0.015), response(Omega)
    assert row["status"] == "ok"
    assert abs(z(row, "Q_u", abs(0.3 * chi) ** 2 / 2)) < 4
    assert abs(z(row, "Q_l", 2 / math.pi * 0.2 / 4 * abs(chi) ** 2 * colour(Omega))) < 4
    assert abs(z(row, "G", 1 / colour(Omega))) < 4
    assert abs(z(row, "phase_lag", -cmath.phase(chi))) < 4


def test_other_units_of_length_and_time_give_the_same_gain():
    """x = 50 + 10 y, and time runs 20 times as fast."""
    equations = "dx/dt = 20*((x - 50) - (x - 50)**3/100 + 10*F + 10*xi/sqrt(20))"
    row = gcbs.simulate("full", 1, 0.1, equations=equations, Omega=1, target_error=0.02)
    exact = gcbs.exact("full", 1, 0.1, Omega=0.05)
    assert row["status"] == "ok"
    assert abs(z(row, "Q_u", 100 * exact["Q_u"])) < 4
    assert abs(z(row, "Q_l", 100 / 20 * exact["Q_l"])) < 4


def test_a_force_that_jumps_gets_its_time_scales():
    system = {"equations": "dx/dt = -x/abs(x) + F + xi", "Omega": 0.5, "waveform": "sine"}
    row, exact = (run("full", 1, 0.5, **system) for run in (gcbs.simulate, gcbs.exact))
    assert row["status"] == "ok"
    assert all(abs(z(row, quantity, exact[quantity])) < 4 for quantity in ("Q_u", "Q_l"))


@pytest.mark.parametrize(
    "equations, slaved",
    [
        ("dx/dt = (x - x**3/3 - y)/0.1; dy/dt = x + 1.05 + F + xi", True),
        ("dx/dt = (x - x**3/3 - y)/0.1 + xi; dy/dt = x + 1.05 + F", False),
        ("dx/dt = 30*y; dy/dt = -30*x - y + F + xi", False),
    ],
)
def test_only_a_fast_variable_that_follows_gets_the_longer_step(equations, slaved):
    system = registry.system(point(N=1, D=0.01, A=0.05, Omega=0.8, equations=equations))
    assert system.stepper.parameters.slaved == slaved


def test_linear_units_that_repel_too_strongly_are_a_diverged_row():
    assert gcbs.simulate("linear", 3, 0.2, theta=-2, Omega=0.1)["status"] == "diverged"


def test_strong_noise_does_not_sample_a_narrow_bend_coarsely():
    """With four-valued increments Q_u is 1.4 % too high here, and no check of the step sees it."""
    units = {"equations": "dx/dt = -x + 1.76*tanh(x) + theta*(S - x) + F + xi", "theta": 0.799}
    row = gcbs.simulate("full", 10, 1.58, **units, A=0.149, Omega=0.0828, target_error=0.007)
    assert abs(z(row, "Q_u", 0.4644, 0.0007)) < 3  # from the C loop of benchmarks/coupled.py
