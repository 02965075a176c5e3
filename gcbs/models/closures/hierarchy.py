"""The hierarchy of fluctuating moments, closed at any order n by K_k = 0 for k > n.

The state is x = (S, M_2 … M_n). Itô's rule gives the moments' equations directly; written in
cumulants, the same process would need further 1/N terms from order 4 on. In a compiled kernel
these functions step several realizations at once. In Python they take lists of numbers or symbols.
"""

import math
from typing import Any

from gcbs.kernels.lanes import Stack
from gcbs.kernels.schemes import Triangle


def close(x: Stack, top: int) -> list[Any]:
    """Return M_0 … M_top, through M_k = Σ_j C(k-1, j-1) K_j M_{k-j} with K_1 = 0."""
    M, K = [1, 0, *x[1:]], dict[int, Any]()
    for k in range(2, top + 1):
        products = sum(math.comb(k - 1, j - 1) * K[j] * M[k - j] for j in K if j <= k - 2)
        if k <= len(x):
            K[k] = M[k] - products
        else:
            M.append(products)
    return M


def drift(S: Any, M: list[Any], F: float, p: Any) -> list[Any]:
    """Return d(S, M_2 … M_n)/dt without the noise, given M_0 … M_{n+2}."""
    rates = [S - S * S * S - 3 * S * M[2] - M[3] + F]
    rate, pull = 1 - 3 * S * S - p.theta, M[3] + 3 * S * M[2]
    for k in range(2, p.order + 1):
        diffusion = (k - 1) * p.D * (1 - 1 / p.N) * M[k - 2]  # the paper omits M_{k-2}
        rates.append(k * (rate * M[k] - M[k + 2] - 3 * S * M[k + 1] + pull * M[k - 1] + diffusion))
    return rates


def covariance(M: list[Any], n: int) -> Triangle:
    """Return the noise covariance of M_2 … M_n, in units of 2D/N.

    It needs M_0 … M_{2n-2}. The noise of M_k is k (μ_{k-1} - M_{k-1} η), which is uncorrelated with
    η, the noise of S.
    """
    return [
        [k * l * (M[k + l - 2] - M[k - 1] * M[l - 1]) for l in range(2, k + 1)]
        for k in range(2, n + 1)
    ]
