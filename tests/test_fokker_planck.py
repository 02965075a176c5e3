import csv
from collections import ChainMap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from gcbs.errors import GcbsError
from gcbs.outputs.part import columns
from gcbs.physics.point import Point
from gcbs.theory.driven import exact
from gcbs.theory.equilibrium.potentials import infinite_potential
from gcbs.theory.numerics import refinement
from tests.helpers import judged

WAVEFORMS = ["rectangular", "sine"]
FIRST_HARMONIC = {"rectangular": 4 / np.pi, "sine": 1}
BIASED = "x - x**3 + {} + theta*(S - x) + F + xi"


def reference(name):
    rows = csv.DictReader((Path(__file__).parent / "reference" / name).read_text().splitlines())
    words = ("model", "equations", "waveform")
    return [{k: v if k in words else float(v or 0) for k, v in row.items()} for row in rows]


def stated(row, model=None):
    model = model or ("exact_full" if row["N"] == 1 else "mean_field")
    names = ("D", "theta", "A", "Omega", "waveform", "duty", "equations")
    return Point(model, 1, *(row[name] for name in names))


def solved(point):
    """The solver's own values, which for the mean field hold N Q_l."""
    outcome = exact.solve(point)
    status, note = judged(outcome)
    quantities = (columns(name, outcome[name]) for name in ("Q_u", "Q_l", "phase_lag"))
    return SimpleNamespace(**ChainMap(*quantities), status=status, note=note)


def solve(model, D, theta, A, Omega, waveform="sine", side=None, N=1):
    equations = {"equations": f"dx/dt = {side}"} if side else {}
    return solved(Point(model, N, D, theta, A, Omega, waveform, **equations))


def one_unit(side, D, A, Omega, waveform="sine"):
    return solve("exact_full", D, 0, A, Omega, waveform, side)


def assert_within_errors(solution, Q_u, Q_l):
    assert abs(solution.Q_u - Q_u) <= solution.Q_u_err <= 4e-4 * Q_u + 1e-18
    assert abs(solution.Q_l - Q_l) <= solution.Q_l_err <= 4e-4 * Q_l


def susceptibility(D, theta, Omega, h=0.0, span=(-3.5, 3.5)):
    """Of one unit in the field h, from a Fourier-collocation Schroedinger operator, which has
    nothing in common with the solvers under test."""
    x, dx = np.linspace(*span, 256, endpoint=False, retstep=True)
    k = 2 * np.pi * np.fft.fftfreq(x.size, dx)
    kinetic = np.fft.ifft(D * k[:, None] ** 2 * np.fft.fft(np.eye(x.size), axis=0), axis=0).real
    slope, curvature = x**3 + (theta - 1) * x - h, 3 * x**2 + theta - 1
    rates, modes = np.linalg.eigh(kinetic + np.diag(slope**2 / (4 * D) - curvature / 2))
    root_density = np.exp(-(x**4 / 4 + (theta - 1) * x**2 / 2 - h * x) / (2 * D))
    overlap = modes.T @ (x * root_density) / np.linalg.norm(root_density)
    return np.sum((overlap**2 * rates / (rates - 1j * Omega))[1:]) / D


def linear_response(D, theta, A, Omega, waveform, h=0.0):
    """(Q_u, N Q_l) around the equilibrium in the field h, by fluctuation and dissipation."""
    chi = 1 / (1 / susceptibility(D, theta, Omega, h) - theta)
    return abs(FIRST_HARMONIC[waveform] * A * chi) ** 2 / 2, 2 * D * chi.imag / (np.pi * Omega)


@pytest.mark.parametrize(
    "row", reference("noise_free.csv"), ids=lambda r: "{model}-{N}-{D}".format(**r)
)
def test_one_variable_reference(row):
    system = (row[name] for name in ("D", "theta", "A", "Omega"))
    solution = solve(f"exact_{row['model']}", *system, "rectangular", N=int(row["N"]))
    assert (solution.status, solution.note) == ("ok", "")
    assert (solution.Q_u, solution.Q_l) == pytest.approx((row["Q_u"], row["Q_l"]), rel=1e-3, abs=0)


@pytest.mark.parametrize("row", reference("mean_field.csv"), ids=lambda r: str(r["D"]))
def test_mean_field_reference(row):
    solution = solve("mean_field", row["D"], row["theta"], row["A"], row["Omega"], "rectangular")
    assert (solution.status, solution.note) == ("ok", "")
    assert (solution.Q_u, solution.Q_l) == pytest.approx(
        (row["Q_u"], row["N_Q_l"]), rel=1e-3, abs=0
    )


