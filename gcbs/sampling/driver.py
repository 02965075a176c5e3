"""The one loop that grows every sample.

It owns the budget, the blow-ups, the target, the time step and the histogram's error, so each of
its promises holds for every method. `Driver.run` lists its decisions in their order.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome, Reason, doubt, remark
from gcbs.sampling import checks
from gcbs.sampling.batch import Batch
from gcbs.sampling.method import (
    DRIFTING,
    Declined,
    Experiment,
    Formula,
    M,
    Method,
    Reading,
    Sample,
    draw,
)
from gcbs.waiting import Pace, doing

_MOST_GROWTH = 3  # from one stage to the next, because a first error can be far off
_MOST_HALVINGS = 5  # of an automatic step, whose bias is then a thousand times smaller
_HALVINGS_FOR_BLOW_UPS = 3  # If realizations still blow up then, it is the equations that do.
_MOST_EFFORT = 8  # times the usual size of the step's check, where its own noise misses the target
# A count of rare events can be low by chance. Only if the budget falls short by more than this
# factor is it certain that there will not be enough of them.
_HOPELESS = 4


@doing("sampling")
def run(experiment: Experiment, batch: Batch) -> Outcome:
    """Return the outcome of sampling until the target is met, or the budget is spent."""
    try:
        with np.errstate(all="ignore"):  # What is undefined shows as NaN, and then in the status.
            return Driver(experiment, batch).run()
    except Declined as declined:
        return Outcome(reasons=(declined.reason,))


def stable_chunk(method: M, batch: Batch) -> Sample[M]:
    """Return a first chunk for a pilot, at the step that the driver would take for its blow-ups."""
    for _ in range(0 if batch.settings.dt else _HALVINGS_FOR_BLOW_UPS):
        if not _is_unstable(draw(method, batch, 1)):
            break
        method = method.halved()
    return draw(method, batch, 1)


class Driver:
    def __init__(self, experiment: Experiment, batch: Batch) -> None:
        self.experiment, self.batch, self.settings = experiment, batch, batch.settings
        self.samples: dict[str, Sample[Any]] = {}
        self.halvings: Counter[str] = Counter()
        self.pace = Pace("about")

    def run(self) -> Outcome:
        """Return the outcome. After a decision that changes a sample, all are made again."""
        self._begin()
        while True:
            if self._halve_for_blow_ups():
                continue
            if any(sample.diverged for sample in self.samples.values()):
                return self._counted(Outcome(reasons=(Reason("diverged", "blew_up"),)))
            if self._cure_flaws() or self._add(self.experiment.further(self.samples)):
                continue
            formula = self.experiment.formula(self.samples)
            reading, parts = self._read(formula)
            if any(sample.review.flaw for sample in self.samples.values()):
                return self._counted(_unchecked(reading.outcome))
            if self._halve_if_plainly_biased(formula, reading.outcome):
                continue
            if self._grow(reading, parts):
                continue
            outcome, culprit = self._check_step(formula, reading.outcome)
            if not (culprit and self._halve(culprit)):
                return self._counted(outcome)

    # The budget

    def _spare(self, *keys: str) -> float:
        """Return the time that the stated budget leaves for these samples, beside the others."""
        others = (sample for key, sample in self.samples.items() if key not in keys)
        stated = (self.batch.stated_budget or math.inf) * (1 + 1e-9)
        return stated - sum(sample.planned_time for sample in others)

    def _allowance(self, key: str, method: Method) -> float:
        """Return the time that a sample may measure. Only a stated budget is shared."""
        return (
            self._spare(key) if self.batch.stated_budget else method.default_budget(self.settings)
        )

    def _begin(self) -> None:
        methods = self.experiment.methods()
        if (least := _least_time(*methods.values())) > self._spare():
            periods = least / self.batch.point.period * self.settings.batches
            raise Declined(doubt("small_budget", least=math.ceil(periods)))
        for key, method in methods.items():
            self._start(key, method)

    def _start(self, key: str, method: Method) -> None:
        self.samples[key] = draw(method, self.batch, method.fewest_chunks)

    def _add(self, methods: Mapping[str, Method]) -> bool:
        """Start these samples, in place of any of their names, if the budget holds them all."""
        if not methods or _least_time(*methods.values()) > self._spare(*methods):
            return False
        if any(_least_time(method) > self._allowance(k, method) for k, method in methods.items()):
            return False
        for key, method in methods.items():
            self._start(key, method)
        return True

    def _cure_flaws(self) -> bool:
        reviews = ((key, sample.review) for key, sample in self.samples.items())
        return any(review.instead and self._add({key: review.instead}) for key, review in reviews)

    # Estimates

    def _read(self, formula: Formula) -> tuple[Reading, dict[str, dict[str, Estimate]]]:
        """Return what the experiment makes of the samples, and the errors that each one causes."""
        samples = self.samples
        parts = {
            k: s.rows.estimate(checks.varying(formula, samples, k)) for k, s in samples.items()
        }
        plain = formula({key: sample.rows.means for key, sample in samples.items()})
        histogram, estimates = checks.histogram_errors(samples, formula), {}
        for name, (value,) in plain.items():
            own = [part[name] for part in parts.values()]
            unbiased = value + sum(estimate.value - value for estimate in own)
            sampling = np.hypot.reduce([estimate.sampling for estimate in own], axis=0)
            estimates[name] = Estimate(unbiased, sampling, histogram.get(name, 0.0))
        reading = self.experiment.read(samples, estimates)
        reasons = [r for s in samples.values() for r in (s.method.system.doubt, s.review.flaw)]
        outcome = reading.outcome.with_reasons(*filter(None, reasons))
        return reading._replace(outcome=outcome), parts

    def _counted(self, outcome: Outcome) -> Outcome:
        """Return the outcome with what the samples hold."""
        samples = self.samples.values()
        counts = {
            "periods": round(sum(sample.time for sample in samples) / self.batch.point.period),
            "realizations": sum(sample.started for sample in samples),
            "diverged": round(sum(sample.lost for sample in samples)),
        }
        if counts["diverged"] and outcome.estimates:
            outcome = outcome.with_reasons(remark("survivors"))
        causes = (sample.method.system.loss for sample in samples if sample.lost)
        outcome = outcome.with_reasons(*filter(None, causes))
        dt = min(sample.method.step for sample in samples)
        return replace(outcome, counts={**outcome.counts, **counts}, dt=dt)

    # Growth

    def _grow(self, reading: Reading, parts: dict[str, dict[str, Estimate]]) -> bool:
        """Grow a sample that lacks rare events, or else the one that best reduces the error."""
        room = {}  # the factor by which each sample can still grow
        for key, sample in self.samples.items():
            allowance = self._allowance(key, sample.method)
            if sample.method.time(len(sample.chunks) + 1) <= allowance:
                room[key] = allowance / sample.planned_time
        wanted = {k: f for k, f in reading.needs.items() if 1 < f <= _HOPELESS * room.get(k, 0)}
        if not wanted and reading.outcome.trusted:
            wanted = self._most_useful_growth(reading.outcome, parts, list(room))
        for key, factor in wanted.items():
            sample, method = self.samples[key], self.samples[key].method
            self.pace.reached(1 / min(factor, room[key]))
            enough = (
                method.chunks_within(min(factor, _MOST_GROWTH) * sample.planned_time * 0.999) + 1
            )
            affordable = method.chunks_within(
                min(room[key], 2 * _MOST_GROWTH) * sample.planned_time
            )
            count = min(max(enough, len(sample.chunks) + 1), affordable)
            self.samples[key] = draw(method, self.batch, count)
            return True
        return False

    def _most_useful_growth(
        self, outcome: Outcome, parts: dict[str, dict[str, Estimate]], growable: list[str]
    ) -> dict[str, float]:
        """Return the sample that removes the most variance for its cost, and by what factor.

        The factor is that of Neyman's allocation, which spends on each sample in proportion to the
        root of its variance times its cost.
        """
        excesses = {name: self._excess(outcome[name]) for name in outcome.targeted}
        name = max(excesses, key=lambda name: excesses[name].max(), default="")
        if not growable or not name or (excess := excesses[name].max()) <= 1:
            return {}
        place = excesses[name].argmax()
        errors = np.array([np.ravel(part[name].sampling)[place] for part in parts.values()])
        # In units of the variance that is allowed. Without any, all samples count alike.
        shares = np.nan_to_num((errors / errors.max()) ** 2, nan=1)
        variance = dict(zip(parts, min(excess, 1e6) * shares / shares.sum(), strict=True))
        cost = {key: s.planned_time * s.method.cost for key, s in self.samples.items()}
        best = max(growable, key=lambda key: variance[key] / cost[key])
        if variance[best] < sum(v for key, v in variance.items() if key not in growable) / 10:
            return {}  # the samples that matter have spent their budget
        neyman = sum(math.sqrt(variance[key] * cost[key]) for key in parts)
        factor = math.sqrt(variance[best] / cost[best]) * neyman
        left = 1 - (sum(variance.values()) - variance[best])
        return {best: min(factor, variance[best] / left) if left > 0 else factor}

    def _excess(self, estimate: Estimate) -> np.ndarray:
        """Return the sampling variance over that which the target allows, at each place.

        Errors that the batches share take their part of the target, unless they alone nearly fill
        it. Then the row will be imprecise however long it runs.
        """
        value, target = np.ravel(estimate.value), self.settings.target
        shared = np.ravel(estimate.shared) / value * math.sqrt(self.settings.batches)
        allowed = target**2 - np.where(shared < 0.9 * target, shared**2, 0)
        excess = (np.ravel(estimate.sampling) / value) ** 2 / allowed
        return np.where((value > 0) & np.isfinite(excess), excess, math.inf)

    # The time step

    def _halve(self, key: str, most: int = _MOST_HALVINGS) -> bool:
        if self.settings.dt or self.halvings[key] >= most:
            return False
        method = self.samples[key].method.halved()
        if _least_time(method) > self._spare(key):
            return False
        self.halvings[key] += 1
        self._start(key, method)
        return True

    def _halve_for_blow_ups(self) -> bool:
        unstable = (key for key, sample in self.samples.items() if _is_unstable(sample))
        return any(self._halve(key, _HALVINGS_FOR_BLOW_UPS) for key in unstable)

    def _halve_if_plainly_biased(self, formula: Formula, outcome: Outcome) -> bool:
        """Take a first look at the step, before a large sample is spent on it."""
        if self.settings.dt or not outcome.trusted:
            return False

        def is_plain(biases: dict[str, Estimate]) -> bool:
            largest = {n: abs(outcome[n].value) + 3 * outcome[n].sampling for n in outcome.targeted}
            allowed = ((biases[n], self.settings.target_error * q) for n, q in largest.items())
            return any(
                _exceeds(bias, most, DRIFTING) or _largest(bias) == math.inf
                for bias, most in allowed
            )

        for key, sample in self.samples.items():
            if sample.method.follows_noise and len(sample.chunks) == sample.method.fewest_chunks:
                own = checks.varying(formula, self.samples, key)
                looks = [checks.doubling] * sample.method.tries_doubling + [checks.halving]
                if all(is_plain(look(sample, own, 0)) for look in looks):
                    return self._halve(key)
        return False

    def _check_step(self, formula: Formula, outcome: Outcome) -> tuple[Outcome, str | None]:
        """Return the outcome with its step errors, and any sample whose step is too long."""
        if not outcome.targeted:
            return _unchecked(outcome), None
        efforts = dict.fromkeys(self.samples, 1)
        biases: dict[str, dict[str, Estimate]] = {}
        while True:
            for key in self.samples.keys() - biases.keys():
                own = checks.varying(formula, self.samples, key)
                biases[key] = checks.step_biases(self.samples[key], own, efforts[key], outcome)
            checked = _with_step_errors(outcome, [biases[key] for key in self.samples])
            too_large = [n for n in outcome.targeted if not self._step_suffices(checked[n])]
            if not too_large or not outcome.trusted:
                return checked, None
            name = too_large[0]
            culprit = max(self.samples, key=lambda key: _largest(biases[key][name]))
            bias = biases[culprit][name]
            is_certain = _exceeds(bias, self._allowed_bias(checked[name]))
            if is_certain or _largest(bias) == math.inf or efforts[culprit] == _MOST_EFFORT:
                return checked, culprit
            efforts[culprit] *= 2
            del biases[culprit]

    def _allowed_bias(self, estimate: Estimate) -> Any:
        """Return the target, or the sampling error of all batches where that has missed it."""
        pooled = estimate.sampling * self.settings.target_error / self.settings.target
        return np.maximum(self.settings.target_error * abs(estimate.value), pooled)

    def _step_suffices(self, estimate: Estimate) -> bool:
        """Whether the step's error is within what is allowed, once the batches are pooled."""
        allowed, pooling = self._allowed_bias(estimate), math.sqrt(self.settings.batches)
        noise = estimate.step_noise
        averages_out = 3 * (noise - noise / pooling)
        small = (abs(estimate.step_bias) - averages_out <= allowed) & (noise / pooling <= allowed)
        return bool(np.all(small))


