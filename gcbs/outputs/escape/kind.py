"""Escape entries, and the function for one point."""

from typing import Any

from gcbs.errors import GcbsError
from gcbs.outputs import memory
from gcbs.outputs.escape.answer import answer
from gcbs.outputs.escape.entry import Escapes, parts
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind, Option


def escape(
    model: str,
    N: int,
    D: float,
    *,
    start: float,
    threshold: float,
    of: str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """Measure the time that S, or a unit, takes to reach a threshold for the first time.

    Args:
        model: `full` for the N units themselves, or another simulated model of config/README.md.
        N: The number of units.
        D: The strength of each unit's noise, ⟨ξ(t)ξ(s)⟩ = 2Dδ(t - s).
        start: Every unit's first variable at phase 0 of the drive. The others start at 0.
        threshold: The level to reach, above or below the start.
        of: `S`, the default, or `units` for the mean over the units of each one's own time.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
        **settings: Keys of a config's `system` and `sampling`, such as `equations`, `theta` or
            `target_error`. Equations with F are driven unless `A` is 0.

    Returns:
        The mean `time`, with `time_err` and `time_step_err`; its `status`; and the other columns
        of docs/passages.md. The arrays `t` and `density` hold the distribution of the times.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.escape("full", N=1, D=0.1, A=0, start=-1, threshold=0.5)
        >>> found["time"], found["time_err"], found["status"]
    """
    asked = {"start": start, "threshold": threshold, "of": of}
    entry, seed = memory.one_point(Escapes, seed, model=model, N=N, D=D, **asked, **settings)
    if len(entry.of) > 1:
        raise GcbsError("of is not one value. Ask for S and for units in turn.")
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    return answer(entry, part, entry.of[0], seed)


_OWN = (
    Option("start", "every unit's first variable at t = 0", required=True),
    Option("threshold", "the level to reach", required=True),
    Option("of", "S (the default), or units for the mean of each one's own time"),
)
_SAMPLING = tuple(option for option in SAMPLING if option.name != "transient")
ESCAPE = Kind(
    Escapes,
    parts,
    legend="The mean time to reach the threshold for the first time, and the density of these "
    "times. Bars and bands are one standard error, sampling and time step combined.",
    commands=(
        Command(
            "escape",
            "measure the time to reach a threshold at one point",
            escape,
            (MODEL, SIZE, NOISE, *_OWN, *_SAMPLING, *SYSTEM),
        ),
    ),
)
