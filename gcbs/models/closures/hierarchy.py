"""The hierarchy of fluctuating moments, closed at any order n by K_k = 0 for k > n.

The state is x = (S, M_2 … M_n). Itô's rule gives the moments' equations directly; written in
cumulants, the same process would need further 1/N terms from order 4 on. In a compiled kernel
these functions step several realizations at once. In Python they take lists of numbers or symbols.
"""

import math
from typing import Any

import numpy as np

from gcbs.kernels.compile import jitable
from gcbs.kernels.lanes import Rows

_BINOMIAL = np.array([[math.comb(k, j) for j in range(16)] for k in range(16)], float)


@jitable
def close(x: Rows, n: int, top: int, M: Rows, K: Rows) -> None:
    """Fill M_0 … M_top, through M_k = Σ_j C(k-1, j-1) K_j M_{k-j} with K_1 = 0."""
    M[0], M[1] = 1, 0
    for k in range(2, top + 1):
        products = M[1]
        for j in range(2, min(k - 2, n) + 1):
            products = products + _BINOMIAL[k - 1, j - 1] * K[j] * M[k - j]
        if k <= n:
            M[k], K[k] = x[k - 1], x[k - 1] - products
        else:
            M[k] = products


@jitable
def drift(S: Any, M: Rows, F: float, p: Any, out: Rows) -> None:
    """Fill `out` with d(S, M_2 … M_n)/dt without the noise, given M_0 … M_{n+2}."""
    out[0] = S - S * S * S - 3 * S * M[2] - M[3] + F
    rate, pull = 1 - 3 * S * S - p.theta, M[3] + 3 * S * M[2]
    for k in range(2, p.order + 1):
        diffusion = (k - 1) * p.D * (1 - 1 / p.N) * M[k - 2]  # the paper omits M_{k-2}
        out[k - 1] = k * (rate * M[k] - M[k + 2] - 3 * S * M[k + 1] + pull * M[k - 1] + diffusion)


@jitable
def covariance(M: Rows, n: int, a: Rows) -> None:
    """Fill `a` with the lower triangle of the noise covariance of M_2 … M_n, in units of 2D/N.

    It needs M_0 … M_{2n-2}. The noise of M_k is k (μ_{k-1} - M_{k-1} η), which is uncorrelated with
    η, the noise of S.
    """
    for k in range(2, n + 1):
        for l in range(2, k + 1):
            a[(k - 2) * (n - 1) + l - 2] = k * l * (M[k + l - 2] - M[k - 1] * M[l - 1])
