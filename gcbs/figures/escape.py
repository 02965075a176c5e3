"""The mean escape time against a parameter, and the densities of the times."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks, times

# The marker of outside data is wider than a simulated point, so both show where they agree.
_DATUM: dict[str, Any] = {"marker": "D", "markersize": 6.5, "mfc": "none", "linestyle": "none"}
ROW = ("of", "t")
QUANTITIES = ("time", "density")


def recognizes(table: pd.DataFrame) -> bool:
    return {"model", "status", "time", "start", "threshold", "of", "t", "density"} <= set(table)


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    data: Mapping[str, Any] | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    curves = times.Curves(table, plotting, x)
    start = table.start.iloc[0]
    is_level = not isinstance(start, str) and labels.observed(table) == "S"  # Else it is a state.
    way = f"from {labels.number(start)} " if is_level else ""
    way += f"to {labels.number(table.threshold.iloc[0])}"
    whose = " of units" if set(table.of) == {"units"} else ""
    words = {"time": times.phrase(f"Mean time{whose}", way), "t": f"Escape time{whose}"}
    panels, handles = times.draw(figure, curves, quantities or ["time"], words, in_periods=False)
    if panels and data:
        beside = _beside(panels[0], curves, data)
        handles += [beside] if data.get("label") else []
    drawing.title(figure, table)
    drawing.legend(figure, handles + marks.key(figure))


def _beside(ax: Axes, curves: times.Curves, data: Mapping[str, Any]) -> Line2D:
    """Return the legend entry of the outside data, after drawing their points.

    A point takes the colour of its curve if only one curve can be meant, and is grey otherwise.
    """
    for datum in data["points"]:
        own = [k for k, rows in enumerate(curves.rows) if rows.of.iloc[0] == datum.get("of", "S")]
        color = curves.look(own[0])["color"] if len(own) == 1 else "0.4"
        error = datum.get("time_err") or math.nan
        ax.errorbar(datum["x"], datum["time"], error, color=color, elinewidth=0.7, **_DATUM)
    return Line2D([], [], color="0.3", label=data.get("label", "").replace("$", r"\$"), **_DATUM)
