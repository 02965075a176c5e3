"""python -m benchmarks [PART …]: prints the tables of docs/performance.md. It needs Linux."""

import argparse
import os
from collections.abc import Callable


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    # Before the libraries load, so that none of them starts threads on other cores.
    os.sched_setaffinity(0, cores[-1:])
    from benchmarks import costs, first, rare, release, studies
    from benchmarks.race import contest, tune

    parts: dict[str, Callable[[], None]] = {
        "first": lambda: first.run(arguments.release),
        "c": contest.against_c,
        "peers": contest.against_others,
        "equations": costs.equations,
        "size": costs.size,
        "models": costs.models,
        "jobs": costs.jobs,
        "threads": lambda: costs.threads(cores[-2:]),
        "release": lambda: release.run(arguments.release),
        "rare": rare.run,
        "dry": studies.dry_runs,
        "study": lambda: studies.default(arguments.release, cores[-2:]),
    }
    usual, parts["tune"] = list(parts), tune.run
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all but tune")
    parser.add_argument("--release", default=release.LAST, help="a checkout or a git revision")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)}. Use any of {', '.join(parts)}.")
    for name in arguments.parts or usual:
        parts[name]()
        os.sched_setaffinity(0, cores[-1:])


main()
