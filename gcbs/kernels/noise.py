"""Random increments: xoshiro128++ (Blackman and Vigna), one generator in each lane."""

import math
from typing import Any

import numpy as np

from gcbs.kernels.functions import cos, log, sin
from gcbs.kernels.lanes import Lanes, Rows, flip_sign, if_less, like, loop, sqrt

# Weak order 2 needs only five Gaussian moments. These four values match them with six random
# bits, and miss the sixth moment (14.9 for 15) so narrowly that escape rates do not notice.
P_LARGE = 3 / 32
LARGE = math.sqrt(1 + math.sqrt(2 * (1 - P_LARGE) / P_LARGE))
SMALL = math.sqrt(1 - math.sqrt(2 * P_LARGE / (1 - P_LARGE)))
VALUES = np.array([-LARGE, -SMALL, SMALL, LARGE])
CHANCES = np.array([P_LARGE, 1 - P_LARGE, 1 - P_LARGE, P_LARGE]) / 2
PER_WORD = 5
_LARGE_BELOW = int((P_LARGE - 1 / 2) * 2**32)


def _rotate(word: Lanes, bits: int) -> Lanes:
    return (word << bits) | (word >> (32 - bits))


def next_word(generator: Rows) -> Lanes:
    """Return 32 random bits in each lane."""
    s0, s1, s2, s3 = generator[0], generator[1], generator[2], generator[3]
    s2, s3 = s2 ^ s0, s3 ^ s1
    generator[0], generator[1] = s0 ^ s3, s1 ^ s2
    generator[2], generator[3] = s2 ^ (s1 << 9), _rotate(s3, 11)
    return _rotate(s0 + (s3 ^ s1), 7) + s0


def draw(xi: Rows, start: Any, stop: Any, generator: Rows) -> None:
    """Fill rows of `xi` with unit-variance increments, in whole words: it may overshoot `stop`."""
    large, small = like(xi, LARGE), like(xi, SMALL)
    for first in loop(start, stop, PER_WORD):
        word = next_word(generator)
        for i in range(PER_WORD):
            xi[first + i] = flip_sign(if_less(word << 1, _LARGE_BELOW, large, small), word)
            word = word << 6


def draw_gaussian(xi: Rows, start: Any, stop: Any, generator: Rows) -> None:
    """Fill rows as `draw` does, with Gaussians. They serve where the tails of an increment matter.

    The method is Box and Muller's.
    """
    for first in loop(start, stop, 2):
        uniform = (like(xi, next_word(generator)) + 0.5) * 2.0**-32
        radius = sqrt(abs(2 * log(uniform)))
        angle = like(xi, next_word(generator)) * (2 * math.pi * 2.0**-32)
        xi[first], xi[first + 1] = radius * cos(angle), radius * sin(angle)


def pair_up(xi: Rows, count: Any) -> None:
    """Add to each of `count` increments the one that many rows on, and keep its variance.

    The sums follow the noise of a run at half the step.
    """
    for i in loop(0, count):
        xi[i] = (xi[i] + xi[count + i]) * math.sqrt(0.5)
