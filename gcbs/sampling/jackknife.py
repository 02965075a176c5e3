"""Errors from the spread between independent rows, by the jackknife.

Each quantity is a function of the means of some columns. Leaving out one row at a time shows how
much that function scatters, with every correlation between the columns included, and how biased it
is. See Efron and Tibshirani, An Introduction to the Bootstrap (1993), chapter 11.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gcbs.physics.outcome import Estimate

# The mean of each column. It has a first axis, so that a formula takes many cases in one call.
Means = Mapping[str, np.ndarray]
Quantities = dict[str, np.ndarray]  # with that same first axis


class Lazy(dict[str, np.ndarray]):
    """Columns that are computed when a formula first asks for them."""

    def __init__(self, compute: Callable[[str], np.ndarray]) -> None:
        self._compute = compute

    def __missing__(self, name: str) -> np.ndarray:
        self[name] = self._compute(name)
        return self[name]


class Rows:
    """Independent rows with weights. `columns[name]` has an entry for each row."""

    def __init__(self, columns: Any, weights: np.ndarray) -> None:
        self.columns, self.count = columns, len(weights)
        shares = weights / weights.sum()

        def mean(name: str) -> np.ndarray:
            return np.einsum("r,r...->...", shares, columns[name])[None]

        def mean_without_each(name: str) -> np.ndarray:
            return means[name] + ((means[name] - columns[name]).T * (shares / (1 - shares))).T

        def evened(name: str) -> np.ndarray:
            return means[name] + ((columns[name] - means[name]).T * (shares * len(shares))).T

        # The rows as samples of equal weight, with the same mean and the same error of it.
        self.evened = Lazy(evened)
        self.means = means = Lazy(mean)
        self._mean_without_each = mean_without_each

    @property
    def without_each(self) -> Means:
        """The means with each row left out in turn. They take much room, so none is kept."""
        return Lazy(self._mean_without_each)

    def mean(self, name: str) -> Estimate:
        """Return the mean of one column, with its standard error."""
        return self.estimate(lambda means: {name: means[name]})[name]

    def estimate(self, formula: Callable[[Means], Quantities]) -> dict[str, Estimate]:
        """Return each quantity of the formula, without its bias and with its sampling error."""
        values, others, n = formula(self.means), formula(self.without_each), self.count
        estimates = {}
        for name, value in values.items():
            changes = others[name] - value
            shift = changes.mean(axis=0)
            bias, spread = (n - 1) * shift, _length(changes - shift) * math.sqrt((n - 1) / n)
            # The bias is also the error that is left where the first order vanishes, as it does
            # for the square of a mean near zero.
            estimates[name] = Estimate(value[0] - bias, np.hypot(spread, abs(bias)))
        return estimates


def _length(values: np.ndarray) -> np.ndarray:
    """Return the root of the sum of squares, also of rates whose squares would underflow."""
    sizes = abs(values)
    scale = np.maximum(sizes.max(axis=0), 1e-300)
    return scale * np.sqrt(((sizes / scale) ** 2).sum(axis=0))


def standard_error(samples: np.ndarray) -> float:
    """Return the standard error of the mean of equally weighted real or complex samples."""
    count = len(samples)
    deviations = samples - samples.sum() / count
    return math.sqrt(np.vdot(deviations, deviations).real / (count - 1) / count)


def z_score(samples: np.ndarray) -> float:
    """Return how many standard errors the mean of the samples lies from zero."""
    return float(abs(samples.sum())) / len(samples) / (standard_error(samples) or math.inf)
