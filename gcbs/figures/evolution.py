"""The mean and the variance against time, with some densities; or their last values on an axis."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, scales, times

ROW = ("of", "start", "t", "density_t", "S")
QUANTITIES = ("mean", "variance", "density")
_WIDE = 30  # Variances whose largest values differ by this factor get a logarithmic axis.
_DECADES = 1e-2  # That axis reaches down to this share of the lowest curve's largest value.
_TALLEST = 6  # times the next density. The peak of a narrow start is cut off there.


def recognizes(table: pd.DataFrame) -> bool:
    return {"model", "status", "start", "until", "of", "t", "mean", "variance"} <= set(table)


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    if x:
        handles = _along_axis(figure, table, plotting, x, quantities or QUANTITIES[:2])
    else:
        handles = _in_time(figure, _Family(table, plotting), quantities)
    drawing.title(figure, table)
    drawing.legend(figure, handles + marks.key(figure))


def _symbol(table: pd.DataFrame) -> str:
    """Return the TeX of what is followed. Both kinds of curve may share a panel."""
    names = {
        "S": labels.observed(table),
        "units": labels.symbol(labels.stated(table)[0].variables[0]),
    }
    return ", ".join(names[of] for of in table.of.unique())


def _words(quantity: str, table: pd.DataFrame) -> str:
    return f"{quantity.capitalize()} of ${_symbol(table)}$"


def _along_axis(
    figure: Figure, table: pd.DataFrame, plotting: Plotting, x: str, quantities: Sequence[str]
) -> list[Line2D]:
    """Return the legend entries, after drawing the values at `until` against x."""
    if "density" in quantities:
        raise GcbsError("the densities belong to the figure against time. Leave out x.")
    # A point that has failed has one row, without a time.
    last = table[(table.t == table.until) | (table.t.isna() & table.S.isna())]
    if last.empty:
        raise GcbsError("the table has no rows at t = until. Select those too, or leave out x.")
    curves = times.Curves(last, plotting, x)
    handles = []
    for ax, quantity in zip(drawing.grid(figure, len(quantities), 0.7), quantities, strict=True):
        if quantity == "variance":
            scales.log_if_wide(ax, "y", last.variance, _WIDE)
        handles = curves.draw(ax, quantity)
        ax.set_ylabel(f"{_words(quantity, table)} at $t$ = {labels.number(last.until.iloc[0])}")
    return handles


class _Family:
    """A table as curves against time. A setting has a colour, and a model a kind of line."""

    def __init__(self, table: pd.DataFrame, plotting: Plotting) -> None:
        self.table, self.plotting = table, plotting
        self.varied = labels.varied(table)
        self.by = [name for name in ("of", "start") if table[name].nunique() > 1] + self.varied
        self.curves = [rows for _, rows in table.groupby(["model", *self.by], sort=False)]
        settings = dict.fromkeys(map(self.setting, self.curves))
        self.colors = dict(zip(settings, drawing.family(len(settings)), strict=True))

    def setting(self, rows: pd.DataFrame) -> str:
        """Return the words for what sets a curve apart, other than its model."""
        row = rows.iloc[0]
        words = [times.OF[row.of]] * ("of" in self.by)
        words += [labels.start(row.start, self.table)] * ("start" in self.by)
        return ",  ".join(filter(None, [*words, labels.parameters(row, self.varied, self.table)]))

    def of_model(self, model: str) -> dict[str, Any]:
        look = marks.look(self.plotting, model) | {"marker": "none"}
        return look | ({"linestyle": "solid"} if look["linestyle"] == "none" else {})

    def look(self, rows: pd.DataFrame, quantity: str) -> dict[str, Any]:
        """The mean at N = ∞ is the same for every N, and so keeps its model's colour."""
        look = self.of_model(rows.model.iloc[0])
        is_limit = rows.model.iloc[0].startswith("mean_field")
        is_shared = (
            is_limit and self.by == ["N"] and (quantity == "mean" or "units" in set(rows.of))
        )
        return look | (
            {"color": self.colors[self.setting(rows)]} if self.by and not is_shared else {}
        )

    def handles(self) -> list[Line2D]:
        models = [self.of_model(model) for model in self.table.model.unique()]
        if not self.by:
            return [Line2D([], [], **look) for look in models]
        settings = [Line2D([], [], color=color, label=name) for name, color in self.colors.items()]
        return settings + [
            Line2D([], [], **look | {"color": "0.45"}) for look in models if models[1:]
        ]


