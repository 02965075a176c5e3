"""CPU time to Q_l within 1 %, at a step that biases Q_u by less than 0.2 %."""

import math
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gcbs
from benchmarks import peers
from benchmarks.common import paper, seconds, table
from benchmarks.peers import Peer
from gcbs.models import registry
from gcbs.outputs.drawing import FAMILY
from gcbs.physics.point import Point
from gcbs.sampling.response import estimators

ERROR, BIAS = 0.01, 0.002
POINTS = [paper(N, D) for N in (10, 100) for D in (0.2, 0.08)]
_SEEDS = range(8)


class Result(NamedTuple):
    name: str
    dt: float
    bias: float  # of Q_u, in per cent
    periods: int
    seconds: float
    extrapolated: bool = False


def _simulate(point: Point, **settings: Any) -> tuple[dict[str, Any], float]:
    start = time.perf_counter()
    row = gcbs.simulate("full", point.N, point.D, threads=1, **settings)
    return row, time.perf_counter() - start


@cache
def _converged_Q_u(point: Point) -> float:
    return _simulate(point, dt=registry.system(point).dt / 4, target_error=ERROR)[0]["Q_u"]


def _gcbs(point: Point) -> Result:
    """All that a user's call does: probe, transients, estimators and the check of the step."""
    converged = _converged_Q_u(point)  # which also loads the kernel
    rows, times = zip(*(_simulate(point, target_error=ERROR, seed=s) for s in _SEEDS), strict=True)
    bias = fmean(row["Q_u"] for row in rows) / converged - 1
    assert abs(bias) < BIAS and all(row["status"] == "ok" for row in rows)
    periods = round(fmean(row["periods"] for row in rows))
    return Result("gcbs", rows[0]["dt"], 100 * bias, periods, fmean(times))


def _measured(peer: Peer, point: Point, steps: int, periods: float) -> np.ndarray:
    halves = max(math.ceil(2 * periods / peer.realizations(point.N)), 2)
    return peer.sample(point, steps, 1 + halves)[1:]


@cache
def _longest_step(peer: Peer, point: Point) -> tuple[int, float]:
    """Steps in a half period that just meet the bias, by the secant method; and that bias."""
    tried: list[tuple[float, float]] = []
    steps, order = round(point.period / 2 / 0.1), 2.0
    while len(tried) < 8:
        Z = _measured(peer, point, steps, 30_000 / point.N)
        bias = estimators.coherent(Z.ravel(), point.period).value / _converged_Q_u(point) - 1
        if 0.85 * BIAS < abs(bias) < 1.05 * BIAS:  # the doubt goes to the peer
            return steps, 100 * bias
        tried.append((math.log(steps), math.log(abs(bias))))
        if len(tried) > 1:
            run, rise = np.subtract(tried[-1], tried[-2])
            order = min(max(-rise / run, 2), 4)
        steps = round(steps * np.clip(abs(bias / (0.97 * BIAS)) ** (1 / order), 0.7, 2))
    raise RuntimeError(f"no step of {peer.name} {peer.scheme} has the bias asked for")


@cache
def _periods_needed(point: Point) -> int:
    """For the variance of Z over half periods. Peers are spared covariances and transients."""
    Z = _measured(peers.C, point, _longest_step(peers.C, point)[0], 10_000)
    squares = abs(Z - Z.mean()) ** 2
    return round(squares.var() / squares.mean() ** 2 / ERROR**2 / 2)


def _peer(peer: Peer, point: Point) -> Result:
    # The bias belongs to the scheme, so its fastest implementation finds the step.
    twin = next(p for p in (peers.C, *peers.DIFFRAX) if p.scheme == peer.scheme)
    steps, bias = _longest_step(twin, point)
    needed, width = _periods_needed(point), peer.realizations(point.N)
    halves = math.ceil(2 * needed / width) if peer is peers.C else max(200 // width, 1)
    peer.sample(point, steps, 1)  # compiles
    taken = seconds(lambda: peer.sample(point, steps, halves), 1 if peer is peers.C else 2)
    name = f"{peer.name} ({peer.scheme}, {peer.dtype.__name__})"
    total = taken * 2 * needed / (halves * width)
    return Result(name, point.period / 2 / steps, bias, needed, total, peer is not peers.C)


def run(folder: Path) -> None:
    trials = {peer: _peer(peer, POINTS[0]) for peer in peers.DIFFRAX}
    table(
        "diffrax at N = 10, D = 0.2. The fastest variant runs below",
        ["Variant", "dt", "Bias of Q_u (%)", "Seconds"],
        ([r.name, r.dt, r.bias, r.seconds] for r in trials.values()),
    )
    field = [peers.C, peers.NUMBA, peers.NUMPY, min(trials, key=lambda p: trials[p].seconds)]
    found: dict[Point, list[Result]] = {}

    def rows() -> Iterator[list[Any]]:
        for point in POINTS:
            found[point] = results = [_gcbs(point), *(_peer(peer, point) for peer in field)]
            for r in results:
                taken = f"{r.seconds:.3g}{'*' * r.extrapolated}"
                yield [point.N, point.D, *r[:4], taken, r.seconds / results[0].seconds]

    header = ["N", "D", "Contender", "dt", "Bias of Q_u (%)", "Periods", "Seconds", "Over gcbs"]
    table("Time to Q_l within 1 % (* extrapolated from a shorter run)", header, rows())
    _plot(POINTS[0], found[POINTS[0]][1:], folder / "error_against_time.png")


def _plot(point: Point, others: list[Result], path: Path) -> None:
    figure = Figure(figsize=(7, 3.4), dpi=130, layout="constrained")
    ax = figure.subplots()
    runs = [_simulate(point, target_error=ERROR * 2 ** (k / 2)) for k in range(-4, 3)]
    errors = [100 * row["Q_l_err"] / row["Q_l"] for row, _ in runs]
    ax.loglog([taken for _, taken in runs], errors, "ks-", markersize=4, label="gcbs, measured")
    span = np.array([0.25, 1, 2])
    for result, color, marker in zip(others, FAMILY[1:], "o^vD", strict=False):
        look: Any = {"color": color, "marker": marker, "markevery": [1], "linestyle": "--"}
        ax.loglog(result.seconds / span**2, 100 * ERROR * span, **look, label=result.name)
    ax.set(xlabel="CPU time (s)", ylabel="Standard error of $Q_l$ (%)")
    ax.set_title(f"$N$ = {point.N}, $D$ = {point.D}; dashed lines scale as $1/\\sqrt{{t}}$")
    ax.set_yticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
    ax.set_yticks([], minor=True)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    figure.savefig(path)
    print(f"\nWrote {path}")
