"""The limit N → ∞ against simulations: its values at random points, and its speed."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gcbs
from benchmarks.common import ROOT, seconds, table, timed
from tests.restating import Units

System = dict[str, Any]
SIZES = 100, 400  # of the simulations, whose results are extrapolated in 1/N
_PHASES = "C = mean(cos(x)); Z = mean(sin(x)); dx/dt = "
_PULL = "(Z*cos(x) - C*sin(x))"
_R = "sqrt(C**2 + Z**2)"


def _draw(rng: np.random.Generator, low: float, high: float) -> float:
    return round(float(rng.uniform(low, high)), 3)


def _driven(rng: np.random.Generator, equations: str, **more: Any) -> tuple[str, System]:
    waveform = str(rng.choice(["sine", "rectangular"]))
    drive = {"A": _draw(rng, 0.1, 0.3), "Omega": _draw(rng, 0.4, 1.2), "waveform": waveform}
    return "response", {"equations": equations, "D": _draw(rng, 0.25, 0.5), **drive, **more}


def driven_rotators(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"{u(0.3, 0.9)} + {u(0, 0.4)}*q - sin(x) + {u(-0.5, 0.5)}*{_PULL} + F + xi"
    return _driven(rng, _PHASES + side, angles=["x"], observable=str(rng.choice(["Z", "C", _R])))


def winfree(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"{u(0.3, 0.8)} - (F + {u(0.3, 0.7)}*mean((1 + cos(x))**2))*sin(x)"
    noise = f" + (1 + {u(0, 0.4)}*cos(x))*xi"
    calculus = str(rng.choice(["ito", "stratonovich"]))
    more = {"angles": ["x"], "observable": "mean(cos(x))", "calculus": calculus}
    return _driven(rng, f"dx/dt = {side}{noise}", **more)


def diverse_wells(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"(1 + {u(0, 0.2)}*q)*x - x**3 + {u(0.1, 0.5)}*q + {u(-0.5, 0.3)}*(S - x) + F + xi"
    return _driven(rng, f"dx/dt = {side}")


def neurons(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"{u(-0.3, 0.3)} - x + {u(-1, 0.6)}*tanh(mean(erf(x)) + F) + {u(0, 0.4)}*q + xi"
    return _driven(rng, f"dx/dt = {side}", observable="mean(tanh(2*x))")


def noise_with_means(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"{u(0.2, 0.6)} - x - {u(0.1, 0.5)}*x*mean(x**2) + F + sqrt(1 + {u(0.3, 1.5)}*S**2)*xi"
    observable = str(rng.choice(["S", "mean(x**2) - S**2"]))
    calculus = str(rng.choice(["ito", "stratonovich"]))
    return _driven(rng, f"dx/dt = {side}", observable=observable, calculus=calculus)


def synchrony(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    lag = u(0, 0.6)
    spread = rng.choice(["q", "erf(q/sqrt(2))"])
    side = f"{u(0.1, 0.5)}*{spread} + {u(2, 3)}*(Z*cos(x + {lag}) - C*sin(x + {lag})) + xi"
    return "state", {
        "equations": _PHASES + side,
        "D": u(0.2, 0.4),
        "angles": ["x"],
        "observable": _R,
    }


def rhythm(rng: np.random.Generator) -> tuple[str, System]:
    u = partial(_draw, rng)
    side = f"{u(1.2, 1.6)} + {u(0, 0.15)}*q - sin(x) + {u(1, 1.5)}*{_PULL} + xi"
    return "cycle", {
        "equations": _PHASES + side,
        "D": u(0.08, 0.2),
        "angles": ["x"],
        "observable": "C",
    }


def relaxation(rng: np.random.Generator) -> tuple[str, System]:
    family = rng.choice([driven_rotators, winfree, diverse_wells, noise_with_means])  # type: ignore[arg-type]
    start = {"x": f"normal({_draw(rng, -1, 1)},{_draw(rng, 0.2, 0.6)})"}
    return "evolution", family(rng)[1] | {"start": start, "until": _draw(rng, 2, 5)}


FAMILIES = (
    driven_rotators,
    winfree,
    diverse_wells,
    neurons,
    noise_with_means,
    synchrony,
    rhythm,
    relaxation,
)
Values = dict[str, tuple[float, float]]  # each quantity with its error


def _of(row: System, name: str, times: float = 1, index: Any = ()) -> tuple[float, float]:
    error = np.hypot(row[f"{name}_err"], row.get(f"{name}_step_err", 0))
    return times * float(np.asarray(row[name])[index]), times * float(error[index])


def _solved(kind: str, system: System) -> tuple[System, Values]:
    if kind == "response":
        row = gcbs.exact("mean_field", **system)
        return row, {"Q_u": _of(row, "Q_u"), "N Q_l": _of(row, "N_Q_l")}
    if kind == "evolution":
        row = gcbs.evolution("mean_field", **system, times=10)
        return row, {"mean": _of(row, "mean", 1, -1), "N variance": _of(row, "variance", 1, -1)}
    row = gcbs.average("mean_field", **system)
    if kind == "state":
        return row, {"mean": _of(row, "branches", 1, row["stable"].index(True))}
    return row, {name: _of(row, f"cycle_{name}", 1, 0) for name in ("mean", "variance")}


def _simulated(kind: str, system: System, N: int, seed: int) -> tuple[System, Values]:
    sampling = {"seed": seed, "threads": 1, "progress": False, "target_error": 0.02}
    if kind == "response":
        row = gcbs.simulate("full", N, **system, **sampling)
        return row, {"Q_u": _of(row, "Q_u"), "N Q_l": _of(row, "Q_l", N)}
    if kind == "evolution":
        row = gcbs.evolution("full", N, **system, **sampling, times=10)
        return row, {"mean": _of(row, "mean", 1, -1), "N variance": _of(row, "variance", N, -1)}
    # The target is for the variance. A state's mean is far more precise than that.
    row = gcbs.average(
        "full", N, **system, **sampling | {"target_error": 0.1 if kind == "state" else 0.02}
    )
    return row, {name: _of(row, name) for name in ("mean", "variance")}


def scores(index: int) -> System:
    """Return a point's family and statuses, and the miss of each quantity in its errors."""
    rng = np.random.default_rng([28, index])
    family = FAMILIES[index % len(FAMILIES)]
    kind, plain = family(rng)
    system = Units.drawn(rng, plain).restated(plain)
    (row, solved), spent = timed(partial(_solved, kind, system))
    found = {"index": index, "family": family.__name__, "status": row["status"], "seconds": spent}
    (first, small), (second, large) = (_simulated(kind, system, N, index) for N in SIZES)
    found["has_reference"] = {first["status"], second["status"]} <= {"ok", "imprecise"}
    share = SIZES[0] / (SIZES[1] - SIZES[0])
    for k, (name, (value, error)) in enumerate(solved.items()):
        correction = share * (large[name][0] - small[name][0])
        errors = error, (1 + share) * large[name][1], share * small[name][1]
        # The terms beyond 1/N are allowed a quarter of the correction. With q they are not small,
        # since N quantiles lack the far tails.
        joint = math.hypot(*errors, correction / 4)
        found[f"z{k + 1}"] = (large[name][0] + correction - value) / joint
        if name != "mean":  # whose size depends on the origin
            found[f"error{k + 1}"] = joint / value
    return found


