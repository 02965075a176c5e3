"""Ensembles of some climbs, until what follows from them meets the target at a fine enough step."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gcbs.sampling.splitting.climb import LEADS, Climb, Effort
from gcbs.sampling.splitting.walkers import HAZARD, LOST

FEWEST_ENSEMBLES = 24  # so that their spread is a reliable error
# The ensembles' fluxes may scatter by this share of their mean. Beyond it their distribution is so
# skewed that a mean and its error both tend to come out low.
_WIDEST_SCATTER = 0.7
_MOST_COPIES, _LONGEST, _MOST_HALVINGS = 16, 8, 4
_DRIFTING = 3.5  # standard errors between the two halves of a measurement
_MOST_LOST = 1 / 200  # per period, as in plain sampling
_POOR = "S is a poor measure of progress over this barrier: independent ensembles disagree"

# Real numbers, from the mean tally of each climb.
Evaluate = Callable[[list[np.ndarray]], np.ndarray]
# The largest relative error, given those numbers and an error of each.
Relative = Callable[[np.ndarray, np.ndarray], float]


@dataclass(frozen=True)
class Finding:
    values: np.ndarray
    errors: np.ndarray
    step_errors: np.ndarray
    tallies: list[np.ndarray]  # the mean of each climb
    periods: int
    dt: float


class Declined(Exception):
    """Splitting would give no result that can be trusted. The message says why."""


def run(
    climbs: list[Climb],
    efforts: list[Effort],
    evaluate: Evaluate,
    relative: Relative,
    target: float,
) -> Finding:
    for halvings in range(_MOST_HALVINGS + 1):
        efforts = list(map(_suited, climbs, efforts))
        finding, fine = _at_one_step(
            list(zip(climbs, efforts, strict=True)), evaluate, relative, target
        )
        if fine or climbs[0].settings.dt or halvings == _MOST_HALVINGS:
            break
        climbs = [replace(climb, dt=climb.dt / 2) for climb in climbs]
    return finding


def _at_one_step(
    ways: list[tuple[Climb, Effort]], evaluate: Evaluate, relative: Relative, target: float
) -> tuple[Finding, bool]:
    """The finding, and whether its step error is small enough."""

    def tallies(count: int, factor: float) -> list[np.ndarray]:
        return [climb.tallies(effort, count, factor).mean(axis=1) for climb, effort in ways]

    size = sum(climb.size(effort) for climb, effort in ways)
    most, count = max(budget(ways[0][0]) // size, FEWEST_ENSEMBLES), FEWEST_ENSEMBLES
    while True:
        values, errors = _jackknife(tallies(count, 1), evaluate)
        shortfall = (relative(values, errors) / target) ** 2
        if not shortfall > 1 or count == most:
            break
        count = min(math.ceil(count * min(1.05 * shortfall, 3)), most)
    allowed = 0.8 * ways[0][0].settings.target_error * max(math.sqrt(shortfall), 1)
    # At second order, the bias is a third of the change on doubling the step.
    for share in (0.5, 1, 2):
        coarse, coarse_errors = _jackknife(tallies(int(share * count), 2), evaluate)
        bias, noise = abs(coarse - values) / 3, np.hypot(coarse_errors, errors) / 3
        fine = relative(values, np.maximum(bias, noise)) <= allowed
        if fine or not relative(values, np.maximum(bias - 2 * noise, 0)) < allowed:
            break
    means = [tally.mean(axis=0) for tally in tallies(count, 1)]
    dt = max(climb.step(effort) for climb, effort in ways)
    return Finding(values, errors, np.maximum(bias, noise), means, count * size, dt), fine


def budget(climb: Climb) -> int:
    """In periods of single copies. Unless the user sets it, small systems may run many more than
    in plain sampling: theirs are cheap, and a high barrier needs them."""
    system = climb.system
    plain = climb.settings.budget(system.point.period, system.relaxation)
    return plain if climb.settings.max_periods else plain * max(1000 // (len(climb.state) + 3), 4)


def _suited(climb: Climb, effort: Effort) -> Effort:
    """More copies until the ensembles agree, and longer runs until their flux is steady."""
    while True:
        tallies = climb.tallies(effort, FEWEST_ENSEMBLES)
        if not np.isfinite(tallies).all():
            raise Declined("S does not stay in its well")
        if tallies[..., LOST].sum(axis=2).mean() > _MOST_LOST:
            raise Declined("too many realizations blow up")
        early, late = tallies[..., HAZARD].sum(axis=2).T
        scale = (early + late).mean() or 1  # squares of the fluxes themselves could underflow
        change = (late - early) / scale
        if _scatter(tallies) > _WIDEST_SCATTER:
            if climb.many and effort.copies == 1 and effort.lead == LEADS[0]:
                other = replace(effort, lead=LEADS[1])
                if _scatter(climb.tallies(other, FEWEST_ENSEMBLES)) < _scatter(tallies) / 1.5:
                    effort = other
                    continue
            larger, doubt = replace(effort, copies=4 * effort.copies), _POOR
        elif abs(change.mean()) > _DRIFTING * change.std(ddof=1) / math.sqrt(len(change)):
            larger, doubt = replace(effort, length=2 * effort.length), "the flux is not steady"
        else:
            return effort
        if larger.copies > _MOST_COPIES or larger.length > _LONGEST:
            raise Declined(doubt)
        if FEWEST_ENSEMBLES * climb.size(larger) > budget(climb):
            raise Declined(f"{doubt}; raise max_periods")
        effort = larger


def _scatter(tallies: np.ndarray) -> float:
    flux = tallies[..., HAZARD].sum(axis=(1, 2))
    return float((flux / flux.mean()).std(ddof=1)) if 0 < flux.mean() < math.inf else math.inf


def _jackknife(tallies: list[np.ndarray], evaluate: Evaluate) -> np.ndarray:
    """Values and errors, from leaving out each of up to 48 groups of ensembles."""
    count = len(tallies[0])
    groups = np.array_split(np.arange(count), min(count, 48))
    values = evaluate([tally.mean(axis=0) for tally in tallies])
    left_out = np.array(
        [
            evaluate([np.delete(tally, group, axis=0).mean(axis=0) for tally in tallies])
            for group in groups
        ]
    )
    scale = np.where(values != 0, abs(values), 1)
    return np.array([values, scale * (left_out / scale).std(axis=0) * math.sqrt(len(groups) - 1)])