def _is_unstable(sample: Sample[Any]) -> bool:
    """Whether the step may have lost realizations: any, or too many of a model that blows up."""
    system = sample.method.system
    if system.blows_up:
        return sample.diverged and sample.method.dt > system.safe_dt
    return sample.lost > 0


def _least_time(*methods: Method) -> float:
    return sum(method.time(method.fewest_chunks) for method in methods)


def _exceeds(bias: Estimate, allowed: Any, sigmas: float = 2) -> bool:
    """Whether the bias is larger than allowed, by so many times the noise of its measurement."""
    return bool(np.any(abs(bias.value) - sigmas * bias.sampling > allowed))


def _largest(bias: Estimate) -> float:
    """Return the size of a bias or of its noise. One that is unknown is infinite."""
    size = np.max([abs(bias.value), bias.sampling])
    return math.inf if np.isnan(size) else float(size)


def _with_step_errors(outcome: Outcome, biases: list[dict[str, Estimate]]) -> Outcome:
    """Return the outcome with the sum of the biases that its samples cause."""
    estimates = dict(outcome.estimates)
    for name in estimates.keys() & biases[0].keys():
        bias = sum(own[name].value for own in biases)
        noise = np.hypot.reduce([own[name].sampling for own in biases], axis=0)
        estimates[name] = replace(estimates[name], step_bias=bias, step_noise=noise)
    return replace(outcome, estimates=estimates)


def _unchecked(outcome: Outcome) -> Outcome:
    """Return the outcome with unknown step errors. No check would make its values any good."""
    unknown = {"step_bias": math.nan, "step_noise": math.nan}
    estimates = {name: replace(q, **unknown) for name, q in outcome.estimates.items()}
    return replace(outcome, estimates=estimates)
