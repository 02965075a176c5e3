"""The table of a sweep: a row for each model and point."""

from collections.abc import Sequence

import pandas as pd

from gcbs.config.schema import Grid
from gcbs.outputs.job import Computed
from gcbs.outputs.sweep.rows import row
from gcbs.physics.result import Outcome


def table(entry: Grid, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    return pd.DataFrame(
        row(part.point, part.outcomes(Outcome), seed, entry.target_error) | part.provenance
        for part in parts
    )
