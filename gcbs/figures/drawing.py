"""The shared style, layout and saving of figures."""

import base64
import io
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from gcbs import store
from gcbs.config.plotting import Plotting
from gcbs.config.schema import MOST_CURVES, MOST_PANELS
from gcbs.errors import GcbsError
from gcbs.figures import labels, scales, selection
from gcbs.outputs.files import Stamp

_MOST_PIXELS = 2.5e8  # which take a gigabyte
# Colours for curves that differ by a parameter and not by the model.
FAMILY = ["#000000", "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"]
_STYLE = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.linewidth": 0.7,
    "axes.titlesize": "medium",
    "axes.formatter.offset_threshold": 6,  # 310.01 is written out, and 96100.0002 is not.
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.0,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "figure.titlesize": "medium",
}


class StyledFigure(Figure):
    """A figure that carries its own style, since Matplotlib reads settings as late as saving."""

    lent: Sequence[Axes] = ()  # a user's axes, which take the place of its first panels

    def __init__(self, plotting: Plotting, **of_pyplot: Any) -> None:
        self._settings = _STYLE | {"font.size": plotting.font_size}
        with self.styled():
            super().__init__(figsize=(plotting.width, 1), dpi=plotting.dpi, layout="constrained")
        FigureCanvasAgg(self)

    def styled(self) -> AbstractContextManager[None]:
        """Return a context with this style on Matplotlib's defaults, ignoring any matplotlibrc."""
        return matplotlib.style.context(["default", self._settings])  # type: ignore[list-item]

    def draw(self, renderer: RendererBase) -> None:
        with self.styled():
            super().draw(renderer)

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with self.styled():
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        """Return the picture that a notebook shows, without needing pyplot."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=120)
        return picture.getvalue()

    def _ipython_display_(self) -> None:
        """Show it once. A notebook would also show it at the end of the cell, if pyplot had it."""
        from IPython.display import display

        if "inline" in matplotlib.get_backend():
            sys.modules["matplotlib.pyplot"].close(self)
        picture = {"image/png": base64.b64encode(self._repr_png_()).decode()}
        display(picture | {"text/plain": repr(self)}, raw=True)


def fill(
    figure: StyledFigure,
    kind: Any,
    table: pd.DataFrame,
    plotting: Plotting,
    view: Mapping[str, Any],
) -> None:
    """Draw a table as the figures' module `kind` does. Lent axes keep the user's style."""
    table = selection.ordered(table, kind.ROW)
    # A parameter that is named like another column is asked for by its own name.
    columns = {axis: f"parameter_{view.get(axis)}" for axis in "xy"}
    view = {**view, **{axis: column for axis, column in columns.items() if column in table}}
    if figure.lent:
        with scales.showing_all(figure.lent):
            return kind.draw(figure, table, plotting, **view)
    with figure.styled():
        kind.draw(figure, table, plotting, **view)
        for ax in figure.axes:
            scales.fit_ticks(ax)
        # Fix the layout once for all file formats, since it takes longer than the drawing.
        ConstrainedLayoutEngine().execute(figure)
        if sum(map(scales.clear_legend, figure.axes)):
            ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)


def render(
    kind: Any,
    table: pd.DataFrame,
    plotting: Plotting,
    view: Mapping[str, Any],
    paths: Sequence[Path],
    stamp: Stamp,
) -> None:
    note = stamp.note("matplotlib")
    # The stamp's key also gets a field of its own, because PDF wraps long text.
    metadata = {
        ".pdf": {"Subject": note, "Keywords": stamp.key, "CreationDate": None},
        ".png": {"Description": note},
    }
    fill(figure := StyledFigure(plotting), kind, table, plotting, view)
    for path in paths:
        with store.atomic(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:], metadata=metadata[path.suffix])


def panels(figure: Figure, rows: int, columns: int, aspect: float, **shared: Any) -> np.ndarray:
    """Return a grid of lettered axes, each about `aspect` times as high as wide."""
    if rows * columns > MOST_PANELS:
        raise GcbsError(f"the figure has {rows * columns} panels. Select fewer: {MOST_PANELS} fit.")
    set_height(figure, figure.get_figwidth() / columns * aspect * rows + 0.35)
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    return np.reshape(lettered(figure, list(axes.flat)), axes.shape)  # type: ignore[arg-type]


def lettered(figure: Figure, axes: list[Axes]) -> list[Axes]:
    """Return the panels with their letters, or with the user's axes in place of the first."""
    for index, ax in enumerate(axes if len(axes) > 1 else []):
        ax.set_title(f"({chr(ord('a') + index)})", loc="left", pad=3)
    return [*lent(figure), *axes[len(lent(figure)) :]][: len(axes)]


