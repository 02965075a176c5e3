"""Each closure's relative error against the full system, by its order."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.outputs import drawing
from gcbs.outputs.drawing import Recipe

_PRINTED = {"gaussian": 2, "third": 3}
_MARKERS = "osD^v<>"


def build(recipe: Recipe) -> None:
    drawing.render(recipe, draw)


def draw(figure: Figure, table: pd.DataFrame, recipe: Recipe) -> None:
    entry = recipe["entry"]
    columns = len(entry["D"])
    axes = drawing.panels(figure, 2, columns, 0.3 * columns, sharex=True)
    handles = []
    for index, N in enumerate(entry["N"]):
        look: Any = {"color": drawing.FAMILY[1:][index % 6], "marker": _MARKERS[index % 7]}
        handles.append(Line2D([], [], **look, label=f"$N$ = {N}"))
        shift = 0.45 * ((index + 0.5) / len(entry["N"]) - 0.5)
        for column, D in zip(axes.T, entry["D"], strict=True):
            rows = table[(table["N"] == N) & (table["D"] == D)].set_index("model")
            for ax, quantity in zip(column, ("Q_u", "Q_l"), strict=True):
                _errors(ax, rows, quantity, entry["orders"], shift, look)
            column[0].set_title(f"$D$ = {D:g}", pad=3)
            column[1].set(xlabel="Order of the closure", xticks=sorted({2, 3, *entry["orders"]}))
    for ax in axes.flat:
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=0)
        ax.margins(y=0.12)
    axes[0, 0].set_ylabel("Error of $Q_u$ (%)")
    axes[1, 0].set_ylabel("Error of $Q_l$ (%)")
    key: Any = {"color": "0.4", "linestyle": "none"}
    handles += [
        Line2D([], [], **key, marker="o", markerfacecolor="white", label="As the paper prints it"),
        Line2D([], [], **key, marker="x", label="Diverged or unresolved"),
    ]
    fixed = drawing.parameters(table.iloc[0], ["theta", "A", "Omega"])
    figure.suptitle(f"{fixed},  {entry['waveform']} drive")
    drawing.legend(figure, handles)


def _errors(
    ax: Axes, rows: pd.DataFrame, quantity: str, orders: list[int], shift: float, look: Any
) -> None:
    value = rows[quantity].where(rows.status.isin(["ok", "imprecise"]))
    ratio, relative = value / value["full"], drawing.combined_error(rows, quantity) / value
    error = ratio.abs() * np.hypot(relative, relative["full"])
    generic = {f"cumulant{order}": order for order in orders}
    hollow: Any = {"mfc": "white", "linestyle": "none"}
    for models, own in ((generic, {}), (_PRINTED, hollow)):
        names, x = list(models), np.array(list(models.values())) + shift
        ax.errorbar(x, 100 * (ratio[names] - 1), 100 * error[names], **look, **own, elinewidth=0.7)
        lost = x[ratio[names].isna()]
        top = ax.get_xaxis_transform()
        ax.plot(lost, [0.95] * len(lost), "x", color=look["color"], markersize=5, transform=top)