def _in_time(figure: Figure, family: _Family, quantities: Sequence[str] | None) -> list[Line2D]:
    """Return the legend entries, after drawing the curves, and the densities of two."""
    binned = [rows for rows in family.curves if rows.density.count() > 1]
    if quantities and "density" in quantities and not binned:
        raise GcbsError("no point of the table has a density. Choose other quantities.")
    wanted = quantities or QUANTITIES
    moments = [name for name in wanted if name != "density"]
    of_one_model = [rows for rows in binned if rows.model.iloc[0] == binned[0].model.iloc[0]]
    shown = times.spread(of_one_model, 1 if quantities else 2) if "density" in wanted else []
    axes = drawing.grid(figure, len(moments) + len(shown), 0.7)
    for ax, quantity in zip(axes, moments, strict=False):
        _curves(ax, family, quantity)
    for ax, rows in zip(axes[len(moments) :], shown, strict=True):
        _densities(ax, rows)
        model = family.of_model(rows.model.iloc[0])["label"] * (family.table.model.nunique() > 1)
        ax.set_title(",  ".join(filter(None, [model, family.setting(rows)])), pad=3)
    return family.handles() if moments else []


def _curves(ax: Axes, family: _Family, quantity: str) -> None:
    tops = pd.Series([rows[quantity].max() for rows in family.curves], dtype=float)
    if quantity == "variance" and scales.wide(tops[tops > 0], _WIDE):
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(_DECADES * tops[tops > 0].min(), 2 * tops.max())
    for rows in family.curves:
        look = family.look(rows, quantity)
        status, rows = rows.status.iloc[0], rows[rows.t.notna()]
        value, error = rows[quantity], marks.combined_error(rows, quantity)
        ax.plot(rows.t, value, **look)
        ax.fill_between(rows.t, value - error, value + error, color=look["color"], alpha=0.25, lw=0)
        if status != "ok" and len(rows):  # The mark of its status stands on it five times.
            every = rows.iloc[len(rows) // 10 :: max(len(rows) // 5, 1)]
            what = "imprecise" if status == "imprecise" else "untrusted"
            marks.mark(ax, what, every.t, every[quantity], color=look["color"])
        elif status != "ok":
            corner = {"transform": ax.transAxes, "color": look["color"]}
            marks.mark(ax, "untrusted", [0.97], [0.95], **corner)
    if tops.isna().all():
        drawing.empty(ax, "No values: see the table's note")
    until = family.table.until.iloc[0]
    ax.set(xlabel="$t$", ylabel=_words(quantity, family.table), xlim=(0, until))


def _densities(ax: Axes, rows: pd.DataFrame) -> None:
    each = list(rows.groupby("density_t"))
    for (t, own), color in zip(each, times.shades(ax, len(each)), strict=True):
        # The bins reach far beyond the values, and would leave much of the panel empty.
        is_near = own.density.rolling(3, center=True, min_periods=1).max() > 0
        own = own[is_near.cummax() & is_near[::-1].cummax()[::-1]]
        error = marks.combined_error(own, "density")
        ax.plot(own.S, own.density, color=color, label=f"$t$ = {labels.number(t, digits=4)}")
        ax.fill_between(
            own.S, own.density - error, own.density + error, color=color, alpha=0.25, lw=0
        )
    *others, tallest = sorted(own.density.max() for _, own in each)
    top = min(tallest, _TALLEST * others[-1]) if others else tallest
    ax.set(xlabel=f"${_symbol(rows)}$", ylabel="Probability density", ylim=(0, 1.1 * top or 1))
    ax.legend(handlelength=1.2, labelspacing=0.2)
