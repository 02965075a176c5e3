"""python -m benchmarks.validate: simulation against every reference row, and against theory."""

import math
import sys
from pathlib import Path
from typing import Any

import pandas as pd

import gcbs
from benchmarks.common import table

_REFERENCE = Path(__file__).parent.parent / "tests/reference"
_ALLOWANCE = {"Q_u": 0.003, "Q_l": 0.02}  # beyond four joint standard errors
# Where switching is rare or late, and Q_l is most sensitive.
_RARE = [
    (model, N, D)
    for D in (0.017, 0.02)
    for model, N in [("full", 1), ("potential_infinite", 10), ("potential_finite", 10)]
    + [("potential_infinite", 30)]
]
_COLUMNS = ["Model", "N", "D", "Q_u off by (%)", "z", "Q_l off by (%)", "z", "Met"]


def _reference(known: dict[str, Any]) -> list[Any]:
    where = [known["model"], known["N"], known["D"]]
    row = gcbs.simulate(*where, target_error=0.01, histogram_draws=1e9)
    cells, met = [], row["status"] == "ok"
    for quantity, allowance in _ALLOWANCE.items():
        miss = row[quantity] - known[quantity]
        joint = math.hypot(row[f"{quantity}_err"], known.get(f"{quantity}_err", 0))
        met &= abs(miss) < 4 * joint + allowance * known[quantity]
        combined = math.hypot(joint, row[f"{quantity}_step_err"])
        cells += [f"{100 * miss / known[quantity]:+.2f}", f"{miss / combined:+.1f}"]
    return [*where, *cells, met]


def _theory(where: tuple[str, int, float]) -> list[Any]:
    row = gcbs.simulate(*where, target_error=0.005, histogram_draws=4e9)
    exact = gcbs.exact(*where)
    cells, met = [], row["status"] == exact["status"] == "ok"
    for quantity in _ALLOWANCE:
        errors = row[f"{quantity}_err"], row[f"{quantity}_step_err"], exact[f"{quantity}_err"]
        z = (row[quantity] - exact[quantity]) / math.hypot(*errors)
        met &= abs(z) < 4
        cells += [f"{100 * (row[quantity] / exact[quantity] - 1):+.2f}", f"{z:+.1f}"]
    return [*where, *cells, met]


def main() -> None:
    failed = 0
    files = {name: pd.read_csv(_REFERENCE / f"{name}.csv") for name in ("simulated", "noise_free")}
    checks = {
        f"Against {name}.csv, at a target error of 1 %": map(_reference, rows.to_dict("records"))
        for name, rows in files.items()
    }
    checks["Rare switching against `gcbs exact`, at 0.5 %"] = map(_theory, _RARE)
    for title, check in checks.items():
        rows = list(check)
        table(title, _COLUMNS, ([*row[:-1], "yes" if row[-1] else "NO"] for row in rows))
        failed += sum(not row[-1] for row in rows)
    sys.exit(f"{failed} rows were not met" if failed else 0)


if __name__ == "__main__":
    main()
