"""Timing, C libraries and Markdown tables."""

import ctypes
import platform
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path

from gcbs.physics.point import Point


def paper(N: int, D: float, model: str = "full") -> Point:
    return Point(model, N, D, 0.5, 0.3, 0.01, "rectangular")


def seconds(work: Callable[[], object], repeats: int = 4) -> float:
    """The shortest of some runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


@cache
def library(name: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name(f"{name}.c"), f"{folder}/{name}.so"
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        if platform.machine() == "x86_64":
            flags.append("-mprefer-vector-width=512")  # else gcc uses half of AVX-512's width
        subprocess.run(["cc", *flags, "-c", source, "-o", f"{built}.o"], check=True)
        # Linked without -ffast-math, which would flush subnormals in this whole process.
        subprocess.run(["cc", "-shared", f"{built}.o", "-o", built, "-lm"], check=True)
        return ctypes.CDLL(built)


def table(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Prints each row as soon as it is known."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        cells = (f"{c:.3g}" if isinstance(c, float) and abs(c) < 100 else c for c in row)
        line = " | ".join(f"{c:.0f}" if isinstance(c, float) else str(c) for c in cells)
        print(f"| {line} |", flush=True)