@pytest.mark.parametrize("row", reference("stated_exact.csv"), ids=lambda r: str(r["Q_u"]))
def test_other_equations_and_drives(row):
    solution = solved(stated(row))
    assert (solution.status, solution.note) == ("ok", "")
    for name in ("Q_u", "Q_l", "phase_lag"):
        assert getattr(solution, name) == pytest.approx(row[name], rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "D, Omega, waveform, F1",
    [
        (0.1, 1e-3, "rectangular", 2 / np.pi),
        (10.0, 10.0, "sine", 0.5),
        (1.0, 0.3, "pulses", 2**0.5 / np.pi),
        (1.0, 2.0, "phase/pi", 1 / np.pi),
        (1.0, 0.5, "cos(phase) + 2*sin(7*phase)", 0.5),
        (1.0, 0.5, "sin(phase - 1)/abs(sin(phase - 1))", 2 / np.pi),
    ],
)
def test_linear_units_have_unit_gain(D, Omega, waveform, F1):
    solution = solve("exact_linear", D, 0.5, 0.3, Omega, waveform, N=10)
    damping = 1 + Omega**2
    assert_within_errors(solution, 2 * (0.3 * F1) ** 2 / damping, 2 * D / 10 / np.pi / damping)
    assert abs(solution.phase_lag - np.arctan(Omega)) <= solution.phase_lag_err < 4e-4


@pytest.mark.parametrize("model, A", [("exact_full", 0.5), ("mean_field", 1e-3)])
def test_a_distant_well_with_scaled_noise_and_a_cubed_drive(model, A):
    solution = solve(model, 0.1, 0, A, 0.7, side="3*(500 - x) + S - 500 + F**3 - 2*xi")
    damping = 4 + 0.7**2
    assert_within_errors(solution, (0.75 * A**3) ** 2 / 2 / damping, 0.8 / np.pi / damping)


def test_a_coefficient_of_S_that_depends_on_x():
    # Under a slow drive, quadrature gives the static response and the long-run variance.
    D, x, S = 0.3, np.linspace(-2.6, 2.6, 20001), 0.0
    for _ in range(200):
        p = np.exp((x**2 / 2 - x**4 / 4 + 0.2 * x + S * (0.1 * x + 0.3 * x**2)) / D)
        S = x @ (p := p / p.sum())
    phi = -(np.cumsum((x - S) * p) - (x - S) * p / 2) * (x[1] - x[0]) / (D * p)
    gain = 1 / (1 - p @ (phi * (0.1 + 0.6 * x)))
    side = "x - x**3 + 0.2 + S*(0.1 + 0.6*x) + F + xi"
    solution = solve("mean_field", D, 0, 1e-5, 1e-4, side=side)
    assert solution.status == "ok"
    Q_u, Q_l = (1e-5 * gain * p @ phi) ** 2 / 2, 2 * D / np.pi * gain**2 * p @ phi**2
    assert (solution.Q_u, solution.Q_l) == pytest.approx((Q_u, Q_l), rel=1e-4, abs=0)


@pytest.mark.parametrize(
    "side, waveform",
    [("-x + xi", "sine"), ("-x + F + xi", "sin(2*phase)"), ("-x + F**2 + xi", "sine")],
)
def test_no_response_still_has_a_background(side, waveform):
    solution = one_unit(side, 0.5, 0.3, 1, waveform)
    assert (solution.status, solution.Q_u) == ("ok", 0) and np.isnan(solution.phase_lag)
    assert solution.Q_u_err < 1e-9
    assert abs(solution.Q_l - 0.5 / np.pi) <= solution.Q_l_err < 1e-4


def test_a_force_that_is_undefined_at_one_point():
    # Under a slow weak drive, one unit responds as its variance says, and feeds back on itself.
    D, x = 0.8, np.linspace(-8, 8, 8000)
    chi = np.cov(x, aweights=np.exp(-(x**2 - abs(x)) / D), ddof=0) / D
    solution = solve("mean_field", D, 0, 1e-5, 1e-3, side="-2*x + x/abs(x) + S/2 + F + xi")
    assert solution.Q_u == pytest.approx((1e-5 / (1 / chi - 0.5)) ** 2 / 2, rel=3e-4, abs=0)


