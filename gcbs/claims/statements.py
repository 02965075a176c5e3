"""The statements, each with the numbers that test it. They use the paper's own grids."""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gcbs.claims.evidence import Evidence, Number

NOISES = (0.02, 0.03, 0.04, 0.06, 0.08, 0.1, 0.12, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5)
Test = Callable[[Evidence], Iterable[Number]]


@dataclass(frozen=True)
class Claim:
    name: str
    statement: str
    measure: str
    low: float
    high: float
    test: Test


CLAIMS: list[Claim] = []


def claim(statement: str, measure: str, low: float = -math.inf, high: float = math.inf) -> Any:
    return lambda test: CLAIMS.append(Claim(test.__name__, statement, measure, low, high, test))


def _ratio(data: Evidence, quantity: str, model: str, N: int, D: float) -> Number:
    return data.get(quantity, model, N, D) / data.get(quantity, "full", N, D)


def _lead(data: Evidence, quantity: str, model: str, rival: str, N: int, D: float) -> Number:
    """How much farther from `full` the rival is than the model, relative to `full`."""
    full, own, other = (data.get(quantity, name, N, D) for name in ("full", model, rival))
    lead = abs(other.value - full.value) - abs(own.value - full.value)
    # The error of `full` cancels where both are safely on one side of it, and counts twice if not.
    sides = [(n.value - full.value) / math.hypot(n.error, full.error) for n in (own, other)]
    shared = 0 if min(sides) > 2 or max(sides) < -2 else 2 * full.error
    error = math.hypot(own.error, other.error, shared)
    return Number(lead / full.value, error / full.value, f"N = {N}, D = {D}, against {rival}")


def _steps(data: Evidence, quantity: str, D: float, sizes: tuple[int, ...]) -> Iterable[Number]:
    for small, large in itertools.pairwise(sizes):
        ratio = data.get(quantity, "full", large, D) / data.get(quantity, "full", small, D)
        yield ratio.named(f"{quantity}, N = {large} over {small}, D = {D}")


def _peak(numbers: dict[float, Number]) -> float:
    return max(numbers, key=lambda key: numbers[key].value)


def _over_ends(numbers: dict[float, Number], axis: str) -> Iterable[Number]:
    peak = _peak(numbers)
    for end in (min(numbers), max(numbers)):
        yield (numbers[peak] / numbers[end]).named(f"{axis} = {peak} over {end}")


@claim("The critical noise is D_c ≈ 0.2645.", "D_c, to the digits given", 0.26445, 0.26455)
def critical_noise(data: Evidence) -> Iterable[Number]:
    yield data.threshold("critical")


@claim(
    "U^(∞) puts the static threshold of A = 0.3 at D ≈ 0.02.", "that D, to one digit", 0.015, 0.025
)
def static_threshold(data: Evidence) -> Iterable[Number]:
    yield data.threshold("static")


@claim("D = 0.017 lies just below that threshold.", "the threshold", low=0.017)
def subthreshold_noise(data: Evidence) -> Iterable[Number]:
    yield data.threshold("static")


@claim("The third order puts the threshold at about 0.02.", "its D, to one digit", 0.015, 0.025)
def third_order_threshold(data: Evidence) -> Iterable[Number]:
    yield data.threshold("static", 3)


@claim(
    "Higher orders give the threshold to any accuracy.",
    "the threshold's error over that of the order before, for orders 3 to 8",
    high=1,
)
def threshold_converges(data: Evidence) -> Iterable[Number]:
    exact = data.threshold("static").value
    misses = {k: Number(abs(data.threshold("static", k).value - exact), 2e-7) for k in range(2, 9)}
    for k in range(3, 9):
        yield (misses[k] / misses[k - 1]).named(f"order {k}")


@claim(
    "The potential of 10 units is bistable at D = 0.08 and monostable at D = 0.4.",
    "U(0) - U(0.9) at D = 0.08, and U(S) - U(0) at D = 0.4 for S = 0.3, 0.6, 0.9",
    low=0,
)
def potential_shape(data: Evidence) -> Iterable[Number]:
    well = data.potential(10, 0.08, 0.9)
    yield Number(-well.value, well.error, "D = 0.08")
    for S in (0.3, 0.6, 0.9):
        yield data.potential(10, 0.4, S).named(f"D = 0.4, S = {S}")


@claim("R_out has a maximum in D.", "its largest value over those at the ends, N = 10", low=1)
def stochastic_resonance(data: Evidence) -> Iterable[Number]:
    return _over_ends({D: data.get("R_out", "full", 10, D) for D in NOISES}, "D")


@claim("Coupled units gain far more than one unit.", "G at N = 10 over N = 1, D = 0.2", low=3)
def large_gain(data: Evidence) -> Iterable[Number]:
    return _steps(data, "G", 0.2, (1, 10))


