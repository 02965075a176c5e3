"""Equations in physical units, with ends, tails, conserved sums, and several lasting states."""

import math
import re

import numpy as np
import pytest

import gcbs
from gcbs import GcbsError
from gcbs.models import registry
from gcbs.survey import framing, landmarks
from tests.densities import FAMILIES
from tests.helpers import point, z
from tests.restating import Units

ITO = {"calculus": "ito"}


def run(function, equations, model="full", **keys):
    keys = {"N": 1, "D": 0.5, "A": 0, "threads": 1} | keys
    return getattr(gcbs, function)(model, equations=equations, **keys)


def assert_right(row, **known):
    """The known values have three or four digits."""
    assert row["status"] == "ok", row["note"]
    for name, value in known.items():
        assert abs(z(row, name, value, 2e-3 * abs(value))) < 4, name


def assert_declined(row, words):
    assert row["status"] in ("unresolved", "diverged")
    assert re.search(words, row["note"]), row["note"]


# Units


@pytest.mark.parametrize(
    "equations, keys, known",
    [
        ("y = (x - 280)/0.1; dx/dt = 0.1*(y - y**3 + xi)", {"D": 0.01}, {"variance": 0.0099}),
        ("dx/dt = x*(1 - x/50000) + 0.3*x*xi", {"start": 50000, **ITO}, {"mean": 47750}),
        ("dx/dt = 20000 - x + xi", {}, {"mean": 20000, "variance": 0.5}),
        ("dx/dt = 1 - x + 0.2*log(1 + exp(x)) + xi", {"D": 1e-4}, {"mean": 1.3099}),
        ("dx/dt = 2000 - x + sqrt(x)*xi", ITO, {"mean": 2000, "variance": 1000}),
        ("dT/dt = 280 - T + xi", {"observable": "mean(T**4)"}, {"variance": 8 * 280**6}),
        ("dx/dt = (xi - 1e-6*x)/1e-8", {"D": 4.14e-29}, {"variance": 4.14e-15}),
        ("dx/dt = -x**3 + xi", {"D": 1e-20}, {"variance": 6.760e-11}),
        ("dx/dt = -x**3 + 300*x**2 - 29999*x + 999900 + xi", {"D": 0.02}, {"variance": 0.9785}),
        ("dx/dt = -1e-6*sign(x) + S - x + xi", {"D": 1e-13}, {"variance": 2e-14}),
        ("dx/dt = -x + xi", {"start": 1e9}, {"variance": 0.5}),
    ],
)
def test_averages_in_physical_units(equations, keys, known):
    assert_right(run("average", equations, **keys), **known)


@pytest.mark.parametrize(
    "equations",
    [
        "dx/dt = ((71.49 - x)/36.9)**5/300 + xi",
        "dx/dt = v; dv/dt = -x - 0.3*sign(v) - 0.2*v + xi",
    ],
)
def test_a_flat_or_a_pointed_well_does_not_shrink_the_step(equations):
    framed = framing.of_point(point(N=1, D=0.3, A=0, equations=equations))
    assert registry.system(framed).dt * landmarks.of_point(framed).scales.rate > 0.01


def test_a_double_well_at_310_kelvin_switches_as_in_its_own_units():
    equations = "X = (x - 310)/0.02; dx/dt = 0.02*(X - X**3 + 0.02 + xi)"
    assert_right(run("switching", equations, D=0.022, levels=[309.99, 310.01]), rate=1.74e-6)


def test_a_trap_in_si_units_has_its_lorentzian():
    drive = {"A": 1, "Omega": 1e4, "waveform": "sine"}
    row = run("simulate", "dx/dt = -1e4*x + 1e-4*F + xi", D=1e-13, **drive)
    assert_right(row, Q_u=2.5e-17, Q_l=1e-21 / math.pi)
    assert 1e-6 < row["dt"] < 1e-4


@pytest.mark.slow
def test_rare_hops_are_seen_at_any_scale():
    drive = {"A": 1, "Omega": 0.001, "waveform": "sine"}
    row = run("simulate", "dx/dt = x - x**3/1e-14 + 1e-9*F + 1.7e-8*xi", **drive, threads=2)
    assert_right(row, Q_l=1.202e-16)
    keys = {"D": 0.015, "A": 0.1, "Omega": 0.1, "observable": "280 + 0.01*S"}
    assert_right(run("simulate", "dx/dt = x - x**3 + 0.03 + F + xi", **keys), Q_l=3.17e-6)


