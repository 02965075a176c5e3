"""The static threshold in the (D, A) plane, and by the order of the closure."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks

ROW = ("quantity", "order", "D")


def recognizes(table: pd.DataFrame) -> bool:
    return {"quantity", "order", "D", "A"} <= set(table)


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting) -> None:
    entry = table[table.quantity == "static"].iloc[0]
    orders = sorted(set(table.order) - {0})
    plane, by_order = drawing.panels(figure, 1, 2, 0.75, width_ratios=[3, 2])[0]
    curves = table[table.quantity == "curve"]
    static = table[table.quantity == "static"].set_index("order").D

    exact = curves[curves.order == 0]
    plane.fill_between(exact.D, exact.A, color="0.92", linewidth=0)
    handles: list[Any] = plane.plot(
        exact.D, exact.A, "k", linewidth=1.6, label=r"Exact, from $U^{(\infty)}$"
    )
    by_order.axhline(static.fillna(0)[0], color="k", linewidth=1.6, visible=static.notna()[0])
    for order in orders:
        look, rows = marks.look(plotting, f"cumulant{order}"), curves[curves.order == order]
        handles += plane.plot(rows.D, rows.A, **look, markevery=(order % 6, 6))
        by_order.plot(order, static[order], **look, markersize=6)

    plane.axhline(entry["A"], color="0.5", linewidth=0.6)
    if exact.A.any():
        plane.text(0.05, 0.08, "two attractors", transform=plane.transAxes)
    if static.isna().all():
        drawing.empty(by_order, "No threshold at this amplitude")
    plane.text(0.95, 0.55, "one attractor", transform=plane.transAxes, ha="right")
    plane.set(
        xlabel="$D$", ylabel="Threshold amplitude $A$", xlim=(0, exact.D.max()), ylim=(0, None)
    )
    plane.set_title(labels.parameters(entry, ["theta"]), pad=3)
    by_order.set(xlabel="Order of the closure", ylabel="Threshold noise $D$", xticks=orders)
    by_order.set_xlim(orders[0] - 0.5, orders[-1] + 0.5)
    by_order.set_title(labels.parameters(entry, ["theta", "A"]), pad=3)
    drawing.legend(figure, handles)
