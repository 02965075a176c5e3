"""The drive F(t) = A × shape(Ωt). Only this module knows the waveforms by name."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics import algebra, expression, hints
from gcbs.physics.expression import Tree

WAVEFORMS = ("rectangular", "sine", "pulses")
DEFAULT_DUTY = 0.5
_SAMPLES = 2**14  # of an expression, in a period: enough for harmonics up to about 1000
_MOST_JUMPS = 64
_INSIDE = 1e-10  # how far from a jump, in phase, its two sides are read


def spelling(waveform: str) -> str:
    """Return the one spelling of a waveform's name or expression. A refusal names the fault."""
    if (name := waveform.strip().lower()) in WAVEFORMS:
        return name
    if name.replace("_", "").isalpha() and name != "phase":
        raise GcbsError(f"{waveform} is not a known waveform. {hints.nearest(name, WAVEFORMS)}")
    text = expression.spelling(waveform)
    if re.search(r"\bmean\(", text):
        raise GcbsError("a waveform cannot hold a mean over the units")
    if not parameters(text):
        _pieces(text, None)
    return text


def parameters(waveform: str) -> set[str]:
    """Return the names in a waveform that need a value."""
    named = waveform in WAVEFORMS
    return set() if named else expression.names(expression.parse(waveform)) - {"phase", "pi"}


def filled(waveform: str, values: Mapping[str, float]) -> str:
    """Return the waveform with values in place of its parameters."""
    if not (names := parameters(waveform)):
        return waveform
    for unknown in sorted(names - set(values)):
        hint = hints.nearest(unknown, ["phase", "pi", *values])
        raise GcbsError(f"unknown name {unknown} in the waveform. {hint}")
    numbers = {name: expression.parse(repr(float(values[name]))) for name in names}
    return spelling(expression.spell(expression.substitute(expression.parse(waveform), numbers)))


@dataclass(frozen=True)
class Piece:
    """A range of phases with no jump inside. It lies within one half period."""

    start: float
    end: float
    shape: Tree

    @property
    def constant(self) -> bool:
        return "phase" not in expression.names(self.shape)

    def __call__(self, phase: Any) -> np.ndarray:
        """Return the shape at these phases. At both ends it is the limit from within."""
        inside = np.clip(phase, self.start + _INSIDE, self.end - _INSIDE)
        return expression.evaluate(self.shape, {"phase": inside}) + np.zeros_like(inside)


@dataclass(frozen=True)
class Drive:
    A: float
    Omega: float
    waveform: str
    duty: float | None = None  # of `pulses`

    @property
    def period(self) -> float:
        return 2 * math.pi / self.Omega

    @property
    def pieces(self) -> tuple[Piece, ...]:
        """The phases from 0 to 2π, cut at π and at every jump."""
        return _pieces(self.waveform, self.duty)

    def __call__(self, t: Any) -> np.ndarray:
        """Return F(t). At a jump it is the value just after."""
        phase = np.asarray(self.Omega * t) % (2 * math.pi)
        within = [phase >= piece.start for piece in reversed(self.pieces)]
        return self.A * np.select(within, [piece(phase) for piece in reversed(self.pieces)])

    @cached_property
    def antisymmetric(self) -> bool:
        """Whether F(t + T/2) = -F(t) is proven."""
        if self.waveform in WAVEFORMS:
            return True
        shape = self.pieces[0].shape
        later = expression.substitute(shape, {"phase": ("+", "phase", "pi")})
        return algebra.equal(later, ("neg", shape))

    @property
    def flat(self) -> bool:
        """Whether F is constant throughout each half period."""
        return len(self.pieces) == 2 and all(piece.constant for piece in self.pieces)

    @property
    def rest(self) -> float:
        """The longest share of a period for which F stays at 0."""
        resting = [p.end - p.start for p in self.pieces if p.constant and not p(p.start)]
        return max(resting, default=0) / (2 * math.pi)

    @property
    def F1(self) -> complex:
        """The mean over a period of F exp(-iΩt)."""
        return self.A * _measures(self.pieces)[0]

    @property
    def extremes(self) -> tuple[float, float]:
        """The lowest and the highest F."""
        low, high = _measures(self.pieces)[1:3]
        return self.A * low, self.A * high

    @property
    def strongest(self) -> float:
        """The largest size of F."""
        return max(map(abs, self.extremes))

    @property
    def pace(self) -> float:
        """The typical harmonic between the jumps: n for sin(n phase), and 0 for flat pieces."""
        return _measures(self.pieces)[3]