def test_a_tiny_shallow_well_is_not_taken_for_the_only_one():
    row = run("average", "dx/dt = x - x**3/1e-14 + 5e-9 + 1.9e-8*xi")
    assert_declined(row, r"too rare to weigh.*mean of -9\.[56]\d*e-08.*mean of 1\.0\d*e-07")


@pytest.mark.parametrize(
    "equations, keys, branches",
    [
        ("dx/dt = x - x**3/1e-14 + 0.5*(S - x) + 6e-8*xi", {}, [-7.37e-8, 0, 7.37e-8]),
        ("dx/dt = x - x**3/9e6 + 0.5*(S - x) + 1800*xi", {}, [-2211, 0, 2211]),
        ("dv/dt = 0.5*(0.04 - v) + sqrt(v)*xi", {"start": 0.04, **ITO}, [0.04]),
        ("dx/dt = x*(1 - x) + 1.35*x*xi", {"start": 0.5, **ITO}, [0.08875]),
        ("dx/dt = 0.1*(1 - x) - 0.3*x + sqrt(x*(1 - x))*xi", ITO, [0.25]),
        ("dr/dt = 2/r - r + xi", {"start": 1}, [1.5045]),
    ],
)
def test_branches_at_any_scale_and_beside_an_end(equations, keys, branches):
    row = run("average", equations, "mean_field", **keys)
    assert row["status"] == "ok" and row["branches"] == pytest.approx(branches, rel=3e-4, abs=0)


def test_a_sweep_in_physical_units_keeps_its_grid():
    table = gcbs.averages(
        equations="dx/dt = x - x**3/w**2 + 1e-15*xi",
        parameters={"w": {"from": 1e-15, "to": 3e-15, "points": 3}},
        N=1,
        D=0.5,
        threads=1,
        progress=False,
    )
    assert table.w.unique().tolist() == [1e-15, 2e-15, 3e-15] and (table.status == "ok").all()


def test_the_papers_reduced_models_keep_to_its_units():
    with pytest.raises(GcbsError, match="D = 1e-09 is out of range for gaussian.*model full"):
        gcbs.simulate("gaussian", 10, 1e-9)
    assert framing.of_point(paper := point()) is paper
    assert_right(gcbs.average("full", 1, 1e4, A=0), variance=67.8)


def test_a_trajectory_may_start_far_up_the_wall():
    S = gcbs.trajectory(N=10, D=0.2, start=5).S
    assert S.notna().all() and 1.3 < S[0] < 2.5 and abs(S[50:]).max() < 1.5
    with pytest.raises(GcbsError, match="trajectory reaches x = 0, a zero of the noise, at t"):
        gcbs.trajectory(N=1, D=3, equations="dx/dt = 0.2 - x + sqrt(x)*xi", **ITO)


# Ends, tails and conserved sums


@pytest.mark.parametrize("family", FAMILIES)
def test_known_densities_in_random_units(family):
    rng = np.random.default_rng(FAMILIES.index(family))
    while (known := family(rng)).tail < 8:
        pass
    units = Units.drawn(rng, known.system)
    row = gcbs.average("full", **units.restated(known.system), threads=1)
    assert row["status"] == "ok"
    for name, value in known.averages(*units.seen).items():
        assert abs(z(row, name, value, 1e-9 * abs(units.seen[1]) * (name != "variance"))) < 4


@pytest.mark.parametrize(
    "equations, keys, known",
    [
        (
            "dr/dt = 0.1*(0.042 - r) + 0.06*sqrt(r)*xi",
            {"start": 0.02, **ITO},
            {"mean": 0.042, "variance": 7.56e-4},
        ),
        ("dr/dt = 2/r - r + xi", {"start": 1}, {"mean": 1.5045, "variance": 0.2365}),
        ("dr/dt = 2/r - r + xi", {"start": 1, "observable": "mean(1/r)"}, {"mean": 0.7523}),
        ("dx/dt = 0.5*cos(x)/sin(x) + xi", {"start": 1}, {"variance": 0.4674}),
        ("dx/dt = x*(1 - x) + 1.35*x*xi", {"start": 0.5, **ITO}, {"mean": 0.08875}),
        ("dn/dt = 100 - n + 10*xi - sqrt(n)*xi2", ITO, {"mean": 100, "variance": 100}),
        (
            "dx/dt = -x + sqrt(v)*xi; dv/dt = 2*(0.04 - v) + 0.3*sqrt(v)*xi2",
            ITO,
            {"variance": 0.02},
        ),
        (
            "da/dt = 2*b - a + 10*xi; db/dt = a - 2*b - 10*xi",
            {"start": {"a": 300}},
            {"mean": 200, "variance": 16.67},
        ),
    ],
)
def test_ends_that_are_never_reached_and_conserved_sums(equations, keys, known):
    row = run("average", equations, **keys)
    assert_right(row, **known)
    assert row["diverged"] == 0 and "xi2" not in row["note"]


