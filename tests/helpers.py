import csv
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

from gcbs.models import registry
from gcbs.outputs import notes
from gcbs.physics.outcome import verdict
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.work import Work
from tests import warm

ROOT = Path(__file__).parent.parent
# `python -m snakemake`, without the collection of garbage at its exit: a fifth of a short run.
SNAKEMAKE = "import atexit, gc, snakemake.cli; atexit.register(gc.freeze); snakemake.cli.main()"


def point(
    model="full", N=10, D=0.2, theta=0.5, A=0.3, Omega=0.01, waveform="rectangular", **stated
):
    return Point(model, N, D, theta, A, Omega, waveform, **stated)


def system(*args, **kwargs):
    return registry.system(point(*args, **kwargs))


def batch(system, seed=1, target=0.03, *settings, work=None, **more):
    """For a sampler, with a system that a test may have changed."""
    made = Batch(system.point, Settings(seed, target, *settings, **more), work or Work())
    made.system = system
    return made


def judged(outcome, target=math.inf):
    """The status and the note."""
    status, reasons = verdict(outcome, target)
    return status, notes.note(reasons, outcome.counts)


def reference(name, **where):
    with open(ROOT / "tests/reference" / f"{name}.csv") as file:
        rows = [
            {key: value if key == "model" else float(value) for key, value in row.items()}
            for row in csv.DictReader(file)
        ]
    rows = [row for row in rows if all(row[key] == value for key, value in where.items())]
    assert rows
    return rows


def error(row, quantity):
    return math.hypot(row[f"{quantity}_err"], row[f"{quantity}_step_err"])


def z(row, quantity, expected, expected_error=0.0):
    return (row[quantity] - expected) / math.hypot(error(row, quantity), expected_error)


def gcbs(*arguments, cwd=None, env=None, **options):
    command = [sys.executable, "-m", "gcbs", *map(str, arguments)]
    environment = os.environ | (env or {})
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, **options
    )


class Folder:
    """A study folder to run Snakemake in. With a `python`, each run starts that anew."""

    def __init__(self, path, python=None, env=None):
        self.path, self.python, self.env = path, python, os.environ | (env or {})

    def configure(self, text):
        (self.path / "config/config.yaml").write_text(text)

    def command(self, *arguments, cores=2):
        options = ["--cores", str(cores), "--scheduler", "greedy"]
        python = str(self.python or sys.executable)
        return [python, "-P", "-c", SNAKEMAKE, *map(str, arguments), *options]

    def attempt(self, *arguments, **options):
        command = self.command(*arguments, **options)
        if not self.python:
            return warm.snakemake(command[4:], self.path, self.env)
        return subprocess.run(
            command,
            cwd=self.path,
            env=self.env,
            text=True,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=900,
        )

    def run(self, *arguments, **options):
        """How many jobs of each rule ran, or with -n would run."""
        done = self.attempt(*arguments, **options)
        assert done.returncode == 0, done.stdout[-4000:]
        counts = re.findall(r"^(\w+) +(\d+)$", done.stdout, re.MULTILINE)
        return {rule: int(count) for rule, count in counts if rule not in ("all", "total")}

    def table(self, name, suffix="csv"):
        return (self.path / f"results/tables/{name}.{suffix}").read_bytes()

    def stored(self, rule="simulate"):
        return sorted((self.path / "results/store" / rule).rglob("*.npz"))


def files_in(path):
    """Every file below a folder, with its content and time, but for Snakemake's own."""
    found = (file for file in path.rglob("*") if ".snakemake" not in file.parts)
    return {file: file.is_file() and (file.read_bytes(), file.stat().st_mtime_ns) for file in found}


def new_study(path, config):
    from gcbs.resources import init

    init(path)
    folder = Folder(path)
    folder.configure(config)
    return folder


def assert_honest(rows, exact, quantities):
    """Sampling errors alone cover, are neither too small nor too large, and hide no bias."""
    count = len(rows)
    for quantity in quantities:
        misses = np.array([row[quantity] - exact[quantity] for row in rows])
        scores = misses / [row[f"{quantity}_err"] for row in rows]
        assert np.mean(abs(scores) < 2) > 0.954 - 3.5 * math.sqrt(0.954 * 0.046 / count)
        assert abs(math.log(scores.std())) < 3.5 / math.sqrt(2 * count)
        assert abs(misses.mean()) < 3.5 * misses.std() / math.sqrt(count)


def stated_rows(name):
    """Each row of a reference file of stated equations, and its keywords for gcbs."""
    with open(ROOT / "tests/reference" / f"{name}.csv") as file:
        for row in csv.DictReader(file):
            text = ("equations", "waveform")
            row = {
                key: value if key in text else float(value) for key, value in row.items() if value
            }
            keys = ("N", "D", "theta", "A", "Omega", "duty", *text)
            yield row, {key: row[key] for key in keys if key in row}
