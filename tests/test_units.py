"""Shifting, scaling or mirroring a problem changes each output as dimensions say, and no status."""

import functools
import zlib

import numpy as np
import pytest

import gcbs
from tests.restating import Units

WELLS = "dx/dt = x - x**3 + 0.5*(S - x) + F + xi"
BIASED = "dx/dt = x - x**3 + 0.03 + F + xi"
SPIKING = "dx/dt = (x - x**3/3 - y)/0.05; dy/dt = x + 1.05 + F + xi"
INERTIAL = "dx/dt = v; dv/dt = x - x**3 + 0.05 - v + F + xi"
ROTATORS = "dp/dt = 0.9 - sin(p) + mean(sin(p))*cos(p) - mean(cos(p))*sin(p) + F + xi"
TURNING = ROTATORS.replace("0.9", "1.3")
PHASES = {"equations": ROTATORS, "angles": ["p"], "observable": "mean(cos(p))"}
ROOT = {"equations": "dx/dt = 1 - x + F + sqrt(x)*xi", "calculus": "ito", "D": 0.2, "N": 1}
COUPLED = {"equations": "dx/dt = v; dv/dt = x - x**3 + 2*(S - x) - v + F + xi"}
SINE = {"A": 0.1, "Omega": 0.1, "waveform": "sine"}
ONE = {"N": 1, "equations": BIASED}
HALVES = {"levels": [-0.5, 0.5]}
# The function, the model, and the problem in units of order 1.
PROBLEMS = {
    "response": ("simulate", "full", {"N": 3, "D": 0.3, "equations": WELLS, **SINE}),
    "weak response": ("simulate", "full", {**ONE, "D": 0.15, **SINE, "A": 1e-4, "Omega": 0.5}),
    "response with rare hops": ("simulate", "full", {**ONE, "D": 0.025, **SINE, "Omega": 0.3}),
    "response of spikes": ("simulate", "full", {"N": 1, "D": 0.003, "equations": SPIKING, **SINE}),
    "response of phases": (
        "simulate",
        "full",
        {"N": 4, "D": 0.2, "equations": ROTATORS, **SINE, "angles": ["p"]}
        | {"observable": "mean(cos(p))"},
    ),
    "response of a closure": ("simulate", "cumulant3", {"N": 10, "D": 0.3, **COUPLED, **SINE}),
    "average of a closure": (
        "average",
        "cumulant2",
        {"N": 10, "D": 0.2, **COUPLED, "observable": "mean(x**2)"},
    ),
    "escape of a closure": (
        "escape",
        "cumulant2",
        {"N": 10, "D": 1, **COUPLED, "start": {"x": -1}, "threshold": 0.5},
    ),
    "solved closure": ("exact", "mean_field_cumulant3", {"D": 1.2, **COUPLED, **SINE}),
    "branches of a closure": ("average", "mean_field_cumulant2", {"D": 0.2, **COUPLED}),
    "solved response": ("exact", "full", {**ONE, "D": 0.05, **SINE}),
    "solved response at an end": ("exact", "full", {**ROOT, **SINE}),
    "mean field": ("exact", "mean_field", {"D": 0.35, "equations": WELLS, **SINE}),
    "spectrum": ("spectrum", "full", {**ONE, "D": 0.3, **SINE, "Omega": 0.5}),
    "solved spectrum": ("spectrum", "exact_full", {**ONE, "D": 0.3, **SINE, "Omega": 0.5}),
    "correlation": ("correlation", "full", {**ONE, "D": 0.3, **SINE, "Omega": 0.5}),
    "undriven correlation": ("correlation", "exact_full", {**ONE, "D": 0.3}),
    "solved correlation": (
        "correlation",
        "mean_field",
        {"D": 0.5, "equations": WELLS, **SINE, "Omega": 0.5},
    ),
    "average": ("average", "full", {"N": 2, "D": 0.2, "equations": INERTIAL}),
    "average of mirrored wells": ("average", "full", {"N": 1, "D": 0.01, "equations": WELLS}),
    "average of a square": ("average", "full", {**ONE, "D": 0.2, "observable": "mean(x**2)"}),
    "average at an end": ("average", "full", ROOT),
    "branches": ("average", "mean_field", {"D": 0.15, "equations": WELLS + " + 0.01"}),
    "branches at an end": ("average", "mean_field", ROOT | {"D": 3}),
    "mean field of phases": ("exact", "mean_field", {**PHASES, "D": 0.4, **SINE, "Omega": 0.5}),
    "diverse branches": (
        "average",
        "mean_field",
        {"D": 0.1, "equations": WELLS + " + 0.1*q + 0.1*mean(x**2)", "observable": "mean(x**3)"},
    ),
    "oscillation": ("average", "mean_field", PHASES | {"D": 0.2, "equations": TURNING}),
    "switching": ("switching", "full", {**ONE, "D": 0.15, **HALVES}),
    "rare switching": ("switching", "full", {**ONE, "D": 0.02, **HALVES}),
    "escape": ("escape", "full", {**ONE, "D": 0.15, "start": {"x": -1}, "threshold": 0.5}),
    "escape of units": (
        "escape",
        "full",
        {
            "N": 3,
            "D": 0.3,
            "equations": INERTIAL,
            "start": {"x": -1},
            "threshold": 0,
            "of": "units",
        },
    ),
}
# The powers of the observable's scale and of the time.
DIMENSIONS = {
    **{"Q_u": (2, 0), "Q_l": (2, 1), "N_Q_l": (2, 1), "variance": (2, 0)},
    **{"rate": (0, -1), "time": (0, 1), "interval_cv": (0, 0)},
    **{"cycle_variance": (2, 0), "cycle_period": (0, 1)},
}
# Each curve with its places, and their power of the time.
CURVES = {"P": ("omega", -1, (2, 1)), "C_incoh": ("tau", 1, (2, 0)), "density": ("t", 1, (0, -1))}


