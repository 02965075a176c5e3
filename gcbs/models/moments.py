"""The start of a model that keeps only moments of the units."""

import numpy as np

from gcbs.physics.dynamics import Dynamics, quantiles
from gcbs.physics.moments import Moments

_MOST_VALUES = 2**20  # that are drawn at once, which bounds the memory


def drawn(dynamics: Dynamics, order: int, rng: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` states [moment, realization] of N units at their start.

    They are the means, and then the central moments up to this order. They scatter as those of the
    full system's units do.
    """
    given = dynamics.equations
    moments = Moments(given.variables, "q" in given.names, order)
    N = dynamics.N if dynamics.is_spread else 1
    stride = max(_MOST_VALUES // N, 1)
    counts = (min(stride, count - done) for done in range(0, count, stride))
    return np.hstack([_of_units(moments, dynamics.first_units(rng, N, own)) for own in counts])


def _of_units(moments: Moments, units: np.ndarray) -> np.ndarray:
    """Return the moments [moment, system] of the units [unit, variable, system]."""
    means = units.mean(axis=0)
    deviations = [*(units - means).swapaxes(0, 1)]
    if moments.has_q:
        deviations.append(quantiles(len(units))[:, None])
    found = [*means]
    for powers in moments.central:
        product = np.ones_like(deviations[0])
        for index in np.repeat(range(len(powers)), powers):
            product *= deviations[index]
        found.append(product.mean(axis=0))
    return np.array(found)
