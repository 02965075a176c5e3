"""A sweep as curves against one parameter, by default the paper's four panels, or as a map."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.outputs import drawing, labels, marks
from gcbs.outputs.sweep import heat_map
from gcbs.outputs.sweep.quantities import USUAL, extent, log_from, readings


def recognizes(table: pd.DataFrame) -> bool:
    return {"model", "status", "R_in", *USUAL} <= set(table)


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    y: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    x, other = _axes(table, x, y)
    quantities = quantities or USUAL
    for quantity in quantities:
        if quantity not in table:
            raise GcbsError(f"the table has no column {quantity}. Choose other quantities.")
    handles = []
    if y:
        heat_map.draw(figure, table, plotting, x, y, quantities)
    else:
        handles = _curves(figure, table, plotting, x, other, quantities)
    drawing.title(figure, table, without=[x])
    drawing.legend(figure, handles + marks.key(figure))


def _axes(table: pd.DataFrame, x: str | None, y: str | None) -> tuple[str, str | None]:
    """The x axis, and the other parameter that varies."""
    varied = labels.varied(table)
    if len(varied) > 2:
        raise GcbsError(f"{', '.join(varied)} all vary. Select rows in which two do.")
    systems = len(labels.stated(table)) * table.waveform.nunique()
    if systems > 1 or table.duplicated(["model", *varied]).any():
        raise GcbsError("the table mixes equations, drives or runs of a point. Select one.")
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
        read = [readings(rows, quantity) for rows in curves]
        drawing.log_if_wide(ax, "x", table[x], 10)
        drawing.log_if_wide(ax, "y", extent(pd.concat(read)), log_from(quantity, read))
        for rows, values in zip(curves, read, strict=True):
            model = rows.model.iloc[0]
            look = marks.look(plotting, model)
            look["zorder"] = 4 if model == "full" else 3 if rows["dt"].notna().any() else 2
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

    return [*handles.values()] + [
        Line2D([], [], color=color, linewidth=3, label=labels.parameters({family: at}, [family]))
        for at, color in colors.items()
        if family
    ]


def _curve(
    ax: Axes, rows: pd.DataFrame, x: str, read: pd.DataFrame, look: marks.Look
) -> list[Line2D]:
    # The infinite system never leaves its well. That is a limit of its own, and no failure.
    one_well = (rows.model == "mean_field") & rows.note.str.endswith("one well.", na=False)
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
