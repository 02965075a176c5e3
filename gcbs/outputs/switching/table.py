"""The table of a switching entry: a row for each model, point and bin of the residence times."""

from collections.abc import Sequence

import pandas as pd

from gcbs.outputs.job import Computed
from gcbs.outputs.switching.answer import answer
from gcbs.outputs.switching.entry import Switching
from gcbs.outputs.times.rows import rows


def table(entry: Switching, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    answers = (answer(entry, part, seed) | part.provenance for part in parts)
    return pd.DataFrame(row for found in answers for row in rows(found))
