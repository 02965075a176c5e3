"""The public names: each kind's functions, and those that serve every kind."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gcbs.derivation import derive
from gcbs.errors import GcbsError
from gcbs.figures.plot import plot
from gcbs.outputs.registry import COMMANDS, KINDS

if TYPE_CHECKING:
    import pandas as pd


def read_table(path: str | os.PathLike[str]) -> "pd.DataFrame":
    """Read a table of the workflow, or one that pandas, R or a spreadsheet has saved.

    Args:
        path: A Parquet or CSV file; in results/tables, both give the same frame. Or an .npz file
            in results/store, which gives the rows of that one batch, solution or histogram.

    Returns:
        The table, with the columns of docs/outputs.md.

    Raises:
        GcbsError: If the file is missing, damaged or of a newer format, or has text for a number.

    Example:
        >>> gcbs.read_table("results/tables/fig2_noise_N10.parquet").query("model == 'full'")
    """
    from gcbs.outputs import files, results

    if not (path := Path(path).expanduser()).is_file():
        raise GcbsError(f"{path} does not exist. Run snakemake to build it.")
    return results.read(path) if path.suffix == ".npz" else files.read(path)


_FUNCTIONS: list[Callable[..., Any]] = [
    derive,
    plot,
    read_table,
    *(command.function for command in COMMANDS.values()),
    *(function for kind in KINDS.values() for function in kind.functions),
]
PUBLIC: dict[str, Any] = {
    "GcbsError": GcbsError,
    **{function.__name__: function for function in _FUNCTIONS},
    **{name: command.function for name, command in COMMANDS.items()},
}
