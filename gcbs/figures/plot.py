"""Any table or answer as a figure, for scripts and notebooks."""

import warnings
from collections.abc import Mapping, Sequence
from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING, Any

import numpy as np

from gcbs.config import values
from gcbs.config.plotting import Plotting, load_plotting
from gcbs.errors import GcbsError
from gcbs.outputs.part import by_row
from gcbs.outputs.registry import KINDS

if TYPE_CHECKING:
    import pandas as pd

# Figures of ours that pyplot holds. It would keep each in memory for good, and warns from 20 on.
_MOST_OPEN = 10
_open: list[Any] = []


def plot(
    table: Any,
    *,
    x: str | None = None,
    y: str | None = None,
    quantities: str | Sequence[str] | None = None,
    ax: Any = None,
    label: str | None = None,
) -> Any:
    """Draw a table as the workflow would, in the style of config/plotting.yaml.

    Args:
        table: From `gcbs.sweep`, `gcbs.read_table` or their like, or any selection of its rows. Or
            what a function such as `gcbs.spectrum` returns, or a list of those. Its columns say
            which kind of figure it gets.
        x: The parameter on the x axis. By default it is the one with the most values.
        y: A sweep's other parameter, for a map in place of a family of curves.
        quantities: The columns that get a panel each. docs/usage.md lists those of each kind.
        ax: Your own axes to draw in, or a list of them. They get the first panels, and one alone
            gets a spectrum's last. Each further table in the same axes takes a new colour.
        label: The name of the table in the legend.

    Returns:
        The Matplotlib figure, which is also pyplot's current one. With `ax`, that is returned.

    Raises:
        GcbsError: For a table of no known kind, axes that it does not have, or rows that one
            figure cannot tell apart, such as those of two equations.

    Example:
        >>> table = gcbs.sweep("mean_field", D=[0.1, 0.2, 0.3], theta=[0.5, 1])
        >>> gcbs.plot(table, x="D", y="theta", quantities="G").savefig("map.pdf")
    """
    from matplotlib import pyplot

    from gcbs.figures import drawing

    table, axes = _as_table(table), _as_axes(ax)
    given: dict[str, Any] = {"x": x, "y": y, "quantities": quantities}
    given = {key: value for key, value in given.items() if value is not None}
    kind, view = _kind_and_view(table, given)
    if quantities is not None and 0 < len(axes) < (count := len(view["quantities"])):
        raise GcbsError(f"{count} quantities need as many axes, and ax has {len(axes)}.")
    plotting = _restyled(load_plotting(), table, label, axes[0].lines if axes else [])
    if axes:
        figure = drawing.StyledFigure(plotting)
        figure.lent = axes
        drawing.fill(figure, kind, table, plotting, view)
        return ax
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"More than \d+ figures")  # The oldest is closed below.
        figure = pyplot.figure(FigureClass=drawing.StyledFigure, plotting=plotting)  # type: ignore[assignment]
    try:
        drawing.fill(figure, kind, table, plotting, view)
    except BaseException:
        pyplot.close(figure)
        raise
    _open.append(figure)
    if len(_open) > _MOST_OPEN:
        pyplot.close(_open.pop(0))
    return figure


def _as_table(given: Any) -> "pd.DataFrame":
    import pandas as pd

    listed = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(item, pd.DataFrame | pd.Series | Mapping) for item in listed):
        raise GcbsError(f"a {type(given).__name__} is no table. Get one from gcbs.read_table.")
    frames = [own if isinstance(own, pd.DataFrame) else by_row([dict(own)]) for own in listed]
    if not sum(map(len, frames)):
        raise GcbsError("the table has no rows.")
    return pd.concat(frames)


def _as_axes(given: Any) -> list[Any]:
    from matplotlib.axes import Axes

    axes = [] if given is None else list(np.array(given, object).flat)
    if not all(isinstance(ax, Axes) for ax in axes):
        raise GcbsError(
            f"ax is a {type(given).__name__}. Give axes of Matplotlib, or a list of them."
        )
    return axes


def _kind_and_view(table: "pd.DataFrame", given: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the module of the table's figure, and the keywords of its `draw`."""
    figures = {name: import_module(kind.figure_module) for name, kind in KINDS.items()}
    kinds = [name for name, figure in figures.items() if figure.recognizes(table)]
    if not kinds:
        raise GcbsError(f"the table lacks the columns of every kind of figure: {', '.join(KINDS)}.")
    if len(set(kinds) - {"closures"}) > 1:  # which is a special sweep
        raise GcbsError(f"the table joins rows of {' and '.join(kinds)}. Draw each by itself.")
    takes = {name: set(signature(figures[name].draw).parameters) for name in kinds}
    if refused := set(given).difference(*takes.values()):
        raise GcbsError(f"{min(refused)} cannot be chosen for a table of the kind {kinds[-1]}.")
    # A table made in Python carries the axes and quantities that it was requested with.
    view = dict(table.attrs.get("view", {}))
    # On a tie the later kind wins, since it is the special case.
    kind = max(reversed(kinds), key=lambda name: len(takes[name] & {*view, *given}))
    view = {key: value for key, value in view.items() if key in takes[kind]}
    # Keep the table's own axes, unless new ones are named or a selection has left one constant.
    named = [view[axis] for axis in ("x", "y") if view.get(axis)]
    if given.keys() & {"x", "y"} or any(n not in table or table[n].nunique() < 2 for n in named):
        view = {key: value for key, value in view.items() if key not in ("x", "y")}
    if "quantities" in given:
        view["quantities"] = [
            values.named("quantities", name, values.choice, figures[kind].QUANTITIES, "quantity")
            for name in np.ravel(given["quantities"]).tolist()
        ]
        given = {key: value for key, value in given.items() if key != "quantities"}
    if lacking := set(view.get("quantities") or ()) - set(table):
        raise GcbsError(f"the table has no column {min(lacking)}. Choose other quantities.")
    return figures[kind], view | given


def _restyled(plotting: Plotting, table: "pd.DataFrame", label: str | None, lines: Any) -> Plotting:
    """Return the style with the label, and with colours that these lines do not have yet."""
    from matplotlib.colors import to_hex

    from gcbs.figures.drawing import FAMILY

    taken = {to_hex(line.get_color()) for line in lines}
    free = (color for color in FAMILY if color.lower() not in taken)
    styles, models = dict(plotting.models), list(dict.fromkeys(table.get("model", ())))
    for model in models:
        style = styles[values.named("model", model, values.choice, styles, "model")]
        color = next(free, style.color) if to_hex(style.color) in taken else style.color
        words = [label, style.label * (len(models) > 1)] if label else [style.label]
        styles[model] = style.model_copy(
            update={"color": color, "label": ", ".join(filter(None, words))}
        )
    return plotting.model_copy(update={"models": styles})
