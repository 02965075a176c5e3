"""The coherent part of S in the upper panels, and its fluctuations in the lower ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, scales

_SAME_AT_EVERY_N = ("mean_field", "exact_linear")  # once the fluctuations are multiplied by N
_SYMBOLS = 14  # the most markers along a simulated curve
_HARMONICS = 9  # the highest harmonic that is shown
ROW = ("curve", "omega", "tau", "t", "harmonic")
QUANTITIES = ("S", "amplitude", "C_coh", "C_incoh", "P")
Stretch = tuple[list[float], list[float]] | None  # the range of F, and the one to draw it over


@dataclass(frozen=True)
class _Run:
    """One model at one point."""

    rows: pd.DataFrame
    look: dict[str, Any]

    @property
    def status(self) -> str:
        return str(self.rows.status.iloc[0])

    def read(self, x: str, y: str, scale: float = 1) -> tuple[np.ndarray, ...]:
        rows = self.rows[self.rows[x].notna()]
        error = marks.combined_error(rows, y)
        return rows[x].to_numpy(), scale * rows[y].to_numpy(), scale * error.to_numpy()


def recognizes(table: pd.DataFrame) -> bool:
    return {"omega", "P"} <= set(table) or {"tau", "C_incoh"} <= set(table)


def draw(
    figure: Figure, table: pd.DataFrame, plotting: Plotting, quantities: Sequence[str] | None = None
) -> None:
    by_N = "N" in labels.varied(table)
    runs = _runs(table, plotting)
    driven = bool(table.A.max() > 0) and "F" in labels.stated(table)[0].names
    stretch = _stretch(table)
    panels = {
        "S": partial(_response, runs=runs, stretch=stretch),
        "amplitude": partial(_harmonics, runs=runs),
        "C_coh": partial(_coherent, runs=runs),
        "C_incoh": partial(_incoherent, runs=runs, by_N=by_N),
        "P": partial(
            _spectrum, runs=runs, by_N=by_N, drives=table.Omega.unique() if driven else []
        ),
    }
    # A selection, or the answer of one function, has only some of the curves.
    held = [name for name in QUANTITIES if name in table]
    if quantities and table[list(quantities)].isna().all(axis=None):
        raise GcbsError(f"no row has a value of {quantities[0]}. Select the rows of its curve.")
    measured = [name for name in held if table[name].notna().any()] or held
    telling = [name for name in measured if driven or name in ("C_incoh", "P")] or measured
    names = list(quantities or (telling[-1:] if len(drawing.lent(figure)) == 1 else telling))
    if names == list(QUANTITIES):
        drawing.set_height(figure, figure.get_figwidth() * 0.6 + 0.35)
        # Each row has a grid of its own, so that long labels in one do not squeeze the other.
        rows = figure.add_gridspec(2, 1, height_ratios=[1, 1.35])
        upper = rows[0].subgridspec(1, 3)
        lower = rows[1].subgridspec(1, 2)
        places = [upper[0], upper[1], upper[2], lower[0], lower[1]]
        axes = drawing.lettered(figure, [figure.add_subplot(place) for place in places])
    else:
        axes = drawing.grid(figure, len(names), 0.72)
    for name, ax in zip(names, axes, strict=True):
        panels[name](ax)
    drawing.title(figure, table)
    handles = [Line2D([], [], **_style(run)) for run in runs]
    label = "Drive $F$, not to scale" if stretch else "Drive $F$"
    drive = [Line2D([], [], color="0.75", label=label)] * ("S" in names)
    drawing.legend(figure, handles + drive + marks.key(figure))


def _runs(table: pd.DataFrame, plotting: Plotting) -> list[_Run]:
    varied = labels.varied(table)
    found: dict[tuple[str, str], pd.DataFrame] = {}
    for _, rows in table.groupby(["model", *varied], sort=False):
        first = rows.iloc[0]
        is_limit = first.model.startswith(_SAME_AT_EVERY_N)
        names = [name for name in varied if name != "N" or not is_limit]
        found.setdefault((first.model, labels.parameters(first, names, table)), rows)
    places = list(dict.fromkeys(place for _, place in found if place))
    colors = dict(zip(places, drawing.family(len(places)), strict=True))
    runs = []
    for (model, place), rows in found.items():
        look = marks.look(plotting, model)
        if place:
            named = table.model.nunique() > 1
            look |= {"color": colors[place], "label": f"{look['label']}, " * named + place}
        runs.append(_Run(rows, look))
    return runs


def _style(run: _Run) -> dict[str, Any]:
    """Return the style of a run: a line if solved, and a thinner one with markers if simulated."""
    look = dict(run.look)
    if run.status not in marks.TRUSTED:
        return look | {
            "linestyle": "none",
            "marker": "x",
            "label": f"{look['label']} ({run.status})",
        }
    if run.rows["dt"].isna().all():
        return look | {"marker": "none", "linewidth": 1.3, "zorder": 3}
    hollow = {"markerfacecolor": "white"} if run.status == "imprecise" else {}
    return look | {"linestyle": "solid", "linewidth": 0.6, "markersize": 3, **hollow}


def _curve(ax: Axes, run: _Run, x: np.ndarray, y: np.ndarray, error: np.ndarray) -> None:
    """Draw a curve with its error band and marks. Set the scales of both axes first."""
    logarithmic = ax.get_xscale() == "log"
    kept = (x > 0 if logarithmic else True) & (y > 0 if ax.get_yscale() == "log" else y == y)
    x, y, error, color = x[kept], y[kept], error[kept], run.look["color"]
    if not x.size:
        return None
    along = np.log(x) if logarithmic else x
    chosen = np.unique(np.searchsorted(along, np.linspace(along[0], along[-1], _SYMBOLS)[:-1]))
    if run.status not in marks.TRUSTED:
        return marks.mark(ax, "untrusted", x[chosen], y[chosen], color=color)
    ax.plot(x, y, **_style(run), markevery=list(chosen))
    band = ax.fill_between(x, y - error, y + error, color=color, alpha=0.2, linewidth=0)
    band.set_in_layout(False)
    if run.status == "imprecise":
        hollow = run.look["marker"] if run.look["marker"] in Line2D.filled_markers else "o"
        marks.mark(ax, "imprecise", x[chosen], y[chosen], color=color, marker=hollow)
    if np.isnan(error).any():
        marks.mark(ax, "unknown", x[-1:], y[-1:], color=color)


def _period(run: _Run) -> float:
    return 2 * np.pi / float(run.rows.Omega.iloc[0])


def _stretch(table: pd.DataFrame) -> Stretch:
    """Return the ranges of the drive and of the response, if one axis cannot show both."""
    if "S" not in table or not scales.are_apart(table.F, table.S):
        return None
    return [table.F.min(), table.F.max()], [table.S.min(), table.S.max()]


def _response(ax: Axes, runs: list[_Run], stretch: Stretch) -> None:
    for run in runs:
        t, S, error = run.read("t", "S")
        F = run.rows.F[run.rows.t.notna()]
        ax.plot(t / _period(run), np.interp(F, *stretch) if stretch else F, color="0.75", zorder=0)
        _curve(ax, run, t / _period(run), S, error)
    observed = labels.observed(runs[0].rows)
    ax.set(xlabel="$t/T$", ylabel=rf"$\langle {observed}(t) \rangle$", xlim=(0, 1))


def _harmonics(ax: Axes, runs: list[_Run]) -> None:
    ax.set(yscale="log", xlabel="Harmonic", ylabel="Amplitude", xlim=(0.4, _HARMONICS + 0.6))
    ax.xaxis.set_major_locator(MaxNLocator(_HARMONICS + 1, integer=True))
    for index, run in enumerate(runs):
        k, size, error = run.read("harmonic", "amplitude")
        shown = (k > 0) & (k <= _HARMONICS) & (size > 4 * error)  # the others are zero, or noise
        beside = k[shown] + 0.6 * ((index + 0.5) / len(runs) - 0.5)
        look = _style(run) | {"linestyle": "none", "markersize": 3}
        if look["marker"] == "none":
            look |= {"marker": "_", "markersize": 6, "markeredgewidth": 1.3}
        ax.errorbar(beside, size[shown], error[shown], elinewidth=0.7, **look)


def _coherent(ax: Axes, runs: list[_Run]) -> None:
    for run in runs:
        tau, C, error = run.read("tau", "C_coh")
        within = tau <= _period(run)
        _curve(ax, run, tau[within] / _period(run), C[within], error[within])
    ax.set(xlabel=r"$\tau/T$", ylabel=r"$C_\mathrm{coh}(\tau)$", xlim=(0, 1))


def _incoherent(ax: Axes, runs: list[_Run], by_N: bool) -> None:
    curves = [run.read("tau", "C_incoh", run.rows.N.iloc[0] ** by_N) for run in runs]
    decays = [(tau, C, error) for tau, C, error in curves if tau.size > 1]
    # The axis runs from where the first curve begins to fall to where all have decayed.
    begun = [tau[0.95 * C[0] > C].min(initial=tau[-1]) for tau, C, _ in decays]
    ended = [
        tau[np.abs(C) > 0.02 * C[0] + 4 * np.nan_to_num(error)].max(initial=tau[1])
        for tau, C, error in decays
    ]
    low, high = (min(begun) / 1.5, 4 * max(*ended, *begun)) if begun else (1, 10)
    ax.set(xscale="log", xlim=(low, high), xlabel=r"$\tau$")
    ax.set_ylabel("$" + r"N\," * by_N + r"C_\mathrm{incoh}(\tau)$")
    ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
    for run, (tau, C, error) in zip(runs, curves, strict=True):
        within = (tau > low / 2) & (tau < 1.1 * high)
        _curve(ax, run, tau[within], C[within], error[within])


def _spectrum(ax: Axes, runs: list[_Run], by_N: bool, drives: Any) -> None:
    ax.set(xscale="log", yscale="log", xlabel=r"$\omega$")
    ax.set_ylabel("$" + r"N\," * by_N + r"P(\omega)$")
    earlier = len(ax.lines)  # A user's axes may hold other lines.
    for run in runs:
        _curve(ax, run, *run.read("omega", "P", run.rows.N.iloc[0] ** by_N))
    drawn = [np.asarray(line.get_xydata()) for line in ax.lines[earlier:]]
    if drawn:  # A band that reaches 0 must not stretch the axis.
        omega, P = np.concatenate(drawn).T
        # Every curve is flat at low frequencies, so the axis starts shortly before the first bend.
        bends = [xy[np.abs(xy[:, 1] / xy[0, 1] - 1) > 0.1, 0].min(initial=np.inf) for xy in drawn]
        low = max(omega.min(), min([min(bends) / 5, omega.max() / 100, *np.divide(drives, 4)]))
        ax.set(xlim=(low, omega.max()), ylim=(P.min() / 1.5, 2 * P.max()))
    for Omega in drives:
        ax.axvline(Omega, color="0.7", linewidth=0.6, zorder=0)
    if len(drives) == 1:
        beside: Any = {"xytext": (2, 0), "textcoords": "offset points", "color": "0.3"}
        ax.annotate(r"$\Omega$", (drives[0], 0.06), xycoords=("data", "axes fraction"), **beside)
