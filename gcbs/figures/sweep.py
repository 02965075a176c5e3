"""A sweep as curves against one parameter, by default the paper's four panels, or as a map."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, scales
from gcbs.models.registry import MODELS
from gcbs.outputs import sweep

_USUAL = ("Q_u", "Q_l", "R_out", "G")
# A quantity gets a log axis once its largest value is this many times its smallest.
_LOG_FROM = {"Q_u": 100, "phase_lag": np.inf}
_USUALLY_LOG_FROM = 30
_HALO = [withStroke(linewidth=2, foreground="white")]  # keeps a mark legible on any colour
ROW = ()
QUANTITIES = sweep.QUANTITIES


def recognizes(table: pd.DataFrame) -> bool:
    return {"model", "status", "Q_u", "G"} <= set(table)


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    y: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    x, other = _axes(table, x, y)
    quantities = quantities or [name for name in _USUAL if name in table]
    handles = []
    if y:
        _map(figure, table, plotting, x, y, quantities)
    else:
        handles = _curves(figure, table, plotting, x, other, quantities)
    drawing.title(figure, table, without=[x])
    drawing.legend(figure, handles + marks.key(figure))


def _axes(table: pd.DataFrame, x: str | None, y: str | None) -> tuple[str, str | None]:
    """Return the parameter on the x axis, and the other one that varies, if any."""
    varied = labels.varied(table)
    if len(varied) > 2:
        raise GcbsError(f"{', '.join(varied)} all vary. Select rows in which two do.")
    free = [name for name in varied if name != y]
    x = x or max(free, key=lambda name: table[name].nunique(), default="D")
    if x not in (varied or labels.axes(table)) or (y and (y == x or y not in varied)):
        named = f"x = {x}" + (f" and y = {y}" if y else "")
        raise GcbsError(
            f"{named} cannot be drawn: what varies is {', '.join(varied) or 'nothing'}."
        )
    return x, next((name for name in varied if name != x), None)


def _curves(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str,
    family: str | None,
    quantities: Sequence[str],
) -> list[Line2D]:
    members = sorted(table[family].unique()) if family else []
    colors = dict(zip(members, drawing.family(len(members)), strict=True))
    by = ["model", *filter(None, [family])]
    curves = [rows.sort_values(x) for _, rows in table.groupby(by, sort=False)]

    handles: dict[str, Line2D] = {}
    axes = drawing.grid(figure, len(quantities), 0.66)
    for ax, quantity in zip(axes, quantities, strict=True):
        read = [_readings(rows, quantity) for rows in curves]
        scales.log_if_wide(ax, "x", table[x], 10)
        scales.log_if_wide(ax, "y", _extent(pd.concat(read)), _log_from(quantity, read))
        for rows, values in zip(curves, read, strict=True):
            model = rows.model.iloc[0]
            look = marks.look(plotting, model)
            look["zorder"] = 4 if model == "full" else 2 if MODELS[model].exact else 3
            if family:
                look["color"] = colors[rows[family].iloc[0]]
            for handle in _curve(ax, rows, x, values, look):
                if family:
                    handle.set_color("0.4")
                # A cross stands for a model only if none of its curves has a trusted row.
                if handle.get_marker() != "x" or handle.get_label() not in handles:
                    handles[str(handle.get_label())] = handle
        if all(values[["value", "bound"]].isna().all(axis=None) for values in read):
            drawing.empty(ax, "No row has a value")
        if quantity == "G" and ax.get_ylim()[0] < 1 < ax.get_ylim()[1]:
            ax.axhline(1, color="0.7", linewidth=0.6, zorder=0)
        ax.set(xlabel=labels.axis(x), ylabel=labels.axis(quantity))

    legend = list(handles.values())
    for at, color in colors.items():
        label = labels.parameters({str(family): at}, [str(family)], table)
        legend.append(Line2D([], [], color=color, linewidth=3, label=label))
    return legend


def _curve(
    ax: Axes, rows: pd.DataFrame, x: str, read: pd.DataFrame, look: marks.Look
) -> list[Line2D]:
    # The infinite system never leaves its well. Its value there is a valid limit, so it is drawn as
    # a dotted line and not as a failure.
    flags = rows.get("one_well", pd.Series(False, rows.index))
    is_parameter = "one_well" in labels.axes(rows)  # A user's parameter keeps that column.
    one_well = flags.isin([True]) & (not is_parameter)
    handles = []
    if one_well.any():
        limit = {**look, "linestyle": "dotted", "label": f"{look['label']}, in one well"}
        value = read.value.where(one_well)
        handles.append(marks.series(ax, rows[x], value, read.error, ["ok"] * len(rows), limit))
    if not one_well.all():
        value, status = read.value.mask(one_well), read.status.mask(one_well, "ok")
        handles.append(marks.series(ax, rows[x], value, read.error, status, look))
    bounded = read.bound.notna() & read.status.isin(marks.TRUSTED)
    marks.mark(ax, "bound", rows[x][bounded], read.bound[bounded], color=look["color"])
    return handles


def _map(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str,
    y: str,
    quantities: Sequence[str],
) -> None:
    """Draw a panel for each quantity and model."""
    models = table.model.unique()
    axes = drawing.grid(figure, len(quantities) * len(models), 0.72)
    xs, ys = (np.unique(table[name]) for name in (x, y))
    for ax, (quantity, model) in zip(axes, itertools.product(quantities, models), strict=True):
        read = _readings(table, quantity)
        trusted = read.status.isin(marks.TRUSTED)
        # An untrusted value gets no colour, and does not affect the scale that the models share.
        value = read.value.where(trusted)
        lines = table.groupby(["model", y]).groups.values()
        span = _log_from(quantity, [read.loc[table[x][at].sort_values().index] for at in lines])
        limits = (value.min(), value.max()) if value.notna().any() else (0, 1)
        norm = (LogNorm if scales.wide(value, span) else Normalize)(*limits)

        scales.log_if_wide(ax, "x", xs, 10)
        scales.log_if_wide(ax, "y", ys, 10)
        own = table.model == model
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[ys.searchsorted(table[y][own]), xs.searchsorted(table[x][own])] = value[own]
        edges = _edges(xs, ax.get_xscale()), _edges(ys, ax.get_yscale())
        mesh = ax.pcolormesh(*edges, cells, norm=norm, cmap="viridis", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=labels.axis(quantity), pad=0.02)

        marked = {
            "untrusted": ~trusted,
            "imprecise": value.notna() & (read.status == "imprecise"),
            "unknown": value.notna() & ~np.isfinite(read.error),
            "bound": trusted & read.bound.notna(),
        }
        for what, where in marked.items():
            rows = table[own & where]
            marks.mark(ax, what, rows[x], rows[y], color="black", path_effects=_HALO)
        ax.set(xlabel=labels.axis(x), ylabel=labels.axis(y), facecolor="0.9")
        ax.set_title(marks.look(plotting, model)["label"], pad=3)
        ax.tick_params(which="both", direction="out", top=False, right=False)


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """Return the edges of the cells, halfway between the values on the scale of the axis."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2


