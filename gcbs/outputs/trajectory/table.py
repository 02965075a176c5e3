"""S(t) of one realization of the full system, beside the drive."""

from collections.abc import Sequence

import pandas as pd

from gcbs.models import trajectory
from gcbs.models.units import system as units
from gcbs.outputs.job import Computed
from gcbs.outputs.trajectory.entry import Trajectory

_SAMPLES = 256  # in a half period: finer than a figure shows


def table(entry: Trajectory, parts: Sequence[Computed], seed: int) -> pd.DataFrame:
    tables = []
    for part in parts:
        run = trajectory.run(units.system(part.point), seed, entry.periods, _SAMPLES)
        tables.append(pd.DataFrame(part.beside(run._asdict())))
    return pd.concat(tables, ignore_index=True)
