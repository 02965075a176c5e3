"""Where the time goes: steps, models, system size, start-up and threads."""

import contextlib
import ctypes
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gcbs
from benchmarks import peers
from benchmarks.common import library, paper, seconds, table
from gcbs.kernels import LANES
from gcbs.models import registry
from gcbs.models.ensemble import Ensemble
from gcbs.outputs import memory
from gcbs.outputs.sweep.entry import Sweep, parts
from gcbs.physics.point import Point
from gcbs.workflow.packs import Pack

# In models/units.py: 7 in each of three stages, and 20 in the last stage with the kick.
_OPERATIONS = 41
_STEPS = 6400


def _step_ns(point: Point) -> float:
    """Of one realization."""
    ensemble = Ensemble(registry.system(point), point.period / 2 / _STEPS, 1)
    periods = max(200 // point.N, 1)
    return 1e9 * seconds(lambda: ensemble.skip(periods)) / (2 * periods * _STEPS * LANES)


def _peer_ns(peer: peers.Peer, N: int) -> float:
    taken = seconds(lambda: peer.sample(paper(N, 0.2), _STEPS, 32))
    return 1e9 * taken / (32 * _STEPS * N * peer.realizations(N))


def steps() -> None:
    def rows() -> Iterator[list[Any]]:
        for N in (10, 30):
            own = _step_ns(paper(N, 0.2)) / N
            c, plain = _peer_ns(peers.C, N), _peer_ns(peers.NUMBA, N)
            yield [N, own, c, plain, plain / own]

    header = ["N", "gcbs (4 stages)", "C (2 stages)", "numba loop (2 stages)", "Loop over gcbs"]
    table("Nanoseconds per unit and step", header, rows())


def size() -> None:
    multiply_add = library("peak").multiply_add
    multiply_add.restype = ctypes.c_double
    a, b, sink = map(ctypes.c_float, (0.5, 1, 0))
    arguments = ctypes.c_long(10**8), a, b, ctypes.byref(sink)
    peak = multiply_add(*arguments) / seconds(lambda: multiply_add(*arguments)) / 1e9
    costs = ((N, _step_ns(paper(N, 0.2)) / N) for N in (1, 10, 100, 1000, 10_000))
    table(
        f"Cost against N. The core's measured peak is {peak:.0f} GFLOP/s in single precision",
        ["N", "ns per unit and step", "Share of the peak (%)"],
        ([N, ns, 100 * _OPERATIONS / ns / peak] for N, ns in costs),
    )


def models() -> None:
    def row(model: str) -> list[Any]:
        found: dict[str, Any] = {}
        taken = seconds(lambda: found.update(gcbs.simulate(model, 100, 0.2, threads=1)), 2)
        return [model, found["dt"], found["periods"], taken]

    names = ["full", "linear", "gaussian", "third", "potential_infinite", "potential_finite"]
    rows = map(row, [*names, "cumulant2", "cumulant4", "cumulant6"])
    table("Each model to 3 % at N = 100, D = 0.2", ["Model", "dt", "Periods", "Seconds"], rows)


# A child's peak memory starts from its parent's, so a small parent has to start the job.
_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=-3);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024)"
)


def jobs() -> None:
    def row(N: int, periods: int) -> list[Any]:
        keys = {"model": "full", "N": N, "D": 0.2, "target_error": 1e-4, "max_periods": periods}
        pack = Pack(tuple(parts(*memory.one_point(Sweep, 1, **keys))[0].tasks))
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            pack.publish()
            job = ["-P", "-m", "gcbs.workflow", "compute", Path(pack.marker).with_suffix(".json")]
            start = time.perf_counter()
            peak = subprocess.check_output([sys.executable, "-c", _PEAK, sys.executable, *job])
            return [N, periods, time.perf_counter() - start, float(peak)]

    row(1, 2000)  # fills the compile cache
    cases = [(1, 2000), (100, 20_000), (1000, 20_000), (100, 200_000)]
    table(
        "Whole jobs of the workflow. The first is nearly all start-up",
        ["N", "Periods", "Seconds", "Peak memory (MB)"],
        (row(*case) for case in cases),
    )


def threads() -> None:
    def row(N: int, Omega: float) -> list[Any]:
        run = partial(gcbs.simulate, "full", N, 0.2, Omega=Omega, target_error=0.003)
        one, two = (seconds(partial(run, threads=count)) for count in (1, 2))
        return [N, Omega, one, two, one / two]

    header = ["N", "Ω", "1 thread (s)", "2 threads (s)", "Speed-up"]
    cases = [(100, 0.01), (30, 0.01), (10, 0.01), (3, 0.5)]
    table("Threads, to 0.3 % at D = 0.2", header, (row(*case) for case in cases))
