"""The static threshold in the (D, A) plane. It takes seconds, and needs no tasks."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gcbs import waiting
from gcbs.config import schema, values
from gcbs.config.schema import Orders, Static
from gcbs.outputs import memory
from gcbs.outputs.kind import SYSTEM, Command, Kind, Option
from gcbs.outputs.part import Part
from gcbs.physics.closure import ORDERS
from gcbs.theory.equilibrium.potentials import critical_noise, static_threshold

if TYPE_CHECKING:
    import pandas as pd


class Threshold(Static):
    kind, section = "threshold", "thresholds"
    method = "the static threshold"
    orders: Orders = list(ORDERS)


def table(entry: Threshold, parts: Sequence[Part], seed: int) -> "pd.DataFrame":
    """Return the critical noise, and for each order its threshold at A and its curve."""
    import pandas as pd

    from gcbs.models import thresholds  # which loads SciPy

    theta, A = entry.theta, entry.A
    D_c = critical_noise(theta) or math.nan
    noises = (D_c if D_c > 0 else 0.1) * np.linspace(0.06, 1.14, 28) ** 2
    rows = [("critical", 0, D_c, 0.0)]
    for order in (0, *entry.orders):
        rows.append(("static", order, thresholds.noise(A, theta, order), A))
        rows += [("curve", order, D, thresholds.amplitude(D, theta, order)) for D in noises]
    errors = [
        math.nan if quantity == "curve" else thresholds.threshold_error(D, force, theta, order)
        for quantity, order, D, force in rows  # On a curve D is given, and not found.
    ]
    found = pd.DataFrame(rows, columns=["quantity", "order", "D", "A"])
    return found.assign(theta=theta, D_err=errors)


def threshold(*, order: int | None = None, **system: Any) -> dict[str, Any]:
    """Find the noise strengths at which the paper's infinite system loses its second state.

    Args:
        order: Use the deterministic closure of this order, 2 to 8, in place of the exact U^(∞).
        **system: Keys of a config's `system`. `theta` and `A` enter.

    Returns:
        The critical noise `D_c`, and `D_static`, above which the constant force A leaves one
        state. None means that there is none.

    Raises:
        GcbsError: For bad input, or other equations than the paper's.

    Example:
        >>> gcbs.threshold(theta=0.5, A=0.3)["D_static"]
    """
    order = None if order is None else values.named("order", order, schema.ORDER)
    entry, _ = memory.one_point(Threshold, None, **Threshold.without_drive(system))
    if order:
        from gcbs.models.closures.threshold import static_threshold as closure

        with waiting.bar(None), waiting.doing("solving"):
            D_c, D_static = (closure(force, entry.theta, order) for force in (0.0, entry.A))
    else:
        D_c, D_static = critical_noise(entry.theta), static_threshold(entry.A, entry.theta)
    return {"theta": entry.theta, "A": entry.A, "order": order, "D_c": D_c, "D_static": D_static}


_ORDER = Option("order", "use the deterministic closure of this order, 2 to 8")
THRESHOLD = Kind(
    Threshold,
    lambda entry, seed: [],
    table,
    legend="Above a curve, a constant force A leaves one attractor. The second panel gives the "
    "noise at which the study's amplitude reaches the threshold, by the order of the closure.",
    commands=(
        Command("threshold", "critical noise and static threshold", threshold, (_ORDER, *SYSTEM)),
    ),
    judged=True,
)
