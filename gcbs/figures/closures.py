"""Each closure's relative error against the full system, by its order."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks
from gcbs.physics import equations
from gcbs.physics.outcome import STATUSES

# The x positions of the two closures that the paper prints, left of the numbered orders.
_PRINTED = {"gaussian": -0.3, "third": 0.7}
_STARRED = {"gaussian": "2*", "third": "3*"}
_DIVIDE = 1.35
_MARKERS = "osD^v<>"
ROW = ()


def recognizes(table: pd.DataFrame) -> bool:
    """Whether the table compares closures. It has a sweep's columns, so its models must tell."""
    if not {"model", "Q_u", "G"} <= set(table):
        return False
    generic = table.model.str.startswith("cumulant")
    is_paper = all(own == equations.parse(equations.PAPER) for own in labels.stated(table))
    others = set(table.model[~generic])
    usual = others == {"full", *_PRINTED} or (others == {"full"} and not is_paper)
    return usual and table.model[generic].nunique() > 1 and set(labels.varied(table)) <= {"N", "D"}


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting) -> None:
    sizes, noises = np.unique(table.N), np.unique(table.D)
    models = sorted(set(table.model) - {"full", *_PRINTED})
    orders = {model: int(model.removeprefix("cumulant")) for model in models}
    printed = {model: place for model, place in _PRINTED.items() if model in set(table.model)}
    axes = drawing.panels(figure, 2, len(noises), 0.3 * len(noises), sharex=True)
    handles = []
    for index, (N, color) in enumerate(zip(sizes, drawing.family(len(sizes) + 1)[1:], strict=True)):
        look = {"color": color, "marker": _MARKERS[index % len(_MARKERS)]}
        handles.append(Line2D([], [], **look, label=f"$N$ = {N}"))
        shift = 0.5 * ((index + 0.5) / len(sizes) - 0.5)
        for column, D in zip(axes.T, noises, strict=True):
            rows = table[(table["N"] == N) & (table["D"] == D)].set_index("model")
            for ax, quantity in zip(column, ("Q_u", "Q_l"), strict=True):
                _errors(ax, rows, quantity, orders, shift, look)
                _errors(ax, rows, quantity, printed, shift, look | {"linestyle": "none"})
            column[0].set_title(f"$D$ = {D:g}", pad=3)
    for ax in axes.flat:
        ax.axhline(0, color="0.5", linewidth=0.6, zorder=0)
        if printed:
            ax.axvspan(-0.9, _DIVIDE, color="0.94", linewidth=0, zorder=-1)
        ax.set_xlim(min([*printed.values(), *orders.values()]) - 0.6, max(orders.values()) + 0.6)
        ticks = [*(_STARRED[model] for model in printed), *orders.values()]
        ax.set_xticks([*printed.values(), *orders.values()], ticks)
        ax.margins(y=0.12)
    for ax in axes[1]:
        ax.set_xlabel("Order of the closure" + " (* as the paper prints it)" * bool(printed))
    axes[0, 0].set_ylabel("Error of $Q_u$ (%)")
    axes[1, 0].set_ylabel("Error of $Q_l$ (%)")
    drawing.title(figure, table, without=["N", "D"])
    drawing.legend(figure, handles + marks.key(figure))


def _errors(
    ax: Axes,
    rows: pd.DataFrame,
    quantity: str,
    places: dict[str, float] | dict[str, int],
    shift: float,
    look: marks.Look,
) -> None:
    if not places:
        return
    value = rows[quantity].where(rows.status.isin(marks.TRUSTED))
    ratio, relative = value / value["full"], marks.combined_error(rows, quantity) / value
    error = ratio.abs() * np.hypot(relative, relative["full"])
    names, x = list(places), np.array(list(places.values())) + shift
    status = [max(rows.status[[name, "full"]], key=STATUSES.index) for name in names]
    marks.series(ax, x, 100 * (ratio[names] - 1), 100 * error[names], status, look)