def test_a_drive_that_multiplies_x():
    # Var x follows dV/dt = 2 (F - 1) V + 2 D, and the correlation decays as exp(∫ (F - 1) dt).
    t, s = np.linspace(0, 2 * np.pi, 64, endpoint=False)[:, None], np.linspace(0, 40, 8001)
    decay = np.exp(-s + 0.6 * (np.cos(t) - np.cos(t + s)))
    variance = 0.2 * np.trapezoid(np.exp(-2 * s + 1.2 * (np.cos(t - s) - np.cos(t))), s)
    Q_l = 2 / np.pi * np.mean(variance * np.trapezoid(decay * np.cos(s), s))
    solution = one_unit("(F - 1)*x + xi", 0.1, 0.6, 1)
    assert (solution.status, solution.Q_u) == ("ok", 0)
    assert solution.Q_l == pytest.approx(Q_l, rel=1e-4, abs=0)


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("D, A, Omega", [(0.2, 1e-4, 0.1), (0.01, 1e-12, 0.01), (0.1, 0.0, 3.0)])
def test_weak_drive_gives_linear_response(D, A, Omega, waveform):
    solution = solve("exact_full", D, 0, A, Omega, waveform)
    assert solution.status == "ok"
    assert_within_errors(solution, *linear_response(D, 0, A, Omega, waveform))


@pytest.mark.parametrize("D, A", [(0.015, 1e-4), (0.004, 1e-5)])
def test_rare_hops_between_unequal_wells_add_their_line(D, A):
    bias, Omega = D, 0.5
    x, dx = np.linspace(-2, 2, 4001, retstep=True)
    p = np.exp(-(x**4 / 4 - x**2 / 2 - bias * x) / D)
    p /= p.sum() * dx
    weights = np.array([p[x < -bias].sum(), p[x >= -bias].sum()]) * dx
    rate = D / (np.sum(1 / p[abs(x) < 0.7]) * dx) / weights.prod()  # by Kramers' argument
    chi = np.array([susceptibility(D, 0, Omega, bias, span) for span in [(-2, -0.3), (0.3, 2)]])
    line = 2 / np.pi * weights.prod() * abs(A / 2 * (chi[0] - chi[1])) ** 2 / rate
    solution = one_unit(BIASED.format(bias), D, A, Omega)
    assert solution.status == "ok"
    assert solution.Q_u == pytest.approx(abs(A * weights @ chi) ** 2 / 2, rel=1e-3, abs=0)
    within = 2 * D * (weights @ chi).imag / (np.pi * Omega)
    assert solution.Q_l == pytest.approx(within + line, rel=5e-3, abs=0)


def test_three_isolated_wells_get_their_boltzmann_weights():
    # Far below the rate within a well, each responds as its variance says.
    D, x = 0.01, np.linspace(-2.2, 2.2, 4400)
    p = np.exp(-(x**6 / 6 - x**4 + 1.5 * x**2) / D)
    wells = [x < -1, abs(x) < 1, x > 1]
    chi = sum(p[w].sum() / p.sum() * np.cov(x[w], aweights=p[w], ddof=0) for w in wells) / D
    solution = one_unit("-x*(x**2 - 1)*(x**2 - 3) + F + xi", D, 1e-6, 0.01)
    assert solution.status == "ok"
    assert solution.Q_u == pytest.approx((1e-6 * chi) ** 2 / 2, rel=3e-4, abs=0)


@pytest.mark.parametrize(
    "D, theta, A, Omega, waveform",
    [(0.3, 0.5, 1e-5, 0.05, "sine"), (0.2, -1, 1e-4, 1, "rectangular"), (1, 2, 0, 0.01, "sine")],
)
def test_mean_field_linear_response(D, theta, A, Omega, waveform):
    solution = solve("mean_field", D, theta, A, Omega, waveform)
    assert solution.status == "ok"
    assert_within_errors(solution, *linear_response(D, theta, A, Omega, waveform))


@pytest.mark.parametrize(
    "bias, waveform, words",
    [(0, "sine", "one well"), (0, "rectangular", "one well"), (0.02, "sine", "several")],
)
def test_of_several_states_the_lowest_is_given_as_unresolved(bias, waveform, words):
    D, theta, S = 0.5, 2.0, -1.0
    for _ in range(100):
        S -= 0.5 * (infinite_potential(np.array([S]), D, theta)[1][0] - bias)
    solution = solve("mean_field", D, theta, 1e-6, 0.1, waveform, BIASED.format(bias))
    assert solution.status == "unresolved" and words in solution.note
    expected = linear_response(D, theta, 1e-6, 0.1, waveform, h=theta * S + bias)
    assert_within_errors(solution, *expected)


