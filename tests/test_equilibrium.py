import csv
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp

from gcbs.theory.equilibrium.potentials import (
    critical_noise,
    finite_potential,
    infinite_potential,
    static_threshold,
    threshold_amplitude,
)

REFERENCE = Path(__file__).parent / "reference" / "potential.csv"


def V(x, theta):
    return x**4 / 4 + (theta - 1) * x**2 / 2


def test_potentials_match_the_reference():
    rows = csv.DictReader(REFERENCE.read_text().splitlines())
    for (N, D, theta), group in groupby(rows, lambda r: (r["N"], float(r["D"]), float(r["theta"]))):
        S, U, slope = np.array([[r["S"], r["U"], r["dU_dS"]] for r in group], float).T
        got = (
            infinite_potential(S, D, theta) if N == "inf" else finite_potential(S, int(N), D, theta)
        )
        assert got[0] == pytest.approx(U, abs=1e-6)
        assert got[1] == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    "D, theta, h",
    [(1e-4, 0.5, 1e-4), (1e-4, 1, 0.01), (0.02, -5, 0.3), (100, 2, 900), (1, 100, 50)],
)
def test_infinite_potential_matches_adaptive_quadrature(D, theta, h):
    def free_energy_and_mean(h):
        x = np.linspace(-20, 20, 400_001)
        energy = V(x, theta) - h * x
        floor, support = energy.min(), x[energy < energy.min() + 50 * D]
        options = {"points": support[:: support.size // 20], "limit": 500, "epsrel": 1e-11}
        Z, first = (
            quad(
                lambda x, k=k: (x + 20) ** k * np.exp(-(V(x, theta) - h * x - floor) / D),
                support[0],
                support[-1],
                epsabs=0,
                **options,
            )[0]
            for k in (0, 1)
        )
        return floor - D * np.log(Z), first / Z - 20

    free_energy, S = free_energy_and_mean(h)
    expected = h * S + free_energy - free_energy_and_mean(0)[0] - theta * S**2 / 2
    U, slope = infinite_potential(np.array([S, -S, 0]), D, theta)
    assert pytest.approx([expected, expected, 0], abs=1e-9, rel=1e-10) == U
    assert slope == pytest.approx(np.array([1, -1, 0]) * (h - theta * S), abs=1e-9, rel=1e-10)


def test_one_unit_feels_no_coupling():
    S = np.linspace(-2, 2, 9)
    U, slope = finite_potential(S, 1, 0.01, 3.0)
    assert pytest.approx(S**4 / 4 - S**2 / 2) == U
    assert slope == pytest.approx(S**3 - S)


@pytest.mark.parametrize(
    "N, D, theta",
    [(2, 0.1, 0.5), (2, 0.002, 0), (3, 0.005, 0), (10, 0.02, 0), (16, 0.004, 0), (5, 0.5, 2)],
)
def test_finite_potential_matches_a_brute_force_convolution(N, D, theta):
    dx = 0.0125
    log_unit = -V(dx * np.arange(-200, 201), theta) / D
    log_sum = log_unit
    for _ in range(N - 1):
        shifted = np.full((log_unit.size, log_sum.size + log_unit.size - 1), -np.inf)
        for i, term in enumerate(log_unit):
            shifted[i, i : i + log_sum.size] = log_sum + term
        log_sum = logsumexp(shifted, axis=0)
    index = np.arange(0, 110 * N, 11)
    S = index * dx / N
    expected = -D / N * log_sum[log_sum.size // 2 + index] - theta * S**2 / 2

    U, slope = finite_potential(S, N, D, theta)
    assert pytest.approx(expected - expected[0], abs=1e-8) == U
    above, below = (finite_potential(S + step, N, D, theta)[0] for step in (1e-6, -1e-6))
    assert slope == pytest.approx((above - below) / 2e-6, abs=1e-5)


def test_many_units_approach_the_infinite_potential_as_one_over_N():
    S = np.linspace(0, 1.5, 31)
    limit = infinite_potential(S, 0.08, 0.5)[0]
    first, second = (N * (finite_potential(S, N, 0.08, 0.5)[0] - limit) for N in (10**4, 10**5))
    assert np.abs(first).max() > 0.01
    assert first == pytest.approx(second, abs=1e-4)


@pytest.mark.parametrize(
    "theta, D_c", [(0.25, 0.15688848), (0.5, 0.26450488), (1, 0.45694658), (2, 0.81578659)]
)
def test_critical_noise(theta, D_c):
    assert critical_noise(theta) == pytest.approx(D_c, abs=1e-8)


def test_critical_noise_at_weak_coupling_is_that_of_two_state_spins():
    assert critical_noise(1e-6) == pytest.approx(1e-6, rel=1e-5)


@pytest.mark.parametrize("theta", [0.0, -1.0])
def test_no_transition_without_attraction(theta):
    assert critical_noise(theta) is None
    assert threshold_amplitude(0.01, theta) == 0
    assert static_threshold(0.1, theta) is None


@pytest.mark.parametrize("D, theta", [(0.08, 0.5), (1e-3, 0.01), (0.5, 2), (0.3, 0.5)])
def test_threshold_amplitude_is_the_largest_restoring_force(D, theta):
    slope = infinite_potential(np.linspace(0, 1, 10_001), D, theta)[1]
    assert threshold_amplitude(D, theta) == pytest.approx(-slope.min(), abs=1e-7)


def test_static_threshold():
    assert static_threshold(0.3, 0.5) == pytest.approx(0.016431, abs=1e-6)
    assert static_threshold(0.0, 0.5) == pytest.approx(critical_noise(0.5))


@pytest.mark.parametrize(
    "theta, limit", [(0.01, 0.01 * 0.99**0.5), (0.5, 0.5**1.5), (2, 2 / 27**0.5)]
)
def test_static_threshold_ends_at_the_noiseless_threshold(theta, limit):
    assert static_threshold(1.0001 * limit, theta) is None
    D = static_threshold(0.9999 * limit, theta)
    assert threshold_amplitude(D, theta) == pytest.approx(0.9999 * limit, rel=1e-9)


def test_the_potentials_do_not_import_scipy():
    code = (
        "import sys; from gcbs.theory.equilibrium.potentials import infinite_potential;"
        "infinite_potential([0.5], 0.1, 0.5); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
