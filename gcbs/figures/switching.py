"""The rate or the intervals against a parameter, and the densities of the residence times."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks, times

ROW = ("t",)


def recognizes(table: pd.DataFrame) -> bool:
    return {"model", "status", "rate", "low", "high", "t", "density"} <= set(table)


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    curves, quantities = times.Curves(table, plotting, x), quantities or ["rate"]
    driven = "F" in labels.stated(table)[0].names and bool((table.A > 0).any())
    levels = f"{table.low.iloc[0]:g} and {table.high.iloc[0]:g}".replace("-", "−")
    words = {"rate": f"Rate of passages between {levels}", "t": "Residence time"}
    words |= {
        "interval": "Mean interval",
        "interval_cv": "Variation of the intervals (CV)",
    }
    panels, handles = times.draw(figure, curves, quantities, words, driven)
    if panels and "rate" in quantities and driven and table.Omega.nunique() == 1:
        ax = panels[quantities.index("rate")]
        low, high = ax.get_ylim()
        if low < (locked := table.Omega.iloc[0] / math.pi) < high:
            label = "Two passages a period"
            handles.append(ax.axhline(locked, label=label, color="0.6", ls="--", lw=0.7, zorder=0))
    drawing.title(figure, table)
    drawing.legend(figure, handles + marks.key(figure))
