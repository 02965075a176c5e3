"""The table of an escape entry: a row for each model, point, variable and bin of the times."""

import itertools
from collections.abc import Sequence

import pandas as pd

from gcbs.outputs.escape.answer import answer
from gcbs.outputs.escape.entry import Escapes
from gcbs.outputs.job import Computed
from gcbs.outputs.times.rows import rows


def table(entry: Escapes, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    asked = zip(parts, itertools.cycle(entry.of))
    answers = (answer(entry, part, of, seed) | part.provenance for part, of in asked)
    return pd.DataFrame(row for found in answers for row in rows(found))
