"""The paper's points on this checkout and on another, in turns."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, environment, table

LAST = "033ae33"
_POINTS = [(10, 0.2), (10, 0.08), (100, 0.2)]
_ROUNDS = 3
_SCRIPT = f"""
import os, time, gcbs
assert gcbs.__file__.startswith(os.environ["PYTHONPATH"] + os.sep), gcbs.__file__
for N, D in {_POINTS}:
    gcbs.simulate("full", N, D, threads=1)  # compiles
    start = time.process_time()
    for seed in range(8):
        gcbs.simulate("full", N, D, target_error=0.01, seed=seed, threads=1)
    print((time.process_time() - start) / 8)
"""


def checkout(release: str, folder: Path) -> Path:
    """Return the path of a checkout. A git revision is unpacked into the folder."""
    if Path(release, "gcbs").is_dir():
        return Path(release)
    archive = subprocess.run(["git", "-C", ROOT, "archive", release], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"{release} is neither a checkout of gcbs nor a revision of this one")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def _times(settings: dict[str, str]) -> list[float]:
    printed = subprocess.check_output([sys.executable, "-P", "-B", "-c", _SCRIPT], env=settings)
    return list(map(float, printed.split()))


def run(release: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        other = environment(checkout(release, Path(folder)), GCBS_CACHE=f"{folder}/cache")
        rounds = [[*_times(other), *_times(environment())] for _ in range(_ROUNDS)]
    least = list(map(min, zip(*rounds, strict=True)))
    pairs = zip(_POINTS, least, least[len(_POINTS) :], strict=False)
    table(
        "release: CPU seconds of full to 1 %",
        ["N", "D", release, "This checkout", "Ratio"],
        ([*point, before, now, now / before] for point, before, now in pairs),
    )
