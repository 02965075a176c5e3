"""Exact averages and intervals of units in a potential, by quadrature. They use no gcbs."""

from functools import cache

import numpy as np
from scipy.integrate import cumulative_trapezoid


def equilibrium(potential, N, D, theta):
    """S and its probabilities, for dx/dt = -U'(x) + theta (S - x) + xi."""
    x = np.linspace(-3, 3, 601 if N < 20 else 241)
    energy = potential(x) + theta * x**2 / 2
    one = np.exp((energy.min() - energy) / D)
    # The scale keeps the far tails, which the coupling lifts again, within double precision.
    total = np.ones(1)
    for _ in range(N):
        total = np.convolve(total, one)
        total *= 1e150 / total.max()
    S = np.linspace(-3, 3, len(total))
    log_p = np.log(np.maximum(total, 1e-300)) + N * theta * S**2 / (2 * D)
    p = np.where(total > 1e-300, np.exp(log_p - log_p[total > 1e-300].max()), 0)
    return S, p / p.sum()


@cache
def averages(potential, N, D, theta):
    with np.errstate(over="ignore"):
        S, p = equilibrium(potential, N, D, theta)
    mean, size, square, fourth = (p @ f for f in (S, abs(S), S**2, S**4))
    found = {"mean": mean, "abs_mean": size, "variance": square - mean**2}
    return found | {"abs_variance": square - size**2, "binder": 1 - fourth / (3 * square**2)}


@cache
def biased(b):
    return lambda x: x**4 / 4 - x**2 / 2 - b * x


def interval_cv(potential, D, low, high):
    """Of one unit. An interval is two independent first passages, with recursive moments."""
    mean = variance = 0
    for sign, start, end in ((1, low, high), (-1, -high, -low)):
        x, dx = np.linspace(-3, end, 8001, retstep=True)
        p, moments = np.exp(-potential(sign * x) / D), [np.ones(len(x))]
        for n in (1, 2):
            inner = cumulative_trapezoid(moments[-1] * p, dx=dx, initial=0) / np.maximum(p, 1e-300)
            outer = cumulative_trapezoid(inner, dx=dx, initial=0)
            moments.append(n / D * (outer[-1] - outer))
        first, second = (np.interp(start, x, moment) for moment in moments[1:])
        mean, variance = mean + first, variance + second - first**2
    return {"interval": mean, "interval_cv": np.sqrt(variance) / mean}
