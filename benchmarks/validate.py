"""python -m benchmarks.validate [PART …]: simulations against references, and against the solver.

The parts are references, solver, seeds, random, noises, coupled, averages, densities and limits.
`random=40` takes only 40 such points.
"""

import math
import os
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # before NumPy loads: each point keeps to one core

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import gcbs  # noqa: E402
from benchmarks import averages as known_averages  # noqa: E402
from benchmarks import coupled as peer  # noqa: E402
from benchmarks import densities as known_densities  # noqa: E402
from benchmarks import limits as known_limits  # noqa: E402
from benchmarks.common import table  # noqa: E402

Row = dict[str, Any]
_REFERENCE = Path(__file__).parent.parent / "tests/reference"
_SYSTEM = ("theta", "A", "Omega", "waveform", "duty", "equations")
# Beyond four joint standard errors. The references have step errors of their own.
_ALLOWANCE = {"Q_u": 0.003, "Q_l": 0.004}
_LIMIT_POINTS = 48
_BIASED = "dx/dt = x - x**3 + 0.03 + F + xi"
_COLUMNS = ["Model", "N", "D", "Q_u off by (%)", "z", "Q_l off by (%)", "z", "Met"]
# Where switching is rare or late, and Q_l is most sensitive; then across the change to one well.
_SENSITIVE = [
    (model, N, D, 0.005)
    for D in (0.017, 0.02)
    for model, N in [("full", 1), ("potential_infinite", 10), ("potential_finite", 10)]
    + [("potential_infinite", 30)]
] + [("potential_infinite", N, 0.012, 0.02) for N in (100, 200, 300, 400, 500, 700, 1000)]
# Rare hops over many seeds: the quantity, its model, N, D and system, and the exact value if the
# solver has none.
_SEEDS = 40
_RARE: list[tuple[str, tuple[str, int, float], Row, float | None]] = [
    ("rate", ("full", 1, 0.008), {"A": 0}, 5.95994e-15),
    ("rate", ("full", 1, 0.01), {"A": 0.1, "Omega": 0.1, "waveform": "sine"}, 3.64711e-9),
    ("Q_l", ("full", 1, 0.02), {"A": 0.05, "Omega": 0.03}, None),
    ("Q_l", ("potential_infinite", 300, 0.012), {"Omega": 0.02}, None),
    ("Q_l", ("full", 1, 0.015), {"A": 0.1, "Omega": 0.1, "equations": _BIASED}, None),
]
_RANDOM_POINTS, _NOISE_POINTS, _COUPLED_POINTS, _DENSITY_POINTS = 300, 90, 72, 220
# Each is uniform in its logarithm.
_RANGES = {
    "D": (0.002, 10),
    "A": (1e-4, 3),
    "Omega": (0.003, 30),
    "theta": (0.03, 10),
    "N": (1, 300),
}


def _each(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(work, items))


def _compared(row: Row, known: Row, allowance: float) -> list[Any]:
    cells, met = [], row["status"] == known.get("status", "ok") == "ok"
    for quantity, allowed in _ALLOWANCE.items():
        miss = row[quantity] - known[quantity]
        errors = (
            row[f"{quantity}_err"],
            row[f"{quantity}_step_err"],
            known.get(f"{quantity}_err", 0),
        )
        met &= abs(miss) < 4 * math.hypot(*errors) + allowance * allowed * known[quantity]
        cells += [f"{100 * miss / known[quantity]:+.2f}", f"{miss / math.hypot(*errors):+.1f}"]
    return [row["model"], row["N"], row["D"], *cells, bool(met)]


def _reference(known: Row) -> list[Any]:
    system = {key: known[key] for key in _SYSTEM if pd.notna(known.get(key))}
    where = known.get("model", "full"), int(known["N"]), known["D"]
    row = gcbs.simulate(*where, **system, target_error=0.01, histogram_draws=1e9, threads=1)
    return _compared(row, known, 1)


def _solved(case: tuple[str, int, float, float]) -> list[Any]:
    row = gcbs.simulate(*case[:3], target_error=case[3], histogram_draws=4e9, threads=1)
    return _compared(row, gcbs.exact(*case[:3]), 0)


