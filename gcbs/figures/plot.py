"""Any table as a figure, for scripts and notebooks."""

from collections.abc import Sequence
from importlib import import_module
from inspect import signature
from typing import TYPE_CHECKING

from gcbs.config import values
from gcbs.config.plotting import load_plotting
from gcbs.errors import GcbsError
from gcbs.outputs.registry import KINDS
from gcbs.outputs.sweep import QUANTITIES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def plot(
    table: "pd.DataFrame",
    *,
    x: str | None = None,
    y: str | None = None,
    quantities: str | Sequence[str] | None = None,
) -> "Figure":
    """Return a table's figure as the workflow would draw it, in the style of config/plotting.yaml.

    Args:
        table: From `gcbs.sweep`, `gcbs.trajectory`, `gcbs.read_table` or their like, or a
            selection of its rows. Its columns say which kind of figure it gets.
        x: The parameter on the x axis, for a sweep or for escape or switching times. By default it
            is the one with the most values.
        y: A sweep's other parameter, for a map in place of a family of curves.
        quantities: What a sweep shows: any of `Q_u`, `Q_l`, `R_out`, `G`, `phase_lag`, `N_Q_l`
            and `rate`. By default the first four.

    Returns:
        The Matplotlib figure. A notebook shows it, and its `savefig` writes it.

    Raises:
        GcbsError: For a table of no known kind, or axes that it does not have.

    Example:
        >>> table = gcbs.sweep("mean_field", D=[0.1, 0.2, 0.3], theta=[0.5, 1])
        >>> gcbs.plot(table, x="D", y="theta", quantities="G").savefig("map.pdf")
    """
    import pandas as pd

    from gcbs.figures import drawing

    if not isinstance(table, pd.DataFrame):
        raise GcbsError(f"a {type(table).__name__} is no table. Get one from gcbs.read_table.")
    if table.empty:
        raise GcbsError("the table has no rows.")
    if quantities is not None:
        names = [quantities] if isinstance(quantities, str) else quantities
        quantities = [
            values.named("quantities", q, values.choice, QUANTITIES, "quantity") for q in names
        ]
    given = {"x": x, "y": y, "quantities": quantities}
    given = {key: value for key, value in given.items() if value is not None}

    figures = {name: import_module(kind.figure_module) for name, kind in KINDS.items()}
    kinds = [name for name, figure in figures.items() if figure.recognizes(table)]
    if not kinds:
        raise GcbsError(f"the table lacks the columns of every kind of figure: {', '.join(KINDS)}.")
    takes = {name: set(signature(figures[name].draw).parameters) for name in kinds}
    if refused := set(given).difference(*takes.values()):
        raise GcbsError(f"{min(refused)} cannot be chosen for a table of the kind {kinds[-1]}.")
    # A table made in Python carries the axes and quantities that it was requested with.
    view = dict(table.attrs.get("view", {}))
    # On a tie the later kind wins, since it may be a special case of an earlier one.
    kind = max(reversed(kinds), key=lambda name: len(takes[name] & {*view, *given}))
    view = {key: value for key, value in view.items() if key in takes[kind]}
    # Keep the table's own axes, unless new ones are named or a selection has left one constant.
    named = [view[axis] for axis in ("x", "y") if view.get(axis)]
    if x or y or any(name not in table or table[name].nunique() < 2 for name in named):
        view = {key: value for key, value in view.items() if key not in ("x", "y")}
    return drawing.drawn(figures[kind].draw, table, load_plotting(), view | given)
