"""python -m benchmarks [PART …]: prints the tables of docs/performance.md. It needs Linux."""

import argparse
import os
import sys
from collections.abc import Callable

# What holds gcbs, NumPy and the C compiler (see common.py) to AVX2, on a processor that has more.
_AVX2 = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2"}
_AVX2 |= {"NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}


def main() -> None:
    cores = sorted(os.sched_getaffinity(0))
    # Before the libraries load, so that none of them starts threads on other cores.
    os.sched_setaffinity(0, cores[-1:])
    if "--avx2" in sys.argv:
        os.environ |= _AVX2
    from benchmarks import costs, first, limits, rare, release, studies
    from benchmarks.race import contest, evolution, tune

    parts: dict[str, Callable[[], None]] = {
        "first": lambda: first.run(arguments.release),
        "c": contest.against_c,
        "peers": contest.against_others,
        "evolution": evolution.against_c,
        "diffrax": evolution.against_diffrax,
        "equations": costs.equations,
        "size": costs.size,
        "models": costs.models,
        "jobs": costs.jobs,
        "threads": lambda: costs.threads(cores[-2:]),
        "release": lambda: release.run(arguments.release),
        "rare": rare.run,
        "limits": limits.run,
        "dry": studies.dry_runs,
        "study": lambda: studies.default(arguments.release, cores[-2:]),
    }
    usual, parts["tune"] = list(parts), tune.run
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default all but tune")
    parser.add_argument("--release", default=release.LAST, help="a checkout or a git revision")
    parser.add_argument("--avx2", action="store_true", help="use no wider instructions than these")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)}. Use any of {', '.join(parts)}.")
    for name in arguments.parts or usual:
        parts[name]()
        os.sched_setaffinity(0, cores[-1:])


main()
