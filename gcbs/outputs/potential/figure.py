"""The effective potentials, a panel for each (N, D)."""

import pandas as pd
from matplotlib.figure import Figure

from gcbs.outputs import drawing
from gcbs.outputs.drawing import Recipe


def build(recipe: Recipe) -> None:
    drawing.render(recipe, draw)


def draw(figure: Figure, table: pd.DataFrame, recipe: Recipe) -> None:
    styles = recipe["plotting"]["models"]
    infinite, finite = (styles[f"potential_{size}"]["color"] for size in ("infinite", "finite"))
    groups = list(table.groupby(["N", "D"]))
    columns = min(len(groups), 2)
    axes = drawing.panels(figure, -(-len(groups) // columns), columns, 0.35 * columns).ravel()
    for ax, (_, rows) in zip(axes, groups, strict=False):
        # The wells and the barrier, without the walls that would flatten them.
        exact = rows[rows.method == "exact"]
        rows = rows[rows.S.abs() <= max(1.3 * exact.S[exact.U.min() == exact.U].abs().max(), 1.1)]
        limit, exact, sampled = (rows[rows.method == m] for m in ("infinite", "exact", "histogram"))
        sampled = sampled[(100 * sampled.S).round() % 5 == 0]
        handles = [
            *ax.plot(limit.S, limit.U, color=infinite, label=r"$U^{(\infty)}$"),
            *ax.plot(exact.S, exact.U, ":", color=finite, label="$U^{(N)}$, exact"),
            ax.errorbar(
                sampled.S, sampled.U, sampled.U_err, fmt="v", color=finite, markersize=3,
                elinewidth=0.7, label="$U^{(N)}$, histogram",
            ),
        ]  # fmt: skip
        ax.set_title(drawing.parameters(rows.iloc[0], ["N", "D", "theta"]), pad=3)
        ax.set(xlabel="$S$", ylabel=r"$U_\mathrm{eff}(S) - U_\mathrm{eff}(0)$")
    for ax in axes[len(groups) :]:
        ax.remove()
    drawing.legend(figure, handles)
