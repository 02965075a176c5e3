"""Thresholds, and the function for one. They take seconds, and need no tasks."""

from typing import Any

from gcbs.config import schema, values
from gcbs.outputs import memory
from gcbs.outputs.kind import SYSTEM, Command, Kind, Option
from gcbs.outputs.threshold.entry import Threshold


def threshold(*, order: int | None = None, **system: Any) -> dict[str, Any]:
    """The noise strengths at which the paper's infinite system loses its second state.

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

        D_c, D_static = (closure(force, entry.theta, order) for force in (0.0, entry.A))
    else:
        from gcbs.theory.equilibrium.potentials import critical_noise, static_threshold

        D_c, D_static = critical_noise(entry.theta), static_threshold(entry.A, entry.theta)
    return {"theta": entry.theta, "A": entry.A, "order": order, "D_c": D_c, "D_static": D_static}


_ORDER = Option("order", "use the deterministic closure of this order, 2 to 8")
THRESHOLD = Kind(
    Threshold,
    lambda entry, seed: [],
    legend="Above a curve, a constant force A leaves one attractor. The second panel gives the "
    "noise at which the study's amplitude reaches the threshold, by the order of the closure.",
    commands=(
        Command("threshold", "critical noise and static threshold", threshold, (_ORDER, *SYSTEM)),
    ),
    judged=True,
)
