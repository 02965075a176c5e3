"""CPU time to Q_u, Q_l and G, each within 1 % from sampling and from the step."""

import math
from collections.abc import Callable
from functools import cache
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gcbs
from benchmarks.common import save, shown, table, timed
from benchmarks.race import c_peer
from benchmarks.race.c_peer import Value
from benchmarks.race.cases import CASES, ERROR, Case
from gcbs.figures.drawing import FAMILY

_SEEDS = range(10)
_AGREED = 4  # joint standard errors


class Result(NamedTuple):
    Q_u: Value
    Q_l: Value
    dt: float
    periods: int
    seconds: float
    dearest: float  # of the seeds, over the median


def _require(holds: bool, case: Case, fault: str) -> None:
    if not holds:
        raise SystemExit(f"{case.name}: {fault}, so the race is void")


def _call(case: Case, seed: int, target: float = ERROR) -> tuple[dict[str, Any], float]:
    keys = {**case.point.record, "seed": seed, "threads": 1, "target_error": target}
    return timed(lambda: gcbs.simulate(**keys))


def _plain_run(case: Case, seed: int) -> tuple[dict[str, Value], float]:
    def compute() -> dict[str, Value]:
        found = c_peer.quantities(c_peer.sample(case, case.tuning.periods, stream=str(seed)), case)
        return {name: Value.of(samples) for name, samples in found.items()}

    return timed(compute)


@cache
def _both(case: Case) -> tuple[Result, Result]:
    """Return gcbs's and C's means over the seeds. They take turns, since the machine's pace varies.

    gcbs makes whole calls, with all that they do to choose and check their settings.
    """
    _call(case, len(_SEEDS))  # compiles
    c_peer.compiled(case)
    calls, runs = zip(*((_call(case, s), _plain_run(case, s)) for s in _SEEDS), strict=True)
    (rows, times), (values, c_times) = zip(*calls, strict=True), zip(*runs, strict=True)
    _require(all(row["status"] == "ok" for row in rows), case, "a row of gcbs is not ok")

    def mean(each: list[Value]) -> Value:
        return Value(fmean(v.mean for v in each), math.hypot(*(v.error for v in each)) / len(each))

    Q_u, Q_l = (mean([Value(row[q], row[f"{q}_err"]) for row in rows]) for q in ("Q_u", "Q_l"))
    dt, periods = max(row["dt"] for row in rows), round(fmean(row["periods"] for row in rows))
    own = Result(Q_u, Q_l, dt, periods, fmean(times), max(times) / median(times))
    Q_u, Q_l = (mean([found[q] for found in values]) for q in ("Q_u", "Q_l"))
    c = Result(Q_u, Q_l, case.dt, case.tuning.periods, fmean(c_times), 1)
    agree = _agree(c.Q_u, own.Q_u) and _agree(c.Q_l, own.Q_l)
    _require(agree, case, f"C has Q_u = {Q_u} and Q_l = {Q_l}, but gcbs {own.Q_u} and {own.Q_l}")
    return own, c


def _agree(peer: Value, own: Value) -> bool:
    """Whether they do, beyond the bias that the peer's step may have."""
    return abs(peer.mean - own.mean) < ERROR * own.mean + _AGREED * math.hypot(
        peer.error, own.error
    )


def against_c() -> None:
    def times(case: Case) -> list[object]:
        own, c = _both(case)
        pairs = [own.dt, c.dt, own.periods, c.periods, own.seconds, c.seconds]
        return [case.name, *pairs, c.seconds / own.seconds, own.dearest]

    def checks(case: Case) -> list[object]:
        own, c = _both(case)
        cells: list[object] = [case.name]
        for ours, theirs in ((own.Q_u, c.Q_u), (own.Q_l, c.Q_l)):
            error = 100 * math.hypot(ours.error, theirs.error) / ours.mean
            cells += [
                f"{ours.mean:#.4g}",
                f"{100 * (theirs.mean / ours.mean - 1):+.2f} ± {error:.2f}",
            ]
        return cells

    both = [f"{what}, {who}" for what in ("dt", "Periods", "Seconds") for who in ("gcbs", "C")]
    header = ["Case", *both, "C over gcbs", "Dearest seed over the median"]
    table("c: CPU time to Q_u, Q_l and G within 1 %", header, map(times, CASES))
    header = ["Case", "Q_u, gcbs", "C differs by (%)", "Q_l, gcbs", "C differs by (%)"]
    table("agreement: the answers of the race", header, map(checks, CASES))


@cache
def _extrapolated(case: Case, run: Callable[..., Any], realizations: int) -> float:
    """Seconds for as many steps as C takes, from a short run that must have the right Q_u."""
    halves = case.transient + math.ceil(2000 / case.tuning.steps)
    Z, taken = run(case, halves + halves % 2, realizations)
    Q_u = Value.of(c_peer.Q_u_samples(Z[case.transient :], case.point.period))
    _require(_agree(Q_u, _both(case)[0].Q_u), case, f"{run.__name__} has Q_u = {Q_u}")
    return taken / Z.size * (2 * case.tuning.periods + case.transient * c_peer.REALIZATIONS)


def against_others() -> None:
    from benchmarks.race import brian, peers

    # The units in a batch. Arrays need thousands to hide the cost of a call, and fit the cache.
    field: dict[str, tuple[Callable[..., peers.Run], int]] = {
        "numba loop": (peers.numba_loop, 3200),
        "Brian2": (brian.standalone, 3200),
        "NumPy": (peers.numpy_arrays, 10_240),
        "diffrax": (peers.diffrax_heun, 5120),
    }

    def times(case: Case) -> dict[str, float]:
        N = case.point.N
        return {name: _extrapolated(case, run, units // N) for name, (run, units) in field.items()}

    def row(case: Case) -> list[object]:
        own = _both(case)[0].seconds
        return [case.name, own, *(f"{shown(t)} ({shown(t / own)}×)" for t in times(case).values())]

    title = "peers: CPU seconds for the same task. The peers' are extrapolated from short runs"
    table(title, ["Case", "gcbs", *field], (row(c) for c in CASES if not c.units.noise))
    _plot(CASES[0], {"C": _both(CASES[0])[1].seconds} | times(CASES[0]))


def _plot(case: Case, others: dict[str, float]) -> None:
    figure = Figure(figsize=(7, 3.4), dpi=130, layout="constrained")
    ax = figure.subplots()
    runs = [_call(case, 0, ERROR * 2 ** (k / 2)) for k in range(-4, 3)]
    errors = [100 * row["Q_l_err"] / row["Q_l"] for row, _ in runs]
    ax.loglog([taken for _, taken in runs], errors, "ks-", markersize=4, label="gcbs, measured")
    span = np.array([0.25, 1, 2])
    for (name, taken), color, marker in zip(others.items(), FAMILY[1:], "o^vD<", strict=False):
        line = taken / span**2, 100 * ERROR * span, f"{marker}--"
        ax.loglog(*line, color=color, markevery=[1], label=name)
    ax.set(xlabel="CPU time (s)", ylabel="Standard error of $Q_l$ (%)")
    ax.set_title(f"{case.name}, N = {case.point.N}; dashed lines scale as $t^{{-1/2}}$")
    ax.set_yticks([0.25, 0.5, 1, 2], ["0.25", "0.5", "1", "2"])
    ax.set_yticks([], minor=True)
    figure.legend(loc="outside right center", frameon=False, fontsize=9)
    save(figure, "error_against_time")