@claim(
    "The effective potential consistently underestimates Q_l by about 2.",
    "Q_l of `full` over `potential_infinite`, N = 10, D = 0.08, 0.2, 0.4",
    1.5,
    2.5,
)
def potential_underestimates(data: Evidence) -> Iterable[Number]:
    for D in (0.08, 0.2, 0.4):
        yield (Number(1, 0) / _ratio(data, "Q_l", "potential_infinite", 10, D)).named(f"D = {D}")


@claim(
    "U^(10) gives a better Q_u than U^(∞).",
    "the lead of `potential_finite` in relative error, N = 10, D = 0.08, 0.2, 0.4",
    low=0,
)
def finite_potential_is_better(data: Evidence) -> Iterable[Number]:
    for D in (0.08, 0.2, 0.4):
        yield _lead(data, "Q_u", "potential_finite", "potential_infinite", 10, D)


def _third_leads(data: Evidence, D: float) -> Iterable[Number]:
    for rival in ("gaussian", "potential_infinite", "potential_finite"):
        yield _lead(data, "Q_l", "third", rival, 10, D)


@claim("The third order agrees best (at D = 0.2).", "its lead in relative error of Q_l", low=0)
def third_is_best_at_the_peak(data: Evidence) -> Iterable[Number]:
    return _third_leads(data, 0.2)


@claim("The third order agrees best (at D = 0.08).", "its lead in relative error of Q_l", low=0)
def third_is_best_at_weak_noise(data: Evidence) -> Iterable[Number]:
    return _third_leads(data, 0.08)


@claim(
    "The third order slightly underestimates Q_l at large D.",
    "Q_l of `third` over `full`, N = 10, D = 0.3, 0.4, 0.5",
    0.67,
    1,
)
def third_underestimates(data: Evidence) -> Iterable[Number]:
    for D in (0.3, 0.4, 0.5):
        yield _ratio(data, "Q_l", "third", 10, D).named(f"D = {D}")


@claim(
    "At N = 30 and large D the Gaussian Q_u deviates, and the third order mends it.",
    "the lead of `third` in relative error of Q_u, D = 0.3, 0.4, 0.5",
    low=0.02,
)
def gaussian_deviates(data: Evidence) -> Iterable[Number]:
    for D in (0.3, 0.4, 0.5):
        yield _lead(data, "Q_u", "third", "gaussian", 30, D)


@claim(
    "At D = 0.017, Q_u, R_out and G fall with N: there is no system size resonance.",
    "their ratios between N = 1, 3, 10 and 100",
    high=1,
)
def no_size_resonance(data: Evidence) -> Iterable[Number]:
    for quantity in ("Q_u", "R_out", "G"):
        yield from _steps(data, quantity, 0.017, (1, 3, 10, 100))


@claim("For large N, Q_l falls with N.", "Q_l at N = 100 over N = 30, D = 0.017 and 0.2", high=1)
def fluctuations_fall(data: Evidence) -> Iterable[Number]:
    for D in (0.017, 0.2):
        yield from _steps(data, "Q_l", D, (30, 100))


@claim("At D = 0.2, Q_u and G grow with N.", "their ratios between N = 1, 3, 10 and 100", low=1)
def growth_with_size(data: Evidence) -> Iterable[Number]:
    for quantity in ("Q_u", "G"):
        yield from _steps(data, quantity, 0.2, (1, 3, 10, 100))


@claim(
    "They tend to the finite values of the infinite system.",
    "Q_u and G at N = 100 over `mean_field`, D = 0.2",
    0.9,
    1.1,
)
def infinite_limit(data: Evidence) -> Iterable[Number]:
    for quantity in ("Q_u", "G"):
        yield (Number(1, 0) / _ratio(data, quantity, "mean_field", 100, 0.2)).named(quantity)


@claim(
    "System size resonance can appear where the drive is subthreshold.",
    "the largest Q_u over those at N = 3 and 60; θ = 2, D = 0.5, A = 0.02",
    low=1,
)
def size_resonance(data: Evidence) -> Iterable[Number]:
    sizes = (3, 10, 20, 30, 40, 60)
    return _over_ends({N: data.get("Q_u", "full", N, 0.5, theta=2, A=0.02) for N in sizes}, "N")


@claim("Under a sine drive the gain exceeds 1 by a few tenths.", "the largest G, N = 10", 1, 2)
def sine_gain(data: Evidence) -> Iterable[Number]:
    noises = (0.04, 0.08, 0.12, 0.2, 0.3, 0.4, 0.5, 0.7, 1.0)
    gains = {D: data.get("G", "full", 10, D, waveform="sine") for D in noises}
    yield gains[_peak(gains)].named(f"D = {_peak(gains)}")
