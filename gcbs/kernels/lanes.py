"""What a kernel can do with lanes: one number for each of LANES realizations.

`x - x*x*x` in a kernel advances all of them at the processor's full width. Plain numbers broadcast,
and take the precision of the lanes that they meet. A stack holds the lanes of several variables,
and its arithmetic acts on each.

These functions exist only inside kernels. lowering.py makes their machine code, and is imported
only to compile, so that a job with a cached kernel never loads numba.
"""

from typing import Any

Lanes = Any
Stack = Any
Rows = Any


def rows(array: Any) -> Rows:
    """A C-contiguous array whose last axis holds the lanes, indexed by row without any check."""


def scratch(x: Rows, count: int) -> Rows:
    """A constant number of unset rows like `x`. They lie on the stack, or in registers if few."""


def stacks(x: Rows, first: int, example: Stack) -> Rows:
    """The rows from `first` on, indexed in stacks as high as the example."""


def stack(parts: tuple[Lanes, ...]) -> Stack:
    """These lanes as one value."""


def part(x: Stack, index: int) -> Lanes:
    """The lanes at a constant index."""


def like(x: Any, value: Any) -> Lanes:
    """A number or lanes, as lanes with the precision of the lanes or rows `x`."""


def is_single(x: Lanes) -> Any:
    """Whether `x` has single precision. The compiler keeps only the branch that applies."""


def if_less(a: Any, b: Any, then: Any, otherwise: Any) -> Lanes:
    """`then` in the lanes where a < b, `otherwise` elsewhere. Integers compare as signed."""


def flip_sign(x: Lanes, word: Lanes) -> Lanes:
    """-x in the lanes where the top bit of the 32-bit `word` is set, x elsewhere."""


def neighbours(table: Any, index: Lanes) -> Any:
    """table[index] and table[index + 1] in each lane. `index` holds whole numbers, as floats."""


def across(x: Lanes) -> Lanes:
    """The sum over all lanes, in every lane."""


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """By Horner's rule; the constant comes first."""


def sqrt(x: Lanes) -> Lanes:
    """The square root."""


def floor(x: Lanes) -> Lanes:
    """The largest whole number up to x."""


def two_to(k: Lanes) -> Lanes:
    """2^k for a whole k within the range of the floats' exponents."""


def exponent(x: Lanes) -> Lanes:
    """The whole k with 2^k ≤ |x| < 2^(k+1)."""
