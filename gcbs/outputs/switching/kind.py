"""Switching entries, and the function for one point."""

from collections.abc import Sequence
from typing import Any

from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option
from gcbs.outputs.switching.answer import answer
from gcbs.outputs.switching.entry import Switching, parts


def switching(
    model: str,
    N: int,
    D: float,
    *,
    levels: Sequence[float] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Measure how often S passes between two levels, and how long it stays on each side.

    Args:
        model: `full` for the N units themselves, or another simulated model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        levels: The low and the high one; by default -0.5 and 0.5.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`, `theta` or
            `target_error`.

    Returns:
        `rate`, the passages both ways per unit time, with `rate_err` and `rate_step_err`; its
        `method` and `status`; and the other columns of docs/passages.md. The arrays `t` and
        `density` hold the residence times. They are empty where passages are so rare that
        splitting found the rate.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.switching("full", N=1, D=0.1, Omega=0.05)
        >>> found["rate"], found["rate_err"], found["status"]
    """
    entry, seed = memory.one_point(
        Switching, seed, model=model, N=N, D=D, levels=levels, **settings
    )
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    return answer(entry, part, seed)


_LEVELS = Option("levels", "the two levels of S (-0.5 0.5)", values=("LOW", "HIGH"))
SWITCHING = Kind(
    Switching,
    parts,
    legend="The rate of passages of S between two levels, and the density of the times between "
    "them. Bars and bands are one standard error, sampling and time step combined. Under a drive, "
    "grey lines mark the odd multiples of half its period.",
    commands=(
        Command(
            "switching",
            "measure the switching rate and residence times at one point",
            switching,
            (MODEL, SIZE, NOISE, _LEVELS, *SAMPLING, *SYSTEM),
        ),
    ),
)
