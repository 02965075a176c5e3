"""Timing, C libraries, plots and Markdown tables."""

import ctypes
import os
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from gcbs.physics.point import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

T = TypeVar("T")
ROOT = Path(__file__).parent.parent
# C is built for the processor that gcbs is told to compile for.
_C_FLAGS = ["-O3", f"-march={os.environ.get('NUMBA_CPU_NAME', 'native')}", "-ffast-math"]
if platform.machine() == "x86_64":
    _C_FLAGS.append("-mprefer-vector-width=512")  # else gcc uses half of AVX-512's width


def paper(N: int, D: float, Omega: float = 0.01, waveform: str = "rectangular") -> Point:
    return Point("full", N, D, 0.5, 0.3, Omega, waveform)


def timed(work: Callable[[], T], clock: Callable[[], float] = time.process_time) -> tuple[T, float]:
    start = clock()
    return work(), clock() - start


def seconds(work: Callable[[], object], repeats: int = 4) -> float:
    """The least CPU time of some runs."""
    return min(timed(work)[1] for _ in range(repeats))


def environment(package: Path = ROOT, **more: str) -> dict[str, str]:
    """For a process that is to import the gcbs in this folder."""
    return {**os.environ, "PYTHONPATH": str(package.resolve()), **more}


@cache
def library(source: Path, *options: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        built = f"{folder}/{source.stem}.so"
        flags = [*_C_FLAGS, *options, "-fPIC"]
        subprocess.run(["cc", *flags, "-c", source, "-o", f"{built}.o"], check=True)
        # Linked without -ffast-math, which would flush subnormals in this whole process.
        subprocess.run(["cc", "-shared", f"{built}.o", "-o", built, "-lm"], check=True)
        return ctypes.CDLL(built)


def save(figure: "Figure", name: str) -> None:
    path = Path("results", f"{name}.png")
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path)
    print(f"\nWrote {path}")


def table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Prints each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(shown, row))} |", flush=True)


def shown(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:.0f}" if 100 <= abs(cell) < 1e5 else f"{cell:.3g}"