def run() -> None:
    """Print the time of each reference row, solved and simulated with 1000 units."""
    header = ["Equation", "Quantities", "Solved (s)", "Target (%)", "Simulated (s)", "Ratio"]
    table("The limit N → ∞, against 1000 units", header, _timings())


def _timings() -> Iterator[list[object]]:
    rows = pd.read_csv(ROOT / "tests/reference/limits.csv")
    for equations, own in rows.groupby("equations", sort=False):
        keys = ["equations", "observable", "angles", "D", "theta", "A", "Omega", "waveform"]
        system = own[keys].iloc[0].dropna().to_dict()
        is_driven = own.command.iloc[0] == "exact"
        solve: Callable[..., Any] = gcbs.exact if is_driven else gcbs.average
        simulate: Callable[..., Any] = gcbs.simulate if is_driven else gcbs.average
        quiet = {"threads": 1, "progress": False}
        simulate("full", 1000, **system, **quiet, target_error=0.3)  # which compiles
        solved = seconds(partial(solve, "mean_field", **system), repeats=3)
        target = 0.01 if is_driven else 0.04  # An average to 1 % would take many minutes.
        _, simulated = timed(
            partial(simulate, "full", 1000, **system, **quiet, target_error=target)
        )
        side = str(equations).split("dx/dt = ")[1]
        quantities = ", ".join(own.quantity.unique())
        yield [f"`{side}`", quantities, solved, 100 * target, simulated, simulated / solved]