def answer(name, system):
    function, model, _ = PROBLEMS[name]
    sampled = {} if function == "exact" else {"threads": 1, "target_error": 0.05}
    return getattr(gcbs, function)(model, **{"A": 0} | system, **sampled)


@functools.cache
def original(name):
    return answer(name, PROBLEMS[name][2])


def errors(row, name):
    return np.hypot(row.get(f"{name}_err", 0), row.get(f"{name}_step_err", 0))


def assert_alike(new, new_error, old, old_error, size):
    """Within 4.5 joint errors. The allowance is for solved values, and for interpolation."""
    assert np.all(abs(new - old) <= 4.5 * np.hypot(new_error, old_error) + size)


def assert_restated(name, seed):
    function, model, system = PROBLEMS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    is_sampled = function != "exact" and model.startswith(("full", "cumulant"))
    units = Units.drawn(rng, system, observable=is_sampled and rng.random() < 0.5)
    old, new = original(name), answer(name, units.restated(system))
    assert (old["status"], new["status"]) == ("ok", "ok"), new["note"]
    assert new.get("method") == old.get("method")
    shift, scale = units.seen

    def factor(powers):
        return abs(scale) ** powers[0] * units.time ** powers[1]

    for key in DIMENSIONS.keys() & old.keys():
        if np.isfinite(old[key]).all() and f"{key}_err" in old:
            by = factor(DIMENSIONS[key])
            allowed = 1e-3 * np.array(old[key])
            assert np.shape(new[key]) == np.shape(old[key])
            assert_alike(
                np.array(new[key]) / by, errors(new, key) / by, old[key], errors(old, key), allowed
            )
    for key in {"mean", "branches", "cycle_mean"} & old.keys():
        back = (np.array(new[key]) - shift) / scale
        back = np.sort(back) if key == "branches" else back
        assert np.shape(back) == np.shape(old[key])
        assert_alike(back, errors(new, key) / abs(scale), old[key], errors(old, key), 1e-4)
    if "phase_lag" in old:
        turn = np.angle(np.sign(scale) * np.exp(1j * (new["phase_lag"] - old["phase_lag"])))
        assert_alike(turn, errors(new, "phase_lag"), 0, errors(old, "phase_lag"), 1e-3)
    for key, (places, power, powers) in CURVES.items():
        if key in old and len(old.get(places, ())):
            by, at = factor(powers), new[places] / units.time**power
            inside = (old[places] >= at[0]) & (old[places] <= at[-1])
            assert inside.mean() > 0.5
            value, error = (
                np.interp(old[places], at, curve / by)[inside]
                for curve in (new[key], errors(new, key))
            )
            allowed = 0.1 if key == "density" else 0.01
            size = allowed * old[key].max()
            assert_alike(value, error, old[key][inside], errors(old, key)[inside], size)
    return old, new, units


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_restated_problem_has_the_same_answer(name):
    assert_restated(name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_it_does_so_in_any_units(name):
    for seed in range(1, 6):
        assert_restated(name, seed)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_what_depends_on_the_origin_refers_to_the_users(seed):
    """The mean response, its harmonics, C_coh and the density hold the shift."""
    old, new, units = assert_restated("solved correlation", 10 + seed)
    shift, scale = units.seen
    assert (new["S"] - shift) / scale == pytest.approx(old["S"], abs=1e-4)
    assert new["t"] / units.time == pytest.approx(old["t"])
    assert new["F"] / units.F == pytest.approx(old["F"], abs=1e-12)
    assert new["C_coh"][0] == pytest.approx(np.mean(new["S"] ** 2), rel=1e-4)

    old, new, units = assert_restated("solved spectrum", 10 + seed)
    mean = old["amplitude"][0] * np.cos(old["angle"][0])
    assert new["amplitude"][0] == pytest.approx(abs(units.level(mean)), rel=1e-4)
    assert new["amplitude"][1] == pytest.approx(abs(units.seen[1]) * old["amplitude"][1], rel=1e-3)

    _, new, _ = assert_restated("average", 10 + seed)
    weights = new["density"] * np.diff(new["S"])[0]
    assert weights.sum() + new["outside"] == pytest.approx(1)
    assert weights @ abs(new["S"]) == pytest.approx(new["abs_mean"], rel=3e-3)
    binder = 1 - weights @ new["S"] ** 4 / (3 * (weights @ new["S"] ** 2) ** 2)
    assert binder == pytest.approx(new["binder"], abs=3e-3)


@pytest.mark.parametrize("seed", range(2))
def test_a_transition_and_a_trajectory_are_restated_too(seed):
    system = {"equations": WELLS, "D": [0.2, 0.3], "A": 0}
    units = Units.drawn(np.random.default_rng(seed), system)
    table = gcbs.averages("mean_field", **units.restated(system), threads=1, progress=False)
    (D,) = table.query("curve == 'transition'").D
    assert pytest.approx(0.26451, rel=1e-3) == D / units.D

    system = {"equations": WELLS, "N": 2, "D": 1e-9, **SINE, "A": 0.5, "start": {"x": 3}}
    old, new = gcbs.trajectory(**system), gcbs.trajectory(**units.restated(system))
    assert ((new.S - units.seen[0]) / units.seen[1]).values == pytest.approx(old.S, abs=0.05)
    assert (new.t / units.time).values == pytest.approx(old.t)


EVOLUTIONS = {
    "unstable state": {"N": 3, "D": 0.1, "equations": WELLS, "start": {"x": "normal(0.1,0.2)"}},
    "driven, no noise": {"N": 1, "D": 0, "equations": SPIKING, **SINE, "start": {"x": 0.5}},
    "growth": {"N": 1, "D": 0.1, "equations": "dx/dt = 0.5*x + xi", "start": {"x": 0.2}},
    "free": {"N": 1, "D": 0.1, "equations": "dx/dt = v; dv/dt = xi", "start": {"v": 1}},
    "from an end": {**ROOT, "start": {"x": "uniform(0,0.5)"}},
    "units": {"N": 5, "D": 0.1, "equations": INERTIAL, "start": {"v": 1}, "of": "units"},
}


def assert_evolves_alike(name, seed, model="full"):
    system = {"A": 0, "until": 6, **EVOLUTIONS[name]}
    rng = np.random.default_rng([zlib.crc32(name.encode()), seed])
    has_observable = "of" not in system and model == "full" and rng.random() < 0.5
    units = Units.drawn(rng, system, observable=has_observable)
    old, new = (gcbs.evolution(model, **own, threads=1) for own in (system, units.restated(system)))
    assert (old["status"], new["status"]) == ("ok", "ok"), new["note"]
    shift, scale = units.seen
    assert new["t"] / units.time == pytest.approx(old["t"])
    for key, back, by in (
        ("mean", (new["mean"] - shift) / scale, abs(scale)),
        ("variance", new["variance"] / scale**2, scale**2),
    ):
        allowed = 1e-4 * abs(old[key]).max()
        assert_alike(back, errors(new, key) / by, old[key], errors(old, key), allowed)
    last = new["density_t"] == new["until"]
    assert last.any() == bool(system["D"] and model == "full")
    if last.any():
        weights = new["density"][last] * np.diff(new["S"][last])[0]
        deviation = new["variance"][-1] ** 0.5
        assert weights.sum() == pytest.approx(1, abs=0.01)
        assert weights @ new["S"][last] / weights.sum() == pytest.approx(
            new["mean"][-1], abs=0.1 * deviation, rel=0
        )


@pytest.mark.parametrize("name", EVOLUTIONS)
def test_a_restated_evolution_has_the_same_curves(name):
    assert_evolves_alike(name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("name", EVOLUTIONS)
def test_an_evolution_has_them_in_any_units(name):
    for seed in range(1, 8):
        assert_evolves_alike(name, seed)


@pytest.mark.parametrize("name", ["unstable state", "growth"])
def test_so_has_a_solved_one(name):
    assert_evolves_alike(name, 0, "mean_field")
