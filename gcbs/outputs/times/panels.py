"""A mean against a parameter, beside the densities of the times at some of its values."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.outputs import drawing, labels, marks

_MOST_DENSITIES = 4  # in a panel; more would hide one another
_MOST_PANELS = 5  # of densities
_SHOWN = 0.99  # of each density: the far tail would squeeze its peaks
_MARKERS = "os^Dv"
OF = {"S": "$S$", "units": "Units"}


class Curves:
    """A table as curves against x: one for each model, observed variable and other parameter."""

    def __init__(self, table: pd.DataFrame, plotting: Plotting, x: str | None) -> None:
        varied = labels.varied(table)
        if len(varied) > 2:
            raise GcbsError(f"{', '.join(varied)} all vary. Select rows in which two do.")
        if x and x not in varied:
            raise GcbsError(
                f"x = {x} cannot be drawn: what varies is {', '.join(varied) or 'nothing'}."
            )
        self.x = x or max(varied, key=lambda name: table[name].nunique(), default=None)
        self.other = [name for name in varied if name != self.x]
        self.by = ["model", *({"of"} & set(table)), *self.other]
        if table.duplicated([*self.by, *varied, "t"]).any():
            raise GcbsError("the table mixes equations, levels or runs of a point. Select one.")
        self.table, self.plotting = table, plotting
        self.rows = [rows for _, rows in table.groupby(self.by, sort=False)]

    def name(self, rows: pd.DataFrame) -> str:
        """What sets a curve apart from the others."""
        row, differ = rows.iloc[0], [name for name in self.by if self.table[name].nunique() > 1]
        words = [marks.look(self.plotting, row.model)["label"]] * ("model" in differ or not differ)
        words += [OF[row.of]] if "of" in differ else []
        return ",  ".join(filter(None, [*words, labels.parameters(row, self.other)]))

    def look(self, index: int) -> dict[str, Any]:
        rows = self.rows[index]
        look = marks.look(self.plotting, rows.model.iloc[0]) | {"label": self.name(rows)}
        if len(self.rows) > self.table.model.nunique():
            look["color"] = drawing.family(len(self.rows))[index]
            look["marker"] = _MARKERS[index % len(_MARKERS)]
        return look


def draw(
    figure: Figure, curves: Curves, quantity: str, words: Mapping[str, str], in_periods: bool
) -> tuple[Axes | None, list[Line2D]]:
    """Returns the panel of the mean, if a parameter varies, and its legend. `words` name axes."""
    binned = [rows for rows in curves.rows if rows.t.notna().any()]
    binned = _spread(binned, _MOST_PANELS)
    if not curves.x and binned:
        (ax,) = drawing.grid(figure, 1, 0.66)
        named = [
            (f"{curves.name(rows)}:  {_stated(rows.iloc[0], quantity)}", rows)
            for rows in curves.rows
        ]
        _densities(ax, named, words["t"], in_periods)
        return None, []
    ax, *others = drawing.grid(figure, 1 + len(binned), 0.75)
    handles = _means(ax, curves, quantity)
    ax.set_ylabel(words[quantity])
    for panel, rows in zip(others, binned, strict=True):
        points = [own for _, own in rows.dropna(subset="t").groupby(curves.x)]
        named = [
            (labels.parameters(own.iloc[0], [str(curves.x)]), own)
            for own in _spread(points, _MOST_DENSITIES)
        ]
        _densities(panel, named, words["t"], in_periods)
        panel.set_title(curves.name(rows) if len(curves.rows) > 1 else "", pad=3)
    return ax, handles


def _spread(items: list[pd.DataFrame], most: int) -> list[pd.DataFrame]:
    chosen = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[index] for index in chosen.round().astype(int)]


def _stated(row: pd.Series, quantity: str) -> str:
    error = math.hypot(row[f"{quantity}_err"], row[f"{quantity}_step_err"])
    doubt = "" if row.status == "ok" else f" ({row.status})"
    return f"{quantity} {row[quantity]:.4g} ± {error:.2g}{doubt}"


def _means(ax: Axes, curves: Curves, quantity: str) -> list[Line2D]:
    x, handles = curves.x or "D", []
    drawing.log_if_wide(ax, "x", curves.table[x], 20)
    drawing.log_if_wide(ax, "y", curves.table[quantity], 20)
    for index, rows in enumerate(curves.rows):
        rows = rows.drop_duplicates(x).sort_values(x)
        error = marks.combined_error(rows, quantity)
        look = curves.look(index)
        handles.append(marks.series(ax, rows[x], rows[quantity], error, rows.status, look))
    ax.set_xlabel(labels.axis(x))
    return handles


def _densities(
    ax: Axes, named: Sequence[tuple[str, pd.DataFrame]], words: str, in_periods: bool
) -> None:
    """Lines through the bins, with bands of one standard error."""
    spans = []
    for (name, rows), color in zip(named, drawing.family(len(named)), strict=True):
        unit = 2 * math.pi / rows.Omega.iloc[0] if in_periods else 1
        t, density = rows.t.to_numpy() / unit, rows.density.to_numpy() * unit
        error = marks.combined_error(rows, "density").to_numpy() * unit
        trusted = rows.status.iloc[0] in marks.TRUSTED
        label = name if trusted or name.endswith(")") else f"{name} ({rows.status.iloc[0]})"
        ax.plot(t, density, color=color, linestyle="solid" if trusted else "dotted", label=label)
        ax.fill_between(t, density - error, density + error, color=color, alpha=0.25, linewidth=0)
        if (total := density.cumsum())[-1] > 0:
            spans.append((t[0], t[min(total.searchsorted(_SHOWN * total[-1]) + 1, len(t) - 1)]))
    first, last = min(spans)[0] if spans else 0, max((end for _, end in spans), default=1)
    ax.set_xlim(first if first > last / 4 else 0, last)
    ax.set_ylim(0, 1.08 * ax.get_ylim()[1])
    if drawing.wide([end for _, end in spans], 20):
        ax.set(xscale="log", yscale="log", xlim=(first, last))
        ax.autoscale(axis="y")
    elif in_periods and last < 20:
        for half in np.arange(0.5, last):
            ax.axvline(half, color="0.85", linewidth=0.6, zorder=0)
    ax.set(xlabel=f"{words} $t/T$" if in_periods else f"{words} $t$", ylabel="Probability density")
    ax.legend(handlelength=1.2, labelspacing=0.2)
