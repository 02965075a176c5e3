"""Numbers from the tables, and the one rule that turns them into a verdict."""

import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

PAPER = {"theta": 0.5, "A": 0.3, "Omega": 0.01, "waveform": "rectangular"}
RULE = (
    "Each claim names numbers and the range in which they must lie. It is **confirmed** if all lie "
    "inside by 2 standard errors or more, **differs** if one lies outside by more than 3, and is "
    "**undecided** otherwise. It is **not tested** if the tables lack a trusted row that it needs. "
    "Errors combine sampling and time step. The number shown is the one nearest to failing."
)


class NoData(Exception):
    """The tables lack something that a claim needs."""


@dataclass(frozen=True)
class Number:
    value: float
    error: float
    name: str = ""

    def __truediv__(self, other: "Number") -> "Number":
        ratio = self.value / other.value
        return Number(ratio, math.hypot(self.error, ratio * other.error) / abs(other.value))

    def named(self, name: str) -> "Number":
        return replace(self, name=name)


def judge(numbers: list[Number], low: float, high: float) -> tuple[str, Number]:
    """The verdict, and the number that decides it."""

    def inside(number: Number) -> float:
        return min(number.value - low, high - number.value) / max(number.error, 1e-12)

    worst = min(numbers, key=inside)
    z = inside(worst)
    return "confirmed" if z >= 2 else "differs" if z < -3 else "undecided", worst


class Evidence:
    """Looks rows up by their parameters, so it does not matter which entry holds them."""

    def __init__(self, tables: dict[str, list[pd.DataFrame]]) -> None:
        self._tables = tables

    def _rows(self, kinds: tuple[str, ...], where: dict[str, Any]) -> pd.DataFrame:
        if tables := [table for kind in kinds for table in self._tables.get(kind, [])]:
            rows = pd.concat(tables, ignore_index=True)
            for column, value in where.items():
                rows = rows[rows[column] == value]
            if "status" in rows:
                rows = rows[rows.status.isin(["ok", "imprecise"])]
            if len(rows):
                return rows
        raise NoData(", ".join(f"{k} = {v}" for k, v in where.items() if PAPER.get(k) != v))

    def get(self, quantity: str, model: str, N: int, D: float, **system: Any) -> Number:
        rows = self._rows(("sweep", "closures"), PAPER | system | {"model": model, "N": N, "D": D})
        row = rows.loc[rows.periods.idxmax()]
        step = row[f"{quantity}_step_err"]
        return Number(
            row[quantity], math.hypot(row[f"{quantity}_err"], 0 if pd.isna(step) else step)
        )

    def threshold(self, quantity: str, order: int = 0) -> Number:
        where = {"quantity": quantity, "order": order, "theta": PAPER["theta"]}
        where["A"] = PAPER["A"] if quantity == "static" else 0.0
        return Number(self._rows(("threshold",), where).D.iloc[0], 1e-7)

    def potential(self, N: int, D: float, S: float) -> Number:
        where = {"method": "histogram", "N": N, "D": D, "theta": PAPER["theta"], "S": S}
        row = self._rows(("potential",), where).iloc[0]
        return Number(row.U, row.U_err)
