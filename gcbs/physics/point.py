"""A model at one set of physical parameters."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from gcbs.physics import drive, equations
from gcbs.physics.drive import DEFAULT_DUTY, Drive
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.equations import LINEAR, PAPER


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

    def __post_init__(self) -> None:
        parsed, given = equations.parse(self.equations), dict(self.parameters)
        parsed.check_parameters(given)
        waveform = drive.spelling(self.waveform)
        drive.filled(waveform, given)
        used = sorted({*parsed.parameters, *drive.parameters(waveform)})
        canonical = {
            "waveform": waveform,
            "duty": (self.duty or DEFAULT_DUTY) if waveform == "pulses" else None,
            "equations": parsed.text,
            "parameters": tuple((name, float(given[name])) for name in used),
        }
        for name, value in canonical.items():
            object.__setattr__(self, name, value)

    @cached_property
    def dynamics(self) -> Dynamics:
        """What the units obey. The linear models stand for equations of their own."""
        text = LINEAR if self.model.endswith("linear") else self.equations
        waveform = drive.filled(self.waveform, dict(self.parameters))
        driven_by = Drive(self.A, self.Omega, waveform, self.duty)
        return Dynamics(
            equations.parse(text), self.parameters, self.N, self.D, self.theta, driven_by
        )

    @property
    def period(self) -> float:
        return 2 * math.pi / self.Omega

    @property
    def name(self) -> str:
        """The point in words, for messages."""
        numbers = {k: v for k, v in self.columns.items() if isinstance(v, int | float) and v == v}
        return f"{self.model} at " + ", ".join(f"{k} = {v:g}" for k, v in numbers.items())

    @property
    def record(self) -> dict[str, Any]:
        """The point for files and hashes: `Point(**record)` is this point.

        Defaults are left out, so that a new field changes no stream and no file's name.
        """
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    @property
    def columns(self) -> Mapping[str, Any]:
        """The point in a table. Each parameter has a column of its own name."""
        released = {field.name: getattr(self, field.name) for field in fields(self)[:7]}
        stated = {"duty": self.duty or math.nan, "equations": self.dynamics.equations.text}
        return released | stated | dict(self.parameters)

    def entropy(self, *labels: object) -> int:
        """Return the seed of the random stream that `labels` name at this point."""
        return entropy(*self.record.values(), *labels)


def entropy(*labels: object) -> int:
    """Return a seed of 256 bits. A stream depends on what it is for, and not on when it runs."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode()).digest())
