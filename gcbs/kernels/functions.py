"""Elementary functions of lanes, to the lanes' precision. LLVM's own take one lane at a time.

Each brings its argument into a short range, where a few terms of a series are enough. NaN survives
all of them.
"""

import math

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Lanes, exponent, floor, if_less, is_single, like, polynomial, two_to

_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(13))  # (e^r - 1)/r for |r| < ln(2)/2
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(11))  # sin(r)/r for |r| < π/2
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))  # 2 atanh(r)/r for |r| < 0.18
_EXPM1_SINGLE, _SIN_SINGLE, _ATANH_SINGLE = _EXPM1[:7], _SIN[:6], _ATANH[:5]
# Each constant as a part with few bits, whose multiples are exact, and the rest.
_LN2, _LN2_REST = 355 / 512, -2.1219444005469058e-4
_PI, _PI_REST = 201 / 64, 9.676535897932385e-4
# tanh(x)/x as a ratio of polynomials in x², fitted up to where single precision rounds it to 1.
_TANH_END = 9.0
_TANH_ABOVE = (0.999999979, 0.133810268, 0.00349558946, 2.06091034e-05, 1.33546888e-08)
_TANH_BELOW = (1.0, 0.467143424, 0.0258769873, 0.000328563696, 7.77656988e-07)


@jitable
def _clipped(x: Lanes, end: float) -> Lanes:
    x = if_less(end, x, end, x)
    return if_less(x, -end, -end, x)


@jitable
def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return a and b with exp(x) = a (1 + b), where a is a power of 2."""
    k = floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2 - k * _LN2_REST
    return two_to(k), r * (polynomial(r, _EXPM1_SINGLE) if is_single(x) else polynomial(r, _EXPM1))


@jitable
def exp(x: Lanes) -> Lanes:
    end = 87.0 if is_single(x) else 708.0  # of the floats' range
    a, b = _exp_parts(_clipped(x, end))
    return if_less(x, -end, 0, if_less(end, x, math.inf, a + a * b))


@jitable
def tanh(x: Lanes) -> Lanes:
    if is_single(x):
        x = _clipped(x, _TANH_END)
        return x * polynomial(x * x, _TANH_ABOVE) / polynomial(x * x, _TANH_BELOW)
    a, b = _exp_parts(2 * _clipped(x, 20.0))
    less_one = a - 1 + a * b
    return less_one / (less_one + 2)


@jitable
def _sine(x: Lanes, shift: float) -> Lanes:
    """Return sin(x + shift π)."""
    k = floor(x * (1 / math.pi) + (shift + 0.5))
    r = x - (k - shift) * _PI - (k - shift) * _PI_REST
    sign = 1 - 2 * (k - 2 * floor(k * 0.5))
    return sign * r * (polynomial(r * r, _SIN_SINGLE) if is_single(x) else polynomial(r * r, _SIN))


@jitable
def sin(x: Lanes) -> Lanes:
    return _sine(x, 0.0)


@jitable
def cos(x: Lanes) -> Lanes:
    return _sine(x, 0.5)


@jitable
def log(x: Lanes) -> Lanes:
    """Return the logarithm of a positive, finite x."""
    k = exponent(x * math.sqrt(2))
    m = x * two_to(0 - k)
    r = (m - 1) / (m + 1)
    series = polynomial(r * r, _ATANH_SINGLE) if is_single(x) else polynomial(r * r, _ATANH)
    return k * math.log(2) + r * series


@jitable
def power(x: Lanes, y: Lanes) -> Lanes:
    """Return x^y. The exponent need not be whole, so a negative x gives NaN."""
    logarithm = if_less(0, x, log(x), if_less(x, 0, like(x, math.nan), x - 1e30))
    return exp(y * logarithm)
