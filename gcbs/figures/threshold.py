"""The static threshold in the (D, A) plane, and by the order of the closure."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks

ROW = ("quantity", "order", "D")
_EXACT: dict[str, Any] = {"color": "k", "linewidth": 1.6, "label": r"Exact, from $U^{(\infty)}$"}


def recognizes(table: pd.DataFrame) -> bool:
    return {"quantity", "order", "D", "A"} <= set(table)


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting) -> None:
    curves = table[table.quantity == "curve"]
    static = table[table.quantity == "static"]
    # The critical noise is the threshold at A = 0. A selection may hold nothing else.
    points = static if len(static) else table[table.quantity == "critical"]
    handles = []
    if len(curves) and len(points):
        plane, by_order = drawing.panels(figure, 1, 2, 0.75, width_ratios=[3, 2])[0]
    else:
        plane = by_order = drawing.grid(figure, 1, 0.66)[0]
    if len(curves):
        handles = _plane(plane, curves, static, plotting)
    if len(points):
        of_orders = _by_order(by_order, points, plotting)
        handles = handles or of_orders
    drawing.legend(figure, handles)


def _plane(
    ax: Axes, curves: pd.DataFrame, static: pd.DataFrame, plotting: Plotting
) -> list[Line2D]:
    """Return the legend entries, after drawing each order's threshold in the (D, A) plane."""
    handles = []
    for order, rows in curves.groupby("order"):
        if order == 0:
            ax.fill_between(rows.D, rows.A, color="0.92", linewidth=0)
            handles += ax.plot(rows.D, rows.A, **_EXACT)
            ax.set_xlim(0, rows.D.max() or None)
        else:
            look = marks.look(plotting, f"cumulant{order}")
            handles += ax.plot(rows.D, rows.A, **look, markevery=(order % 6, 6))
    for A in static.A.unique():
        ax.axhline(A, color="0.5", linewidth=0.6)
    if curves.A[curves.order == 0].any():
        ax.text(0.05, 0.08, "two attractors", transform=ax.transAxes)
    ax.text(0.95, 0.55, "one attractor", transform=ax.transAxes, ha="right")
    ax.set(xlabel="$D$", ylabel="Threshold amplitude $A$", ylim=(0, None))
    ax.set_title(labels.parameters(curves.iloc[0], ["theta"]), pad=3)
    return handles


def _by_order(ax: Axes, points: pd.DataFrame, plotting: Plotting) -> list[Line2D]:
    """Return the legend entries, after drawing each closure's threshold beside the exact one."""
    handles = []
    for order, D in sorted(zip(points.order, points.D, strict=True)):
        if order == 0:
            handles.append(ax.axhline(np.nan_to_num(D), **_EXACT, visible=np.isfinite(D)))
        else:
            handles += ax.plot(order, D, **marks.look(plotting, f"cumulant{order}"), markersize=6)
    if points.D.isna().all():
        drawing.empty(ax, "No threshold at this amplitude")
    orders = sorted(set(points.order) - {0})
    ax.set(xlabel="Order of the closure", ylabel="Threshold noise $D$", xticks=orders)
    if orders:
        ax.set_xlim(orders[0] - 0.5, orders[-1] + 0.5)
    ax.set_title(labels.parameters(points.iloc[0], ["theta", "A"]), pad=3)
    return handles
