"""What Snakemake costs: the default study beside another version's, and dry runs of large ones."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import release
from benchmarks.common import ROOT, environment, table

_IDLE_ROUNDS = 7
_POINTS = (500, 1000, 2500, 5000)
# A child's peak memory is at least its parent's, so a small process stands between the two.
_WATCH = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _snakemake(folder: Path, package: Path, *arguments: str) -> tuple[float, float]:
    """Return the wall time of a run in seconds, and its peak memory in MB."""
    command = [sys.executable, "-P", "-m", "snakemake", "--cores", "2", "--scheduler", "greedy"]
    settings, start = environment(package, GCBS_CACHE=f"{folder}/cache"), time.perf_counter()
    with open(folder / "log", "w") as log:
        watched = [sys.executable, "-c", _WATCH, *command, *arguments]
        run = subprocess.run(watched, cwd=folder, env=settings, stderr=log, stdout=subprocess.PIPE)
    if run.returncode:
        raise SystemExit((folder / "log").read_text()[-2000:])
    return time.perf_counter() - start, int(run.stdout) / 1024


def _new_study(folder: Path, package: Path) -> Path:
    command = [sys.executable, "-P", "-m", "gcbs", "init", str(folder)]
    subprocess.run(command, env=environment(package), check=True, capture_output=True)
    return folder


def default(revision: str, cores: list[int]) -> None:
    """Each version runs its own default study, with no results and no compiled kernels."""
    os.sched_setaffinity(0, cores)
    with tempfile.TemporaryDirectory() as name:
        packages = release.checkout(revision, Path(name)), ROOT
        studies = [(_new_study(Path(name, f"study{k}"), p), p) for k, p in enumerate(packages)]
        whole = [_snakemake(*study)[0] for study in studies]
        rounds = [[_snakemake(*study)[0] for study in studies] for _ in range(_IDLE_ROUNDS)]
    idle = list(map(min, zip(*rounds, strict=True)))
    rows = (("The default study", whole), ("Nothing to do", idle))
    table(
        "study: wall seconds on two cores",
        ["Run", revision, "This checkout", "Ratio"],
        ([what, before, now, now / before] for what, (before, now) in rows),
    )


def dry_runs() -> None:
    def row(points: int) -> list[object]:
        with tempfile.TemporaryDirectory() as name:
            folder, grid = _new_study(Path(name), ROOT), f"{{from: 0.1, to: 1, points: {points}}}"
            config = f"sweeps: {{a: {{models: full, N: 10, D: {grid}}}}}"
            (folder / "config/config.yaml").write_text(config)
            return [points, *min(_snakemake(folder, ROOT, "--dry-run") for _ in range(2))]

    table("dry: snakemake -n", ["Points", "Seconds", "Peak memory (MB)"], map(row, _POINTS))
