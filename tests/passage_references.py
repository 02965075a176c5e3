"""Exact answers for one variable, from methods that share no code with the samplers."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_banded


def mean_time(potential, D, start, threshold, wall=-3.0):
    """The double integral, for a threshold above the start and a start above the wall."""
    x = np.linspace(wall, threshold, 100_001)
    inner = cumulative_trapezoid(np.exp(-potential(x) / D), x, initial=0)
    outer = cumulative_trapezoid(inner * np.exp(potential(x) / D), x, initial=0) / D
    return outer[-1] - np.interp(start, x, outer)


def driven_mean_time(force, D, start, threshold, dt, wall=-2.5, nodes=300):
    """The backward equation with an absorbing threshold, by Crank and Nicolson's method.

    `force(x, t)` has the period 1000 dt, and jumps only at multiples of dt.
    """
    x, h = np.linspace(wall, threshold, nodes + 1, retstep=True)
    T, before = np.zeros(nodes + 1), np.inf
    while abs(T - before).max() > 1e-4 * T.max():
        before = T.copy()
        for step in reversed(range(1000)):
            f = force(x[:-1], (step + 0.5) * dt)
            up, down = (dt / 2 * (D / h**2 + sign * f / (2 * h)) for sign in (1, -1))
            down[0] = 0  # reflecting
            right = T[:-1] + dt + up * np.diff(T) - down * np.diff(T[:-1], prepend=0)
            bands = [np.append(0, -up[:-1]), 1 + up + down, np.append(-down[1:], 0)]
            T[:-1] = solve_banded((1, 1), np.array(bands), right)
    return np.interp(start, x, T)
