"""A model at one set of physical parameters."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from gcbs.physics import drive, equations, expression
from gcbs.physics.drive import DEFAULT_DUTY, Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.equations import LINEAR, PAPER
from gcbs.physics.frame import Frame
from gcbs.physics.start import Start

# The paper's reduced models, and the closed forms of its time scales, are checked within these.
PAPER_RANGES = {"D": (1e-4, 100), "theta": (-5, 100), "A": (0, 100), "Omega": (1e-6, 1000)}


@dataclass(frozen=True)
class Point:
    """Equal physics gives equal points: text is respelt, and what has no effect is dropped."""

    model: str
    N: int
    D: float
    theta: float
    A: float
    Omega: float
    waveform: str
    duty: float | None = None
    equations: str = PAPER
    parameters: Any = ()  # a mapping, or pairs; kept as sorted (name, value) pairs
    observable: str | None = None  # None stands for S
    calculus: str | None = None
    angles: Any = ()
    start: Any = ()  # the first variable's, a mapping or pairs; kept as pairs of `Start.stated`
    one_state: bool = (
        False  # whether only one of several lasting states counts, and no mirror image
    )
    frame: Frame = Frame()  # the units that all of these are in; the user's, until it is restated

    def __post_init__(self) -> None:
        given = dict(self.parameters)
        parsed = equations.parse(self.equations, given, self.observable, self.calculus)
        parsed.check_parameters(given)
        waveform = drive.spelling(self.waveform)
        drive.filled(waveform, given)
        used = sorted({*parsed.parameters, *drive.parameters(waveform)})
        is_of_first = isinstance(self.start, int | float | str)
        start = {parsed.variables[0]: self.start} if is_of_first else dict(self.start or ())
        observable = expression.spelling(self.observable or "S")
        canonical = {
            "waveform": waveform,
            "duty": (self.duty or DEFAULT_DUTY) if waveform == "pulses" else None,
            "equations": parsed.text,
            "parameters": tuple((name, float(given[name])) for name in used),
            "observable": None if parsed.observable == "S" else observable,
            "calculus": self.calculus if parsed.multiplicative else None,
            "angles": tuple(sorted(self.angles or ())),
            "start": tuple(sorted((name, Start.of(own).stated) for name, own in start.items())),
        }
        for name, value in canonical.items():
            object.__setattr__(self, name, value)
        if parsed.multiplicative or self.angles or self.start:
            self.dynamics.check()

    @cached_property
    def dynamics(self) -> Dynamics:
        """What the units obey. The linear models stand for equations of their own."""
        text = LINEAR if self.model.endswith("linear") else self.equations
        waveform = drive.filled(self.waveform, dict(self.parameters))
        driven_by = Drive(self.A, self.Omega, waveform, self.duty)
        parsed = equations.parse(text, dict(self.parameters), self.observable, self.calculus)
        shared = (
            "parameters",
            "N",
            "D",
            "theta",
            "calculus",
            "angles",
            "start",
            "one_state",
            "frame",
        )
        return Dynamics(parsed, drive=driven_by, **{name: getattr(self, name) for name in shared})

    @property
    def period(self) -> float:
        return 2 * math.pi / self.Omega

    @property
    def is_limit(self) -> bool:
        """Whether its model has infinitely many units, so that one solution serves every N."""
        return self.model.startswith("mean_field")

    def moved(self, axis: str, value: float) -> "Point":
        """Return the point with another value of D, of theta or of a parameter."""
        if axis in ("D", "theta"):
            return replace(self, **{axis: value})  # type: ignore[arg-type]
        return replace(self, parameters=dict(self.parameters) | {axis: value})

    @property
    def beyond_paper(self) -> list[str]:
        """The parameters that lie outside PAPER_RANGES."""
        ranges = PAPER_RANGES.items()
        return [name for name, (low, high) in ranges if not low <= getattr(self, name) <= high]

    @property
    def order(self) -> int:
        """That of a derived closure, and else 0."""
        return int(self.model.partition("cumulant")[2] or 0)

    @property
    def has_known_scales(self) -> bool:
        """Whether it is one of the paper's models in the paper's units, and so needs no survey."""
        if self.model not in ("full", "exact_full", "mean_field") and not self.order:
            return not self.observable
        return self.dynamics.is_paper and not self.beyond_paper

    @property
    def name(self) -> str:
        """The point in words, for messages."""
        numbers = {k: v for k, v in self.columns.items() if isinstance(v, int | float) and v == v}
        return f"{self.model} at " + ", ".join(f"{k} = {v:g}" for k, v in numbers.items())

    @cached_property
    def record(self) -> dict[str, Any]:
        """The point for files and hashes: `Point(**record)` is this point.

        Defaults are left out, so that a new field changes no stream and no file's name.
        """
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def columns(self) -> Mapping[str, Any]:
        """The point in a table. A parameter has a column, as has an optional key that is set."""
        released = {field.name: getattr(self, field.name) for field in fields(self)[:7]}
        stated = {"duty": self.duty or math.nan, "equations": self.dynamics.equations.text}
        more = {"observable": self.observable, "calculus": self.calculus}
        more |= {"angles": " ".join(self.angles), "start": self._start_column}
        more = {key: value for key, value in more.items() if value not in (None, "")}
        own = {f"parameter_{k}" if k in more else k: value for k, value in self.parameters}
        return released | stated | more | own

    @property
    def _start_column(self) -> Any:
        """The first variable's if no other is named, and else text such as `h=0.6 v=-65`."""
        if [name for name, _ in self.start] == [self.dynamics.equations.variables[0]]:
            return self.start[0][1]
        return " ".join(
            f"{name}={own}" if isinstance(own, str) else f"{name}={own:.12g}"
            for name, own in self.start
        )

    @cached_property
    def tag(self) -> str:
        """A short hash. It tells apart the chunks of the points that one batch samples."""
        return f"{self.entropy() % 2**48:x}"

    def entropy(self, *labels: object) -> int:
        """Return the seed of the random stream that `labels` name at this point."""
        return entropy(*self.record.values(), *labels)


def entropy(*labels: object) -> int:
    """Return a seed of 256 bits. A stream depends on what it is for, and not on when it runs."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode()).digest())