@pytest.mark.parametrize("theta", [0.002, -0.002])
def test_a_biased_mean_field_whose_units_never_hop_is_unresolved(theta):
    solution = solve("mean_field", 0.008, theta, 0.01, 0.5, side=BIASED.format(0.01))
    assert solution.status == "unresolved"


@pytest.mark.parametrize("D, status", [(0.2644, "unresolved"), (0.2646, "ok")])
def test_undriven_symmetry_breaks_at_the_critical_noise(D, status):
    assert solve("mean_field", D, 0.5, 0.0, 0.1).status == status


@pytest.mark.slow
@pytest.mark.parametrize(
    "A, status, words",
    [(0.415, "unresolved", "one well"), (0.4217, "unresolved", "too close"), (0.43, "ok", "")],
)
def test_a_stronger_drive_restores_the_symmetry(A, status, words):
    # The symmetric state exists throughout, but is unstable below A = 0.4213.
    solution = solve("mean_field", 0.1, 2.0, A, 0.3)
    assert solution.status == status and words in solution.note


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_a_barely_coupled_mean_field_is_one_unit(waveform):
    single = solve("exact_full", 0.05, 0, 0.25, 0.05, waveform)
    coupled = solve("mean_field", 0.05, 1e-9, 0.25, 0.05, waveform)
    assert_within_errors(coupled, single.Q_u, single.Q_l)


@pytest.mark.slow
def test_errors_bound_the_distance_to_a_finer_solve(monkeypatch):
    def both():
        return [solve("exact_full", 0.005, 0, 0.4, 0.02), solve("mean_field", 0.1, 0.5, 0.3, 0.03)]

    coarse = both()
    monkeypatch.setattr(refinement, "TOLERANCE", 1e-5)
    for solution, fine in zip(coarse, both(), strict=True):
        assert fine.Q_l_err < solution.Q_l_err
        assert_within_errors(solution, fine.Q_u, fine.Q_l)
        assert abs(solution.phase_lag - fine.phase_lag) < solution.phase_lag_err


def test_the_work_limit_gives_imprecise_then_unresolved(monkeypatch):
    monkeypatch.setattr(refinement, "TOLERANCE", 1e-12)
    monkeypatch.setattr(refinement, "WORK", 1e7)
    solution = solve("exact_linear", 1.0, 0, 0.3, 1.0)
    assert solution.status == "imprecise" and "work limit" in solution.note
    assert abs(solution.Q_l - 1 / np.pi) <= solution.Q_l_err

    monkeypatch.setattr(refinement, "WORK", 1e4)
    solution = solve("mean_field", 0.2, 0.5, 0.3, 0.01)
    assert solution.status == "unresolved" and "No periodic state" in solution.note
    assert np.isnan([solution.Q_u, solution.Q_l]).all()


@pytest.mark.parametrize(
    "side, D, cause",
    [
        ("x - x**3 + F + xi", 1e-10, "too weak"),
        ("-tanh(x) + 200*F + xi", 0.1, "every phase"),
        ("x - x**3 + 0.001 + F + xi", 5e-4, "too rare"),
    ],
)
def test_hopeless_problems_are_unresolved(side, D, cause):
    solution = one_unit(side, D, 0.01, 0.1)
    assert solution.status == "unresolved" and cause in solution.note
    assert np.isnan([solution.Q_u, solution.Q_l]).all()


@pytest.mark.parametrize("model", ["exact_full", "mean_field"])
@pytest.mark.parametrize(
    "side, words",
    [
        ("x + F + xi", "runs off to infinity"),
        ("x - x**2 + F + xi", "runs off to infinity: far out at negative"),
        ("-x + x**3 + S/10 + xi", "runs off to infinity"),
        ("2*S - x + xi", "runs off to infinity"),
        ("sin(x) + F + xi", "runs off to infinity"),
        ("F + xi", "runs off to infinity"),
        ("0.3 - sqrt(x) + xi", "not finite"),
        ("-x + theta*xi", "needs noise"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(model, side, words):
    with pytest.raises(GcbsError, match=words):
        solve(model, 0.1, 0, 0.1, 0.1, side=side)