def test_mirrored_sides_of_a_pole_are_not_mixed():
    row = run("average", "dr/dt = 2/r - r + xi")
    assert_right(row, mean=1.5045)
    assert "side of r = 1.414" in row["note"]


@pytest.mark.parametrize("k, time", [(0.5, 0.455), (1, 0.3033)])
def test_a_radius_escapes_without_jumping_its_pole(k, time):
    row = run("escape", f"dr/dt = {k}/r + xi", start=0.3, threshold=1, target_error=0.01)
    assert_right(row, time=time)


def test_a_threshold_far_up_a_spike_gets_advice_that_works():
    spiking = "dv/dt = (12 - (v + 65) + 2*exp((v + 50)/2))/10 + 3*sqrt(0.2)*xi"
    row = run("escape", spiking, start=-65, threshold=0)
    (lower,) = re.findall(r"lower the threshold to about v = (\S+)", row["note"])
    assert row["status"] == "unresolved"
    assert_right(run("escape", spiking, start=-65, threshold=float(lower)), time=85.7)


ROOT = "dv/dt = 0.5*(0.04 - v) + sqrt(abs(v))*xi"
WEAK = "-x/(1 + x**2)"


@pytest.mark.parametrize(
    "function, equations, keys, words",
    [
        ("escape", ROOT, {"start": 0.04, "threshold": 0.5, **ITO}, "reach v = 0, a zero"),
        ("average", ROOT, {"start": 0.04, **ITO}, "reach v = 0, a zero"),
        ("escape", "dx/dt = -0.1*x + sqrt(x)*xi", {"start": 5, "threshold": 0, **ITO}, "x = 0"),
        ("average", "dx/dt = 0.2/(x - 7) - x + 7 + xi", {"start": 8}, "reach x = 7, a pole"),
        ("average", "dx/dt = x*(1 - x) + 1.6*x*xi", {"start": 0.5, **ITO}, "ever closer to x = 0"),
        ("average", f"dx/dt = {WEAK} + xi", {"D": 0.35}, "heavy"),
        ("average", f"dx/dt = v; dv/dt = {WEAK} - v + xi", {"D": 0.35}, "heavy"),
        ("average", f"dx/dt = {WEAK} + S - x + xi", {"D": 1.4, "N": 4}, "heavy"),
        ("average", "dx/dt = -tanh(x) + xi", {"observable": "mean(exp(x))"}, "heavy"),
        ("average", "dr/dt = 2/r - r + xi", {"start": 1, "observable": "mean(r**-3)"}, "heavy"),
        (
            "average",
            "dx/dt = 2/(x - y) - x + xi; dy/dt = -2/(x - y) - y + xi2",
            {"start": {"x": 1, "y": -1}},
            "may jump a pole",
        ),
        ("average", "da/dt = b - a + xi; db/dt = a - b - xi", {}, "conserved.*start"),
        (
            "average",
            "dx/dt = 0.1*(S - x) + x*xi",
            {"model": "mean_field", "D": 0.1, "start": 1, **ITO},
            "every S in a range",
        ),
    ],
)
def test_what_has_no_answer_says_why(function, equations, keys, words):
    assert_declined(run(function, equations, **keys, target_error=0.1), words)


def test_a_runaway_is_refused_unless_a_barrier_hides_it():
    with pytest.raises(GcbsError, match="too weak to hold"):
        run("average", f"dx/dt = {WEAK} + xi", D=2)
    with pytest.raises(GcbsError, match="nothing pulls"):
        run("average", "dx/dt = x*(1 - x) + xi", D=0.02)
    row = run("average", "dx/dt = x*(1 - x) + xi", D=1e-4)
    assert_right(row, mean=1, variance=1e-4)
    assert "beyond a barrier" in row["note"]


def test_a_turning_angle_has_only_its_true_wells():
    junction = point(N=1, A=0, **JUNCTION | {"angles": ["p"]})
    (well,) = landmarks.of_point(junction).stable.wells.T
    assert well == pytest.approx([math.pi / 6, 0])


# Lasting states