def lent(figure: Figure) -> Sequence[Axes]:
    return getattr(figure, "lent", ())


def set_height(figure: Figure, inches: float) -> None:
    if (pixels := figure.get_figwidth() * inches * figure.dpi**2) > _MOST_PIXELS:
        raise GcbsError(
            f"the figure would have {pixels / 1e6:.0f} million pixels, and the limit is "
            f"{_MOST_PIXELS / 1e6:.0f}. Lower dpi or width in config/plotting.yaml."
        )
    figure.set_figheight(inches)


def grid(figure: Figure, count: int, aspect: float) -> list[Axes]:
    """Return `count` panels, in three columns if they fill them, and otherwise in up to two."""
    columns = 3 if count % 3 == 0 else min(count, 2)
    shape = {1: 0.75 * aspect, 2: aspect, 3: 1.3 * aspect}[columns]
    axes = list(panels(figure, -(-count // columns), columns, shape).flat)
    for ax in figure.axes[count:]:
        ax.remove()
    return axes[:count]


def title(figure: Figure, table: pd.DataFrame, without: Iterable[str] = ()) -> None:
    """Write what all rows share above the panels, in as many lines as the figure's width needs."""
    text = figure.suptitle("")

    def fits(line: str) -> bool:
        text.set_text(line)
        return text.get_window_extent().width < 0.97 * figure.bbox.width

    lines = []
    for phrases in filter(None, labels.heading(table, without)):
        shown = [phrase if fits(phrase) else "(see the table)" for phrase in phrases]
        lines.append(shown[0])
        for phrase in shown[1:]:
            joined = f"{lines[-1]},  {phrase}"
            lines[-1:] = [joined] if fits(joined) else [f"{lines[-1]},", phrase]
    text.set_text("\n".join(lines))
    _grow(figure, text, 1 - 1 / max(len(lines), 1))


def legend(figure: Figure, handles: Sequence[Any]) -> None:
    """Put a legend below the panels, in the fewest rows that fit the figure's width."""
    if handles and lent(figure):  # It keeps the entries that the user's axes have already.
        ax = lent(figure)[0]
        old = ax.get_legend()
        texts = [text.get_text() for text in old.get_texts()] if old else []
        kept: list[Any] = list(old.legend_handles) if old else []
        ax.legend([*kept, *handles], [*texts, *(handle.get_label() for handle in handles)])
        return None
    for rows in range(1, len(handles) + 1):
        columns = -(-len(handles) // rows)
        box = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2
        )
        if columns == 1 or box.get_window_extent().width < 0.98 * figure.bbox.width:
            return _grow(figure, box)
        box.remove()


def _grow(figure: Figure, artist: Artist, share: float = 1) -> None:
    height = share * artist.get_window_extent().height / figure.dpi
    set_height(figure, figure.get_figheight() + height)


def empty(ax: Axes, why: str) -> None:
    """Write why a panel is empty, and remove its y ticks, which would suggest values near 0."""
    ax.set_yticks([])
    ax.text(0.5, 0.5, why, transform=ax.transAxes, ha="center", va="center", color="0.4")


def family(count: int) -> list[Any]:
    """Return a colour for each of `count` values of a parameter."""
    if count > MOST_CURVES:
        raise GcbsError(
            f"the figure has a family of {count} curves. Select fewer: {MOST_CURVES} fit."
        )
    if count <= len(FAMILY):
        return FAMILY[:count]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))
