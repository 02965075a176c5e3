"""Writing and reading tables."""

import csv
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gcbs import FORMAT_VERSION, store
from gcbs.errors import GcbsError
from gcbs.outputs import csv_types

_TEXT_SUFFIXES = {".csv", ".tsv", ".txt"}  # Excel saves a table with tabs as .txt.
# A spreadsheet takes a cell that begins so for a formula, unless an apostrophe stands before it.
_FORMULA = "[-+=@']"


@dataclass(frozen=True)
class Stamp:
    """What made a table, a figure or the claims."""

    key: str  # of the recipe
    seed: int
    code_digest: str
    details: Mapping[str, Any] = field(default_factory=dict)  # the rest of the recipe

    @property
    def columns(self) -> dict[str, Any]:
        made_by = store.provenance(self.code_digest)
        return {"seed": self.seed, **made_by, "recipe": self.key, "format_version": FORMAT_VERSION}

    def note(self, *libraries: str) -> str:
        """Return it as JSON for a file's metadata, with the versions of these libraries."""
        own = {"key": self.key, "seed": self.seed, "code_digest": self.code_digest}
        versions = {"format_version": FORMAT_VERSION, "libraries": store.libraries(*libraries)}
        return json.dumps({**self.details, **own, **versions})


def write(table: pd.DataFrame, paths: Sequence[Path], stamp: Stamp) -> None:
    """As Parquet and as CSV, which has no place for metadata: so that is in columns of both."""
    columns = stamp.columns.items()
    table = table.assign(**{name: value for name, value in columns if name not in table})
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    arrow = arrow.replace_schema_metadata({"gcbs": stamp.note("pandas", "pyarrow")})
    with store.atomic(paths[0]) as temporary:
        pq.write_table(arrow, temporary)
    with store.atomic(paths[1]) as temporary:
        text = _in_text(table, f"^({_FORMULA})", r"'\1")
        text.to_csv(temporary, index=False, lineterminator="\n")


def read(path: Path) -> pd.DataFrame:
    """Return a table of the workflow, or one that a user has saved, which may state no format."""
    with open(path, "rb") as file:
        is_parquet = file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".pq")
    if not is_parquet and _TEXT_SUFFIXES.isdisjoint(map(str.lower, path.suffixes)):
        raise GcbsError(
            f"{path} is neither Parquet nor a .csv file. Save it as one, or read it with pandas."
        )
    try:
        if is_parquet:
            table = pq.ParquetFile(path).read(use_threads=False).to_pandas(use_threads=False)
        else:
            table = _in_text(csv_types.read(path), f"^'({_FORMULA})", r"\1")
        versions = pd.Series(table.get("format_version", 1)).dropna().astype(int)
    except GcbsError:
        raise
    except (ValueError, EOFError, OSError, csv.Error):
        raise store.damaged(path) from None
    store.check_format(path, max(versions, default=1), FORMAT_VERSION)
    return table


def _in_text(table: pd.DataFrame, pattern: str, replacement: str) -> pd.DataFrame:
    """Return the table with a pattern replaced in each column of text."""
    texts = {name: column for name, column in table.items() if column.dtype == "str"}
    return table.assign(
        **{name: text.str.replace(pattern, replacement, regex=True) for name, text in texts.items()}
    )


def read_own(path: Path, key: str) -> pd.DataFrame:
    """Return the table. One that another recipe made is refused."""
    table = read(path)
    if set(table.get("recipe", [None])) - {key}:
        raise GcbsError(
            f"{path} was made from other settings than this study's. Run snakemake again to "
            "rebuild it."
        )
    return table
