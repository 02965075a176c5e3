import csv
from pathlib import Path

import numpy as np
import pytest

from gcbs.theory.equilibrium.potentials import finite_potential, infinite_potential
from gcbs.theory.fokker_planck import mean_field, refinement
from gcbs.theory.fokker_planck import one_variable as fokker_planck

WAVEFORMS = ["rectangular", "sine"]
FIRST_HARMONIC = {"rectangular": 4 / np.pi, "sine": 1}


def reference(name):
    text = (Path(__file__).parent / "reference" / name).read_text()
    rows = csv.DictReader(text.splitlines())
    return [{k: v if k == "model" else float(v) for k, v in row.items()} for row in rows]


def quartic(x):
    return x**3 - x


def assert_within_errors(solution, Q_u, Q_l):
    assert abs(solution.Q_u - Q_u) <= solution.Q_u_err <= 4e-4 * Q_u
    assert abs(solution.Q_l - Q_l) <= solution.Q_l_err <= 4e-4 * Q_l


def linear_response(D, theta, A, Omega, waveform, h=0.0):
    """(Q_u, N Q_l) around the equilibrium in the field h, by the fluctuation-dissipation theorem.

    One unit's susceptibility comes from a Fourier-collocation Schroedinger operator, which has
    nothing in common with the solvers under test.
    """
    x, dx = np.linspace(-3.5, 3.5, 256, endpoint=False, retstep=True)
    k = 2 * np.pi * np.fft.fftfreq(x.size, dx)
    kinetic = np.fft.ifft(D * k[:, None] ** 2 * np.fft.fft(np.eye(x.size), axis=0), axis=0).real
    slope, curvature = x**3 + (theta - 1) * x - h, 3 * x**2 + theta - 1
    rates, modes = np.linalg.eigh(kinetic + np.diag(slope**2 / (4 * D) - curvature / 2))
    root_density = np.exp(-(x**4 / 4 + (theta - 1) * x**2 / 2 - h * x) / (2 * D))
    overlap = modes.T @ (x * root_density) / np.linalg.norm(root_density)
    one_unit = np.sum(overlap**2 * rates / (rates - 1j * Omega)) / D
    chi = one_unit / (1 - theta * one_unit)
    return abs(FIRST_HARMONIC[waveform] * A * chi) ** 2 / 2, 2 * D * chi.imag / (np.pi * Omega)


@pytest.mark.parametrize(
    "row", reference("noise_free.csv"), ids=lambda r: "{model}-{N}-{D}".format(**r)
)
def test_one_variable_reference(row):
    N, D, theta = int(row["N"]), row["D"], row["theta"]
    slope = {
        "full": quartic,
        "potential_infinite": lambda S: infinite_potential(S, D, theta)[1],
        "potential_finite": lambda S: finite_potential(S, N, D, theta)[1],
    }[row["model"]]
    solution = fokker_planck.solve(slope, D / N, row["A"], row["Omega"], "rectangular")
    assert (solution.status, solution.note) == ("ok", "")
    assert (solution.Q_u, solution.Q_l) == pytest.approx((row["Q_u"], row["Q_l"]), rel=1e-3)


@pytest.mark.parametrize("row", reference("mean_field.csv"), ids=lambda r: str(r["D"]))
def test_mean_field_reference(row):
    solution = mean_field.solve(row["D"], row["theta"], row["A"], row["Omega"], "rectangular")
    assert (solution.status, solution.note) == ("ok", "")
    assert (solution.Q_u, solution.Q_l) == pytest.approx((row["Q_u"], row["N_Q_l"]), rel=1e-3)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("noise, Omega", [(0.01, 1e-3), (1.0, 10.0)])
def test_linear_units_have_unit_gain(noise, Omega, waveform):
    solution = fokker_planck.solve(lambda x: x, noise, 0.3, Omega, waveform)
    Q_u, Q_l = (FIRST_HARMONIC[waveform] * 0.3) ** 2 / 2, 2 * noise / np.pi
    assert_within_errors(solution, Q_u / (1 + Omega**2), Q_l / (1 + Omega**2))


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("D, A, Omega", [(0.2, 1e-4, 0.1), (0.01, 1e-9, 0.01), (0.1, 0.0, 3.0)])
def test_weak_drive_gives_linear_response(D, A, Omega, waveform):
    solution = fokker_planck.solve(quartic, D, A, Omega, waveform)
    assert solution.status == "ok"
    assert_within_errors(solution, *linear_response(D, 0, A, Omega, waveform))


