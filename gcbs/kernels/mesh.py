"""The time steps of one period, and the drive on them.

Each half period is cut into equal blocks, and again at the jumps of the drive. Within each of these
stretches the steps are equal.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.compile import jitable
from gcbs.kernels.schemes import Forces
from gcbs.physics.drive import Drive

_STRETCH = np.dtype(
    [
        ("block", int),  # counted from the start of the period
        ("steps", int),
        ("dt", float),
        ("offset", float),  # the time from the start of its block
        ("row", int),  # its first row in the table of the drive
        ("shift", int),  # a row serves 2^shift steps
        ("wave", complex),  # exp(-iΩ offset)
        ("turn", complex),  # exp(-iΩ dt/2)
    ]
)
# Up to this many steps in a period each has its own row of the drive. Beyond, a parabola through
# the row's steps is off by (2π × harmonic / this)³, which is below the rounding error.
_MOST_ROWS = 2**16
_ROUNDING = 1e-9  # Closer phases are one. It also lets a dt read from a table give that same dt.


class Mesh(NamedTuple):
    stretches: np.ndarray
    table: np.ndarray  # [row, (a, b, c)]: F = a + b s + c s², s steps after the row's start
    blocks: int  # that are run in a period


def fitted(drive: Drive, dt: float, blocks: int) -> float:
    """Return the longest step up to dt that resolves the drive, and fits a block evenly.

    Sixteen steps in half a cycle of the drive, or eight in that of a higher harmonic, keep the
    error of Simpson's rule near 1e-5.
    """
    half = drive.period / 2
    steps = max(half / dt * (1 - _ROUNDING), 16, 8 * round(drive.pace))
    return half / (2 * blocks * math.ceil(steps / 2 / blocks))


@lru_cache(maxsize=32)
def mesh(drive: Drive, dt: float, factor: float, blocks: int, kept: int, longest: int) -> Mesh:
    """Return the steps of a period, each up to `dt` × `factor` long.

    The factor is 2, 1 or a power of ½, so that the steps of one mesh nest in those of the next.

    Only the first `kept` of the `blocks` in each half period are run. No stretch has more than
    about `longest` steps.
    """
    width, stretches, tables, rows = math.pi / blocks, [], [], 0
    shift = max(math.ceil(math.log2(drive.period / (dt * factor) / _MOST_ROWS)), 0)
    for piece in drive.pieces:
        inner = width * np.arange(
            math.floor(piece.start / width + _ROUNDING) + 1,
            math.ceil(piece.end / width - _ROUNDING),
        )
        starts, ends = np.append(piece.start, inner), np.append(inner, piece.end)
        block = ((starts + ends) / 2 // width).astype(int)
        pairs = np.ceil((ends - starts) / drive.Omega / dt / 2 * (1 - _ROUNDING))
        steps = np.round(2 * pairs / factor).astype(int) * (block % blocks < kept)
        if not steps.any():
            continue
        angle = (ends - starts) / np.maximum(steps, 1)
        owner, skipped, steps = _cut(steps, longest)
        block, angle = block[owner], angle[owner]
        starts = starts[owner] + skipped * angle

        part = np.zeros(len(steps), _STRETCH)
        part["block"] = block // blocks * kept + block % blocks
        part["steps"], part["dt"] = steps, angle / drive.Omega
        part["offset"] = (starts - block * width) / drive.Omega
        part["wave"], part["turn"] = np.exp(-1j * (starts - block * width)), np.exp(-0.5j * angle)
        part["shift"] = served = 40 if piece.constant else shift
        owner, skipped, span = _cut(steps, 2**served)
        part["row"] = rows + np.flatnonzero(skipped == 0)
        a, middle, end = drive.A * piece(
            starts[owner] + angle[owner] * (skipped + np.outer([0, 0.5, 1], span))
        )
        slope, bend = (4 * (middle - a) - (end - a)) / span, 2 * (a - 2 * middle + end) / span**2
        tables.append(np.column_stack([a, slope, bend]))
        stretches.append(part)
        rows += len(a)
    return Mesh(np.concatenate(stretches), np.concatenate(tables), 2 * kept)


def _cut(steps: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut runs of steps into parts of at most `most` steps.

    Returns for each part the index of its run, the steps of that run before it, and its own steps.
    """
    parts = -(-steps // most)
    owner = np.repeat(np.arange(len(steps)), parts)
    skipped = (np.arange(len(owner)) - (parts.cumsum() - parts)[owner]) * most
    return owner, skipped, np.minimum(steps[owner] - skipped, most)


@jitable
def forces(on: Mesh, stretch: Any, step: int) -> Forces:
    """Return F at the start, middle and end of a step of a stretch."""
    row = step >> stretch.shift
    s = 1.0 * (step - (row << stretch.shift))
    parabola = on.table[stretch.row + row]
    a, b, c = parabola[0], parabola[1], parabola[2]
    return a + s * (b + s * c), a + (s + 0.5) * (b + (s + 0.5) * c), a + (s + 1) * (b + (s + 1) * c)
