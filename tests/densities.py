"""Random models whose stationary density is known, with ends, poles and tails among them."""

from typing import NamedTuple

import numpy as np


class Known(NamedTuple):
    system: dict  # the keywords of gcbs.average, in units of order 1
    log_density: object  # of the observable
    low: float = -np.inf
    high: float = np.inf
    tail: float = np.inf  # The moments below this order exist.

    def weighted(self):
        """Nodes and their weights. They crowd towards an end, where the density may be singular."""
        u = np.linspace(-30, 30, 240_001)
        if np.isfinite(self.high):
            x = self.low + (self.high - self.low) / (1 + np.exp(-u))
            stretch = (x - self.low) * (self.high - x)
        elif np.isfinite(self.low):
            stretch = np.exp(np.linspace(-300, 30, len(u)))
            x = self.low + stretch
        else:
            x, stretch = np.sinh(u), np.cosh(u)
        with np.errstate(all="ignore"):
            exponent = np.nan_to_num(self.log_density(x) + np.log(stretch), nan=-np.inf)
        weights = np.exp(exponent - exponent.max())
        return x, weights / weights.sum()

    def averages(self, shift=0.0, scale=1.0):
        """Those of shift + scale × the observable."""
        x, weights = self.weighted()
        mean, y = weights @ x, shift + scale * x
        return {
            "mean": shift + scale * mean,
            "abs_mean": weights @ abs(y),
            "variance": scale**2 * (weights @ (x - mean) ** 2),
        }


def between(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def stated(equations, D, N=1, **more):
    return {"equations": equations, "D": D, "N": N, **more}


def two_wells(rng):
    b, D = between(rng, 0.003, 0.2), between(rng, 0.04, 1)
    system = stated(f"dx/dt = x - x**3 + {b} + xi", D)
    return Known(system, lambda x: (x**2 / 2 - x**4 / 4 + b * x) / D)


def inertia(rng):
    damping, T = between(rng, 0.3, 3), between(rng, 0.02, 1)
    system = stated(f"dx/dt = v; dv/dt = 1 - exp(x) - {damping}*v + xi", damping * T)
    return Known(system, lambda x: (x - np.exp(x)) / T)


def square_root(rng):
    """The mean of such units is one of them with 1/N of the noise. A few of them reach 0."""
    N, D = int(rng.choice([1, 1, 4])), between(rng, 0.02, 1.3)
    system = stated("dx/dt = 1 - x + 0.3*(S - x) + sqrt(x)*xi", D, N, calculus="ito")
    return Known(system, lambda x: (N / D - 1) * np.log(x) - N * x / D, 0)


def population(rng):
    D, calculus = between(rng, 0.01, 0.8), str(rng.choice(["ito", "stratonovich"]))
    system = stated("dx/dt = x*(1 - x) + x*xi", D, calculus=calculus, start={"x": 0.5})
    power = 1 / D - (2 if calculus == "ito" else 1)
    return Known(system, lambda x: power * np.log(x) - x / D, 0)


def frequency(rng):
    a, b = between(rng, 1, 30), between(rng, 1, 30)
    system = stated(f"dx/dt = {a}*(1 - x) - {b}*x + sqrt(x*(1 - x))*xi", 1, calculus="ito")
    return Known(system, lambda x: (a - 1) * np.log(x) + (b - 1) * np.log(1 - x), 0, 1)


def radius(rng):
    k = between(rng, 0.5, 10)
    system = stated(f"dr/dt = {k}/r - r + xi", 0.5, start={"r": 1})
    return Known(system, lambda r: 2 * k * np.log(r) - r**2, 0)


def hard_core(rng):
    power, D = int(rng.choice([2, 3, 7])), between(rng, 0.02, 1)
    system = stated(f"dr/dt = 1/r**{power} - 1 + xi", D, start={"r": 1})
    return Known(system, lambda r: (r ** (1.0 - power) / (1 - power) - r) / D, 0)


def finite_spring(rng):
    b, D = between(rng, 0.1, 2), between(rng, 0.02, 0.5)
    system = stated(f"dx/dt = {b} - x/(1 - x**2) + xi", D, start={"x": 0})
    return Known(system, lambda x: (b * x + np.log(1 - x**2) / 2) / D, -1, 1)


def weak_force(rng):
    power = between(rng, 2, 30)
    system = stated("dx/dt = -x/(1 + x**2) + xi", 1 / power)
    return Known(system, lambda x: -power / 2 * np.log(1 + x**2), tail=power - 1)


def growing_noise(rng):
    D = between(rng, 0.02, 1)
    system = stated("dx/dt = 1 - x + x*xi", D, calculus="ito")
    return Known(system, lambda x: -(1 / D + 2) * np.log(x) - 1 / (D * x), 0, tail=1 / D + 1)


def exchange(rng):
    """A conserved sum of two amounts, with the noise of their reactions."""
    k, total = between(rng, 0.3, 3), between(rng, 100, 1e4)
    flux = f"{k}*b - a + sqrt({k}*b + a)*xi"
    equations = f"da/dt = {flux}; db/dt = -({flux})"
    system = stated(equations, 0.5, calculus="ito", start={"a": total / 2, "b": total / 2})
    k += 1e-9  # which spares the limit of equal rates

    def log_density(a):
        noise = k * total + (1 - k) * a
        return (4 * k * total / (1 - k) ** 2 - 1) * np.log(noise) - 2 * (1 + k) / (1 - k) * a

    return Known(system, log_density, -total / 4, 1.25 * total)


FAMILIES = (
    two_wells,
    inertia,
    square_root,
    population,
    frequency,
    radius,
    hard_core,
    finite_spring,
    weak_force,
    growing_noise,
    exchange,
)
