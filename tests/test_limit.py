"""N = ∞ with angles, diversity, any means and any observable."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.special import erf, i0, i1

import gcbs
from gcbs import GcbsError
from gcbs.physics.point import Point
from gcbs.theory import evolution, models
from gcbs.theory.driven import exact
from gcbs.theory.numerics import refinement
from gcbs.theory.small_system import Description
from gcbs.theory.undriven import branches, continuation
from tests.helpers import ROOT, z

pytestmark = pytest.mark.filterwarnings("error")
PULL = "(Z*cos(x) - C*sin(x))"
LORENTZIAN = "tan(pi/2*erf(q/sqrt(2)))"
SINE = {"A": 0.2, "Omega": 0.5, "waveform": "sine"}
QUIET = {"threads": 1, "progress": False}
_KNOWN = pd.read_csv(ROOT / "tests/reference/limits.csv")
_KEYS = ["equations", "observable", "angles", "D", "theta", "A", "Omega", "waveform"]


def phases(side, observable="sqrt(C**2 + Z**2)"):
    equations = f"C = mean(cos(x)); Z = mean(sin(x)); dx/dt = {side}"
    return {"equations": equations, "angles": "x", "observable": observable}


def states(D, **system):
    found = gcbs.average("mean_field", D=D, **system)
    assert found["status"] == "ok", found["note"]
    return found


def transitions(table, axis):
    rows = table[table.curve == "transition"].sort_values(axis)
    return list(rows.transition), list(rows[axis])


def order(coupling, D):
    """Of identical Kuramoto phases."""
    return brentq(lambda r: i1(coupling * r / D) / i0(coupling * r / D) - r, 1e-3, 1)


@pytest.mark.parametrize(
    "rows", [own for _, own in _KNOWN.groupby("equations")], ids=lambda rows: str(rows.index[0] + 2)
)
def test_the_references_are_met(rows):
    run = getattr(gcbs, rows.command.iloc[0])
    found = run("mean_field", **rows[_KEYS].iloc[0].dropna().to_dict())
    assert found["status"] == "ok"
    if rows.quantity.iloc[0].endswith("stable"):
        assert found["branches"] == pytest.approx(list(rows.value), abs=2e-6)
        assert found["stable"] == list(rows.quantity == "stable") and not found["cycle_period"]
        return
    for row in rows.itertuples():
        assert np.ravel(found[row.quantity]) == pytest.approx([row.value], rel=1e-4)


# Stationary states


def test_a_state_that_turns_counts_as_stationary():
    """With a lag, identical phases at strong noise synchronize once θ cos(lag) exceeds 2D."""
    lagging = phases("1 + theta*(Z*cos(x + 0.5) - C*sin(x + 0.5)) + xi")
    assert states(0.5, theta=1.1, **lagging)["stable"] == [True]
    found = states(0.5, theta=1.2, **lagging)
    assert found["stable"] == [False, True] and not found["cycle_period"]
    plain = states(0.3, theta=1, **phases(f"2 + theta*{PULL} + xi"))
    assert plain["branches"] == pytest.approx([0, order(1, 0.3)], abs=1e-6)


def test_a_point_on_the_threshold_has_one_state():
    assert states(0.5, theta=1, **phases(f"theta*{PULL} + xi"))["branches"] == pytest.approx([0])


def test_diverse_units_with_a_mean_that_jumps():
    """Linear units are Gaussian about their field, with the variance D + σ²."""
    found = states(0.1, equations="dx/dt = -x + mean(sign(x)) + 0.05 + 0.4*q + xi")

    def excess(S):
        return erf(S / math.sqrt(2 * 0.26)) + 0.05 - S

    roots = [brentq(excess, *ends) for ends in ((-2, -0.4), (-0.4, 0.2), (0.2, 2))]
    assert found["branches"] == pytest.approx(roots, abs=1e-4)
    assert found["stable"] == [True, False, True]


def test_two_populations_have_their_shares():
    found = states(0.2, equations="dx/dt = -x + step(q - 0.3) + xi", observable="mean(x**2)")
    assert found["branches"] == pytest.approx([0.2 + (1 - erf(0.3 / math.sqrt(2))) / 2], abs=1e-6)


def test_a_mean_drift_has_no_term_in_1_over_N():
    """In a stationary state on a line it is 0."""
    system = {"equations": "dx/dt = 1 - x + (1 + S*x/4)*xi + xi2", "calculus": "stratonovich"}
    shifted = states(0.2, **system, observable="mean(dx/dt) + S")["branches"]
    assert shifted == pytest.approx(states(0.2, **system)["branches"], abs=1e-5)


def test_an_angle_passes_a_zero_of_its_noise():
    """A theta neuron turns once in the mean time that dv/dt = v² + a + xi takes from -∞ to ∞."""
    u = np.linspace(0, 8, 8001)
    interval = 2 * math.sqrt(math.pi) * np.trapezoid(np.exp(-(0.3**2) * u**6 / 12 + 0.2 * u**2), u)
    neuron = "dx/dt = 1 - cos(x) + (1 + cos(x))*(xi - 0.2)"
    system = {"angles": "x", "observable": "mean(dx/dt)", "calculus": "stratonovich"}
    found = states(0.3, equations=neuron, **system)
    assert found["branches"] == pytest.approx([2 * math.pi / interval], abs=1e-5)


@pytest.mark.parametrize(
    "system, words",
    [
        (phases(f"1 + {PULL} + xi", "C"), "observe a size"),
        ({"equations": f"dx/dt = {LORENTZIAN} - x + S/2 + xi"}, "mean"),
    ],
)
def test_a_state_without_one_value_is_unresolved(system, words):
    found = gcbs.average("mean_field", D=0.2, **system)
    assert found["status"] == "unresolved" and words in found["note"] and not found["branches"]


def test_the_work_on_stationary_states_is_capped(monkeypatch):
    monkeypatch.setattr(refinement, "WORK", 1e4)
    found = gcbs.average("mean_field", D=0.2, **phases(f"{PULL} + xi"))
    assert found["status"] == "unresolved" and "work limit" in found["note"]


# Along an axis


def test_kuramotos_threshold_is_a_pitchfork():
    table = gcbs.averages(
        "mean_field", D=0.5, theta=[0.7, 2], **phases(f"theta*{PULL} + xi"), **QUIET
    )
    assert transitions(table, "theta") == (["pitchfork"], [pytest.approx(1, abs=1e-5)])
    curve = table.query("curve == 'approach' and branches > 0.05")
    assert len(curve) > 10 and curve.stable.all()
    assert list(curve.branches) == pytest.approx([order(K, 0.5) for K in curve.theta], abs=1e-5)


@pytest.mark.slow
def test_a_lorentzian_moves_the_threshold_by_its_width():
    system = phases(f"0.4*{LORENTZIAN} + theta*{PULL} + xi")
    table = gcbs.averages("mean_field", D=0.3, theta=[1.2, 1.7], **system, **QUIET)
    assert transitions(table, "theta") == (["pitchfork"], [pytest.approx(1.4, rel=1e-4)])
    assert set(table.query("curve == 'branches'").status) == {"ok"}


def test_a_branch_turns_round_folds_that_lie_between_two_points():
    """S = 2 tanh(S) + b turns where cosh²(S) = 2."""
    system = {"equations": "dx/dt = 2*tanh(S) + b - x + xi", "parameters": {"b": [-1, 1]}}
    table = gcbs.averages("mean_field", D=0.3, **system, **QUIET)
    fold = math.sqrt(2) - math.acosh(math.sqrt(2))
    assert transitions(table, "b") == (["fold"] * 2, pytest.approx([-fold, fold], abs=1e-5))
    curve = table[table.curve == "approach"]
    assert list(curve.branches - 2 * np.tanh(curve.branches)) == pytest.approx(
        list(curve.b), abs=1e-5
    )
    (ax,) = gcbs.plot(table).axes
    styles = [line.get_linestyle() for line in ax.lines if line.get_zorder() == 1]
    assert sorted(styles) == ["-", "-", "--"]


def test_branches_that_cross_without_a_symmetry_are_no_pitchfork():
    system = {
        "equations": "dx/dt = a*tanh(S) - tanh(S)**2 - x + xi",
        "parameters": {"a": [0.9, 1.2]},
    }
    table = gcbs.averages("mean_field", D=0.3, **system, **QUIET)
    assert transitions(table, "a") == (["transcritical"], [pytest.approx(1, abs=1e-5)])


@pytest.mark.slow
def test_two_frequencies_give_a_standing_wave_through_hopfs_transition():
    """Incoherence has the eigenvalues θ/4 - D ± sqrt(θ²/16 - 1)."""
    system = phases(f"sign(q) + theta*{PULL} + xi")
    table = gcbs.averages("mean_field", D=0.5, theta=[1.5, 2.5], **system, **QUIET)
    assert transitions(table, "theta") == (["hopf"], [pytest.approx(2, abs=1e-3)])
    (wave,) = table[table.curve == "cycles"].to_dict("records")
    sampled = gcbs.average("full", 2000, 0.5, theta=2.5, **system, target_error=0.02)
    assert sampled["variance"] == pytest.approx(wave["cycle_variance"], rel=0.1)


@pytest.mark.slow
def test_a_map_shades_the_regimes_and_joins_the_transitions():
    system = phases(f"1 - a*sin(x) + {PULL} + xi", "C") | {"parameters": {"a": [0.5, 0.8]}}
    table = gcbs.averages("mean_field", D=[0.25, 0.5], x="D", y="a", **system, **QUIET)
    assert transitions(table, "D")[0] == ["hopf"] * 2
    figure = gcbs.plot(table)
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert labels == ["1 stable state", "1 oscillation", "Hopf"]
    shades = figure.axes[0].collections[0].get_array()
    assert shades[0, 0] == shades[-1, 0] == 1 and shades[0, -1] == shades[-1, -1] == 0
    assert shades[0].sum() > shades[-1].sum()  # The rhythm ends at less noise for a larger a.
    with pytest.raises(GcbsError, match="one limit"):
        gcbs.averages(["full", "mean_field"], N=4, D=[0.25, 0.5], x="D", y="a", **system, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["erf", "piece", "transition", "cycle_period"])
def test_a_parameter_may_have_a_new_name(name):
    system = {"equations": f"dx/dt = {name}*tanh(S) - x + xi", "parameters": {name: [0.5, 2]}}
    table = gcbs.averages("mean_field", D=0.3, **system, **QUIET)
    column = name if name == "erf" else f"parameter_{name}"
    assert transitions(table, column) == (["pitchfork"], [pytest.approx(1, abs=1e-5)])
    assert sum(line.get_zorder() == 1 for line in gcbs.plot(table).axes[0].lines) == 4


# Responses


def test_diverse_linear_units_under_a_nonlinear_observable():
    """The q add no noise. S follows the drive about 1, and S² fluctuates by 2S times as much."""
    side = "dx/dt = 1 - x + 0.5*(S - x) + 0.4*q + F + xi"
    found = gcbs.exact("mean_field", D=0.3, equations=side, observable="S**2", **SINE)
    swing = 0.2**2 / 1.25  # the square of the amplitude of S

    def P(omega):
        return 0.6 / math.pi / (1 + omega**2)

    assert found["Q_u"] == pytest.approx(2 * swing, rel=3e-4)
    assert found["N_Q_l"] == pytest.approx(4 * P(0.5) + swing * (P(0) + P(1)), rel=3e-4)


def test_a_noise_that_holds_a_mean():
    """dS/dt = 1 - S + F, with a noise of the strength D (1 + S²)/N."""
    system = {"equations": "dx/dt = 1 - x + F + sqrt(1 + S**2)*xi", "calculus": "stratonovich"}
    found = gcbs.exact("mean_field", D=0.3, **system, **SINE)
    assert found["N_Q_l"] == pytest.approx(0.6 * (2 + 0.016) / math.pi / 1.25, rel=3e-4)


@pytest.mark.parametrize("A", [0.3, 1e-9])
def test_one_free_angle_and_the_drive_in_an_observable(A):
    """cos(x) of an angle that turns at the rate 2 has a Lorentzian line there."""
    system = {"equations": "dx/dt = 2 + xi", "angles": "x", "observable": "mean(cos(x)) + F"}
    found = gcbs.exact("full", D=0.4, **system, **SINE | {"A": A})
    line = sum(0.4 / (0.4**2 + (0.5 + side) ** 2) for side in (-2, 2)) / (2 * math.pi)
    assert (found["Q_u"], found["Q_l"]) == pytest.approx((A**2 / 2, line), rel=3e-4, abs=0)


def test_r_fluctuates_alike_however_fast_all_angles_turn():
    at_rest, turning = (
        gcbs.exact("mean_field", D=0.2, Omega=0.5, **phases(f"{rate} + {PULL} + xi"))
        for rate in (0, 0.3)
    )
    assert (at_rest["status"], turning["status"]) == ("ok", "ok")
    assert turning["N_Q_l"] == pytest.approx(at_rest["N_Q_l"], rel=1e-3)
    sampled = gcbs.simulate(
        "full", 200, 0.2, Omega=0.5, **phases(f"{PULL} + xi"), target_error=0.05
    )
    assert abs(z(sampled, "Q_l", at_rest["N_Q_l"] / 200)) < 4


@pytest.mark.parametrize(
    "system, words",
    [
        (phases(f"0.2*{PULL} + xi"), "kink"),
        (phases(f"{PULL} + xi", "C"), "observe a size"),
        ({"equations": "dx/dt = S/2 - x + F + xi", "observable": "step(S)"}, "jumps"),
    ],
)
def test_a_noise_without_a_limit_is_unresolved(system, words):
    found = gcbs.exact("mean_field", D=0.2, **system, **SINE)
    assert found["status"] == "unresolved" and words in found["note"]


@pytest.mark.parametrize(
    "model, side, words",
    [
        ("full", "q - x + xi", "identical units"),
        ("mean_field", "xi_common - x + xi", "common noise"),
    ],
)
def test_what_has_no_such_equation_is_refused(model, side, words):
    with pytest.raises(GcbsError, match=words):
        gcbs.exact(model, D=0.2, equations=f"dx/dt = {side}")


@pytest.mark.slow
def test_the_spectrum_of_an_angle_integrates_to_its_variance():
    system = {"equations": "dx/dt = -sin(x) + xi", "angles": "x", "observable": "mean(sin(x))"}
    found = gcbs.correlation("exact_full", 1, 0.5, **system)
    assert found["status"] == "ok"
    assert found["C_incoh"][0] == pytest.approx(0.5 * i1(2) / i0(2), rel=3e-3)


# Evolutions


def test_the_reference_evolution_is_met():
    rows = pd.read_csv(ROOT / "tests/reference/evolution.csv").query("model == 'mean_field'")
    system = rows[[*_KEYS, "start"]].iloc[0].dropna().to_dict()
    found = gcbs.evolution("mean_field", **system, until=8, times=4)
    assert found["status"] == "ok"
    assert list(found["mean"][[1, 4]]) == pytest.approx(list(rows.value), abs=3e-5)


@pytest.mark.parametrize("of", ["S", "units"])
def test_diverse_linear_units_relax_as_known(of):
    system = {"equations": "dx/dt = -x + 0.5*(S - x) + 0.4*q + xi", "start": "normal(1,0.5)"}
    found = gcbs.evolution("mean_field", D=0.2, **system, until=2, times=4, of=of)
    t = found["t"]
    rate = 1 if of == "S" else 1.5
    fading = np.exp(-2 * rate * t)
    spread = (0.4 / rate * (1 - np.exp(-rate * t))) ** 2 * (of == "units")
    assert found["mean"] == pytest.approx(np.exp(-t), abs=1e-4)
    assert found["variance"] == pytest.approx(
        0.25 * fading + 0.2 / rate * (1 - fading) + spread, rel=1e-3
    )
    if of == "units":
        last = found["density_t"] == 2
        assert np.trapezoid(found["density"][last], found["S"][last]) == pytest.approx(1, abs=1e-3)


def test_one_unit_may_grow_without_bound():
    system = {"equations": "dx/dt = 0.3*x + x*xi", "calculus": "ito", "start": 1}
    found = gcbs.evolution("exact_full", 1, 0.1, **system, until=2, times=2)
    t = found["t"]
    assert found["mean"] == pytest.approx(np.exp(0.3 * t), rel=1e-4)
    assert found["variance"] == pytest.approx(np.exp(0.6 * t) * np.expm1(0.2 * t), abs=1e-3)


@pytest.mark.parametrize(
    "system, words",
    [
        ({"equations": "dx/dt = x**3 + xi", "start": 1}, "run off"),
        (phases(f"{PULL} + xi") | {"start": "uniform(-pi,pi)"}, "kink"),
    ],
)
def test_an_evolution_without_a_limit_is_unresolved(system, words):
    found = gcbs.evolution("mean_field", D=0.2, **system, until=3, times=4)
    assert found["status"] == "unresolved" and words in found["note"]


# Any other deterministic system


class HopfsNormalForm(Description):
    """dw/dt = (theta + 2i - |w|²) w + F, whose real part is observed."""

    def rate(self, u, F):
        growth = self.dynamics.theta - (u * u).sum(axis=0)
        return np.array([growth * u[0] - 2 * u[1] + F, growth * u[1] + 2 * u[0]])

    def observe(self, u, F):
        return u[0]

    def covariance(self, u):
        return 2 * self.dynamics.D * np.eye(2)

    def starts(self):
        return np.array([[1, 0.3], [-0.2, 0.1]])

    def first(self):
        return np.zeros(2), np.eye(2)


def test_a_description_gets_every_solver(monkeypatch):
    monkeypatch.setitem(models.DESCRIPTIONS, "mean_field_of_a_test", HopfsNormalForm)

    def point(theta, A=0.0):
        return Point("mean_field_of_a_test", 1, 0.3, theta, A, 0.5, "sine")

    solved = [(point(theta), branches.solve(point(theta))) for theta in (-1.0, 0.5)]
    cycle = [solved[1][1][name].value[0] for name in branches.CYCLE]
    assert cycle == pytest.approx([0, 0.25, math.pi], abs=2e-4)
    (transition,) = continuation.along("theta", solved)[1]
    assert transition.kind == "hopf" and abs(transition.parameter) < 1e-5

    response = exact.solve(point(-1.0, 1e-7))
    own, crossed = np.array([1 + 0.5j, 2]) / ((1 + 0.5j) ** 2 + 4)
    assert response["Q_u"].value == pytest.approx(abs(1e-7 * own) ** 2 / 2, rel=3e-4, abs=0)
    power = 0.6 / math.pi * (abs(own) ** 2 + abs(crossed) ** 2)
    assert response["Q_l"].value == pytest.approx(power, rel=3e-4)

    variance = evolution.solve(point(-1.0), 2.0, 4, "S")["variance"]
    assert variance.value == pytest.approx(0.3 + 0.7 * np.exp(-2 * variance.at), rel=1e-3)
