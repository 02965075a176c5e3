"""The rate or the intervals against a parameter, and the densities of the residence times."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks, times
from gcbs.outputs import switching

ROW = ("t",)
QUANTITIES = (*switching.QUANTITIES, "density")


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
    levels = table.low.iloc[0], table.high.iloc[0]
    low, high = (labels.number(level, levels) for level in levels)
    words = {
        "rate": times.phrase("Rate of passages", f"between {low} and {high}"),
        "t": "Residence time",
        "interval": "Mean interval",
        "interval_cv": "Variation of the intervals (CV)",
    }
    panels, handles = times.draw(figure, curves, quantities, words, driven)
    if panels and "rate" in quantities and driven and table.Omega.nunique() == 1:
        ax = next(panel for panel in panels if panel.get_ylabel() == words["rate"])
        bottom, top = ax.get_ylim()
        if bottom < (locked := table.Omega.iloc[0] / math.pi) < top:
            label = "Two passages a period"
            handles.append(ax.axhline(locked, label=label, color="0.6", ls="--", lw=0.7, zorder=0))
    drawing.title(figure, table)
    drawing.legend(figure, handles + marks.key(figure))
