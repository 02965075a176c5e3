"""The cells of a CSV file, in whichever dialect a spreadsheet, R or pandas has saved it."""

import codecs
import csv
import io
import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd
from pandas.io.common import get_handle

from gcbs.errors import GcbsError

_SEPARATORS = ",;\t| "  # The space is that of R's write.table.
_MOST_LINES_ABOVE = 20  # A title above the columns' names is shorter than this.
_ENOUGH_NAMES = 3  # A row of data can hold one or two names of columns, as `along` does.


def cells(path: Path, usual: Collection[str]) -> pd.DataFrame:
    """Return each cell as text, under its column's name.

    The `usual` names tell the line of names from a title above it.
    """
    with get_handle(path, "rb", compression="infer", is_text=False) as opened:
        text = _decoded(opened.handle.read())
    lines = re.split(r"\r\n|\r|\n", text)
    if re.fullmatch(r'"?sep=."?', lines[0]):  # a hint for Excel
        del lines[0]
    separator, first = _layout(lines[:_MOST_LINES_ABOVE], usual)
    try:
        table = pd.read_csv(
            io.StringIO("\n".join(lines[first:])),
            sep=separator,
            dtype=str,
            na_filter=False,
            skipinitialspace=True,
        )
    except pd.errors.EmptyDataError:
        raise _cut_short(path) from None
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise GcbsError(f"{path} is no table: {cause}. Mend that line.") from None
    if lines[-1].strip() and (table.empty or len(_split(lines[-1], separator)) < table.shape[1]):
        raise _cut_short(path)
    return _tidied(table, path)


def _decoded(raw: bytes) -> str:
    """Return the text. What is not Unicode is taken for Windows' own, which changes no number."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", errors="replace")
    if 0 in raw[:2]:  # UTF-16 without its mark
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", errors="replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]


def _layout(lines: list[str], usual: Collection[str]) -> tuple[str, int]:
    """Return the separator, and the index of the line that names the columns."""
    # A title may list some of the names too, so it is the line with the most of them.
    counts = {
        (separator, index): len({*_split(line, separator)} & {*usual})
        for separator in _SEPARATORS
        for index, line in enumerate(lines)
        if separator != " " or line.startswith('"')  # Else the words of a note would count.
    }
    if max(counts.values(), default=0) >= _ENOUGH_NAMES:
        return max(counts, key=counts.__getitem__)
    names = next(filter(str.strip, lines), "")
    separators = _SEPARATORS if names.startswith('"') else _SEPARATORS.strip(" ")
    return max(separators, key=lambda separator: len(_split(names, separator))), 0


def _tidied(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Return the cells without spaces around them, the rows' names and empty margins."""
    table = table.rename(columns=str.strip)
    table = table.assign(**{name: column.str.strip() for name, column in table.items()})
    # pandas takes a cell too many in each row for the row's name, as R's write.table means it.
    if not isinstance(table.index, pd.RangeIndex) and not table.iloc[:, -1].any():
        raise GcbsError(f"the rows of {path} have more cells than it has columns. Name each.")
    unnamed = [name for name in table if name.startswith("Unnamed: ")]
    margins = [name for name in unnamed if name == "Unnamed: 0" or not table[name].any()]
    return table.drop(columns=margins).reset_index(drop=True)


def _cut_short(path: Path) -> GcbsError:
    return GcbsError(
        f"{path} is truncated or damaged: it ends before a row is whole. Save it again, or if the "
        "workflow made it, delete it and run snakemake."
    )
