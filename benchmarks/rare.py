"""CPU time to Q_l where hops are rare: splitting against plain counting."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import gcbs
from benchmarks.common import paper, save, shown, table, timed
from gcbs.figures.drawing import FAMILY
from gcbs.sampling import driver
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.method import draw
from gcbs.sampling.response.experiment import Counting
from gcbs.sampling.response.pairs import switches
from gcbs.sampling.response.plain import Plain, first_step

D, ERROR = 0.012, 0.05
SIZES = (50, 90, 150, 300, 1000)  # the first is counted in earnest too
_DRIVE = paper(1, D)


class Cost(NamedTuple):
    row: dict[str, Any]  # of gcbs.simulate
    seconds: float
    counting: float  # seconds, extrapolated


def _plain(N: int, periods: int | None = None) -> tuple[Plain, Batch]:
    batch = Batch(paper(N, D), Settings(1, ERROR, periods))
    return Plain.first(batch.system, batch, first_step(batch.system, batch)), batch


def _periods_to_count(Q_l: float, rate: float) -> float:
    """The fewest that could give the error: the number of hops has a variance of itself plus one.

    The one is for a run that sees none, and must still be long enough for one not to matter.
    """
    hop = (2 / _DRIVE.Omega) ** 2 / math.pi  # what one in a unit of time adds to Q_l
    least = min(hop, Q_l / rate if rate else math.inf) / (ERROR * Q_l)
    # The time t with least² (rate × t + 1) = t².
    half = least**2 * rate / 2
    return (half + math.hypot(half, least)) / _DRIVE.period


def _cost(N: int) -> Cost:
    row, taken = timed(lambda: gcbs.simulate("full", N, D, target_error=ERROR, threads=1))
    if row["status"] != "ok":
        raise SystemExit(f"N = {N} is {row['status']}: {row['note']}")
    plain, batch = _plain(N)
    sample, sampling = timed(lambda: draw(plain, batch, 1))
    periods = _periods_to_count(row["Q_l"], row.get("rate", 0))
    return Cost(row, taken, periods * sampling / sample.periods)


def _Q_l(value: float, error: float) -> str:
    return f"{value:.3g} ± {100 * error / value:.1f} %"


def _checked(cost: Cost) -> float:
    """The time that counting really takes, scaled to the error."""
    row, (plain, batch) = cost.row, _plain(cost.row["N"], 10**7)
    found, taken = timed(lambda: driver.run(Counting(plain, switches), batch))
    Q_l, hops = found["Q_l"], found.counts["switches"]
    excess = (Q_l.error / Q_l.value / ERROR) ** 2
    z = (Q_l.value - row["Q_l"]) / math.hypot(Q_l.error, row["Q_l_err"])
    cells = {
        "Q_l": _Q_l(Q_l.value, Q_l.error),
        "z against gcbs.simulate": f"{z:.1f}",
        "Hops": hops,
        "Relative variance × hops": excess * ERROR**2 * hops,
        "Seconds, measured": taken * excess,
        "Seconds, extrapolated": cost.counting,
    }
    table(f"counting: a whole run at N = {row['N']}", list(cells), [cells.values()])
    if not found.trusted or not abs(z) < 4:
        raise SystemExit(f"counting does not confirm gcbs.simulate: {found}")
    return taken * excess


def _plot(costs: list[Cost], counted: float) -> None:
    figure = Figure(figsize=(5.5, 3.6), dpi=130, layout="constrained")
    ax = figure.subplots()
    extrapolated = [cost.counting for cost in costs]
    ax.loglog(SIZES, extrapolated, "o--", color=FAMILY[2], mfc="w", label="counting, extrapolated")
    ax.loglog(SIZES[0], counted, "o", color=FAMILY[2], label="counting, measured")
    ax.loglog(SIZES, [cost.seconds for cost in costs], "ks-", label="gcbs.simulate, measured")
    ax.set(xlabel="$N$", ylabel=f"CPU time to $Q_l$ within {100 * ERROR:g} % (s)")
    ax.set_title(f"$D$ = {D}")
    ax.set_xticks(SIZES, map(str, SIZES))
    ax.set_xticks([], minor=True)
    ax.legend(frameon=False)
    save(figure, "cost_against_size")


def run() -> None:
    costs: list[Cost] = []

    def rows() -> Iterator[list[object]]:
        for N in SIZES:
            costs.append(cost := _cost(N))
            row, hops = cost.row, cost.row.get("rate", math.nan) * _DRIVE.period
            found = [row["method"], _Q_l(row["Q_l"], row["Q_l_err"])]
            times = [cost.seconds, shown(cost.counting) + "\\*", cost.counting / cost.seconds]
            yield [N, *found, hops if hops > 0 else "bounded", *times]

    for N in (SIZES[1], SIZES[-1]):  # compiles, for both layouts of the units
        gcbs.simulate("full", N, D, target_error=0.3, max_periods=2000, threads=1)
    header = ["N", "Method", "Q_l", "Hops a period", "Seconds", "Counting (s)", "Ratio"]
    table(f"rare: CPU time to Q_l within {100 * ERROR:g} % at D = {D}", header, rows())
    _plot(costs, _checked(costs[0]))
