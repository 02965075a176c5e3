"""A map of what lasts at N = ∞, over two parameters, with the transitions as its borders."""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gcbs.figures import branches, labels, marks, scales

_PIXELS = 480  # along each axis
_SHADES = ["#E8E8E8", "#F6C78E", "#A9D3EC", "#A8DBC0", "#E5BBD3", "#F3EC9C", "#C3BDE3", "#D8C3A5"]
_BORDERS = {
    "fold": ("#0072B2", "o"),
    "pitchfork": ("#000000", "s"),
    "hopf": ("#D55E00", "^"),
    "transcritical": ("#009E73", "D"),
}
_OTHER = ("0.4", "v")

Regime = tuple[int, int]  # the numbers of stable oscillations and of stable states


def draw(ax: Axes, table: pd.DataFrame, x: str, y: str) -> list[Artist]:
    """Return the legend entries, after drawing the map. Without points it has only the borders."""
    is_transition = labels.words(table, "curve") == "transition"
    points = table[labels.words(table, "along") == ""]
    transitions = table[is_transition]
    spanned = points if len(points) else transitions
    scales.log_if_wide(ax, "x", spanned[x], 20)
    scales.log_if_wide(ax, "y", spanned[y], 20)
    ax.set(xlabel=labels.axis(x), ylabel=labels.axis(y))
    handles: list[Artist] = []
    segments = []
    for kind, rows in transitions.groupby(labels.words(transitions, "transition")):
        color, marker = _BORDERS.get(str(kind), _OTHER)
        places = rows[[x, y]].to_numpy(float)
        own = _segments(places, np.unique(points[x]), np.unique(points[y]))
        for segment in own:
            ax.plot(*segment.T, color=color, linewidth=1.3, solid_capstyle="round")
        ax.plot(*places.T, color=color, marker=marker, linestyle="none", markersize=2.8)
        label = branches.NAMES.get(str(kind), "Transition")
        handles.append(Line2D([], [], color=color, marker=marker, label=label))
        segments += own
    if len(points):
        handles = [*_shaded(ax, points, x, y, segments), *handles]
    return handles


def _segments(places: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> list[np.ndarray]:
    """Return the segments [end, (x, y)] that join transitions on the sides of each cell."""
    found = []
    for (left, right), (low, high) in itertools.product(*map(itertools.pairwise, (xs, ys))):
        shares = (places - [left, low]) / [right - left, high - low]
        # A transition on a point of the grid is found along both axes.
        inside = np.flatnonzero((abs(shares - 0.5) < 0.5 + 1e-4).all(axis=1))
        inside = inside[np.unique(shares[inside].round(3), axis=0, return_index=True)[1]]
        pairs = sorted(
            itertools.combinations(inside, 2),
            key=lambda pair: _detour(shares[pair[0]], shares[pair[1]]),
        )
        free = set(inside)
        for pair in pairs:
            if free >= set(pair):
                free -= set(pair)
                found.append(places[list(pair)])
    return found


def _detour(a: np.ndarray, b: np.ndarray) -> float:
    """Return the length of a join in a unit cell. One along a side, as at a cusp, comes last."""
    return float(np.linalg.norm(a - b) + 2 * (abs(a - b).min() < 1e-9))


def _shaded(
    ax: Axes, points: pd.DataFrame, x: str, y: str, segments: list[np.ndarray]
) -> list[Artist]:
    """Return the legend entries, after shading each pixel as the points that no border hides."""
    xs = np.unique(points[x])
    ys = np.unique(points[y])
    regimes = {at: _regime(rows) for at, rows in points.groupby([x, y])}
    named = sorted({regime for regime in regimes.values() if regime})
    grid = np.full((len(xs), len(ys)), len(named))  # The last index stands for an unknown one.
    for (at_x, at_y), regime in regimes.items():
        if regime:
            grid[xs.searchsorted(at_x), ys.searchsorted(at_y)] = named.index(regime)
        else:
            marks.mark(ax, "untrusted", [at_x], [at_y], color="0.3", clip_on=False)
    spaced: list[Callable[..., np.ndarray]] = [
        np.geomspace if scale == "log" else np.linspace
        for scale in (ax.get_xscale(), ax.get_yscale())
    ]
    fine = [space(own[0], own[-1], _PIXELS) for space, own in zip(spaced, (xs, ys), strict=True)]
    pixels = np.stack(np.meshgrid(*fine, indexing="ij"), axis=-1)
    shades = np.empty((_PIXELS, _PIXELS))
    for i, j in itertools.product(range(len(xs) - 1), range(len(ys) - 1)):
        corner = np.array([xs[i], ys[j]])
        sides = np.array([xs[i + 1], ys[j + 1]]) - corner
        cell = np.ix_(
            *(abs((own - corner[k]) / sides[k] - 0.5) <= 0.5 + 1e-9 for k, own in enumerate(fine))
        )
        borders = [(segment - corner) / sides for segment in segments]
        borders = [border for border in borders if abs(border - 0.5).max() < 0.501]
        shades[cell] = _voted((pixels[cell] - corner) / sides, grid[i : i + 2, j : j + 2], borders)
    colors = [*itertools.islice(itertools.cycle(_SHADES), len(named)), "white"]
    norm = Normalize(-0.5, len(named) + 0.5)
    ax.pcolormesh(
        *fine, shades.T, cmap=ListedColormap(colors), norm=norm, rasterized=True, zorder=0
    )
    ax.plot(points[x], points[y], ".", color="0.45", markersize=1.2, zorder=1)
    ax.set(xlim=xs[[0, -1]], ylim=ys[[0, -1]])
    return [
        Patch(facecolor=color, edgecolor="0.6", linewidth=0.4, label=_in_words(regime))
        for regime, color in zip(named, colors, strict=False)
    ]


def _voted(pixels: np.ndarray, corners: np.ndarray, borders: list[np.ndarray]) -> np.ndarray:
    """Return the regime of each pixel of a unit cell, by the votes of the corners [x, y]."""
    votes = np.zeros((corners.max() + 1, *pixels.shape[:2]))
    for corner in np.ndindex(2, 2):
        weight = (1.001 - abs(pixels - corner)).prod(axis=-1)
        for start, end in borders:
            normal = (end - start)[::-1] * [1, -1]
            is_hidden = ((pixels - start) @ normal) * ((corner - start) @ normal) < 0
            weight = np.where(is_hidden, 1e-9 * weight, weight)
        votes[corners[corner]] += weight
    return votes.argmax(axis=0)


def _regime(rows: pd.DataFrame) -> Regime | None:
    """Return what lasts at one point; None if that is not known."""
    cycles = int((labels.words(rows, "curve") == "cycles").sum())
    states = list(rows.stable).count(True)
    return (cycles, states) if rows.status.iloc[0] in marks.TRUSTED else None


def _in_words(regime: Regime) -> str:
    counted = [
        f"{count} {name}{'s' * (count > 1)}"
        for count, name in zip(regime[::-1], ("stable state", "oscillation"), strict=True)
        if count
    ]
    return " and ".join(counted) or "No stable state or cycle"
