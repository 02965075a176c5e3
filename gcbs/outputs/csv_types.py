"""The types of a table's columns, which a CSV file does not keep."""

import re
from pathlib import Path

import pandas as pd

from gcbs.errors import GcbsError
from gcbs.outputs import csv_text

# These are text even where they look like numbers, as a hash may.
_TEXT = {"model", "waveform", "equations", "status", "note", "method", "code_digest", "recipe"}
# These are text too, unless they hold the numbers of a user's parameter of that name.
_WORDS = {"observable", "calculus", "angles", "curve", "along", "transition", "of", "quantity"}
_WORDS |= {"claim", "statement", "source", "measure", "where", "verdict", "numbers", "libraries"}
_FLAGS = {"one_well", "stable"}
_COUNTS = {"N", "order", "periods", "runs", "passages", "switches", "diverged", "seed"}
_COUNTS |= {"format_version"}
# These are real even where a spreadsheet has written 1 for 1.0. So are the parameters, each error,
# and each quantity that has one.
_REAL = {"D", "theta", "A", "Omega", "duty", "dt", "R_in", "N_Q_l", "Q_u_bound", "branches"}
_REAL |= {"t", "tau", "omega", "harmonic", "F", "S", "low", "high", "threshold"}
_REAL |= {"outside", "not_escaped", "until", "density_t", "N_variance"}
# Every row of a table has these, so a row without any cell is a spreadsheet's margin.
_NEVER_EMPTY = {"model", "status", "N", "D", "claim"}

_MISSING = ["", "na", "nan", "<na>", "n/a", "#n/a", "#nv", "null"]
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)"
# A spreadsheet writes these in its user's language.
_TRUTH = dict.fromkeys(["true", "wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar"], True)
_TRUTH |= dict.fromkeys(["false", "falsch", "faux", "falso", "onwaar"], False)
_THOUSANDS = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"  # or a decimal: the cell alone does not tell


def read(path: Path) -> pd.DataFrame:
    """Return the frame that the Parquet file gives: every digit, and empty text as text."""
    cells = _results(csv_text.cells(path, _TEXT | _WORDS | _COUNTS | _REAL), path)
    real = _real_columns(cells)
    # Most columns repeat a few values, and each of those is read once.
    distinct = {name: column.drop_duplicates() for name, column in cells.items()}
    plain = {name: _plain(column) for name, column in distinct.items()}
    marks = {name: _decimal_marks(column) for name, column in plain.items() if name not in _TEXT}
    in_file = set().union(*marks.values())
    columns = {}
    for name, column in distinct.items():
        is_number = name in real | _COUNTS
        # Beside decimal points, the 1,5 in a column of the user's may be a list.
        if is_number or "." not in in_file:
            plain[name] = _with_points(plain[name], marks.get(name) or in_file or {"."})
        typed = _typed(name, column, plain[name], name in real)
        if typed.dtype == "str" and (is_number or name in _FLAGS):
            raise _refusal(path, name, column, plain[name])
        places, _ = pd.factorize(cells[name])
        columns[name] = typed.iloc[places].reset_index(drop=True)
    return pd.DataFrame(columns)


def _results(cells: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return the rows that are not blank. One that is no point, such as a total, is refused."""
    if {"model", "waveform"} <= set(cells):
        added = cells.model[(cells.model != "") & (cells.waveform == "")]
        if len(added):
            where = f"row {added.index[0] + 1} of {path}"
            raise GcbsError(f"{where}, {added.iloc[0]!r}, is no result. Remove it.")
    return cells[(cells != "").any(axis=1)] if _NEVER_EMPTY & set(cells) else cells


def _real_columns(cells: pd.DataFrame) -> set[str]:
    """Return the names of the columns that hold real numbers, if the table has them."""
    errors = {name for name in cells if name.endswith("_err")}
    quantities = {name.removesuffix("_err") for name in errors}
    stating = cells.filter(["equations", "waveform", "observable"]).drop_duplicates()
    names = set(re.findall(r"\w+", " ".join(stating.to_numpy().flat)))
    parameters = names | {f"parameter_{name}" for name in names}
    return (_REAL | errors | quantities | parameters) - _TEXT - _WORDS - _FLAGS - _COUNTS


def _plain(column: pd.Series) -> pd.Series:
    """Return the cells in small letters, with NaN for the missing ones."""
    plain = column.str.lower().str.replace("−", "-")
    return plain.mask(plain.isin(_MISSING))


def _decimal_marks(plain: pd.Series) -> set[str]:
    """Return which of the point and the comma the column shows to be decimal marks."""
    telling = plain[~plain.str.fullmatch(_THOUSANDS)]
    patterns = {mark: rf"[-+]?[0-9]*[{mark}][0-9]+(e[-+]?[0-9]+)?" for mark in ".,"}
    return {mark for mark, pattern in patterns.items() if telling.str.fullmatch(pattern).any()}


def _with_points(plain: pd.Series, marks: set[str]) -> pd.Series:
    """Return the cells with decimal points. One that may group thousands is then no number."""
    is_doubtful = plain.str.fullmatch(_THOUSANDS)
    if len(marks) == 1:
        is_doubtful &= ~plain.str.contains(min(marks), regex=False)
    return plain.str.replace(",", ".").mask(is_doubtful, "doubtful")


def _typed(name: str, column: pd.Series, plain: pd.Series, is_real: bool) -> pd.Series:
    """Return the column as numbers, as truth values, or else as text."""
    given = plain.dropna()
    if name in _TEXT or (name in _WORDS and given.empty):
        return column.where(plain.notna(), "")
    if given.str.fullmatch(_NUMBER).all():
        # Where `start` or one of the _WORDS or _FLAGS holds numbers, they are real too.
        is_real = is_real or name in {"start", *_WORDS, *_FLAGS}
        is_whole = plain.str.fullmatch(r"[-+]?[0-9]+").all()
        return pd.to_numeric(plain) if is_whole and not is_real else plain.astype(float)
    if given.isin(_TRUTH).all():
        return pd.Series([_TRUTH.get(word) for word in plain], column.index)
    return column.where(plain.notna(), "") if name in _WORDS else column


def _refusal(path: Path, name: str, column: pd.Series, plain: pd.Series) -> GcbsError:
    """Return the refusal of the first cell that keeps a column from having its type."""
    if name in _FLAGS:
        row = plain.dropna().isin(_TRUTH).idxmin()
        remedy = "Write TRUE or FALSE"
    else:
        row = plain.dropna().str.fullmatch(_NUMBER).idxmin()
        remedy = "Write a number without units or a mark for thousands, or leave the cell empty"
    return GcbsError(f"in row {row + 1} of {path}, {name} is {column[row]!r}. {remedy}.")
