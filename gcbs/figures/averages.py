"""A phase diagram: the finite sizes over the branches at N = ∞, and some of the densities."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.errors import GcbsError
from gcbs.figures import drawing, labels, marks, times

ROW = ("curve", "S", "branches")
_TRANSITION: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 0}
_MOST_NAMED = 3  # transitions whose values the legend gives


def recognizes(table: pd.DataFrame) -> bool:
    return "binder" in table or "branches" in table


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting, x: str | None = None) -> None:
    is_limit = table.model == "mean_field"
    between = labels.words(table, "along") != ""
    sizes, limit = table[~is_limit], table[is_limit]
    on_grid = pd.concat([sizes, limit[~between[is_limit]].assign(N=sizes.N.max())])
    varied = labels.varied(on_grid)
    if len(varied) > 2 or (x and x not in varied):
        raise GcbsError(f"{', '.join(varied) or 'nothing'} varies. Keep two, and name one with x.")
    # A size is the axis only if nothing else varies, or if it is asked for.
    x = x or max(varied, key=lambda name: on_grid[name].nunique() * (name != "N"), default=None)
    S, handles = labels.observed(table), []
    # Under the symmetry the mean is 0, and the size of S is the order parameter.
    is_even = len(sizes) > 0 and not sizes["mean"].fillna(0).any()
    order = f"|{S}|" if is_even else S

    if len(sizes) and not x:
        (ax,) = drawing.grid(figure, 1, 0.66)
        points = [rows for _, rows in sizes.groupby("model", sort=False)]
        _densities(ax, [(marks.look(plotting, r.model.iloc[0])["label"], r) for r in points], S)
        for at, stable in zip(limit.get("branches", ()), limit.get("stable", ()), strict=True):
            ax.axvline(at, **_branch_look(plotting, stable))
        handles = _stabilities(limit, plotting, {})
        axes = []
    elif len(sizes):
        curves = times.Curves(sizes, plotting, x if sizes[x].nunique() > 1 else None)
        largest = curves.with_densities(curves.rows[-1])
        axes = drawing.grid(figure, 3 + bool(len(largest)), 0.7)
        fluctuations = "abs_variance" if is_even else "variance"
        drawing.log_if_wide(axes[1], "y", sizes.N * sizes[fluctuations], 30)
        handles = curves.draw(axes[0], "abs_mean" if is_even else "mean")
        curves.draw(axes[1], fluctuations, by_N=True)
        curves.draw(axes[2], "binder")
        axes[1].set_ylabel(rf"$N\,(\langle {S}^2 \rangle - \langle {order} \rangle^2)$")
        axes[2].set_ylabel(rf"Binder's $1 - \langle {S}^4 \rangle / 3 \langle {S}^2 \rangle^2$")
        if len(largest):
            chosen = times.spread([rows for _, rows in largest.groupby(x)], len(times.SHADES))
            _densities(axes[3], [(labels.parameters(r.iloc[0], [str(x)]), r) for r in chosen], S)
            axes[3].set_title(curves.name(largest) if len(curves.rows) > 1 else "", pad=3)
    else:
        axes = drawing.grid(figure, 1, 0.66)
        drawing.log_if_wide(axes[0], "x", on_grid[x or "D"], 20)
    if axes:
        axes[0].set(xlabel=labels.axis(x or "D"), ylabel=rf"$\langle {order} \rangle$")
    if axes and len(limit):
        own = limit[labels.words(limit, "along").isin(["", x])]
        family = [name for name in varied if name not in (x, "N")]
        handles += _limit(axes[:3], own, plotting, x or "D", family, is_even)
    drawing.title(figure, on_grid)
    drawing.legend(figure, handles + marks.key(figure))


def _limit(
    axes: list[Axes], table: pd.DataFrame, plotting: Plotting, x: str, family: list[str], even: bool
) -> list[Line2D]:
    """Return the legend entries, after drawing the branches and marking the transitions."""
    is_transition = labels.words(table, "curve") == "transition"
    found = table[~is_transition & table.status.isin(marks.TRUSTED)]
    members = [rows for _, rows in found.groupby(family or "model")]
    handles = []
    for rows, color in zip(members, drawing.family(len(members)), strict=True):
        own = {"color": color} if family else {}
        for line, stable in _lines(rows, x, axes[0].get_xlim()):
            shown = np.where(line[:, 1] > (-1e-3 if even else -np.inf), line[:, 1], np.nan)
            axes[0].plot(line[:, 0], shown, **_branch_look(plotting, stable) | own)
        if family and len(axes) == 1:
            handles.append(Line2D([], [], **own, label=labels.parameters(rows.iloc[0], family)))
    handles += _stabilities(found, plotting, {"color": "0.4"} if family else {})
    lost = table[x][~table.status.isin(marks.TRUSTED) & (x != "N")]
    edge = {"transform": axes[0].get_xaxis_transform(), "color": "0.4"}
    marks.mark(axes[0], "untrusted", lost, [0.95] * len(lost), **edge)
    if transitions := sorted(table[x][is_transition]):
        for ax in axes:
            ax.vlines(transitions, 0, 1, transform=ax.get_xaxis_transform(), **_TRANSITION)
        values = ", ".join(f"{at:.4g}" for at in transitions).replace("-", "−")
        where = f" at {labels.axis(x)} = {values}" * (len(transitions) <= _MOST_NAMED)
        handles.append(Line2D([], [], **_TRANSITION, label=f"Transition{where}"))
    return handles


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
    return [(np.array(line), end[2]) for end, line in lines.items()]


def _densities(ax: Axes, named: list[tuple[str, pd.DataFrame]], S: str) -> None:
    colors = times.SHADES if len(named) <= len(times.SHADES) else drawing.family(len(named))
    for (name, rows), color in zip(named, colors, strict=False):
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
