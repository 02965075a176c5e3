"""The paper's four panels: Q_u, Q_l, R_out and G against one parameter."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.outputs import drawing
from gcbs.outputs.drawing import Recipe

_AXES = ("N", "D", "theta", "A", "Omega")
_QUANTITIES = ("Q_u", "Q_l", "R_out", "G")
_CROSS: Any = {"marker": "x", "markersize": 5, "markeredgewidth": 0.8, "linestyle": "none"}


def build(recipe: Recipe) -> None:
    drawing.render(recipe, draw)


def draw(figure: Figure, table: pd.DataFrame, recipe: Recipe) -> None:
    entry, styles = recipe["entry"], recipe["plotting"]["models"]
    varied = [axis for axis in _AXES if len(entry[axis]) > 1]
    x = entry["x"] or (varied or ["D"])[0]
    family = next((axis for axis in varied if axis != x), None)
    members = entry[family] if family else [None]
    colors = drawing.FAMILY
    if len(members) > len(colors):
        colors = list(mpl.colormaps["viridis"](np.linspace(0, 0.9, len(members))))

    axes = drawing.panels(figure, 2, 2, 0.66, sharex=True)
    drawing.log_if_wide(axes[0, 0], "x", table[x], 10)
    trusted = table[table.status.isin(["ok", "imprecise"])]
    for ax, quantity in zip(axes.flat, _QUANTITIES, strict=True):
        # A weak response can be estimated as negative: a log axis cannot show it, but may stay.
        significant = trusted[trusted[quantity] > trusted[f"{quantity}_err"]]
        spanning = table[table[quantity] > 0] if len(significant) == len(trusted) > 0 else table
        drawing.log_if_wide(ax, "y", spanning[quantity], 100 if quantity == "Q_u" else 30)
        for model in entry["models"]:
            for member, color in zip(members, colors, strict=False):
                rows = table[(table.model == model) & (table[family] == member if family else True)]
                _curve(ax, rows, x, quantity, styles[model] | ({"color": color} if family else {}))
        ax.set_ylabel(f"${drawing.SYMBOLS[quantity]}$")
    if trusted.G.min() < 1 < trusted.G.max():
        axes[1, 1].axhline(1, color="0.7", linewidth=0.6, zorder=0)
    for ax in axes[-1]:
        ax.set_xlabel(f"${drawing.SYMBOLS[x]}$")

    fixed = [axis for axis in _AXES if axis not in (x, family)]
    figure.suptitle(f"{drawing.parameters(table.iloc[0], fixed)},  {entry['waveform']} drive")
    handles = []
    for model in entry["models"]:
        style = styles[model] | ({"color": "0.4"} if family else {})
        shown = trusted[trusted.model == model]
        look = _look(style, shown, x) if len(shown) else {"color": style["color"], **_CROSS}
        handles.append(Line2D([], [], label=drawing.label(style), **look))
    if family:
        for member, color in zip(members, colors, strict=False):
            name = drawing.parameters({family: member}, [family])
            handles.append(Line2D([], [], color=color, linewidth=3, label=name))
    drawing.legend(figure, handles + _status_handles(table))


def _look(style: dict[str, Any], rows: pd.DataFrame, x: str) -> dict[str, Any]:
    alone = rows[x].nunique() == 1  # a line through one point would not show
    marker = "_" if alone and style["marker"] == "none" else style["marker"]
    look = {
        "color": style["color"],
        "marker": marker,
        "linestyle": "none" if alone else style["line"],
    }
    return look | ({"markersize": 9} if marker in "_*" else {})


def _curve(ax: Axes, rows: pd.DataFrame, x: str, quantity: str, style: dict[str, Any]) -> None:
    look = _look(style, rows, x)
    y, color = rows[quantity], style["color"]
    trusted = rows.status.isin(["ok", "imprecise"])
    sampled = rows.dt.notna().any()
    layer = 4 if (rows.model == "full").any() else 3 if sampled else 2
    ok, imprecise = rows.status == "ok", rows.status == "imprecise"

    ax.plot(rows[x], y.where(trusted), **look, markevery=list(ok), zorder=layer)
    hollow = look | {"linestyle": "none", "marker": look["marker"].replace("none", "o")}
    ax.plot(rows[x][imprecise], y[imprecise], **hollow, markerfacecolor="white", zorder=layer)
    bars = y.notna() & (sampled | imprecise)
    errors = drawing.combined_error(rows, quantity)[bars]
    ax.errorbar(rows[x][bars], y[bars], errors, fmt="none", ecolor=color, elinewidth=0.7, zorder=2)

    drawable = y > 0 if ax.get_yscale() == "log" else y.notna()
    ax.plot(rows[x][~trusted & drawable], y[~trusted & drawable], color=color, **_CROSS, zorder=5)
    lost = rows[x][~trusted & ~drawable]
    edge = ax.get_xaxis_transform()
    ax.plot(lost, [0.95] * len(lost), color=color, **_CROSS, transform=edge, zorder=5)


def _status_handles(table: pd.DataFrame) -> list[Line2D]:
    handles = []
    if (table.status == "imprecise").any():
        hollow: Any = {"marker": "o", "markerfacecolor": "white", "linestyle": "none"}
        handles.append(Line2D([], [], color="0.4", **hollow, label="Target error not reached"))
    if untrusted := [
        status for status in ("unresolved", "diverged") if (table.status == status).any()
    ]:
        name = f"Not to be trusted ({', '.join(untrusted)})"
        handles.append(Line2D([], [], color="0.4", **_CROSS, label=name))
    return handles
