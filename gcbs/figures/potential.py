"""The effective potentials, a panel for each (N, D)."""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, marks

_LABELS = {
    "infinite": r"$U^{(\infty)}$",
    "exact": "$U^{(N)}$, exact",
    "histogram": "$U^{(N)}$, histogram",
}
ROW = ("method", "S")


def recognizes(table: pd.DataFrame) -> bool:
    return {"S", "U", "U_err"} <= set(table)


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting) -> None:
    infinite, finite = (plotting.models[f"potential_{n}"].color for n in ("infinite", "finite"))
    looks: dict[str, dict[str, Any]] = {
        "infinite": {"color": infinite, "marker": "none"},
        "exact": {"color": finite, "marker": "none", "linestyle": "dotted"},
        "histogram": {"color": finite, "marker": "v", "markersize": 3, "linestyle": "none"},
    }
    # gcbs.potential gives one curve, without the columns that say which.
    named = "method" in table
    if not named:
        table = table.assign(method="histogram" if table.U_err.any() else "infinite")
    where = labels.axes(table)
    groups = [rows for _, rows in table.groupby(where)] if where else [table]
    handles = {}
    for ax, rows in zip(drawing.grid(figure, len(groups), 0.7), groups, strict=True):
        # Show the wells and the barrier, but not the steep walls, which would flatten them.
        wells = rows.S[rows.U.min() == rows.U].abs().max()
        rows = rows[rows.S.abs() <= max(1.1, 1.3 * wells)]
        for method, curve in rows.groupby("method", sort=False):
            if method == "histogram":
                curve = curve[(100 * curve.S).round() % 5 == 0]
            look = looks[method] | {"label": _LABELS[method]}
            handles[method] = marks.series(ax, curve.S, curve.U, curve.U_err, curve.status, look)
        ax.set_title(labels.parameters(rows.iloc[0], where), pad=3)
        ax.set(xlabel="$S$", ylabel=r"$U_\mathrm{eff}(S) - U_\mathrm{eff}(0)$")
    drawing.legend(figure, [*(handles.values() if named else ()), *marks.key(figure)])
