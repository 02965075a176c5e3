"""The table of a sweep or of a comparison of closures: a row for each point."""

from pathlib import Path
from typing import Any

import pandas as pd

from gcbs import store
from gcbs.outputs import files
from gcbs.outputs.sweep.rows import row
from gcbs.physics.point import Point
from gcbs.physics.result import Outcome


def build(recipe: dict[str, Any]) -> None:
    rows = []
    for part in recipe["parts"]:
        results = [store.read(Path(file), arrays=False)[0] for file in part["files"]]
        outcomes = [Outcome.stored(result) for result in results]
        target = recipe["entry"]["target_error"]
        numbers = row(Point(**part["point"]), outcomes, recipe["seed"], target)
        rows.append(numbers | files.provenance(results[0]))
    files.write(pd.DataFrame(rows), recipe)