def _report(title: str, rows: list[list[Any]]) -> int:
    table(title, _COLUMNS, ([*row[:-1], "yes" if row[-1] else "NO"] for row in rows))
    return sum(not row[-1] for row in rows)


def references() -> int:
    failed = 0
    for name in ("simulated", "noise_free", "stated_simulated", "stated_exact"):
        known = pd.read_csv(_REFERENCE / f"{name}.csv")
        rows = _each(_reference, known[np.isfinite(known.N)].to_dict("records"))
        failed += _report(f"Against {name}.csv, at a target error of 1 %", rows)
    return failed


def solver() -> int:
    return _report("Rare switching against `gcbs exact`", _each(_solved, _SENSITIVE))


def _seeded(case: tuple[int, int]) -> tuple[float, float]:
    quantity, where, system, _ = _RARE[case[0]]
    run = gcbs.switching if quantity == "rate" else gcbs.simulate
    row = run(*where, **system, target_error=0.1, seed=case[1], threads=1)
    assert row["method"] == "splitting"
    return row[quantity], math.hypot(row[f"{quantity}_err"], row[f"{quantity}_step_err"])


def seeds() -> int:
    lines = []
    for index, (quantity, where, system, exact) in enumerate(_RARE):
        exact = exact or gcbs.exact(*where, **system)[quantity]
        values, errors = np.array(_each(_seeded, [(index, seed) for seed in range(_SEEDS)])).T
        z = (values - exact) / errors
        lines.append([quantity, *where, 100 * np.mean(abs(z) < 2), z.mean(), z.std()])
    header = ["", "Model", "N", "D", "Within 2 errors (%)", "Mean z", "Spread"]
    table(f"Splitting at a target of 10 %, over {_SEEDS} seeds", header, lines)
    return int(np.mean([line[4] for line in lines]) < 90)


def random_point(index: int) -> Row:
    """One unit, S in U^(∞), or independent units: the simulated models with an exact answer."""
    rng = np.random.default_rng([2008, index])
    at: Row = {
        key: float(f"{np.exp(rng.uniform(*np.log(ends))):.3g}") for key, ends in _RANGES.items()
    }
    kind = rng.choice(["one", "potential", "independent"], p=[0.4, 0.5, 0.1])
    at["N"] = {"one": 1, "potential": round(at["N"]), "independent": 2 + index % 9}[kind]
    at["theta"] *= 0 if kind == "independent" else -0.3 if rng.random() < 0.1 else 1
    model = "potential_infinite" if kind == "potential" else "full"
    return {"model": model, **at, "waveform": str(rng.choice(["rectangular", "sine"]))}


