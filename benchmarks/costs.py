"""Where the time goes: equations, system size, models, jobs and threads."""

import ctypes
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import gcbs
from benchmarks.common import environment, library, paper, seconds, table, timed
from gcbs.kernels import LANES
from gcbs.models import registry
from gcbs.models.ensemble import Ensemble
from gcbs.outputs import memory
from gcbs.outputs.sweep import Sweep, parts
from gcbs.physics.equations import PAPER
from gcbs.physics.point import Point

# In models/units/scheme.py: 7 in each of three stages, and 20 in the last stage with the kick.
_OPERATIONS = 41
_EQUATIONS: dict[str, dict[str, Any]] = {
    "Cubic": {"equations": PAPER},
    "tanh": {"equations": "dx/dt = -x + 2*tanh(x) + theta*(S - x) + F + xi"},
    "Four variables": {
        "equations": "dx/dt = y; dy/dt = x - x**3 + theta*(S - x) - y - 0.1*w + F + z; "
        "dz/dt = (xi - z)/0.5; dw/dt = tanh(x) - w"
    },
    "Multiplicative noise": {"equations": f"{PAPER} + 0.8*x*xi2", "calculus": "ito"},
    "Kuramoto phases": {
        "equations": "C = mean(cos(x)); Z = mean(sin(x)); "
        "dx/dt = 1 + theta*(Z*cos(x) - C*sin(x)) + F + xi",
        "observable": "C**2 + Z**2",
        "angles": ["x"],
    },
}


def _least(runs: Iterable[Callable[[], float]], rounds: int) -> list[float]:
    """Of each. They take turns, so that a slow spell of the machine meets them all."""
    runs = list(runs)
    return list(map(min, zip(*([run() for run in runs] for _ in range(rounds)), strict=True)))


def _step_ns(point: Point) -> Callable[[], float]:
    """Measures the cost of a unit's step, over about a tenth of a second."""
    wanted, dt = 2e8 / point.N / LANES, 0.05
    steps = 2 * min(math.ceil(wanted / 4), 1600)  # in a half period
    periods = math.ceil(wanted / 2 / steps)
    ensemble = Ensemble(registry.system(replace(point, Omega=math.pi / steps / dt)), dt, 1)
    count = 2 * periods * steps * LANES * point.N
    return lambda: 1e9 * timed(lambda: ensemble.skip(periods))[1] / count


def equations() -> None:
    systems = _EQUATIONS.values()
    costs = _least((_step_ns(replace(paper(10, 0.2), **keys)) for keys in systems), 5)
    table(
        "equations: a step at N = 10",
        ["Equations", "ns per unit and step", "Over the cubic"],
        ([name, ns, ns / costs[0]] for name, ns in zip(_EQUATIONS, costs, strict=True)),
    )


def size() -> None:
    multiply_add = library(Path(__file__).with_name("peak.c")).multiply_add
    multiply_add.restype = ctypes.c_double
    a, b, sink = map(ctypes.c_float, (0.5, 1, 0))
    arguments = ctypes.c_long(10**8), a, b, ctypes.byref(sink)
    peak = multiply_add(*arguments) / seconds(lambda: multiply_add(*arguments)) / 1e9
    sizes = [10**k for k in range(6)]
    costs = dict(zip(sizes, _least((_step_ns(paper(N, 0.2)) for N in sizes), 5), strict=True))
    table(
        f"size: the cost of a step. The core's peak is {peak:.0f} GFLOP/s in single precision",
        ["N", "ns per unit and step", "Over N = 100", "Share of the peak (%)"],
        ([N, ns, ns / costs[100], 100 * _OPERATIONS / ns / peak] for N, ns in costs.items()),
    )


def models() -> None:
    def row(model: str) -> list[object]:
        run = partial(gcbs.simulate, model, 100, 0.2, target_error=0.03, threads=1)
        run()  # compiles
        found, taken = timed(run)
        return [model, found["dt"], found["periods"], found["status"], taken]

    names = ["full", "linear", "gaussian", "third", "potential_infinite", "potential_finite"]
    rows = map(row, [*names, "cumulant2", "cumulant4", "cumulant6"])
    header = ["Model", "dt", "Periods", "Status", "Seconds"]
    table("models: each to 3 % at N = 100, D = 0.2", header, rows)


# A child's peak memory starts from its parent's, so a small parent has to start the job.
_USAGE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


def jobs() -> None:
    def row(N: int, periods: int) -> list[object]:
        # The target is out of reach, so the job runs these periods. A fixed step is not refined.
        budget = {"target_error": 1e-4, "max_periods": periods, "dt": 0.14}
        (part,) = parts(*memory.one_point(Sweep, 1, model="full", N=N, D=0.2, **budget))
        task, settings = json.dumps(part.tasks[0].record), environment()
        with tempfile.TemporaryDirectory() as folder:
            job = [sys.executable, "-P", "-m", "gcbs.workflow", "compute", task, f"{folder}/a", "1"]
            used = subprocess.check_output([sys.executable, "-c", _USAGE, *job], env=settings)
        return [N, periods, *map(float, used.split())]

    for N in (1, 1000):  # fills the compile cache
        row(N, 2000)
    cases = [(1, 2000), (100, 20_000), (1000, 20_000), (100, 200_000)]
    table(
        "jobs: whole processes of the workflow",
        ["N", "Periods", "CPU seconds", "Peak memory (MB)"],
        (row(*case) for case in cases),
    )


def threads(cores: list[int]) -> None:
    if len(cores) < 2:
        print("\nthreads: skipped, since there is only one core")
        return
    os.sched_setaffinity(0, cores)

    def row(N: int, Omega: float, target: float) -> list[object]:
        def wall(count: int) -> float:
            keys = {**paper(N, 0.2, Omega).record, "target_error": target, "threads": count}
            return timed(lambda: gcbs.simulate(**keys), time.perf_counter)[1]

        one, two = _least((partial(wall, count) for count in (1, 2)), 4)
        return [N, Omega, 100 * target, one, two, one / two]

    header = ["N", "Ω", "Target (%)", "1 thread (s)", "2 threads (s)", "Speed-up"]
    cases = [(100, 0.01, 0.005), (10, 0.01, 0.003), (10, 0.01, 0.03), (10, 0.5, 0.003)]
    cases += [(3, 0.5, 0.003), (3, 0.5, 0.03), (1, 0.5, 0.003)]
    table("threads: wall time of full at D = 0.2", header, (row(*case) for case in cases))
