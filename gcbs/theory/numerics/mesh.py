"""The times at which a period is stepped. Steps end on every jump of the drive."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gcbs.physics.drive import Drive, Piece
from gcbs.theory.numerics.stepping import controlled
from gcbs.theory.system import System

MIN_STEPS = 32  # in a period
STEP_ERROR = 1e-3  # the probability that one step of the coarsest mesh may misplace


@dataclass(frozen=True)
class Mesh:
    """The times of the steps over a whole period or, if the mesh is folded, over its first half."""

    drive: Drive
    spans: list[np.ndarray]  # for each piece of the drive, times from 0 to its length

    @property
    def folded(self) -> bool:
        return len(self.spans) < len(self.drive.pieces)

    @cached_property
    def times(self) -> np.ndarray:
        """All times in order. One between two pieces of the drive appears once for each piece."""
        starts = np.cumsum([0.0] + [span[-1] for span in self.spans[:-1]])
        return np.concatenate([start + t for start, t in zip(starts, self.spans, strict=True)])

    def F(self, share: float = 0.0) -> list[float]:
        """Return the drive at this share of the way from each time to the next."""
        values = [
            _F(self.drive, piece, span + share * np.append(np.diff(span), 0))
            for piece, span in zip(self.drive.pieces, self.spans, strict=False)
        ]
        return np.concatenate(values).tolist()

    def subdivided(self, parts: int) -> "Mesh":
        spans = [
            np.interp(np.arange((t.size - 1) * parts + 1) / parts, np.arange(t.size), t)
            for t in self.spans
        ]
        return replace(self, spans=spans)

    def limited(self, longest: float) -> "Mesh":
        """Return the mesh with each step that is longer than `longest` split evenly."""
        spans = []
        for t in self.spans:
            ends = np.append(0, np.cumsum(np.ceil(np.diff(t) / longest)))
            spans.append(np.interp(np.arange(ends[-1] + 1), ends, t))
        return replace(self, spans=spans)


def _F(drive: Drive, piece: Piece, t: np.ndarray) -> np.ndarray:
    return drive.A * piece(piece.start + drive.Omega * t)


def half_period(
    system: System, drive: Drive, u: np.ndarray, half: int = 0
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the spans of a mesh that suits u over a half period, and the state at its end.

    Both come from stepping u with error control. `half` is 0 for the first half, and 1 for the
    second.
    """
    spans, pieces = [], drive.pieces
    for index, piece in enumerate(pieces):
        if (piece.start >= np.pi) == half:
            times, u = _adaptive(system, drive, piece, u)
            after = pieces[(index + 1) % len(pieces)]
            jumps = _jumps(drive, pieces[index - 1], piece), _jumps(drive, piece, after)
            spans.append(_smoothed(times, jumps, system.stiffness))
    return spans, u


def fitted(system: System, u: np.ndarray, folded: bool) -> Mesh:
    """Return a mesh that suits the state that starts as u."""
    drive = system.drive
    spans, u = half_period(system, drive, u)
    return Mesh(drive, spans if folded else spans + half_period(system, drive, u, 1)[0])


def _jumps(drive: Drive, before: Piece, after: Piece) -> bool:
    jump = drive.A * abs(float(after(after.start) - before(before.end)))
    return jump > 1e-6 * drive.strongest


def _adaptive(
    system: System, drive: Drive, piece: Piece, u: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    end = (piece.end - piece.start) / drive.Omega
    # Error control is blind to a weak drive, whose shape and pieces must be resolved all the same.
    longest = min(drive.period / MIN_STEPS / max(1, drive.pace / 2), end / 4)
    first = _F(drive, piece, np.zeros(2))

    def F(t: np.ndarray) -> np.ndarray:
        return first if piece.constant else _F(drive, piece, t)

    times = [0.0]
    for t, last in controlled(system, u, F, end, longest, lambda step, h: STEP_ERROR):
        times.append(t)
        u = last.u
    return np.array(times), u


def _smoothed(times: np.ndarray, jumps: tuple[bool, bool], stiffness: float) -> np.ndarray:
    """Return times whose steps vary smoothly and are nowhere longer than the given ones."""
    end = times[-1]
    near_ends = np.geomspace(min(0.5 / stiffness, end / 4), end / 2, 40)
    t = np.unique(np.concatenate([times, near_ends, end - near_ends]))
    h = np.interp(t, (times[:-1] + times[1:]) / 2, np.diff(times))
    # The state relaxes just after a jump of F, and the backward solution just before one.
    h[[0, -1]] = np.minimum(h[[0, -1]], np.where(jumps, near_ends[0], np.inf))
    # Steps may grow by 30 % each, in both directions of time.
    h = np.minimum.accumulate(h - 0.3 * t) + 0.3 * t
    h = np.minimum.accumulate((h + 0.3 * t)[::-1])[::-1] - 0.3 * t
    steps = np.append(0, np.cumsum(2 * np.diff(t) / (h[:-1] + h[1:])))
    return np.interp(np.linspace(0, steps[-1], int(steps[-1]) + 2), steps, t)