@pytest.mark.parametrize(
    "D, theta, A, Omega, waveform",
    [(0.3, 0.5, 1e-5, 0.05, "sine"), (0.2, -1, 1e-4, 1, "rectangular"), (1, 2, 0, 0.01, "sine")],
)
def test_mean_field_linear_response(D, theta, A, Omega, waveform):
    solution = mean_field.solve(D, theta, A, Omega, waveform)
    assert solution.status == "ok"
    assert_within_errors(solution, *linear_response(D, theta, A, Omega, waveform))


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_broken_symmetry_gives_the_response_of_one_well(waveform):
    D, theta, S = 0.5, 2.0, 1.0
    for _ in range(100):
        S -= 0.5 * infinite_potential(np.array([S]), D, theta)[1][0]
    solution = mean_field.solve(D, theta, 1e-6, 0.1, waveform)
    assert solution.status == "unresolved"
    assert "two periodic states" in solution.note and "one well" in solution.note
    assert_within_errors(solution, *linear_response(D, theta, 1e-6, 0.1, waveform, h=theta * S))


@pytest.mark.parametrize("D, status", [(0.2644, "unresolved"), (0.2646, "ok")])
def test_undriven_symmetry_breaks_at_the_critical_noise(D, status):
    assert mean_field.solve(D, 0.5, 0.0, 0.1, "sine").status == status


@pytest.mark.parametrize(
    "A, status, words",
    [(0.415, "unresolved", "one well"), (0.4217, "unresolved", "too close"), (0.43, "ok", "")],
)
def test_a_stronger_drive_restores_the_symmetry(A, status, words):
    # The symmetric state exists throughout, but is unstable below A = 0.4213.
    solution = mean_field.solve(0.1, 2.0, A, 0.3, "sine")
    assert solution.status == status and words in solution.note


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_uncoupled_mean_field_is_one_unit(waveform):
    single = fokker_planck.solve(quartic, 0.05, 0.25, 0.05, waveform)
    assert_within_errors(mean_field.solve(0.05, 0.0, 0.25, 0.05, waveform), single.Q_u, single.Q_l)


def test_errors_bound_the_distance_to_a_finer_solve(monkeypatch):
    def both():
        return [
            fokker_planck.solve(quartic, 0.005, 0.4, 0.02, "sine"),
            mean_field.solve(0.1, 0.5, 0.3, 0.03, "sine"),
        ]

    coarse = both()
    monkeypatch.setattr(refinement, "TOLERANCE", 1e-5)
    for solution, fine in zip(coarse, both(), strict=True):
        assert fine.Q_l_err < solution.Q_l_err
        assert_within_errors(solution, fine.Q_u, fine.Q_l)


def test_the_work_limit_gives_imprecise_then_unresolved(monkeypatch):
    monkeypatch.setattr(refinement, "TOLERANCE", 1e-12)
    monkeypatch.setattr(refinement, "WORK", 1e7)
    solution = fokker_planck.solve(lambda x: x, 1.0, 0.3, 1.0, "sine")
    assert solution.status == "imprecise" and "work limit" in solution.note
    assert abs(solution.Q_l - 1 / np.pi) <= solution.Q_l_err

    monkeypatch.setattr(refinement, "WORK", 1e4)
    solution = mean_field.solve(0.2, 0.5, 0.3, 0.01, "sine")
    assert solution.status == "unresolved" and "No periodic state" in solution.note
    assert np.isnan([solution.Q_u, solution.Q_l]).all()


@pytest.mark.parametrize(
    "slope, noise, cause",
    [
        (quartic, 1e-10, "too weak"),
        (lambda x: -x, 0.1, "does not confine"),
        (lambda x: x * np.nan, 0.1, "not finite"),
        (lambda x: x * (x**2 - 1) * (x**2 - 3), 0.01, "too rare"),  # three equal, isolated wells
    ],
)
def test_hopeless_problems_are_unresolved(slope, noise, cause):
    solution = fokker_planck.solve(slope, noise, 0.01, 0.1, "sine")
    assert solution.status == "unresolved" and cause in solution.note
    assert np.isnan([solution.Q_u, solution.Q_l]).all()
