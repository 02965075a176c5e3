"""python -m benchmarks [PART …]: prints the tables of docs/performance.md. It needs Linux."""

import os
import sys
from pathlib import Path


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    # Before the libraries load, so that none of them starts threads on other cores.
    os.sched_setaffinity(0, cores[-1:])
    from benchmarks import costs, race

    def threads() -> None:
        os.sched_setaffinity(0, cores[-2:])
        costs.threads()

    parts = {
        "race": lambda: race.run(Path("results")),
        **{part.__name__: part for part in (costs.steps, costs.size, costs.models, costs.jobs)},
        "threads": threads,
    }
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {min(unknown)}. Use any of {', '.join(parts)}.")
    for name, part in parts.items():
        if name in (sys.argv[1:] or parts):
            part()


main()
