"""A phase diagram: the finite sizes over the branches at N = ∞, and some of the densities."""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, scales, times
from gcbs.outputs import averages

ROW = ("curve", "S", "branches")
QUANTITIES = (*averages.QUANTITIES, "density", "branches")
_TRANSITION: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 0}
_MOST_NAMED = 3  # transitions whose values the legend gives


def recognizes(table: pd.DataFrame) -> bool:
    return "binder" in table or "branches" in table


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str | None = None,
    quantities: Sequence[str] | None = None,
) -> None:
    is_limit = table.model == "mean_field"
    sizes = table[~is_limit]
    limit = table[is_limit]
    on_grid = _on_grid(sizes, limit)
    x = _axis(on_grid, limit, x)
    family = [name for name in labels.varied(on_grid) if name not in (x, "N")]
    if family and (labels.words(table, "curve") == "transition").all():
        (ax,) = drawing.grid(figure, 1, 0.66)
        _boundary(ax, table, plotting, str(x), family[0])
        drawing.title(figure, on_grid)
        return drawing.legend(figure, ax.lines[-1:])
    along_x = limit[labels.words(limit, "along").isin(["", x])]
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
                found += _branches(ax, along_x, plotting, x or "D", family, quantity, sizes)
            found += _transitions(ax, along_x, x or "D")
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
    refined = [name for name in labels.words(limit, "along") if name]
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


def _boundary(ax: Axes, transitions: pd.DataFrame, plotting: Plotting, x: str, y: str) -> None:
    """Draw the transitions as points in the plane of two parameters."""
    scales.log_if_wide(ax, "x", transitions[x], 20)
    color = plotting.models["mean_field"].color
    ax.plot(transitions[x], transitions[y], "o", color=color, label="Transition at N → ∞")
    ax.set(xlabel=labels.axis(x), ylabel=labels.axis(y))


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
    for at, stable in zip(limit.get("branches", ()), limit.get("stable", ()), strict=True):
        ax.axvline(at, **_branch_look(curves.plotting, stable))
    return _stabilities(limit, curves.plotting, {})


def _branches(
    ax: Axes,
    limit: pd.DataFrame,
    plotting: Plotting,
    x: str,
    family: list[str],
    quantity: str,
    sizes: pd.DataFrame,
) -> list[Line2D]:
    """Return the legend entries, after drawing the branches at N = ∞."""
    is_trusted = limit.status.isin(marks.TRUSTED)
    found = limit[is_trusted & (labels.words(limit, "curve") != "transition")]
    members = [rows for _, rows in found.groupby(family or "model")]
    is_size = quantity == "abs_mean"
    # Mirror images are drawn once. A branch at 0 has a rounding error, far below this share.
    lowest = -1e-3 * found.branches.abs().max() if is_size and _is_even(sizes) else -math.inf
    handles = []
    for rows, color in zip(members, drawing.family(len(members)), strict=True):
        own = {"color": color} if family else {}
        for line, stable in _lines(rows, x, ax.get_xlim()):
            shown = np.where(line[:, 1] >= lowest, line[:, 1], np.nan)
            shown = abs(shown) if is_size else shown
            dot = (
                {"marker": "o", "fillstyle": "full" if stable else "none"} if len(line) == 1 else {}
            )
            ax.plot(line[:, 0], shown, **_branch_look(plotting, stable) | own | dot)
        if family and sizes.empty:
            label = labels.parameters(rows.iloc[0], family, found)
            handles.append(Line2D([], [], **own, label=label))
    lost = limit[x][~is_trusted & (x != "N")]
    edge = {"transform": ax.get_xaxis_transform(), "color": "0.4"}
    marks.mark(ax, "untrusted", lost, [0.95] * len(lost), **edge)
    if found.empty and sizes.empty:
        ax.set(yticks=[], ylabel="")
    return handles + _stabilities(found, plotting, {"color": "0.4"} if family else {})


def _transitions(ax: Axes, limit: pd.DataFrame, x: str) -> list[Line2D]:
    """Return the legend entry of the transitions, if there are any, after marking each."""
    rows = limit[labels.words(limit, "curve") == "transition"].sort_values(x)
    if rows.empty:
        return []
    for at in rows[x]:
        ax.axvline(at, **_TRANSITION)
    ax.autoscale_view(scaley=False)  # A line alone would leave the axis at 0 to 1.
    values = ", ".join(map(_resolved, rows[x], rows.along_err))
    where = f" at {labels.axis(x)} = {values}" * (len(rows) <= _MOST_NAMED)
    return [Line2D([], [], **_TRANSITION, label=f"Transition{where}")]


def _resolved(value: float, bracket: float) -> str:
    """Return a transition's place, with the digits that its bracket leaves in no doubt."""
    if abs(value) <= bracket:
        return "0"
    digits = labels.digits_down_to(100 * bracket, value)  # The last is then good to a tenth.
    return labels.number(value, digits=max(digits, 1))


def _stabilities(rows: pd.DataFrame, plotting: Plotting, own: marks.Look) -> list[Line2D]:
    """Return a legend entry for the stable and for the unstable branches, if the rows have them."""
    name, found = marks.look(plotting, "mean_field")["label"], list(rows.get("stable", ()))
    return [
        Line2D([], [], **{**_branch_look(plotting, stable), **own}, label=f"{name}, {word}")
        for stable, word in ((True, "stable"), (False, "unstable"))
        if stable in found
    ]


def _branch_look(plotting: Plotting, stable: bool) -> dict[str, Any]:
    color = plotting.models["mean_field"].color
    return {"color": color, "linestyle": "solid" if stable else "dashed", "lw": 1.3, "zorder": 1}


def _lines(
    rows: pd.DataFrame, x: str, limits: tuple[float, float]
) -> list[tuple[np.ndarray, bool]]:
    """Return the branches as lines [point, (x, S)], each of one stability."""
    sets = [(at, own.branches.to_numpy(), own.stable.to_numpy()) for at, own in rows.groupby(x)]
    if len(sets) == 1:  # They hold at every N, or are those of one point.
        at, S, stable = sets[0]
        sets = [(end, S, stable) for end in (limits if x == "N" else (0.98 * at, 1.02 * at))]
    lines: dict[tuple[float, float, bool], list[tuple[float, float]]] = {}  # by their ends
    for (a, before, was), (b, after, stable) in pairwise(sets):
        # Across a transition, each branch of the side with fewer goes on in the nearest one.
        if len(before) == len(after):
            pairs = [(k, k, was[k]) for k in range(len(before))]
        elif len(before) < len(after):
            pairs = [(k, abs(after - S).argmin(), was[k]) for k, S in enumerate(before)]
        else:
            pairs = [(abs(before - S).argmin(), k, stable[k]) for k, S in enumerate(after)]
        for i, j, kind in pairs:
            line = lines.pop((a, before[i], bool(kind)), [(a, before[i])])
            lines[b, after[j], bool(kind)] = [*line, (b, after[j])]
    # Without the rows that approach a transition, a branch may be known at one point alone.
    joined = {place for line in lines.values() for place in line}
    for at, branches, stabilities in sets:
        for S, kind in zip(branches, stabilities, strict=True):
            if (at, S) not in joined:
                lines[at, S, bool(kind)] = [(at, S)]
    return [(np.array(line), end[2]) for end, line in lines.items()]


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
