"""S(t) against the drive, a panel for each (N, D)."""

import math

import pandas as pd
from matplotlib.figure import Figure

from gcbs.outputs import drawing
from gcbs.outputs.drawing import Recipe
from gcbs.theory.equilibrium.potentials import threshold_amplitude


def build(recipe: Recipe) -> None:
    drawing.render(recipe, draw)


def draw(figure: Figure, table: pd.DataFrame, recipe: Recipe) -> None:
    entry, color = recipe["entry"], recipe["plotting"]["models"]["full"]["color"]
    groups = list(table.groupby(["N", "D"]))
    axes = drawing.panels(figure, len(groups), 1, 0.17, sharex=True, sharey=True).ravel()
    for ax, (_, rows) in zip(axes, groups, strict=True):
        t = rows.t * entry["Omega"] / (2 * math.pi)
        handles = [
            *ax.plot(t, rows.F, color="#D55E00", label="Drive $F(t)$"),
            *ax.plot(t, rows.S, color=color, linewidth=0.7, label="Collective variable $S(t)$"),
        ]
        needed = threshold_amplitude(rows.D.iloc[0], entry["theta"])
        side = "above" if entry["A"] > needed else "below"
        where = drawing.parameters(rows.iloc[0], ["N", "D"])
        ax.set_title(f"{where}:  {side} the static threshold amplitude {needed:.3f}", pad=3)
        ax.set(ylabel="$S$, $F$", xlim=(0, entry["periods"]))
    axes[-1].set_xlabel("$t / T$")
    figure.suptitle(drawing.parameters(entry, ["theta", "A", "Omega"]))
    drawing.legend(figure, handles)