JUNCTION = {
    "equations": "dp/dt = v; dv/dt = 0.5 - 0.1*v - sin(p) + sqrt(0.1)*xi",
    "D": 0.04,
    "observable": "mean(v)",
    "angles": "p",
}
RESONATOR = "dx/dt = v; dv/dt = -0.05*v - x - 0.3*x**3 + {} + F + xi"
RESONANT = {"D": 1e-5, "A": 0.2, "Omega": 1.25, "waveform": "sine"}
CYCLE = "g = -0.5 + 2*(x**2 + y**2) - (x**2 + y**2)**2; dx/dt = g*x - y + xi; dy/dt = g*y + x + xi2"
MEANS = "C = mean(cos(x)); Z = mean(sin(x)); "
PHASES = {"observable": "sqrt(C**2 + Z**2)", "angles": "x"}
HARMONICS = MEANS + (
    "C2 = mean(cos(2*x)); Z2 = mean(sin(2*x));"
    "dx/dt = 1.2*(Z*cos(x) - C*sin(x) + 8*(Z2*cos(2*x) - C2*sin(2*x))) + xi"
)
INERTIA = MEANS + "dx/dt = v; dv/dt = -v/sqrt(20) + Z*cos(x) - C*sin(x) + 0.18*q + xi/20**0.25"


@pytest.mark.slow
def test_a_junction_names_both_states_and_follows_its_start():
    row = run("average", **JUNCTION)
    assert_declined(row, r"mean of -?0(\.0\d*)? .*mean of (4\.9\d*|5(\.0\d*)?) .*give a start")
    assert math.isnan(row["mean"])
    row = run("average", **JUNCTION, start={"v": 5})
    assert_declined(row, "the one that the start leads to")
    assert abs(z(row, "mean", 4.996, 0.002)) < 4


@pytest.mark.parametrize(
    "function, equations, keys",
    [
        ("average", CYCLE, {"D": 1e-3}),
        ("spectrum", CYCLE, {"D": 1e-3}),
        ("switching", CYCLE, {"D": 1e-3}),
        pytest.param("simulate", RESONATOR.format(0), RESONANT, marks=pytest.mark.slow),
        pytest.param(
            "average",
            RESONATOR.format("5*(S - x) + 2*(mean(v) - v)"),
            {"N": 40, **RESONANT},
            marks=pytest.mark.slow,
        ),
        pytest.param("average", HARMONICS, {"N": 20, **PHASES}, marks=pytest.mark.slow),
        pytest.param("average", INERTIA, {"N": 500, "D": 0.25, **PHASES}, marks=pytest.mark.slow),
    ],
)
def test_a_state_that_rest_never_meets_is_found(function, equations, keys):
    assert_declined(run(function, equations, **keys), "several states last")


@pytest.mark.parametrize(
    "equations, keys",
    [
        (CYCLE, {"D": 0.1}),
        (RESONATOR.format(0), RESONANT | {"Omega": 0.8}),
        ("dx/dt = v; dv/dt = 5*(1 - x**2)*v - x + xi", {"D": 1e-4}),
        ("dx/dt = v; dv/dt = x - x**3 - v + 0.5*(S - x) + xi", {"D": 0.01, "N": 30}),
        ("dx/dt = x - x**3 + 0.3*tanh(S) + xi", {"D": 0.04, "N": 20}),  # Heat strands its units.
    ],
)
def test_heated_starts_raise_no_false_alarm(equations, keys):
    assert run("average", equations, **keys)["status"] == "ok"


def test_a_start_in_one_of_two_mirror_images_is_not_averaged_with_the_other():
    """The middle well cannot be weighed against the outer ones."""
    row = run("average", "dx/dt = -x*(x**2 - 1)*(x**2 - 3) + xi", D=1e-3, start=2)
    assert_declined(row, "the one that the start leads to")
    assert row["mean"] == pytest.approx(math.sqrt(3), abs=0.01)


# A target on the mean


def test_the_target_can_be_put_on_a_small_mean():
    keys = {"D": 0.3, "angles": "x", "observable": "mean(dx/dt)", "target_error": 0.01}
    rough = run("average", "dx/dt = 0.4 - sin(x) + xi", **keys)
    assert rough["mean_err"] > 0.01 * rough["mean"] and "target_on: mean" in rough["note"]
    row = run("average", "dx/dt = 0.4 - sin(x) + xi", **keys, target_on="mean")
    # Stratonovich's formula for the velocity on a washboard.
    x, y = np.meshgrid(*[(np.arange(400) + 0.5) * math.pi / 200] * 2)
    integral = np.exp((np.cos(x - y) - np.cos(x) - 0.4 * y) / 0.3).mean() * 4 * math.pi**2
    assert_right(row, mean=2 * math.pi * 0.3 * (1 - math.exp(-2 * math.pi * 0.4 / 0.3)) / integral)
    assert row["mean_err"] <= 0.01 * row["mean"] and not row["note"]
