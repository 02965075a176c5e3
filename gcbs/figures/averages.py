"""A phase diagram: the finite sizes over the branches at N = ∞, and some of the densities."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import branches, drawing, labels, marks, regimes, scales, times
from gcbs.outputs import averages

ROW = ("curve", "S", "branches", "branches_err", "cycle_period", "along", "transition", "piece")
QUANTITIES = (*averages.QUANTITIES, "density", "branches")


def recognizes(table: pd.DataFrame) -> bool:
    return "binder" in table or "branches" in table


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    y: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    is_limit = table.model.str.startswith("mean_field")
    sizes = table[~is_limit]
    limit = table[is_limit]
    on_grid = _on_grid(sizes, limit)
    if y and not x:
        x = next((name for name in labels.varied(on_grid) if name != y), None)
    x = _axis(on_grid, limit, x)
    family = [name for name in labels.varied(on_grid) if name not in (x, "N")]
    if y and (family != [y] or len(sizes) or limit.model.nunique() > 1):
        raise GcbsError("a map needs one limit N → ∞ alone, at several values of both x and y.")
    if y or (family and (labels.words(table, "curve") == "transition").all()):
        (ax,) = drawing.grid(figure, 1, 0.8)
        entries = regimes.draw(ax, table, str(x), family[0])
        drawing.title(figure, on_grid)
        return drawing.legend(figure, [*entries, *marks.key(figure)])
    along_x = limit[labels.words(limit, "along").isin(["", str(x).removeprefix("parameter_")])]
    wanted = list(quantities or _usual(sizes, x))
    if sizes.empty and (lacking := set(wanted) - {"mean", "abs_mean", "branches"}):
        raise GcbsError(f"mean_field has branches, and no {min(lacking)}. Select rows of full too.")
    if "density" in wanted and not _has_density(sizes):
        raise GcbsError("no point of the table has a density. Choose other quantities.")

    curves = times.Curves(sizes, plotting, x if x in labels.varied(sizes) else None)
    axes = drawing.grid(figure, len(wanted), 0.7 if len(wanted) > 1 else 0.66)
    S = labels.observed(table)
    handles: dict[Any, Line2D] = {}  # by label, since the panels repeat them
    for ax, quantity in zip(axes, wanted, strict=True):
        if quantity == "density":
            found = _distributions(ax, curves, limit if x is None else limit[:0], S)
        else:
            # The usual figure has N times the variance, which peaks at a transition.
            by_N = quantities is None and quantity.endswith("variance")
            found = _moments(ax, curves, on_grid[x or "D"], quantity, by_N, S)
            if quantity in ("mean", "abs_mean", "branches") and len(limit):
                found += branches.draw(
                    ax,
                    along_x,
                    plotting,
                    x or "D",
                    family,
                    as_size=quantity == "abs_mean",
                    is_even=_is_even(sizes),
                    is_alone=sizes.empty,
                )
            found += branches.transitions(ax, along_x, x or "D")
        handles |= {handle.get_label(): handle for handle in found}
    drawing.title(figure, on_grid, without=[x] if x else [])
    drawing.legend(figure, [*handles.values(), *marks.key(figure)])


def _on_grid(sizes: pd.DataFrame, limit: pd.DataFrame) -> pd.DataFrame:
    """Return the rows at the points that were asked for, and else those between them.

    N = ∞ does not count as a further size.
    """
    asked = limit[labels.words(limit, "along") == ""]
    if sizes.empty:
        return (asked if len(asked) else limit).assign(N=math.nan)
    return pd.concat([sizes, asked.assign(N=sizes.N.max())])


def _axis(on_grid: pd.DataFrame, limit: pd.DataFrame, x: str | None) -> str | None:
    """Return the parameter on the x axis, or None for one point."""
    # A selection of transitions may hold one row, which still tells its axis.
    along = (name for name in labels.words(limit, "along") if name)
    refined = [f"parameter_{name}" if f"parameter_{name}" in limit else name for name in along]
    varied = labels.varied(on_grid)
    if len(varied) > 2 or (x and x not in (*varied, *refined)):
        raise GcbsError(f"{', '.join(varied) or 'nothing'} varies. Keep two, and name one with x.")
    if refined and (labels.words(on_grid, "along") != "").all():
        return x or statistics.mode(refined)
    # A size is the axis only if nothing else varies, or if it is asked for.
    return x or max(varied, key=lambda name: on_grid[name].nunique() * (name != "N"), default=None)


def _usual(sizes: pd.DataFrame, x: str | None) -> list[str]:
    """Return the quantities that the figure shows unless others are asked for."""
    if sizes.empty:
        return ["branches"]
    has_density = _has_density(sizes)
    if x is None and has_density:
        return ["density"]
    moments = ["abs_mean", "abs_variance"] if _is_even(sizes) else ["mean", "variance"]
    return [*moments, "binder", *(["density"] if has_density else [])]


def _has_density(sizes: pd.DataFrame) -> bool:
    """Whether any point has a density. One bin that a selection has kept is none."""
    return bool(sizes.groupby(["model", *labels.axes(sizes)]).density.count().max() > 1)


def _is_even(sizes: pd.DataFrame) -> bool:
    """Whether a symmetry makes the mean 0, so that the size of S is the order parameter."""
    return len(sizes) > 0 and not sizes["mean"].fillna(0).any()


def _moments(
    ax: Axes, curves: times.Curves, xs: pd.Series, quantity: str, by_N: bool, S: str
) -> list[Line2D]:
    """Return the legend entries, after drawing a quantity of the finite sizes."""
    sizes = curves.table
    mean = rf"\langle |{S}| \rangle" if quantity.startswith("abs_") else rf"\langle {S} \rangle"
    label = f"${mean}$"
    if quantity == "binder":
        label = rf"Binder's $1 - \langle {S}^4 \rangle / 3 \langle {S}^2 \rangle^2$"
    if quantity.endswith("variance"):
        scales.log_if_wide(ax, "y", sizes.N**by_N * sizes[quantity], 30)
        variance = rf"\langle {S}^2 \rangle - {mean}^2"
        label = rf"$N\,({variance})$" if by_N else f"${variance}$"
    scales.log_if_wide(ax, "x", xs, 20)
    handles = curves.draw(ax, quantity, by_N, str(xs.name)) if quantity != "branches" else []
    ax.set(xlabel=labels.axis(str(xs.name)), ylabel=label)
    return handles


def _distributions(ax: Axes, curves: times.Curves, limit: pd.DataFrame, S: str) -> list[Line2D]:
    """Return the legend entries, after drawing some densities and the branches of their point."""
    if curves.x:
        binned = [rows for rows in map(curves.with_densities, curves.rows) if len(rows)]
        largest = binned[-1] if binned else curves.rows[-1]
        _densities(ax, curves.some_points(largest), S)
        ax.set_title(curves.name(largest) if len(curves.rows) > 1 else "", pad=3)
    else:
        _densities(ax, [(curves.name(rows), rows) for rows in curves.rows], S)
    for state in limit.dropna(subset="branches").itertuples() if len(limit) else ():
        ax.axvline(state.branches, **branches.look(curves.plotting, state.model, state.stable))
    return branches.stabilities(limit, curves.plotting, {})


def _densities(ax: Axes, named: list[tuple[str, pd.DataFrame]], S: str) -> None:
    for (name, rows), color in zip(named, times.shades(ax, len(named)), strict=True):
        error, trusted = marks.combined_error(rows, "density"), rows.status.iloc[0] in marks.TRUSTED
        label = name if trusted else f"{name} ({rows.status.iloc[0]})"
        style = "solid" if trusted else "dotted"
        ax.plot(rows.S, rows.density, color=color, linestyle=style, label=label)
        band = rows.density - error, rows.density + error
        ax.fill_between(rows.S, *band, color=color, alpha=0.25, linewidth=0)
    top = max(rows.density.max() for _, rows in named)
    ax.set(
        xlabel=f"${S}$",
        ylabel="Probability density",
        ylim=(0, 1.1 * top if math.isfinite(top) else 1),
    )
    ax.legend(handlelength=1.2, labelspacing=0.2)
