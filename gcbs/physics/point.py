"""A model at one set of physical parameters."""

import hashlib
import math
from dataclasses import astuple, dataclass


@dataclass(frozen=True)
class Point:
    model: str
    N: int
    D: float
    theta: float
    A: float
    Omega: float
    waveform: str

    @property
    def period(self) -> float:
        return 2 * math.pi / self.Omega

    @property
    def R_in(self) -> float:
        """Signal-to-noise ratio of the collective input."""
        shape = 4 / math.pi if self.waveform == "rectangular" else math.pi / 4
        return shape * self.A**2 * self.N / self.D

    def entropy(self, *labels: object) -> int:
        """The seed of the random stream that `labels` name at this point."""
        return entropy(*astuple(self), *labels)


def entropy(*labels: object) -> int:
    """A 256-bit seed. Streams depend on what they are for, never on the order of the jobs."""
    return int.from_bytes(hashlib.sha256(repr(labels).encode()).digest())
