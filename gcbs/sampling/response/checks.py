"""The errors that a sample's spread does not show, from reruns of some chunks on the same noise."""

import math
from typing import NamedTuple

import numpy as np

from gcbs.sampling.response import estimators
from gcbs.sampling.response.estimators import Estimate
from gcbs.sampling.response.sample import Sample
from gcbs.sampling.response.source import MAIN, Estimates, Role

_SHARE = 1 / 32  # of the chunks, for a check on paths that stay together
_COARSE = Role("coarse", "check", paired=True)
_FINE = Role("fine", "check", step=0.5)
_DOUBLED = Role("doubled", "main", step=2, paired=True)


class Bias(NamedTuple):
    """A measured bias, and the noise of that measurement. Both are NaN if it blew up."""

    value: float
    noise: float

    @property
    def size(self) -> float:
        return float(np.maximum(abs(self.value), self.noise))

    @property
    def certain(self) -> float:
        """The part of it that is beyond doubt."""
        return abs(self.value) - 2 * self.noise

    def times(self, factor: float) -> "Bias":
        return Bias(self.value * factor, self.noise * abs(factor))

    def minus(self, other: "Bias") -> "Bias":
        return Bias(self.value - other.value, math.hypot(self.noise, other.noise))


def halving(sample: Sample, effort: float = 1) -> list[Bias]:
    """The step's bias in each estimate: at second order, 4/3 of the change on halving the step."""
    return [change.times(4 / 3) for change in _changes(sample, [_COARSE, _FINE], effort * _SHARE)]


def step_bias(sample: Sample, index: int, effort: float = 1) -> Bias:
    """The sharper measure of the step's bias in one of the estimates.

    A third of the change on doubling the step overstates the bias, but is less noisy where hops
    part the paths.
    """
    bias = halving(sample, effort)[index]
    estimate = sample.estimates[index]
    scale = 1 if estimate is sample.estimates.phase else abs(estimate.value)
    worthwhile = max(estimate.error, sample.source.settings.target_error / 10 * scale)
    if abs(bias.value) < 3 * bias.noise and bias.size > worthwhile:
        doubled = _changes(sample, [_DOUBLED, MAIN], 8 * effort * _SHARE)[index].times(1 / 3)
        return doubled if doubled.size < bias.size else bias
    return bias


def histogram_errors(sample: Sample) -> list[float]:
    """What the noise of a measured potential does to each estimate."""
    replicas = range(len(sample.source.system.replicas))
    if not (roles := [Role(f"replica{index}", "check", replica=index) for index in replicas]):
        return [0.0] * 3
    if not (runs := _coupled(sample, roles, 2 * _SHARE)):
        return [math.nan] * 3
    changes = np.array([[change.value for change in differences(run, runs[0])] for run in runs])
    return [estimators.standard_error(column) for column in changes.T]


def differences(a: Estimates, b: Estimates) -> list[Bias]:
    """Between estimates from the same noise."""
    pairs = zip(a, b, strict=True)
    found = [Estimate(x.value - y.value, x.influence - y.influence) for x, y in pairs]
    Q_u, Q_l, phase = (Bias(change.value, change.error) for change in found)
    return [Q_u, Q_l, Bias((phase.value + math.pi) % (2 * math.pi) - math.pi, phase.noise)]


def _coupled(sample: Sample, roles: list[Role], share: float) -> list[Estimates]:
    """Estimates in each role from a share of the chunks; none if most lanes blow up."""
    chunks = sample.source.chunks(
        sample.schedule, max(int(sample.chunks * share), int(share / _SHARE / 8), 1), *roles
    )
    runs = np.split(np.concatenate(list(chunks)), len(roles))
    counts = np.all([records["counts"] for records in runs], axis=0)
    if np.any([records["lost"] for records in runs], axis=0).mean() > 1 / 2 or counts.sum() < 4:
        return []
    return [sample.source.estimates(records[counts], sample.window) for records in runs]


def _changes(sample: Sample, roles: list[Role], share: float) -> list[Bias]:
    runs = _coupled(sample, roles, share)
    return differences(*runs) if runs else [Bias(math.nan, math.nan)] * 3
