"""The wait for the first answer of a new equation, when other equations are in the cache."""

import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from statistics import median

from benchmarks.common import ROOT, environment, table, timed
from benchmarks.release import checkout

# Each has a form of its own. The first fills the cache, and the others are timed.
_FORMS = ["", "- 0.01*x**5", "+ 0.02*x**2", "+ 0.05*tanh(x)"]
_CUBIC = "dx/dt = x - x**3 + 0.03 {} + theta*(S - x) + F + xi"
_INERTIAL = "dx/dt = v; dv/dt = x - x**3 - v {} + theta*(S - x) + F + xi"
_UNITS = "--model full --N 10 --D 0.3 --Omega 0.05"
_COMMANDS = {
    "point": (f"point {_UNITS}", _CUBIC),
    "point, two variables after one": (f"point {_UNITS}", _INERTIAL),
    "spectrum": (f"spectrum {_UNITS}", _CUBIC),
    "correlation": (f"correlation {_UNITS}", _CUBIC),
    "switching": (f"switching {_UNITS}", _CUBIC),
    "escape": (f"escape {_UNITS} --start -1 --threshold 0.5", _CUBIC),
    "average": (f"average {_UNITS}", _CUBIC),
    "exact": ("exact --model mean_field --D 0.3 --Omega 0.05", _CUBIC),
}
# The import, and then a second network in the folder that a first one has been built in.
_BRIAN = """
import time
start = time.perf_counter()
from benchmarks.race import brian
from benchmarks.race.cases import CASES
brian._brian2()
importing = time.perf_counter() - start
for case in CASES[3:5]:
    start = time.perf_counter()
    brian.standalone(case, case.transient + 2 * (case.tuning.periods // 9 // 64), 64)
print(importing + time.perf_counter() - start)
"""


def _wall(package: Path, cache: str, command: str, equations: str) -> float:
    """Return the seconds of a whole process, or NaN if this version lacks the command."""
    words = [sys.executable, "-P", "-m", "gcbs", *command.split(), "--equations", equations]
    settings = environment(package, GCBS_CACHE=cache)
    done, taken = timed(
        lambda: subprocess.run(words, env=settings, capture_output=True), time.perf_counter
    )
    if done.returncode and b"invalid choice" not in done.stderr:
        raise SystemExit(done.stderr.decode())
    return float("nan") if done.returncode else taken


def _row(name: str, other: Path) -> list[object]:
    command, form = _COMMANDS[name]
    texts = [_CUBIC.format(_FORMS[0]), *map(form.format, _FORMS[1:])]
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as new:
        turns = [(_wall(other, old, command, t), _wall(ROOT, new, command, t)) for t in texts]
        again = _wall(ROOT, new, command, texts[-1])
    before, now = map(median, zip(*turns[1:], strict=True))
    return [name, before, now, now / before, again, turns[0][1]]


def run(release: str) -> None:
    header = ["Command", release, "This checkout", "Ratio", "Asked again", "With an empty cache"]
    with tempfile.TemporaryDirectory() as folder:
        other = checkout(release, Path(folder))
        table("first: wall seconds to the answer", header, (_row(n, other) for n in _COMMANDS))
    if find_spec("brian2"):
        taken = subprocess.check_output([sys.executable, "-c", _BRIAN], env=environment())
        print(f"\nBrian2 takes {float(taken):.2g} s for a new equation's Q_l to 3 %")
