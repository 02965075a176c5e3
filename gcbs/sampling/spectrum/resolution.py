"""How finely and how far a run looks: its blocks, windows, lags and frequencies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gcbs.physics.drive import Drive

# These two limits keep a thread's memory near 300 MB.
MOST_BLOCKS = 2**17  # in a period
LONGEST_WINDOW = 2**16  # in blocks
WINDOWS = (1, 2, 4)  # in units of the shortest. The middle one is reported; the others test it.
# The highest frequency times a block's length. Aliasing, which is corrected for, adds 1 % there.
REACH = 1.5
_FEWEST_BLOCKS = 64  # in a period: four for each cycle of the highest harmonic
_MOST_TIMES = 512  # at which the mean response is listed
_LINES = 8  # harmonics around which frequencies are listed densely


def smooth(least: float) -> int:
    """Return the next number with small prime factors, for fast transforms."""
    return min(odd * 2 ** max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 15))


def _spreading(end: int) -> np.ndarray:
    """Return every whole number at first, and then steps of 3 %, up to `end`."""
    return np.unique(np.minimum(np.round(33 * np.sinh(np.arange(600) / 33)), end)).astype(int)


@dataclass(frozen=True)
class Resolution:
    drive: Drive
    driven: bool
    blocks: int  # in a period
    steps: int  # in a block
    window: int  # the shortest, in blocks
    transient: int  # in periods

    @classmethod
    def of(
        cls, drive: Drive, driven: bool, dt: float, top: float, memory: float, wait: float
    ) -> "Resolution":
        """Return steps up to dt, frequencies up to `top` and a shortest window of `memory`.

        `wait` is the time to discard.
        """
        width = min(2 * dt, REACH / top, drive.period / max(_FEWEST_BLOCKS, 8 * drive.pace))
        blocks = min(2 * smooth(drive.period / width / 2 * (1 - 1e-9)), MOST_BLOCKS)
        width = drive.period / blocks
        steps = 2 * math.ceil(width / dt / 2 * (1 - 1e-9))
        window = min(max(math.ceil(memory / width), 16), LONGEST_WINDOW)
        return cls(drive, driven, blocks, steps, window, math.ceil(wait / drive.period))

    @property
    def label(self) -> str:
        return f"{self.blocks}x{self.steps}w{self.window}t{self.transient}"

    @property
    def width(self) -> float:
        """The length of a block."""
        return self.drive.period / self.blocks

    @property
    def dt(self) -> float:
        return self.width / self.steps

    @property
    def ahead(self) -> int:
        """The periods that the longest lag spans."""
        return math.ceil(WINDOWS[-1] * self.window / self.blocks)

    @property
    def segment(self) -> int:
        """The periods that are transformed at once."""
        return max(
            math.ceil(2 * WINDOWS[-1] * self.window / self.blocks),
            self.ahead,
            4 * (self.blocks <= 2**15),
        )

    @cached_property
    def padded(self) -> int:
        """The length of the transform of the lags. Every harmonic is one of its frequencies."""
        return self.blocks * smooth(max(16 * self.window / self.blocks, 4))

    @cached_property
    def bins(self) -> np.ndarray:
        """The listed frequencies, in units of the lowest."""
        end, per_Omega = int(REACH * self.padded / (2 * math.pi)), self.padded // self.blocks
        near = _spreading(per_Omega // 2)
        lines = np.add.outer(per_Omega * np.arange(1, _LINES + 1), np.append(-near, near))
        bins = np.union1d(_spreading(end), lines if self.driven else per_Omega)
        return bins[bins <= end]

    @property
    def omega(self) -> np.ndarray:
        return self.bins * (self.drive.Omega / (self.padded // self.blocks))

    @cached_property
    def lags(self) -> np.ndarray:
        """The listed lags, in blocks: over the reported window, and over a period."""
        over_period = np.linspace(0, (self.blocks - 2) * self.driven, 257).astype(int)
        return np.union1d(_spreading(WINDOWS[1] * self.window), over_period)

    @cached_property
    def times(self) -> np.ndarray:
        """The blocks at whose middle the mean response is listed."""
        return np.unique(np.arange(_MOST_TIMES) * self.blocks // _MOST_TIMES)
