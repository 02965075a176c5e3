"""The table of spectra: for each model and point, the rows of its four curves."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gcbs.outputs.job import Computed
from gcbs.outputs.spectrum.curves import curves
from gcbs.outputs.spectrum.entry import Spectra
from gcbs.physics.spectrum import Spectrum


def table(entry: Spectra, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    return pd.concat([_rows(part, entry, seed) for part in parts], ignore_index=True)


def _rows(part: Computed, entry: Spectra, seed: int) -> pd.DataFrame:
    found = curves(part.point, part.outcomes(Spectrum), seed, entry.target_error)
    frames = [
        # A curve that was not found keeps one empty row, which says why.
        pd.DataFrame({key: column if column.size else [np.nan] for key, column in columns.items()})
        .astype(float)
        .assign(curve=name)
        for name, columns in found.by_name.items()
    ]
    rows = pd.concat(frames, ignore_index=True)
    columns = {"curve": rows.curve} | {name: rows[name] for name in rows}
    return pd.DataFrame(part.beside(columns | found.about | part.provenance))
