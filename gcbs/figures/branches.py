"""The branches at N = ∞ along one axis, with their oscillations and their transitions."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks

NAMES = {"fold": "Fold", "pitchfork": "Pitchfork", "hopf": "Hopf", "transcritical": "Transcritical"}
_TRANSITION: dict[str, Any] = {"color": "0.6", "linewidth": 0.6, "zorder": 0}
_MOST_NAMED = 3  # transitions whose values the legend gives. Twice as many get their names.
# Values that differ by less than this share of the largest are drawn as one. A branch at 0 has a
# rounding error far below it.
_SAME = 1e-3

Line = tuple[np.ndarray, bool]  # rows of (x, S), and whether they are stable


def draw(
    ax: Axes,
    limit: pd.DataFrame,
    plotting: Plotting,
    x: str,
    family: list[str],
    *,
    as_size: bool,
    is_even: bool,
    is_alone: bool,
) -> list[Line2D]:
    """Return the legend entries, after drawing the branches or, `as_size`, their sizes.

    `is_even` says that they come in mirror images, and `is_alone` that no finite size is drawn.
    """
    is_trusted = limit.status.isin(marks.TRUSTED)
    found = limit[is_trusted & (labels.words(limit, "curve") != "transition")]
    lowest = -_SAME * found.branches.abs().max() if as_size and is_even else -math.inf
    handles = []
    for model, of_model in found.groupby("model", sort=False):
        members = [rows for _, rows in of_model.groupby(family or "model")]
        for rows, color in zip(members, drawing.family(len(members)), strict=True):
            own = {"color": color} if family else {}
            for line, stable in _lines(rows.dropna(subset="branches"), x, ax.get_xlim()):
                shown = np.where(line[:, 1] >= lowest, line[:, 1], np.nan)
                dot = {"marker": "o", "fillstyle": "full" if stable else "none"}
                style = look(plotting, str(model), stable) | own | (dot if len(line) == 1 else {})
                ax.plot(line[:, 0], abs(shown) if as_size else shown, **style)
            if not as_size:
                handles += _cycles(ax, rows, x, plotting, own)
            if family and is_alone:
                label = labels.parameters(rows.iloc[0], family, found)
                handles.append(Line2D([], [], **own, label=label))
    lost = limit[x][~is_trusted & (x != "N")]
    edge = {"transform": ax.get_xaxis_transform(), "color": "0.4"}
    marks.mark(ax, "untrusted", lost, [0.95] * len(lost), **edge)
    if found.empty and is_alone:
        ax.set(yticks=[], ylabel="")
    return handles + stabilities(found, plotting, {"color": "0.4"} if family else {})


def look(plotting: Plotting, model: str, stable: bool) -> dict[str, Any]:
    color = plotting.models[model].color
    return {"color": color, "linestyle": "solid" if stable else "dashed", "lw": 1.3, "zorder": 1}


def stabilities(rows: pd.DataFrame, plotting: Plotting, own: marks.Look) -> list[Line2D]:
    """Return a legend entry for the stable and for the unstable branches, if the rows have them."""
    handles = []
    for model, of_model in rows.groupby("model", sort=False):
        name = marks.look(plotting, str(model))["label"]
        for stable, word in (True, "stable"), (False, "unstable"):
            if stable in list(of_model.get("stable", ())):
                style = look(plotting, str(model), stable) | dict(own)
                handles.append(Line2D([], [], **style, label=f"{name}, {word}"))
    return handles


def _cycles(
    ax: Axes, rows: pd.DataFrame, x: str, plotting: Plotting, own: marks.Look
) -> list[Line2D]:
    """Return the legend entry, after drawing the mean and the deviation of each oscillation."""
    if "cycle_period_err" not in rows or (rows := rows.dropna(subset="cycle_period")).empty:
        return []
    model = marks.look(plotting, rows.model.iloc[0])
    style = {"color": model["color"], "marker": "D", "linestyle": "none", "zorder": 1, **own}
    at = np.full(len(rows), np.mean(ax.get_xlim())) if x == "N" else rows[x]
    ax.errorbar(at, rows.cycle_mean, np.sqrt(rows.cycle_variance), lw=2.5, alpha=0.3, **style)
    ax.plot(at, rows.cycle_mean, **style)
    style |= {"color": "0.4"} if own else {}
    return [Line2D([], [], **style, label=f"{model['label']}, oscillation (± its deviation)")]


def transitions(ax: Axes, limit: pd.DataFrame, x: str) -> list[Line2D]:
    """Return the legend entries of the transitions, after marking each."""
    rows = limit[labels.words(limit, "curve") == "transition"].sort_values(x)
    if rows.empty:
        return []
    for at in rows[x]:
        ax.axvline(at, **_TRANSITION)
    ax.autoscale_view(scaley=False)  # A line alone would leave the axis at 0 to 1.
    names = labels.words(rows, "transition").map(lambda kind: NAMES.get(kind, "Transition"))
    if len(rows) > _MOST_NAMED:
        listed = f"From the left: {', '.join(names)}" if len(rows) <= 2 * _MOST_NAMED else ""
        return [Line2D([], [], **_TRANSITION, label=listed or "Transition")]
    handles = []
    for name, own in rows.groupby(names, sort=False):
        values = ", ".join(map(_resolved, own[x], own.along_err))
        handles.append(
            Line2D([], [], **_TRANSITION, label=f"{name} at {labels.axis(x)} = {values}")
        )
    return handles


def _resolved(value: float, error: float) -> str:
    """Return a transition's place, with up to four digits that its error leaves in no doubt."""
    if abs(value) <= error:
        return "0"
    digits = labels.digits_down_to(100 * error, value)  # The last is then good to a tenth.
    return labels.number(value, digits=min(max(digits, 1), 4))


def _lines(rows: pd.DataFrame, x: str, limits: tuple[float, float]) -> list[Line]:
    """Return the continued branches, and a dot for each state that lies on none of them."""
    is_continued = (labels.words(rows, "curve") == "approach") & ("branches_err" in rows)
    if not is_continued.any():
        return _joined(rows, x, limits)
    tolerance = _SAME * rows.branches.abs().max()
    pieces = (own.sort_values(x) for _, own in rows[is_continued].groupby("piece"))
    dots = (rows.loc[[index]] for index in rows.index[~is_continued])
    lines: list[Line] = []
    for own in [*sorted(pieces, key=len, reverse=True), *dots]:
        line = own[[x, "branches"]].to_numpy(float)
        stable = bool(own.stable.iloc[0])
        # Mirror images may have one observable, and two dashed lines would look solid.
        rivals = (other for other, kind in lines if kind == stable or len(line) == 1)
        if not any(_covers(other, line, tolerance) for other in rivals):
            lines.append((line, stable))
    return lines


def _covers(line: np.ndarray, other: np.ndarray, tolerance: float) -> bool:
    """Whether the other line's ends and its middle lie on this one."""
    at, S = other[[0, len(other) // 2, -1]].T
    slack = _SAME * np.ptp(line[:, 0])
    is_within = line[0, 0] - slack <= at[0] and at[-1] <= line[-1, 0] + slack
    return bool(is_within and abs(np.interp(at, *line.T) - S).max() <= 10 * tolerance)


def _joined(rows: pd.DataFrame, x: str, limits: tuple[float, float]) -> list[Line]:
    """Return lines from point to point, for a table that holds no continued branches."""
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
