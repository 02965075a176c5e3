"""Writing and reading tables."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from gcbs import FORMAT_VERSION, store
from gcbs.errors import GcbsError


def provenance(meta: dict[str, Any]) -> dict[str, str]:
    """The columns that say what computed a row, from a result file or a recipe."""
    libraries = meta.get("libraries") or store.libraries()
    listed = " ".join(f"{name}={version}" for name, version in libraries.items())
    return {"code_digest": meta["code_digest"], "libraries": listed}


def write(table: pd.DataFrame, recipe: dict[str, Any]) -> None:
    """CSV has no place for metadata, so what a reader must know is in columns of both files."""
    columns = {"seed": recipe["seed"], **provenance(recipe)}
    table = table.assign(**{name: value for name, value in columns.items() if name not in table})
    table = table.assign(recipe=recipe["key"], format_version=FORMAT_VERSION)
    meta = {
        **{key: value for key, value in recipe.items() if key != "parts"},
        "libraries": store.libraries("pandas", "pyarrow"),
    }
    arrow = pa.Table.from_pandas(table, preserve_index=False, nthreads=1)
    parquet, csv = map(Path, recipe["outputs"][:2])
    with store.atomic(parquet) as temporary:
        pq.write_table(arrow.replace_schema_metadata({"gcbs": json.dumps(meta)}), temporary)
    with store.atomic(csv) as temporary:
        table.to_csv(temporary, index=False, lineterminator="\n")


def read(path: Path) -> pd.DataFrame:
    if not path.is_file():
        raise GcbsError(f"{path} does not exist. Run snakemake to build it.")
    try:
        if path.suffix == ".csv":
            text = dict.fromkeys(["code_digest", "recipe", "note"], str)
            table = pd.read_csv(path, dtype=text).fillna({"note": ""})
        else:
            table = pq.ParquetFile(path).read(use_threads=False).to_pandas(use_threads=False)
        versions = table["format_version"].astype(int)
    except (ValueError, KeyError, OSError):
        raise store.damaged(path) from None
    store.check_format(path, int(versions.max()) if len(table) else FORMAT_VERSION)
    return table
