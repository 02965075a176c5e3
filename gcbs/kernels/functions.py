"""Elementary functions of lanes, to the lanes' precision. LLVM's own take one lane at a time.

Each brings its argument into a short range, where a few terms of a series are enough. NaN survives
all of them.
"""

import math
from functools import cache, reduce

from gcbs.kernels.lanes import Lanes, exponent, floor, if_less, is_single, like, sqrt, two_to

_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(13))  # (e^r - 1)/r for |r| < ln(2)/2
_SIN = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(14))  # sin(r)/r for |r| < π
_COS = tuple((-1) ** k / math.factorial(2 * k) for k in range(15))  # for |r| < π
_ATAN = tuple((-1) ** k / (2 * k + 1) for k in range(12))  # atan(r)/r for |r| < 0.2
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))  # 2 atanh(r)/r for |r| < 0.18
# erf(r)/r for |r| < 1
_ERF = tuple(
    2 / math.sqrt(math.pi) * (-1) ** k / math.factorial(k) / (2 * k + 1) for k in range(18)
)
_ERF_SINGLE = _ERF[:10]
_ERF_END = 6.0  # Beyond this, double precision rounds erf to 1.
_EXPM1_SINGLE, _ATAN_SINGLE, _ATANH_SINGLE = _EXPM1[:7], _ATAN[:5], _ATANH[:5]
# Interpolated at Chebyshev's nodes, which takes three terms fewer than the series would.
_SIN_SINGLE = (
    0.999999937,
    -0.166666207,
    0.00833278847,
    -0.000198175451,
    2.70873177e-06,
    -2.06941101e-08,
)
_COS_SINGLE = (
    0.999999989,
    -0.49999989,
    0.0416664882,
    -0.00138877994,
    2.47698007e-05,
    -2.70782856e-07,
    1.72425766e-09,
)
# Each constant as a part with few bits, whose multiples are exact, and the rest.
_LN2, _LN2_REST = 355 / 512, -2.1219444005469058e-4
_PI, _PI_REST = 201 / 64, 9.676535897932385e-4
# tanh(x)/x as a ratio of polynomials in x², fitted up to where single precision rounds it to 1.
_TANH_END = 9.0
_TANH_ABOVE = (0.999999979, 0.133810268, 0.00349558946, 2.06091034e-05, 1.33546888e-08)
_TANH_BELOW = (1.0, 0.467143424, 0.0258769873, 0.000328563696, 7.77656988e-07)


def polynomial(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    """Return the polynomial at x, by Horner's rule. The constant coefficient comes first."""
    return reduce(lambda total, coefficient: total * x + coefficient, reversed(coefficients))


def _clipped(x: Lanes, end: float) -> Lanes:
    x = if_less(end, x, end, x)
    return if_less(x, -end, -end, x)


def _exp_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """Return a and b with exp(x) = a (1 + b), where a is a power of 2."""
    k = floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LN2 - k * _LN2_REST
    return two_to(k), r * (polynomial(r, _EXPM1_SINGLE) if is_single(x) else polynomial(r, _EXPM1))


def exp(x: Lanes) -> Lanes:
    end = 87.0 if is_single(x) else 708.0  # of the floats' range
    a, b = _exp_parts(_clipped(x, end))
    return if_less(x, -end, 0, if_less(end, x, math.inf, a + a * b))


def tanh(x: Lanes) -> Lanes:
    if is_single(x):
        x = _clipped(x, _TANH_END)
        return x * polynomial(x * x, _TANH_ABOVE) / polynomial(x * x, _TANH_BELOW)
    a, b = _exp_parts(2 * _clipped(x, 20.0))
    less_one = a - 1 + a * b
    return less_one / (less_one + 2)


def sinh(x: Lanes) -> Lanes:
    a, b = _exp_parts(_clipped(x, 1.0))
    less_one = a - 1 + a * b  # which keeps the digits of a small x
    return if_less(abs(x), 1, less_one + less_one / (less_one + 1), exp(x) - exp(0 - x)) * 0.5


def cosh(x: Lanes) -> Lanes:
    return (exp(x) + exp(0 - x)) * 0.5


def wrapped(x: Lanes) -> Lanes:
    """Return the same angle between -π and π."""
    turns = floor(x * (0.5 / math.pi) + 0.5)
    return x - turns * (2 * _PI) - turns * (2 * _PI_REST)


def sin(x: Lanes) -> Lanes:
    r = wrapped(x)
    return r * (polynomial(r * r, _SIN_SINGLE) if is_single(x) else polynomial(r * r, _SIN))


def cos(x: Lanes) -> Lanes:
    r = wrapped(x)
    return polynomial(r * r, _COS_SINGLE) if is_single(x) else polynomial(r * r, _COS)


def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


def atan(x: Lanes) -> Lanes:
    r = _clipped(x, 1e18)  # whose square is still a single float
    for _ in range(3):  # Each pass halves the angle.
        r = r / (1 + sqrt(1 + r * r))
    return 8 * r * (polynomial(r * r, _ATAN_SINGLE) if is_single(x) else polynomial(r * r, _ATAN))


@cache
def _erfc_factor(terms: int) -> tuple[float, ...]:
    """Return exp(x²) erfc(x) for x from 1 to 6, as a polynomial in the t of `erf`.

    It is interpolated at Chebyshev's nodes.
    """
    from numpy.polynomial import chebyshev

    t = chebyshev.chebpts1(terms)
    factor = [math.exp(x * x) * math.erfc(x) for x in 9.6 / (t + 2.2) - 2]
    return tuple(chebyshev.cheb2poly(chebyshev.chebfit(t, factor, terms - 1)).tolist())


def erf(x: Lanes) -> Lanes:
    near = _clipped(x, 1.0)
    series = near * polynomial(near * near, _ERF_SINGLE if is_single(x) else _ERF)
    size = _clipped(abs(x), _ERF_END)
    t = 9.6 / (size + 2) - 2.2  # It goes from 1 to -1 as x goes from 1 to 6.
    rest = exp(0 - size * size) * polynomial(t, _erfc_factor(8 if is_single(x) else 17))
    return if_less(1, abs(x), sign(x) * (1 - rest), series)


def sign(x: Lanes) -> Lanes:
    return if_less(0, x, 1, if_less(x, 0, -1, x))


def step(x: Lanes) -> Lanes:
    return if_less(0, x, 1, if_less(x, 0, 0, x))


def minimum(a: Lanes, b: Lanes) -> Lanes:
    return if_less(a, b, a, b) + 0 * a


def maximum(a: Lanes, b: Lanes) -> Lanes:
    return if_less(b, a, a, b) + 0 * a


def log(x: Lanes) -> Lanes:
    """Return the logarithm of a positive, finite x."""
    k = exponent(x * math.sqrt(2))
    m = x * two_to(0 - k)
    r = (m - 1) / (m + 1)
    series = polynomial(r * r, _ATANH_SINGLE) if is_single(x) else polynomial(r * r, _ATANH)
    return k * math.log(2) + r * series


def logarithm(x: Lanes) -> Lanes:
    """Return the logarithm of any x. It is NaN for a negative one."""
    below = if_less(x, 0, like(x, math.nan), x - math.inf)
    return if_less(0, x, if_less(x, math.inf, log(x), x), below)


def power(x: Lanes, y: Lanes) -> Lanes:
    """Return x^y. The exponent need not be whole, so a negative x gives NaN."""
    return exp(y * if_less(logarithm(x), -1e30, -1e30, logarithm(x)))
