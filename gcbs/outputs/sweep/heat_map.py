"""A sweep over two axes, with a panel for each quantity and model."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from gcbs.config.plotting import Plotting
from gcbs.outputs import drawing, labels, marks
from gcbs.outputs.sweep.quantities import log_from, readings

_HALO = [withStroke(linewidth=2, foreground="white")]  # keeps a mark legible on any colour


def draw(
    figure: Figure,
    table: pd.DataFrame,
    plotting: Plotting,
    x: str,
    y: str,
    quantities: Sequence[str],
) -> None:
    models = table.model.unique()
    axes = drawing.grid(figure, len(quantities) * len(models), 0.72)
    xs, ys = (np.unique(table[name]) for name in (x, y))
    for ax, (quantity, model) in zip(axes, itertools.product(quantities, models), strict=True):
        read = readings(table, quantity)
        trusted = read.status.isin(marks.TRUSTED)
        # An untrusted value gets no colour, and no say in the scale, which the models share.
        value = read.value.where(trusted)
        lines = table.groupby(["model", y]).groups.values()
        span = log_from(quantity, [read.loc[table[x][at].sort_values().index] for at in lines])
        limits = (value.min(), value.max()) if value.notna().any() else (0, 1)
        norm = (LogNorm if drawing.wide(value, span) else Normalize)(*limits)

        drawing.log_if_wide(ax, "x", xs, 10)
        drawing.log_if_wide(ax, "y", ys, 10)
        own = table.model == model
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[ys.searchsorted(table[y][own]), xs.searchsorted(table[x][own])] = value[own]
        edges = _edges(xs, ax.get_xscale()), _edges(ys, ax.get_yscale())
        mesh = ax.pcolormesh(*edges, cells, norm=norm, cmap="viridis", rasterized=True)
        figure.colorbar(mesh, ax=ax, label=labels.axis(quantity), pad=0.02)

        marked = {
            "untrusted": ~trusted,
            "imprecise": value.notna() & (read.status == "imprecise"),
            "unknown": value.notna() & ~np.isfinite(read.error),
            "bound": trusted & read.bound.notna(),
        }
        for what, where in marked.items():
            rows = table[own & where]
            marks.mark(ax, what, rows[x], rows[y], color="black", path_effects=_HALO)
        ax.set(xlabel=labels.axis(x), ylabel=labels.axis(y), facecolor="0.9")
        ax.set_title(marks.look(plotting, model)["label"], pad=3)
        ax.tick_params(which="both", direction="out", top=False, right=False)


def _edges(centres: np.ndarray, scale: str) -> np.ndarray:
    """Halfway between the values, as the axis shows them."""
    if scale == "log":
        return np.exp(_edges(np.log(centres), "linear"))
    padded = np.pad(centres.astype(float), 1, mode="reflect", reflect_type="odd")
    return (padded[1:] + padded[:-1]) / 2