def _random(index: int) -> Row:
    at, start = random_point(index), time.process_time()
    row = gcbs.simulate(**at, seed=index, threads=1)
    row["seconds"] = time.process_time() - start
    N = at["N"] if at["model"] == "full" else 1
    exact = gcbs.exact(**at | {"N": at["N"] // N})
    exact |= {key: exact[key] / N for key in ("Q_l", "Q_l_err")}
    scores = _scores(row, exact, ("Q_u", "Q_l", "G"))
    return row | scores | {"index": index, "has_reference": exact["status"] != "unresolved"}


def noise_point(index: int) -> tuple[Row, Row, float]:
    """Return a point that uses more of the language, one that is solved, and the ratio of Q_l.

    The forms take turns: multiplicative noise; a common noise with a second mean; and the variable
    sinh x, with x as the observable.
    """
    rng = np.random.default_rng([2010, index])
    at: Row = {
        key: float(f"{np.exp(rng.uniform(*np.log(ends))):.3g}")
        for key, ends in {"D": (0.03, 1), "A": (0.01, 1), "Omega": (0.02, 3), "c": (0.2, 1)}.items()
    }
    at |= {
        "N": 1,
        "parameters": {"c": at.pop("c")},
        "waveform": str(rng.choice(["rectangular", "sine"])),
    }
    calculus, N = str(rng.choice(["ito", "stratonovich"])), int(rng.integers(2, 9))
    if index % 3 == 0:
        same = at | {"equations": "dx/dt = x - x**3 + F + xi + c*x*xi2", "calculus": calculus}
        return same, same, 1
    if index % 3 == 1:  # The cubic terms cancel in S, which then is one linear unit.
        c = at["parameters"]["c"]
        units = {
            "N": N,
            "equations": "dx/dt = -x - 2*(x - S)**3 + 2*mean((x - S)**3) + F + xi + c*xi_common",
        }
        one = {"equations": "dx/dt = -x + F + xi", "parameters": {}}
        return at | units, at | one, 1 / N + c**2
    units = {
        "equations": "x = log(y + sqrt(1 + y**2)); dy/dt = sqrt(1 + y**2)*(c*x - x**3 + F + xi)",
        "observable": "mean(x)",
        "calculus": "stratonovich",
    }
    return at | units, at | {"equations": "dx/dt = c*x - x**3 + F + xi"}, 1


def _noises(index: int) -> Row:
    stated, solved, ratio = noise_point(index)
    row, exact = (
        gcbs.simulate("full", **stated, seed=index, threads=1),
        gcbs.exact("full", **solved),
    )
    exact |= {key: exact[key] * ratio for key in ("Q_l", "Q_l_err")}
    scores = _scores(row, exact, ("Q_u", "Q_l"))
    return row | scores | {"index": index, "has_reference": exact["status"] != "unresolved"}


def _coupled(index: int) -> Row:
    family, point = peer.random_point(index)
    # Half of the points get too small a budget for their target, so that they end `imprecise`.
    short = index // len(peer.FAMILIES) % 2
    budget = {"target_error": 0.002, "max_periods": 40_000} if short else {"target_error": 0.02}
    system = point.record | {"parameters": dict(point.parameters)}
    row = gcbs.simulate(**system, **budget, seed=index, threads=1)
    known: Row = {}
    for name, value in peer.plain_simulation(family, point).items():
        known |= {name: value.mean, f"{name}_err": value.error}
    scores = _scores(row, known, ("Q_u", "Q_l"))
    return row | scores | {"index": index, "has_reference": True, "family": family}


def _scores(row: Row, known: Row, names: Iterable[str]) -> Row:
    """Return the miss of each quantity in joint errors, with the step's and without it."""
    scores = {}
    for name in names:
        miss = row[name] - known[name]
        error = math.hypot(row[f"{name}_err"], known[f"{name}_err"])
        scores[f"z_{name}"] = miss / math.hypot(error, row[f"{name}_step_err"])
        scores[f"z_sampling_{name}"] = miss / error
    return scores


def _coverage(title: str, file: str, found: list[Row]) -> int:
    """Report how often the errors hold, in all rows that claim so, and in the `imprecise` alone."""
    rows = pd.DataFrame(found)
    Path("results").mkdir(exist_ok=True)
    rows.to_csv(f"results/{file}.csv", index=False)
    statuses = rows.groupby(["status", "method"]).size()
    shares = ([*key, n, 100 * n / len(rows)] for key, n in statuses.items())
    table(f"{len(rows)} {title}", ["Status", "Method", "Rows", "Share (%)"], shares)

    lines = []
    for statuses in (["ok", "imprecise"], ["imprecise"]):
        claimed = rows[rows.status.isin(statuses) & rows.has_reference]
        for name in ("Q_u", "Q_l", "G") if len(claimed) else ():
            if f"z_{name}" not in rows:
                continue
            z, alone = claimed[f"z_{name}"], claimed[f"z_sampling_{name}"]
            covered, narrowly = (z.abs() < 2).mean(), (alone.abs() < 2).mean()
            chance = 3 * math.sqrt(0.954 * 0.046 / len(claimed))
            met = covered > 0.954 - chance and narrowly < 0.954 + chance and z.abs().max() < 5
            cells = [100 * covered, 100 * narrowly, 100 * chance, z.mean(), z.std(), z.abs().max()]
            lines.append([" and ".join(statuses), len(z), name, *cells, "yes" if met else "NO"])
    header = ["Status", "Rows", "", "Within 2 errors (%)", "Without step errors (%)"]
    header += ["Chance allows 95.4 ±", "Mean z", "Spread", "Largest", "Met"]
    table("Their errors", header, lines)
    return sum(line[-1] == "NO" for line in lines)


def random(count: int = _RANDOM_POINTS) -> int:
    return _coverage("random points against the solver", "validation", _each(_random, range(count)))


def noises(count: int = _NOISE_POINTS) -> int:
    rows = _each(_noises, range(count))
    return _coverage("points with other noises, means and observables", "validation_noises", rows)


def coupled(count: int = _COUPLED_POINTS) -> int:
    rows = _each(_coupled, range(count))
    return _coverage("points of coupled units against the C loop", "validation_coupled", rows)


def averages(seeds: int = 100) -> int:
    lines, failed = [], 0
    for case in known_averages.CASES:
        rows = pd.DataFrame(_each(known_averages.scores, [(case, seed) for seed in range(seeds)]))
        claimed = rows[rows.status.isin(["ok", "imprecise"])].drop(columns="status")
        lines += [[case, 0, "all unresolved", *"–––"]] * claimed.empty
        for name, z in claimed.items():
            covered = (z.abs() < 2).mean()
            lines.append([case, len(z), name, 100 * covered, z.mean(), z.std()])
            failed += covered < 0.954 - 3 * math.sqrt(0.954 * 0.046 / len(z))
    header = ["Case", "Rows", "", "Within 2 errors (%)", "Mean z", "Spread"]
    table(f"Averages and intervals at a target of 3 %, over {seeds} seeds", header, lines)
    return int(failed)


def densities(count: int = _DENSITY_POINTS) -> int:
    """No row may be `ok` and off by five errors, and nine in ten that have moments must be `ok`."""
    rows = pd.DataFrame(_each(known_densities.scores, range(count)))
    Path("results").mkdir(exist_ok=True)
    rows.to_csv("results/validation_densities.csv", index=False)

    def summary(name: str, own: pd.DataFrame) -> list[Any]:
        is_ok = own.status == "ok"
        z = own[is_ok][list(known_densities.QUANTITIES)].abs()
        share = 100 * is_ok[own.has_moments].mean()
        covered = 100 * (z.variance < 2).mean()
        return [name, len(own), own.has_moments.sum(), share, covered, z.max().max()]

    lines = [summary(str(name), own) for name, own in rows.groupby("family")]
    *_, share, _, largest = total = summary("all", rows)
    header = ["Family", "Points", "With a fourth moment", "Of those, ok (%)"]
    header += ["Variance within 2 errors (%)", "Largest z of an ok row"]
    table("Known densities, in random units", header, [*lines, total])
    return int(share < 90) + int(not largest < 5)


def limits(count: int = _LIMIT_POINTS) -> int:
    """No row may be off by 4.5 errors, and nine in ten must be `ok` and have a simulation."""
    rows = pd.DataFrame(_each(known_limits.scores, range(count)))
    Path("results").mkdir(exist_ok=True)
    rows.to_csv("results/validation_limits.csv", index=False)

    def summary(name: str, own: pd.DataFrame) -> list[Any]:
        compared = own[(own.status == "ok") & own.has_reference]
        z, errors = (compared.filter(regex=rf"^{key}\d").stack().dropna() for key in ("z", "error"))
        cells = [100 * errors.median(), 100 * (z.abs() < 2).mean(), z.abs().max()]
        return [name, len(own), len(compared), own.seconds.median(), *cells]

    lines = [summary(str(name), own) for name, own in rows.groupby("family", sort=False)]
    total = summary("all", rows)
    header = ["Family", "Points", "Solved ok, and simulated", "Solver's median time (s)"]
    header += ["Median error (%)", "Within 2 errors (%)", "Largest z"]
    table("The limit N → ∞ against two sizes, in random units", header, [*lines, total])
    return int(total[2] < 0.9 * len(rows)) + int(not total[-1] < 4.5)


def main() -> None:
    parts: dict[str, Callable[..., int]] = {
        f.__name__: f
        for f in (references, solver, seeds, random, noises, coupled, averages, densities, limits)
    }  # type: ignore[misc]
    wanted = [word.split("=") for word in sys.argv[1:] or parts]
    if unknown := {name for name, *_ in wanted} - set(parts):
        sys.exit(f"unknown part {min(unknown)}. Use any of {', '.join(parts)}.")
    failed = sum(parts[name](*map(int, count)) for name, *count in wanted)
    sys.exit(f"{failed} rows were not met" if failed else 0)


if __name__ == "__main__":
    main()
