"""`gcbs plan` against what the tasks cost: python -m benchmarks.estimates [CONFIG ...].

Run it in a study's folder after the study. It lists the tasks whose estimate is off, and sums up
each model.
"""

import sys
from pathlib import Path

import pandas as pd

from gcbs import store
from gcbs.outputs.cost import seconds
from gcbs.workflow import needs
from gcbs.workflow.study import DEFAULT_CONFIG, Study

FACTOR = 3


def costs(configs: list[Path]) -> pd.DataFrame:
    """A row for each stored task that reused no chunks and compiled no kernel."""
    rows = {}
    for config in configs:
        for path, task in Study.load([config]).tasks.items():
            cost = store.read(Path(path))[0]["cost"] if Path(path).exists() else None
            if cost and not (cost["chunks_at_hand"] or cost["kernels_compiled"]):
                point = task.record.get("point", task.arguments)
                rows[path] = {
                    "config": config.stem,
                    "job": task.module.removeprefix("gcbs."),
                    "model": point.get("model", ""),
                    **{key: point.get(key) for key in ("N", "D", "theta", "A", "Omega")},
                    "planned": seconds(task),
                    "recorded": cost["cpu_seconds"],
                    "asked": 60 * needs.minutes(task, attempt=1),
                }
    return pd.DataFrame(rows.values())


def main() -> None:
    table = costs([Path(name) for name in sys.argv[1:]] or [DEFAULT_CONFIG])
    if table.empty:
        sys.exit("There are no results here. Run the study first.")
    table["ratio"] = table.recorded / table.planned
    table["within"] = table.ratio.between(1 / FACTOR, FACTOR)
    by_model = table.groupby(["job", "model"]).agg(
        tasks=("ratio", "size"),
        planned=("planned", "sum"),
        recorded=("recorded", "sum"),
        median_ratio=("ratio", "median"),
        within=("within", "mean"),
    )
    with pd.option_context("display.float_format", "{:.3g}".format):
        print(table[~table.within].drop(columns="within").to_string(index=False), end="\n\n")
        print(by_model.to_string(), end="\n\n")
    print(
        f"{table.within.sum()} of {len(table)} tasks are within a factor of {FACTOR}. In all, "
        f"{table.planned.sum():.0f} s were planned and {table.recorded.sum():.0f} s recorded. "
        f"The worst took {table.ratio.max():.2g} times its estimate, and none more than "
        f"{(table.recorded / table.asked).max():.0%} of the time that its job asks for."
    )


if __name__ == "__main__":
    main()
