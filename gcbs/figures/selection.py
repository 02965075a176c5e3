"""What a table has to be for one figure, however its rows were joined, selected or sorted."""

from collections.abc import Sequence

import pandas as pd

from gcbs.errors import GcbsError
from gcbs.figures import labels

# A figure names each of these once, in its title or on an axis.
_SETTINGS = {"waveform", "observable", "calculus", "angles", "start"}
_SETTINGS |= {"threshold", "low", "high", "until"}
# Two runs of one point differ in one of these, even where their bins do not meet.
_OF_A_RUN = ("seed", "dt", "periods", "runs", "passages")
# These keep the order in which they first appear.
_NAMED = ("model", "of", "method", "quantity", "curve", "start")


def ordered(table: pd.DataFrame, row: Sequence[str]) -> pd.DataFrame:
    """Return each row once, in the order of drawing. What one figure cannot tell apart is refused.

    `row` holds the columns that tell the rows of one point apart.
    """
    table = table.reset_index(drop=not any(set(table.index.names) - set(table)))
    has_errors = table.columns.astype(str).str.endswith("_err").any()
    needed = {"N", "D", "A", "Omega", *(["status"] if has_errors else [])}
    if "model" in table and (lacking := needed - set(table)):
        raise GcbsError(
            f"the table lacks the column {min(lacking)}. Select rows, and keep all columns."
        )
    axes = labels.axes(table)
    if len({system.text for system in labels.stated(table)}) > 1:
        raise _mixed("equations")
    for name in _SETTINGS & set(table) - {*axes, *row}:
        if table[name].replace("", None).nunique(dropna=False) > 1:
            raise _mixed(name)
    within = [name for name in row if name in table and name not in axes]
    point = [name for name in (*_NAMED[:2], *_SETTINGS & set(row), *axes) if name in table]
    run = [name for name in _OF_A_RUN if name in table and name not in axes]
    table = table.drop_duplicates()
    runs = table.drop_duplicates([*point, *run]) if point else table.iloc[:1]
    keys = list(dict.fromkeys([*point, *within]))
    if table.duplicated(keys).any() or (len(runs) > 1 and runs.duplicated(point).any()):
        raise GcbsError("the table holds several runs of one point. Select one of them.")

    def rank(column: pd.Series) -> pd.Series:
        return pd.Series(pd.factorize(column)[0], column.index) if column.name in _NAMED else column

    return table.sort_values(keys, key=rank, ignore_index=True)


def _mixed(name: str) -> GcbsError:
    return GcbsError(
        f"the table mixes rows that differ in {name}, which one figure cannot show. Select one, or "
        "draw each with the same ax and its own label."
    )