def _readings(table: pd.DataFrame, quantity: str) -> pd.DataFrame:
    """Return each row's `value`, `error`, `bound` and `status`. A row with a bound has no value."""
    error = marks.combined_error(table, quantity.removeprefix("N_"))
    table = table.reindex(columns=table.columns.union(["Q_l", "R_in"]))  # which N = ∞ lacks
    signal = table.get("Q_u_bound", pd.Series(np.nan, table.index))
    Q_l = table.Q_l.where(table.Q_l > 0)
    bounds = {"Q_u": signal, "R_out": signal / Q_l}
    bounds["G"] = bounds["R_out"] / table.R_in.where(table.R_in > 0)
    of_signal = quantity in (*bounds, "phase_lag")
    return pd.DataFrame(
        {
            "value": table[quantity].mask(signal.notna() & of_signal),
            "error": error * table.N if quantity == "N_Q_l" else error,
            "bound": bounds.get(quantity, np.nan),
            "status": table.status,
        }
    )


def _log_from(quantity: str, curves: Sequence[pd.DataFrame]) -> float:
    """Return the ratio of the largest to the smallest value from which to use a log axis.

    Resonance curves of similar heights never get one, since it would flatten their peaks.
    """
    trusted = [curve.value[curve.status.isin(marks.TRUSTED)].dropna() for curve in curves]
    trusted = [values for values in trusted if len(values)]
    # A factor of 1.2 exceeds the scatter of a plateau at the loosest usual target error.
    peaked = any(v.max() > 1.2 * max(v.iloc[0], v.iloc[-1]) for v in trusted)
    alike = not scales.wide([values.max() for values in trusted], 10)
    if quantity in ("Q_u", "R_out", "G") and peaked and alike:
        return np.inf
    return _LOG_FROM.get(quantity, _USUALLY_LOG_FROM)


def _extent(read: pd.DataFrame) -> pd.Series:
    """Return the values that decide between a linear and a log axis.

    Untrusted values that a log axis cannot show are left out. They get a mark at the edge instead.
    """
    needed = read.status.isin(marks.TRUSTED) | (read.value > 0)
    return pd.concat([read.value[needed], read.bound[read.bound == 0]])
