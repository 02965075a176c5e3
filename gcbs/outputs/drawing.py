"""The shared style, axes and saving of figures."""

import json
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from gcbs import store
from gcbs.outputs import files

Recipe = dict[str, Any]
SYMBOLS = {
    "N": "N",
    "D": "D",
    "theta": r"\theta",
    "A": "A",
    "Omega": r"\Omega",
    "Q_u": "Q_u",
    "Q_l": "Q_l",
    "R_out": r"R_\mathrm{out}",
    "G": "G",
}
# For curves that differ by a parameter and not by the model.
FAMILY = ["#000000", "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"]
_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "pdf.fonttype": 42,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "axes.linewidth": 0.7,
    "axes.titlesize": "medium",
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": True,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.6,
    "lines.markeredgewidth": 0.7,
    "legend.frameon": False,
    "figure.titlesize": "medium",
}


def render(recipe: Recipe, draw: Callable[[Figure, pd.DataFrame, Recipe], None]) -> None:
    plotting = recipe["plotting"]
    stamp = {key: value for key, value in recipe.items() if key != "plotting"}
    note = json.dumps(stamp | {"libraries": store.libraries("matplotlib")})
    # The key stands alone as well, because PDF wraps long text.
    metadata = {
        ".pdf": {"Subject": note, "Keywords": recipe["key"], "CreationDate": None},
        ".png": {"Description": note},
    }
    with mpl.rc_context(_STYLE | {"font.size": plotting["font_size"]}):
        figure = Figure(figsize=(plotting["width"], 1), dpi=plotting["dpi"], layout="constrained")
        draw(figure, files.read(Path(recipe["table"])), recipe)
        # Once for both files: the layout takes longer than the drawing.
        ConstrainedLayoutEngine().execute(figure)
        figure.set_layout_engine(None)
        for path in map(Path, recipe["outputs"]):
            with store.atomic(path) as temporary:
                figure.savefig(temporary, format=path.suffix[1:], metadata=metadata[path.suffix])


def panels(figure: Figure, rows: int, columns: int, aspect: float, **shared: Any) -> np.ndarray:
    """Lettered axes, each about `aspect` times as high as wide."""
    figure.set_figheight(figure.get_figwidth() / columns * aspect * rows + 0.35)
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for index, ax in enumerate(axes.flat if axes.size > 1 else []):
        ax.set_title(f"({chr(ord('a') + index % 26)})", loc="left", pad=3)
    return axes


def legend(figure: Figure, handles: list[Any]) -> None:
    """Below the panels, in the fewest rows that fit the figure's width."""
    for rows in range(1, len(handles) + 1):
        columns = -(-len(handles) // rows)
        box = figure.legend(
            handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2
        )
        if columns == 1 or box.get_window_extent().width < 0.98 * figure.bbox.width:
            figure.set_figheight(
                figure.get_figheight() + box.get_window_extent().height / figure.dpi
            )
            return
        box.remove()


def label(style: dict[str, Any]) -> str:
    """A label from the config, kept from being read as mathematics."""
    return str(style["label"]).replace("$", r"\$")


def parameters(values: Any, keys: Iterable[str]) -> str:
    return ",  ".join(f"${SYMBOLS[key]}$ = {values[key]:g}" for key in keys)


def combined_error(table: pd.DataFrame, quantity: str) -> pd.Series:
    return np.hypot(table[f"{quantity}_err"], table[f"{quantity}_step_err"].fillna(0))


def log_if_wide(ax: Axes, which: str, values: Any, span: float) -> None:
    """Make an axis logarithmic if its positive values span that factor."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    if not len(finite) or finite.min() <= 0 or finite.max() < span * finite.min():
        return
    ax.set(**{f"{which}scale": "log"})
    if finite.max() <= 200 * finite.min() and 1e-3 < finite.min() < 1e3:
        axis = getattr(ax, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
