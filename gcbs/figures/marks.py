"""Values with their errors and statuses. A mark means the same in every figure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from gcbs.config.plotting import Plotting

TRUSTED = ("ok", "imprecise")
Look = Mapping[str, Any]  # keywords of a Matplotlib line

_MARKS: dict[str, tuple[str, Look]] = {
    "imprecise": ("Target error not reached", {"marker": "o", "markerfacecolor": "white"}),
    "bound": ("Upper bound", {"marker": r"$\downarrow$", "markersize": 7, "mew": 0.2}),
    "unknown": ("Error unknown", {"marker": "$?$", "markersize": 6, "mew": 0.2}),
    "untrusted": ("Not to be trusted", {"marker": "x", "markersize": 5, "mew": 0.8}),
}


def look(plotting: Plotting, model: str) -> dict[str, Any]:
    style = plotting.models[model]
    label = style.label.replace("$", r"\$")  # plain text, not mathematics
    return {"color": style.color, "marker": style.marker, "linestyle": style.line, "label": label}


def combined_error(table: pd.DataFrame, quantity: str) -> pd.Series:
    """Return the sampling and step errors added in quadrature; NaN where either is unknown."""
    unknown = pd.Series(np.nan, table.index)
    # A quantity without a column for the step error has it included in its one error.
    step = table.get(f"{quantity}_step_err", 0.0)
    return np.hypot(table.get(f"{quantity}_err", unknown), step)


def mark(ax: Axes, what: str, x: Any, y: Any, **own: Any) -> None:
    """Draw the mark named `what` at each point, tagged so that `key` lists it."""
    if len(x):
        ax.plot(x, y, **{**_MARKS[what][1], "linestyle": "none", "zorder": 5, **own}, gid=what)


def key(figure: Figure) -> list[Line2D]:
    """Return legend entries for the marks that the figure holds."""
    used = {
        line.get_gid() for ax in getattr(figure, "lent", ()) or figure.axes for line in ax.lines
    }
    return [
        Line2D([], [], color="0.3", linestyle="none", label=label, **own)
        for what, (label, own) in _MARKS.items()
        if what in used
    ]


def series(ax: Axes, x: Any, y: Any, error: Any, status: Any, look: Look) -> Line2D:
    """Return the legend entry of a curve, after drawing it with error bars and marks.

    The line joins only the trusted values. Set the scale of the y axis before calling this.
    """
    x, y, error, status = map(np.asarray, (x, y, error, status))
    trusted, color = np.isin(status, TRUSTED), look["color"]
    drawable = y > 0 if ax.get_yscale() == "log" else np.isfinite(y)
    shown = trusted & drawable
    look = dict(look)
    if shown.sum() == 1:  # a line through one point would not show
        look |= {"linestyle": "none", "marker": look["marker"].replace("none", "_")}
    if look["marker"] in "_*":
        look["markersize"] = 9
    (line,) = ax.plot(x, np.where(shown, y, np.nan), **look, markevery=list(status == "ok"))

    missed = shown & (status == "imprecise")
    hollow = look["marker"] if look["marker"] in Line2D.filled_markers else "o"
    mark(ax, "imprecise", x[missed], y[missed], color=color, marker=hollow)
    unknown = shown & ~np.isfinite(error)
    beside = offset_copy(ax.transData, ax.get_figure(), 4, 5, "points")  # type: ignore[arg-type]
    mark(ax, "unknown", x[unknown], y[unknown], color=color, transform=beside)

    crossed, lost = ~trusted & drawable, x[~trusted & ~drawable]
    mark(ax, "untrusted", x[crossed], y[crossed], color=color)
    edge = ax.get_xaxis_transform()
    mark(ax, "untrusted", lost, [0.95] * len(lost), color=color, transform=edge)
    ax.update_datalim(np.column_stack([x, np.zeros(len(x))]), updatey=False)
    # A solved curve's errors are mostly thinner than its line, and would be a row of ticks.
    bars = drawable & (error > (1e-3 * abs(y) if look["marker"] == "none" else 0))
    bars &= np.isfinite(error)
    if bars.any():
        # On a log axis, Matplotlib finds the bars' extent through the view. Unless that fits the
        # values already, those as small as 1e-20 are rounded to 0.
        ax.autoscale_view()
        ax.errorbar(x[bars], y[bars], error[bars], fmt="none", ecolor=color, elinewidth=0.7)
    if shown.any() or trusted.all():
        return Line2D([], [], **look)
    return Line2D([], [], **{**look, **_MARKS["untrusted"][1], "linestyle": "none"})
