"""S(t) against the drive, a panel for each point."""

import math

import pandas as pd
from matplotlib.figure import Figure

from gcbs.config.plotting import Plotting
from gcbs.figures import drawing, labels, scales
from gcbs.physics.drive import Drive, filled
from gcbs.physics.equations import PAPER
from gcbs.theory.equilibrium.potentials import threshold_amplitude

_DRIVE = "#D55E00"
ROW = ("t",)


def recognizes(table: pd.DataFrame) -> bool:
    return {"t", "F", "S", "Omega"} <= set(table) and "S_err" not in table


def draw(figure: Figure, table: pd.DataFrame, plotting: Plotting) -> None:
    where = list(dict.fromkeys(["N", "D", *labels.varied(table)]))
    system, S = labels.stated(table)[0], labels.observed(table)
    groups = [rows for _, rows in table.groupby(where)]
    aspect = 0.17 if len(groups) > 1 else 0.25
    axes = drawing.panels(figure, len(groups), 1, aspect, sharex=True, sharey=True).ravel()
    driven = "F" in system.names and bool(table.F.any())
    is_apart = driven and scales.are_apart(table.F, table.S)
    model = table.model.iloc[0] if "model" in table else "full"
    style = plotting.models[model]
    label = f"Collective variable ${S}(t)$" + f": {style.label}" * (model != "full")
    for ax, rows in zip(axes, groups, strict=True):
        t = rows.t * rows.Omega / (2 * math.pi) if driven else rows.t
        of_drive = ax.twinx() if is_apart else ax
        handles = of_drive.plot(t, rows.F, color=_DRIVE, label="Drive $F(t)$") if driven else []
        if is_apart:
            of_drive.set_ylabel("$F$", color=_DRIVE)
        handles += ax.plot(t, rows.S, color=style.color, lw=0.7, label=label)
        side = _side(rows.iloc[0]) if driven and system.text == PAPER else ""
        ax.set_title(labels.parameters(rows.iloc[0], where, table) + side, pad=3)
        ax.set(
            ylabel=f"${S}$, $F$" if driven and not is_apart else f"${S}$",
            xlim=(0, t.min() + t.max()),
        )
    axes[-1].set_xlabel("$t / T$" if driven else "$t$")
    drawing.title(figure, table, without=where)
    drawing.legend(figure, handles)


def _side(row: pd.Series) -> str:
    """Return words that say whether the drive is above or below the static threshold.

    That threshold is known only for the paper's equations.
    """
    duty = row["duty"] if row.waveform == "pulses" else None
    drive = Drive(row.A, row.Omega, filled(row.waveform, row.to_dict()), duty)
    strongest = drive.strongest
    needed = threshold_amplitude(row.D, row.theta)
    side = "above" if strongest > needed else "below"
    return f":  {side} the static threshold amplitude {needed:.3f}"
