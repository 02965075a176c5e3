"""Writing and reading tables."""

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

# A CSV has no types. These columns are text even where they look like numbers, as a hash may.
_TEXT = ("code_digest", "recipe", "note", "waveform", "where", "numbers")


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
        table.to_csv(temporary, index=False, lineterminator="\n")


def read(path: Path) -> pd.DataFrame:
    try:
        if path.suffix.lower() == ".csv":
            table = _read_csv(path)
        else:
            table = pq.ParquetFile(path).read(use_threads=False).to_pandas(use_threads=False)
        versions = table["format_version"].astype(int)
    except (ValueError, KeyError, OSError):
        raise store.damaged(path) from None
    store.check_format(path, int(versions.max()) if len(table) else 1, FORMAT_VERSION)
    return table


def _read_csv(path: Path) -> pd.DataFrame:
    """Return the frame that the Parquet file gives: every digit, and empty text as text."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(_TEXT, str),
        keep_default_na=False,
        na_values=[""],
    )
    return table.fillna(
        {name: "" for name in table if pd.api.types.is_string_dtype(table[name].dtype)}
    )


def read_own(path: Path, key: str) -> pd.DataFrame:
    """Return the table. One that another recipe made is refused."""
    table = read(path)
    if set(table["recipe"]) - {key}:
        raise GcbsError(
            f"{path} was made from other settings than this study's. Run snakemake again to "
            "rebuild it."
        )
    return table
