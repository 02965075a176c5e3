"""CPU time to Q_l within 1 %, at a step that biases Q_u by less than 0.2 %."""

import math
from collections.abc import Callable
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import gcbs
from benchmarks.common import save, shown, table, timed
from benchmarks.race import c_peer
from benchmarks.race.c_peer import Value
from benchmarks.race.cases import BIAS, CASES, ERROR, Case
from gcbs.figures.drawing import FAMILY
from gcbs.kernels import LANES
from gcbs.models import registry
from gcbs.models.ensemble import Ensemble

_SEEDS = range(8)
_AGREED = 4  # joint standard errors


class Result(NamedTuple):
    Q_u: Value
    Q_l: Value
    dt: float
    periods: int
    seconds: float


def _require(holds: bool, case: Case, fault: str) -> None:
    if not holds:
        raise SystemExit(f"{case.name}: {fault}, so the race is void")


def _call(case: Case, seed: int, target: float = ERROR) -> tuple[dict[str, Any], float]:
    keys = {**case.point.record, "seed": seed, "threads": 1, "target_error": target}
    return timed(lambda: gcbs.simulate(**keys))


@cache
def _gcbs(case: Case) -> Result:
    """The mean of whole calls, with all that they do to choose and check their settings."""
    _call(case, len(_SEEDS))  # compiles
    rows, times = zip(*(_call(case, seed) for seed in _SEEDS), strict=True)
    _require(all(row["status"] == "ok" for row in rows), case, "a row of gcbs is not ok")

    def mean(name: str) -> Value:
        error = math.hypot(*(row[f"{name}_err"] for row in rows)) / len(rows)
        return Value(fmean(row[name] for row in rows), error)

    dt, periods = max(row["dt"] for row in rows), round(fmean(row["periods"] for row in rows))
    return Result(mean("Q_u"), mean("Q_l"), dt, periods, fmean(times))


def _bias_of_gcbs(case: Case) -> Value:
    """Of Q_u, from runs with the same noise at its step and at half of it."""
    own, system = _gcbs(case), registry.system(case.point)
    periods = math.ceil(own.periods / LANES / 2)

    def Z(factor: float) -> np.ndarray:
        ensemble = Ensemble(system, own.dt, case.point.entropy("bias"), factor, paired=factor == 1)
        ensemble.skip(math.ceil(case.transient / 2))
        return ensemble.integrals(periods, 1, 1)[:, 0] * np.tile([[1], [-1]], (periods, 1))

    bias = c_peer.step_bias(Z(1), Z(1 / 2), finer=2)
    _require(abs(bias.mean) < BIAS + 3 * bias.error, case, f"the step of gcbs has the bias {bias}")
    return bias


def _Q_u(case: Case, Z: np.ndarray) -> Value:
    """With the bias that a step may have as a part of its error."""
    mean, error = Value.of(c_peer.Q_u_samples(Z, case.point.period))
    return Value(mean, math.hypot(error, BIAS * mean))


@cache
def _c(case: Case) -> Result:
    def compute() -> tuple[Value, Value]:
        Z = c_peer.sample(case, case.tuning.periods)
        samples = c_peer.Q_l_samples(Z, case.point.period, case.tuning.lags, case.tuning.tapered)
        return _Q_u(case, Z), Value.of(samples.mean(axis=0))

    c_peer.compiled(case)
    (Q_u, Q_l), taken = timed(compute)
    own = _gcbs(case)
    agree = abs(Q_l.z(own.Q_l)) < _AGREED and abs(Q_u.z(own.Q_u)) < _AGREED
    _require(agree, case, f"C has Q_u = {Q_u} and Q_l = {Q_l}, but gcbs {own.Q_u} and {own.Q_l}")
    return Result(Q_u, Q_l, case.dt, case.tuning.periods, taken)


def against_c() -> None:
    def times(case: Case) -> list[object]:
        own, c = _gcbs(case), _c(case)
        pairs = [own.dt, c.dt, own.periods, c.periods, own.seconds, c.seconds]
        return [case.name, *pairs, c.seconds / own.seconds]

    def checks(case: Case) -> list[object]:
        own, c, bias = _gcbs(case).Q_l, _c(case).Q_l, _bias_of_gcbs(case)
        values = (f"{Q_l.mean:#.4g} ± {100 * Q_l.error / Q_l.mean:.1f} %" for Q_l in (own, c))
        step = f"{100 * bias.mean:.3f} ± {100 * bias.error:.3f}"
        return [case.name, *values, f"{c.z(own):.1f}", step]

    both = [f"{what}, {who}" for what in ("dt", "Periods", "Seconds") for who in ("gcbs", "C")]
    table("c: CPU time to Q_l within 1 %", ["Case", *both, "C over gcbs"], map(times, CASES))
    header = ["Case", "Q_l, gcbs", "Q_l, C", "z", "Bias of gcbs's Q_u (%)"]
    table("agreement: the answers of the race", header, map(checks, CASES))


@cache
def _extrapolated(case: Case, run: Callable[..., Any], realizations: int) -> float:
    """Seconds for as many steps as C takes, from a short run that must have the right Q_u."""
    halves = case.transient + math.ceil(2000 / case.tuning.steps)
    Z, taken = run(case, halves + halves % 2, realizations)
    Q_u = _Q_u(case, Z[case.transient :])
    _require(abs(Q_u.z(_gcbs(case).Q_u)) < _AGREED, case, f"{run.__name__} has Q_u = {Q_u}")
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
        own = _gcbs(case).seconds
        return [case.name, own, *(f"{shown(t)} ({shown(t / own)}×)" for t in times(case).values())]

    title = "peers: CPU seconds to Q_l within 1 %. The peers' are extrapolated from short runs"
    table(title, ["Case", "gcbs", *field], map(row, CASES))
    _plot(CASES[0], {"C": _c(CASES[0]).seconds} | times(CASES[0]))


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
