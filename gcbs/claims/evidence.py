"""The rows of the figures, found by their parameters in whichever table holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from gcbs.claims.verdict import Reading
from gcbs.physics import equations
from gcbs.physics.point import Point

PAPER = {"theta": 0.5, "A": 0.3, "Omega": 0.01, "waveform": "rectangular"}
_TRUSTED = ("ok", "imprecise")
Where = Mapping[str, object]


class NoData(Exception):
    """The tables lack something that a claim needs."""


@dataclass(frozen=True)
class Figure:
    """The rows that make up a figure: those with `axis` from `low` to `high`.

    The other parameters are the paper's, except for those in `fixed`. The tables must hold both
    ends and at least `fewest` values, so that a few chosen rows cannot pass for the figure.
    """

    name: str
    axis: str
    low: float
    high: float
    fewest: int
    fixed: Where = field(default_factory=dict)


@dataclass(frozen=True)
class Curves:
    """A list of readings for each model, all at the same values x of the axis."""

    x: list[float]
    readings: list[list[Reading]]

    def beyond(self, lowest: float) -> "Curves":
        start = sum(x < lowest for x in self.x)
        return Curves(self.x[start:], [curve[start:] for curve in self.readings])


class Evidence:
    def __init__(self, tables: Mapping[str, Sequence[pd.DataFrame]]) -> None:
        def joined(*kinds: str) -> pd.DataFrame:
            found = [_of_the_paper(table) for kind in kinds for table in tables.get(kind, [])]
            return pd.concat(found, ignore_index=True) if found else pd.DataFrame()

        self._responses = joined("sweep", "closures")
        self._thresholds, self._potentials = joined("threshold"), joined("potential")

    def curves(self, figure: Figure, quantity: str, *models: str) -> Curves:
        """Return a curve for each model, at every x where all have a row, trusted or not."""
        rows = _select(self._responses, {**PAPER, **figure.fixed}, figure.name)
        rows = rows[rows[figure.axis].between(figure.low, figure.high)]
        groups = [dict(list(rows[rows.model == model].groupby(figure.axis))) for model in models]
        x = sorted(set.intersection(*map(set, groups)))
        if len(x) < figure.fewest or (x[0], x[-1]) != (figure.low, figure.high):
            span = f"{figure.axis} from {figure.low:g} to {figure.high:g}"
            raise NoData(f"{figure.name}: {', '.join(models)} at {figure.fewest} values of {span}")
        return Curves(x, [[_best(group[at], quantity) for at in x] for group in groups])

    def threshold(self, quantity: str, order: int = 0) -> Reading:
        name = f"the {quantity} threshold" + (f" of order {order}" if order else "")
        where = {"quantity": quantity, "order": order, "theta": PAPER["theta"]}
        where["A"] = PAPER["A"] if quantity == "static" else 0.0
        row = _select(self._thresholds, where, name).iloc[0]
        return Reading(row.D, 0.0, row.get("D_err", math.nan), name)

    def potentials(self, N: int, D: float, reach: float, *methods: str) -> Curves:
        """Return each method's U for S from 0 to `reach`. At negative S the tables mirror it."""
        where = {"N": N, "D": D, "theta": PAPER["theta"]}
        rows = _select(self._potentials, where, f"the potential at N = {N}, D = {D}")
        rows = rows[rows.S.between(0, reach)].sort_values(["S", "U_err"])
        curves = [rows[rows.method == method].drop_duplicates("S") for method in methods]
        readings = [
            [
                Reading(r.U, r.U_err, 0.0, f"{r.method} at D = {D}, S = {r.S}")
                for r in c.itertuples()
            ]
            for c in curves
        ]
        return Curves(list(curves[0].S), readings)


def _of_the_paper(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with the paper's equations, which are all if the table names no equations."""
    if "equations" not in table:
        return table
    if "observable" in table and table.observable.dtype.kind not in "if":  # else a parameter
        table = table[table.observable.fillna("") == ""]

    def is_paper(row: pd.Series) -> bool:
        parsed = equations.parse(row.equations, row.index)
        if parsed.multiplicative:
            return False
        values = {name: row.get(f"parameter_{name}", row.get(name)) for name in parsed.parameters}
        place = (row.N, row.D, row.theta, row.A, row.Omega)
        return Point("full", *place, "sine", None, row.equations, values).dynamics.is_paper

    return table.loc[[r.equations == equations.PAPER or is_paper(r) for _, r in table.iterrows()]]


def _select(rows: pd.DataFrame, where: Where, name: str) -> pd.DataFrame:
    for column, value in where.items():
        rows = rows[rows[column] == value] if len(rows) else rows
    if not len(rows):
        raise NoData(name)
    return rows


def _best(rows: pd.DataFrame, quantity: str) -> Reading:
    """Return the reading of the longest run at a point, preferring those that are known.

    Entries that share a point also share its random numbers, so their runs cannot be averaged.
    """

    def reading(row: pd.Series) -> Reading:
        value = row[quantity] if row.status in _TRUSTED else math.nan
        error, step = row[f"{quantity}_err"], row[f"{quantity}_step_err"]
        random, bias = (0.0, error + step) if math.isnan(row["dt"]) else (error, step)
        return Reading(value, random, bias, f"{row.model} at N = {row.N}, D = {row.D}")

    longest_first = rows.sort_values("periods", ascending=False, kind="stable")
    readings = [reading(row) for _, row in longest_first.iterrows()]
    return max(readings, key=lambda reading: reading.known)