@lru_cache(maxsize=256)
def _pieces(waveform: str, duty: float | None) -> tuple[Piece, ...]:
    pi = math.pi
    if waveform in ("rectangular", "pulses"):
        on = pi * (1 if waveform == "rectangular" else duty or DEFAULT_DUTY)
        parts = [(0, on, 1.0), (on, pi, 0.0), (pi, pi + on, -1.0), (pi + on, 2 * pi, 0.0)]
        return tuple(Piece(*part) for part in parts if part[1] > part[0])
    shape = expression.parse("sin(phase)" if waveform == "sine" else waveform)
    smooth = waveform == "sine" or isinstance(shape, float)
    cuts = sorted({0.0, pi, 2 * pi, *([] if smooth else _jumps(shape))})
    return tuple(Piece(start, end, shape) for start, end in itertools.pairwise(cuts))


def _jumps(shape: Tree) -> list[float]:
    """Return the phases at which an expression jumps, as sin(phase)/abs(sin(phase)) does."""
    at = Piece(0, 2 * math.pi, shape)
    # An irrational offset keeps the samples off the jumps, where the shape may be 0/0.
    phase = (np.arange(-1, _SAMPLES + 1) + math.sqrt(0.5)) * (2 * math.pi / _SAMPLES)
    values = at(phase)
    size = float(np.median(abs(values)) + abs(values).mean())
    low, high = phase[:-1], phase[1:]
    for _ in range(20):  # Bisect towards the larger change, to within about 4 _INSIDE.
        middle = (low + high) / 2
        left = abs(at(middle) - at(low)) > abs(at(high) - at(middle))
        low, high = np.where(left, low, middle), np.where(left, middle, high)
    ends = np.append(at(low), at(high))
    if not np.isfinite(size) or not abs(ends).max() <= 1e4 * size:
        raise GcbsError("the waveform is not finite at every phase from 0 to 2*pi")
    jumping = abs(at(high) - at(low)) > 1e-3 * size
    aliased = _is_aliased(at, phase, size, ~jumping)
    low, high = low[jumping], high[jumping]
    for _ in range(8):  # to well within _INSIDE
        middle = (low + high) / 2
        left = ~(abs(at(middle) - at(low)) < abs(at(high) - at(middle)))
        low, high = np.where(left, low, middle), np.where(left, middle, high)
    if len(high) > _MOST_JUMPS or abs(np.diff(values)).mean() > 0.2 * size or aliased:
        raise GcbsError(
            f"the waveform changes too fast. Keep to {_MOST_JUMPS} jumps and harmonics below 1000"
        )
    return [float(jump) for jump in high if abs(math.sin(jump)) > 1e-8]


def _is_aliased(shape: Piece, phase: np.ndarray, size: float, smooth: np.ndarray) -> bool:
    """Whether the shape does something between its samples that they do not show.

    A harmonic near a multiple of their number looks slow on them. But its true slope, somewhere
    between two samples, is then unlike that of the line that joins them.
    """
    spacing, nudge = phase[1] - phase[0], 1e-8
    between = phase[:-1] + spacing * np.random.default_rng(0).uniform(0.1, 0.9, len(phase) - 1)
    true = ((shape(between + nudge) - shape(between)) / nudge)[smooth]
    seen = (np.diff(shape(phase)) / spacing)[smooth]
    return bool(abs(true - seen).sum() > 0.5 * abs(true).sum() + 1e-3 * size * len(true))


@lru_cache(maxsize=256)
def _measures(pieces: tuple[Piece, ...]) -> tuple[complex, float, float, float]:
    """Return a shape's first harmonic, its lowest and its highest value, and `Drive.pace`."""
    first, values, slopes, bends = 0j, [], 0.0, 0.0
    for piece in pieces:
        if piece.constant:
            values.append(shape := piece(np.array([piece.start])))
            first += 1j * shape[0] * (np.exp(-1j * piece.end) - np.exp(-1j * piece.start))
            continue
        phase, h = np.linspace(piece.start, piece.end, _SAMPLES // 2 + 1, retstep=True)
        values.append(shape := piece(phase))
        wave = shape * np.exp(-1j * phase)
        first += (wave[:-1:2] + 4 * wave[1::2] + wave[2::2]).sum() * h / 3  # Simpson's rule
        slopes += abs(np.diff(shape)).sum()
        bends += abs(np.diff(shape, 2)).sum() / h
    low, high = (float(f(np.concatenate(values))) for f in (np.min, np.max))
    first = first / (2 * math.pi) if abs(first) > 1e-8 * max(high, -low) else 0j
    varies = slopes > 1e-6 * max(high, -low)
    return complex(first), low, high, float(bends / slopes) if varies else 0.0
