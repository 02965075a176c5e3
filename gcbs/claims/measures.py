"""The numbers by which claims are tested.

A measure is a function that yields such numbers from the tables. Most functions here build one.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from gcbs.claims.evidence import Evidence, Figure
from gcbs.claims.verdict import Number, derive

Measure = Callable[[Evidence], Iterator[Number]]
Formula = Callable[..., float]
# The largest |S| compared in figure 1: it covers the wells and the barrier, but not the walls.
_REACH = 1.1


def threshold(quantity: str, order: int = 0) -> Measure:
    def measure(data: Evidence) -> Iterator[Number]:
        reading = data.threshold(quantity, order)
        yield derive(reading.where, np.mean, [reading])

    return measure


def threshold_progress(data: Evidence) -> Iterator[Number]:
    """Yield the error of each closure's static threshold over that of two orders before.

    Orders are compared two apart, since the even and the odd ones may converge at their own pace.
    """
    for order in range(4, 9):
        readings = [data.threshold("static", k) for k in (0, order, order - 2)]
        yield derive(f"order {order}", lambda D: abs((D[1] - D[0]) / (D[2] - D[0])), readings)


def minima(D: float) -> Measure:
    """Return a measure that counts the minima of U^(∞) at this D."""

    def count(half: np.ndarray) -> float:
        return int(np.sum(np.diff(np.sign(np.diff([*half[:0:-1], *half]))) > 0))

    def measure(data: Evidence) -> Iterator[Number]:
        yield derive(f"D = {D}", count, *data.potentials(10, D, _REACH, "infinite").readings)

    return measure


def potential_gap(data: Evidence) -> Iterator[Number]:
    """Yield the largest gap between U^(10) and U^(∞) over the range of U^(∞), at two noises."""
    for D in (0.08, 0.4):
        curves = data.potentials(10, D, _REACH, "histogram", "infinite").readings
        yield derive(f"D = {D}", lambda U, limit: abs(U - limit).max() / np.ptp(limit), *curves)


def whole(
    formula: Formula,
    figures: Sequence[Figure],
    quantities: Sequence[str],
    *comparisons: Sequence[str],
    lowest: float = 0,
) -> Measure:
    """Return a measure that reduces whole curves to one number, formula(x, curve, curve, …).

    It yields that number for each figure, quantity and list of models.
    """

    def measure(data: Evidence) -> Iterator[Number]:
        for figure, quantity, models in itertools.product(figures, quantities, comparisons):
            curves = data.curves(figure, quantity, *models).beyond(lowest)
            name = f"{figure.name}, {quantity}, {' : '.join(models[:2])}"
            yield derive(name, partial(formula, np.array(curves.x)), *curves.readings)

    return measure


def ratios(
    figures: Sequence[Figure],
    quantities: Sequence[str],
    *pairs: tuple[str, str],
    lowest: float = 0,
) -> Measure:
    """Return a measure of the ratio of two models, at every x from `lowest` on."""

    def measure(data: Evidence) -> Iterator[Number]:
        for figure, quantity, pair in itertools.product(figures, quantities, pairs):
            curves = data.curves(figure, quantity, *pair).beyond(lowest)
            for x, *readings in zip(curves.x, *curves.readings, strict=True):
                name = f"{figure.name}, {quantity}, {' : '.join(pair)}, {figure.axis} = {x:g}"
                yield derive(name, _ratio, readings)

    return measure


def steps(figures: Sequence[Figure], quantities: Sequence[str], lowest: float = 0) -> Measure:
    """Return a measure of the ratio of each row of the model `full` to the row before it."""

    def measure(data: Evidence) -> Iterator[Number]:
        for figure, quantity in itertools.product(figures, quantities):
            curves = data.curves(figure, quantity, "full")
            rows = zip(curves.x, curves.readings[0], strict=True)
            for (before, first), (x, second) in itertools.pairwise(rows):
                if x > lowest:
                    name = f"{figure.name}, {quantity}, {figure.axis} = {x:g} over {before:g}"
                    yield derive(name, _ratio, [second, first])

    return measure


def peak_ratio(figures: Sequence[Figure], reference: Figure, quantity: str) -> Measure:
    def measure(data: Evidence) -> Iterator[Number]:
        for figure in figures:
            curves = [data.curves(f, quantity, "full").readings[0] for f in (figure, reference)]
            yield derive(figure.name, lambda own, other: own.max() / other.max(), *curves)

    return measure


def largest(figures: Sequence[Figure], quantity: str) -> Measure:
    def measure(data: Evidence) -> Iterator[Number]:
        rows = [r for figure in figures for r in data.curves(figure, quantity, "full").readings[0]]
        yield derive(max(rows, key=lambda reading: reading.value).where, np.max, rows)

    return measure


def _ratio(pair: np.ndarray) -> float:
    return pair[0] / pair[1]


# Formulas for `whole`.


def span(x: np.ndarray, y: np.ndarray) -> float:
    return y.max() / y.min()


def growth(x: np.ndarray, y: np.ndarray) -> float:
    return y[-1] / y[0]


def prominence(x: np.ndarray, y: np.ndarray) -> float:
    """Return the largest factor by which a value exceeds some value on each side of it.

    It is below 1 if the curve has no peak between its ends.
    """
    return max(y[i] / max(y[:i].min(), y[i + 1 :].min()) for i in range(1, len(y) - 1))


def peak_shift(x: np.ndarray, y: np.ndarray, reference: np.ndarray) -> float:
    """Return the ratio of the x at which two curves peak.

    Each peak is that of a parabola in ln x through the highest row and its two neighbours.
    """

    def place(y: np.ndarray) -> float:
        if (top := int(y.argmax())) in (0, len(y) - 1):
            return x[top]
        bend, slope, _ = np.polyfit(np.log(x[top - 1 : top + 2]), y[top - 1 : top + 2], 2)
        return np.exp(-slope / (2 * bend))

    return place(y) / place(reference)


def error_ratio(x: np.ndarray, y: np.ndarray, rival: np.ndarray, truth: np.ndarray) -> float:
    """Return the error of y over that of its rival.

    An error is the mean of |ln(model / truth)|, so that twice and half the truth count the same.
    """
    return abs(np.log(y / truth)).mean() / abs(np.log(rival / truth)).mean()


def largest_deviation(x: np.ndarray, y: np.ndarray, reference: np.ndarray) -> float:
    return abs(y / reference - 1).max()


def median_ratio(x: np.ndarray, y: np.ndarray, reference: np.ndarray) -> float:
    return float(np.median(y / reference))
