"""The errors that the spread of a sample cannot show: the step's and the histogram's.

Both come from running a few chunks again, at another step or in another replica of the potential,
with common random numbers. These runs enter no value, and do not count against the budget.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome
from gcbs.sampling.jackknife import Lazy, Means, Quantities, Rows
from gcbs.sampling.method import MAIN, Formula, Method, Sample, Samples, Variant, draw

# The share of a sample that each check runs. Paths with the same noise mostly stay together, so
# little suffices. Where they part, as at a hop, the cheap run at twice the step needs more,
# and twice that if it has other noise.
_HALVED, _REPLICA, _DOUBLED = 1 / 32, 1 / 16, 1 / 8
_Biases = dict[str, Estimate]  # of each quantity: the bias, with its noise as the sampling error


def varying(formula: Formula, samples: Samples, key: str) -> Callable[[Means], Quantities]:
    """Return the formula as a function of one sample's means, with the others' held fixed."""
    fixed = {name: sample.rows.means for name, sample in samples.items()}
    return lambda means: formula(fixed | {key: means})


def halving(sample: Sample[Any], formula: Callable[[Means], Quantities], effort: int) -> _Biases:
    """Return the bias of the step. At second order it is 4/3 of the change on halving the step."""
    coarse, fine = Variant("check", paired=True), Variant("check", step=0.5)
    # More effort is asked for where the check had too much noise, so it then takes whole chunks.
    method = sample.method if effort > 1 else sample.method.brief()
    changes = _changes(sample, formula, method, effort * _HALVED, coarse, fine)
    return {name: change.times(1 / (1 - 0.5**method.order)) for name, change in changes.items()}


def doubling(sample: Sample[Any], formula: Callable[[Means], Quantities], effort: int) -> _Biases:
    """Return the bias, at second order a third of the change on doubling. That tends to be high."""
    method = sample.method
    doubled = Variant(step=2, paired=method.follows_noise)
    share = effort * _DOUBLED * (1 if method.follows_noise else 2)
    changes = _changes(sample, formula, method, share, doubled, MAIN)
    return {name: change.times(1 / (2**method.order - 1)) for name, change in changes.items()}


def step_biases(
    sample: Sample[Any], formula: Callable[[Means], Quantities], effort: int, outcome: Outcome
) -> _Biases:
    """Return the bias from doubling the step, or from halving it, or the sharper of the two.

    Doubling is far cheaper, but errs on the high side. So it goes first only where its fewest
    chunks show no bias that matters. The other measure is taken if the first leaves one in doubt.
    """
    method = sample.method
    if not method.follows_noise:
        return doubling(sample, formula, effort)
    # A bias does not matter below the sampling error, or below a tenth of the target.
    tenth = sample.batch.settings.target_error / 10
    allowed = {
        name: np.maximum(outcome[name].sampling, tenth * abs(outcome[name].value))
        for name in outcome.targeted
    }
    if method.tries_doubling and _show_none(doubling(sample, formula, 0), allowed):
        first = doubling(sample, formula, effort)
        if _show_none(first, allowed):  # Halving would have more noise than that.
            return first
        return _sharper(first, halving(sample, formula, effort))
    first = halving(sample, formula, effort)
    if _are_settled(first, allowed):
        return first
    return _sharper(first, doubling(sample, formula, effort))


def _show_none(biases: _Biases, allowed: Mapping[str, Any]) -> bool:
    """Whether no bias exceeds a third of what is allowed, by over twice its noise.

    A third of the sampling error adds 5 % to the two together.
    """
    return all(
        np.all(abs(biases[name].value) - 2 * biases[name].sampling <= most / 3)
        for name, most in allowed.items()
    )


def _are_settled(biases: _Biases, allowed: Mapping[str, Any]) -> bool:
    """Whether each bias either stands clear of its noise, or is with its noise within bounds."""
    for name, most in allowed.items():
        bias = biases[name]
        is_measured = abs(bias.value) > 3 * bias.sampling
        if not np.all(is_measured | (_size(bias) <= most)):
            return False
    return True


def _sharper(first: _Biases, second: _Biases) -> _Biases:
    """Return at each place the measure that bounds the bias more closely."""
    found = {}
    for name, bias in first.items():
        other = second[name]
        is_better = (_size(other) < _size(bias)) | np.isnan(bias.value)
        found[name] = Estimate(
            np.where(is_better, other.value, bias.value),
            np.where(is_better, other.sampling, bias.sampling),
        )
    return found


def histogram_errors(samples: Samples, formula: Formula) -> dict[str, np.ndarray]:
    """Return what the noise of a measured potential does to each quantity, if there is one.

    It is the standard error of the mean of the potential's independent replicas.
    """
    replicas = len(next(iter(samples.values())).method.system.replicas)
    if not replicas:
        return {}
    values = formula({key: _in_replicas(sample, replicas) for key, sample in samples.items()})
    scales = {name: np.maximum(abs(value).max(axis=0), 1e-300) for name, value in values.items()}
    return {
        name: scale * (values[name] / scale).std(axis=0, ddof=len(values[name]) > 1) / replicas**0.5
        for name, scale in scales.items()
    }


def _in_replicas(sample: Sample[Any], replicas: int) -> Means:
    """Return the means that the sample would have in each replica, along their first axis."""
    method, main = sample.method, sample.rows.means
    # Without common random numbers, the runs' own noise enters the error. So they have to be more.
    share = _REPLICA if method.follows_noise else 2 * _DOUBLED
    variants = [Variant("check", replica=replica) for replica in range(replicas)]
    runs, weights = _side_by_side(sample, method, share, *variants)

    def means(name: str) -> np.ndarray:
        if not len(weights):
            return np.full((replicas, *main[name].shape[1:]), math.nan)
        each = np.concatenate([Rows(run, weights).means[name] for run in runs])
        return main[name] + each - each.mean(axis=0) if method.follows_noise else each

    return Lazy(means)


def _changes(
    sample: Sample[Any],
    formula: Callable[[Means], Quantities],
    method: Method,
    share: float,
    coarse: Variant,
    fine: Variant,
) -> _Biases:
    """Return by how much each quantity is larger in the coarse variant; NaN if that blew up."""
    main, follows = sample.rows.means, method.follows_noise
    runs, weights = _side_by_side(sample, method, share, coarse, *[fine] * follows)
    before = formula(main)
    if not len(weights):
        return {name: Estimate(value[0] * math.nan, math.nan) for name, value in before.items()}
    if follows:  # The differences have little noise, so they are added to the precise means.
        shifted = Lazy(lambda name: main[name] + (runs[0][name] - runs[1][name]))
        changes = Rows(shifted, weights).estimate(formula)
    else:
        own, changes = sample.rows.estimate(formula), Rows(runs[0], weights).estimate(formula)
        changes = {name: q.widened(sampling=own[name].sampling) for name, q in changes.items()}
    return {name: replace(q, value=q.value - before[name][0]) for name, q in changes.items()}


def _side_by_side(
    sample: Sample[Any], method: Method, share: float, *variants: Variant
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each variant's rows that count in all, and their weights; none if most blew up.

    Each runs this share of the sample's time, and at least half of the fewest chunks.
    """
    least = max(method.fewest_chunks // 2, int(share / _DOUBLED / 2))
    count = max(method.chunks_within(share * sample.planned_time), least)
    runs = [draw(method, sample.batch, count, variant) for variant in variants]
    if any(run.lost > run.started / 2 for run in runs):
        return [], np.zeros(0)
    weights = np.min([run.weights for run in runs], axis=0)
    counted = weights > 0
    counted &= counted.sum() >= 4  # fewer give no error
    kept = slice(None) if counted.all() else counted  # which copies no rows
    return [run.all_rows[kept] for run in runs], weights[kept]


def _size(bias: Estimate) -> Any:
    return np.maximum(abs(bias.value), bias.sampling)
