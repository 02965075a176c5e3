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
    """Return the rows of a C-contiguous array whose last axis holds the lanes, unchecked."""


def scratch(x: Rows, count: int) -> Rows:
    """Return a constant number of unset rows like `x`, on the stack or in registers."""


def stacks(x: Rows, first: int, example: Stack) -> Rows:
    """Return the rows from `first` on, indexed in stacks as high as the example."""


def stack(parts: tuple[Lanes, ...]) -> Stack:
    """Return these lanes as one stack."""


def part(x: Stack, index: int) -> Lanes:
    """Return the lanes of a stack at a constant index."""


def like(x: Any, value: Any) -> Lanes:
    """Return a number or lanes with the precision of `x`: as lanes, or as a stack if `x` is."""


def is_single(x: Lanes) -> Any:
    """Whether `x` has single precision. The compiler keeps only the branch that applies."""


def if_less(a: Any, b: Any, then: Any, otherwise: Any) -> Lanes:
    """Return `then` where a < b, and `otherwise` in the other lanes. Integers are signed."""


def flip_sign(x: Lanes, word: Lanes) -> Lanes:
    """Return -x in the lanes where the top bit of the 32-bit `word` is set, and else x."""


def neighbours(table: Any, index: Lanes) -> Any:
    """Return table[index] and table[index + 1]. `index` holds whole numbers, as floats."""


def across(x: Lanes) -> Lanes:
    """Return the sum over all lanes, in every lane. Of a stack, that of each part."""


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Return the polynomial at x, by Horner's rule. The constant coefficient comes first."""


def sqrt(x: Lanes) -> Lanes:
    """Return the square root."""


def floor(x: Lanes) -> Lanes:
    """Return the largest whole number up to x."""


def two_to(k: Lanes) -> Lanes:
    """Return 2^k, for a whole k within the range of the floats' exponents."""


def exponent(x: Lanes) -> Lanes:
    """Return the whole k with 2^k ≤ |x| < 2^(k+1)."""
