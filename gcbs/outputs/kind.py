"""What a kind of entry declares. docs/architecture.md shows how to add one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from gcbs.config.schema import Entry
from gcbs.outputs.part import Part

if TYPE_CHECKING:
    import pandas as pd

E = TypeVar("E", bound=Entry)


@dataclass(frozen=True)
class Option:
    """An option of a command. Its value stays text: the config's validation interprets it."""

    name: str  # the function's keyword; the flag has - for _
    help: str
    required: bool = False
    values: tuple[str, ...] = ()  # their names, if it takes several
    repeated: bool = False  # whether it may be given again, to make a list


MODEL = Option("model", "the model's name", required=True)
SIZE = Option("N", "number of units")
NOISE = Option("D", "noise strength", required=True)
SEED = Option("seed", "seed of the random streams (2008)")
DRAWS = Option("histogram_draws", "unit positions drawn for U^(N) (2.5e8)")
SYSTEM = (
    Option("theta", "coupling strength (0.5)"),
    Option("A", "amplitude of the drive (0.3)"),
    Option("Omega", "its angular frequency (0.01)"),
    Option("waveform", "rectangular (the default), sine, pulses, or an expression in phase"),
    Option("duty", "share of the time for which pulses are on (0.5)"),
    Option("equations", "what each unit obeys (dx/dt = x - x**3 + theta*(S - x) + F + xi)"),
    Option("parameters", "a parameter of the equations, such as b=0.05; repeatable", repeated=True),
    Option("observable", "what is measured in place of S, such as mean(cos(x))"),
    Option("calculus", "ito or stratonovich, for a noise that depends on the state"),
    Option("angles", "a variable that lives on a circle of 2 pi; repeatable", repeated=True),
    Option("start", "a start, such as -1, v=-65 or x=normal(0,0.1); repeatable", repeated=True),
)
SAMPLING = (
    Option("target_error", "relative standard error to reach (0.03)"),
    Option("max_periods", "budget of periods (100 / target-error², at least 30000)"),
    Option("dt", "longest time step (chosen from the parameters)"),
    Option("transient", "time to discard (chosen from the memory of S)"),
    DRAWS,
    SEED,
    Option("threads", "threads to use (all that are allowed); the result does not depend on it"),
)


@dataclass(frozen=True)
class Command:
    """`gcbs NAME` and `gcbs.NAME`. An option that is not given reaches the function as None."""

    name: str
    summary: str
    function: Callable[..., Any]  # may take `progress`, which is set on a terminal
    options: tuple[Option, ...]
    # Its JSON object from its answer and the options; by default the answer is that dict.
    report: Callable[[Any, dict[str, Any]], dict[str, Any]] = lambda answer, options: answer


@dataclass(frozen=True)
class Kind(Generic[E]):
    """Each has a file of its name here, and one in gcbs/figures.

    Both load pandas and matplotlib only when they run, so planning a study needs neither.
    """

    entry: type[E]  # its config keys
    parts: Callable[[E, int], list[Part]]  # an entry's points and their tasks, given the seed
    table: Callable[[E, Sequence[Part], int], "pd.DataFrame"]  # once the parts have their results
    legend: str  # what its figure shows, for the report
    commands: tuple[Command, ...] = ()
    functions: tuple[Callable[..., Any], ...] = ()  # public, and without a command
    judged: bool = False  # whether the paper's claims read its tables

    @property
    def module(self) -> str:
        return f"gcbs.outputs.{self.entry.kind}"

    @property
    def figure_module(self) -> str:
        """It has `draw(figure, table, plotting, **entry.view)`, `recognizes(table)` and `ROW`."""
        return f"gcbs.figures.{self.entry.kind}"
