"""A mean against a parameter, beside the densities of the times at some of its values."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, scales

# The colours of the densities in one panel, which differ from those of the means. More than four
# densities would hide one another.
_SHADES = "#2A0A78", "#A62098", "#E8703A", "#8A8A8A"
_NOISY = 0.07  # the relative error of a density's peak above which bins are merged
_PERIODS = 5  # This many periods of the drive show enough of a density's peaks.
_MOST_PANELS = 5  # the most panels that show densities
_SHOWN = 0.99  # the share of each density that is shown: the far tail would squeeze its peaks
_LONGEST_LABEL = 40  # characters, which fill the height of one panel of two
_MARKERS = "os^Dv"
OF = {"S": "Collective variable", "units": "Single units"}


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
        self.by = ["model", *(name for name in ("of", "start") if name in table), *self.other]
        self.table, self.plotting = table, plotting
        self.rows = [rows for _, rows in table.groupby(self.by, sort=False, dropna=False)]

    def name(self, rows: pd.DataFrame) -> str:
        """Return a label that says what sets this curve apart from the others."""
        row, differ = rows.iloc[0], [name for name in self.by if self.table[name].nunique() > 1]
        words = [marks.look(self.plotting, row.model)["label"]] * ("model" in differ or not differ)
        words += [OF[row.of]] if "of" in differ else []
        words += [labels.start(row.start, self.table)] if "start" in differ else []
        return ",  ".join(filter(None, [*words, labels.parameters(row, self.other, self.table)]))

    def look(self, index: int) -> dict[str, Any]:
        rows = self.rows[index]
        look = marks.look(self.plotting, rows.model.iloc[0]) | {"label": self.name(rows)}
        if len(self.rows) > self.table.model.nunique():
            look["color"] = drawing.family(len(self.rows))[index]
            look["marker"] = _MARKERS[index % len(_MARKERS)]
        return look

    def draw(self, ax: Axes, quantity: str, by_N: bool = False, x: str = "D") -> list[Line2D]:
        """Return the legend entries, after drawing the quantity, or N times it.

        `x` is the axis only if no parameter of these curves varies.
        """
        x = self.x or x
        handles = []
        scales.log_if_wide(ax, "x", self.table[x], 20)
        for index, rows in enumerate(self.rows):
            rows = rows.drop_duplicates(x).sort_values(x)
            value, error = rows[quantity], marks.combined_error(rows, quantity)
            value, error = (part * rows.N**by_N for part in (value, error))
            handles.append(marks.series(ax, rows[x], value, error, rows.status, self.look(index)))
        ax.set_xlabel(labels.axis(x))
        return handles

    def with_densities(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows of the points that have a density. One bin that was kept is none."""
        bins = rows.groupby(self.x or "D").density.transform("count")
        return rows[(bins > 1) & rows.density.notna()]

    def some_points(self, rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
        """Return the names and the rows of as many points of a curve as one panel can show."""
        x = self.x or "D"
        chosen = spread([own for _, own in rows.groupby(x)], len(_SHADES))
        return [(labels.parameters(own.iloc[0], [x], rows), own) for own in chosen]


def draw(
    figure: Figure,
    curves: Curves,
    quantities: Sequence[str],
    words: Mapping[str, str],
    in_periods: bool,
) -> tuple[list[Axes], list[Line2D]]:
    """Return the panels of the quantities and their legend entries, after drawing all panels.

    If no parameter varies, or the one quantity is `density`, only the densities are drawn. `words`
    holds the axis labels of the quantities and of t.
    """
    binned = [rows for rows in map(curves.with_densities, curves.rows) if len(rows)]
    if "density" in quantities and not binned:
        raise GcbsError("no point of the table has a density. Choose other quantities.")
    quantities = [name for name in quantities if name != "density"]
    if not curves.x and binned:
        (ax,) = drawing.grid(figure, 1, 0.66)
        named = [(_stated(curves.name(r), r.iloc[0], quantities), r) for r in curves.rows]
        _densities(ax, named, words["t"], in_periods)
        return [], []
    binned = spread(binned, _MOST_PANELS + 1 - len(quantities))
    axes = drawing.grid(figure, len(quantities) + len(binned), 0.75)
    means, others = axes[: len(quantities)], axes[len(quantities) :]
    handles = []
    for ax, quantity in zip(means, quantities, strict=True):
        scales.log_if_wide(ax, "y", curves.table[quantity], 20)
        handles = curves.draw(ax, quantity)
        ax.set_ylabel(words[quantity])
    for panel, rows in zip(others, binned, strict=True):
        _densities(panel, curves.some_points(rows), words["t"], in_periods)
        panel.set_title(curves.name(rows) if len(curves.rows) > 1 else "", pad=3)
    return means, handles


def spread(items: list[pd.DataFrame], most: int) -> list[pd.DataFrame]:
    """Return up to `most` of the items, evenly spaced, with the first and the last."""
    chosen = np.linspace(0, len(items) - 1, min(len(items), most))
    return [items[index] for index in chosen.round().astype(int)]


def shades(ax: Axes, count: int) -> list[Any]:
    """Return colours for `count` densities, other than those that the panel holds already."""
    taken = {to_hex(line.get_color()) for line in ax.lines}
    free = [color for color in _SHADES if color.lower() not in taken]
    if count <= len(free):
        return free[:count]
    family = drawing.family(count + len(taken))
    return [color for color in family if to_hex(color) not in taken][:count]


def phrase(first: str, second: str) -> str:
    """Return an axis label of two parts, in two lines if it would be higher than a panel."""
    printed = re.sub(r"\\times|[${}^]", "", first + second)
    return first + ("\n" if len(printed) > _LONGEST_LABEL else " ") + second


def _stated(name: str, row: pd.Series, quantities: Sequence[str]) -> str:
    """Return a curve's name, with the values that no panel shows."""
    values = []
    for quantity in quantities:
        error = math.hypot(row[f"{quantity}_err"], row[f"{quantity}_step_err"])
        value = labels.number(row[quantity], digits=4)
        doubt = "" if row.status == "ok" else f" ({row.status})"
        values.append(f"{quantity} {value} ± {labels.number(error, digits=2)}{doubt}")
    return f"{name}:  " + ",  ".join(values) if values else name


def _densities(
    ax: Axes, named: Sequence[tuple[str, pd.DataFrame]], words: str, in_periods: bool
) -> None:
    """Draw each density as a line through its bins, with a band of one standard error."""
    spans = []
    for (name, rows), color in zip(named, shades(ax, len(named)), strict=True):
        unit = 2 * math.pi / rows.Omega.iloc[0] if in_periods else 1
        t, density = rows.t.to_numpy() / unit, rows.density.to_numpy() * unit
        error = marks.combined_error(rows, "density").to_numpy() * unit
        if not in_periods:  # Under a drive, merging could blur the peaks.
            t, density, error = _merged(t, density, error)
        trusted = rows.status.iloc[0] in marks.TRUSTED
        label = name if trusted or name.endswith(")") else f"{name} ({rows.status.iloc[0]})"
        ax.plot(t, density, color=color, linestyle="solid" if trusted else "dotted", label=label)
        ax.fill_between(t, density - error, density + error, color=color, alpha=0.25, linewidth=0)
        if (total := density.cumsum())[-1] > 0:
            spans.append((t[0], t[min(total.searchsorted(_SHOWN * total[-1]) + 1, len(t) - 1)]))
    _frame(ax, spans or [(0, 1)], in_periods)
    ax.set(xlabel=f"{words} $t/T$" if in_periods else f"{words} $t$", ylabel="Probability density")
    ax.legend(handlelength=1.2, labelspacing=0.2)


def _merged(t: np.ndarray, density: np.ndarray, error: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return t, the density and its error, merging up to three bins if noise hides the shape."""
    noise = np.nan_to_num(error[density.argmax()] / density.max()) if density.max() > 0 else 0
    count = int(np.clip(math.ceil((noise / _NOISY) ** 2), 1, 3))
    t, density, variance = (
        values[: len(values) // count * count].reshape(-1, count).mean(axis=1)
        for values in (t, density, error**2 / count)
    )
    return t, density, np.sqrt(variance)


def _frame(ax: Axes, spans: Sequence[tuple[float, float]], in_periods: bool) -> None:
    """Set the limits and scales for densities that lie within these spans of time."""
    first, ends, top = min(spans)[0], [end for _, end in spans], ax.get_ylim()[1]
    last = min(max(ends), max(_PERIODS, 2 * min(ends))) if in_periods else max(ends)
    if not in_periods and scales.wide(ends, 20):
        ax.set_yscale("log", nonpositive="mask")
        ax.set(xscale="log", xlim=(first, last), ylim=(0.01 / last, 2 * top))
        return
    ax.set(xlim=(first if first > last / 4 else 0, last), ylim=(0, 1.08 * top))
    for half in np.arange(0.5, last) if in_periods and last < 4 * _PERIODS else []:
        ax.axvline(half, color="0.85", linewidth=0.6, zorder=0)
