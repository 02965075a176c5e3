"""The response to a weak drive, from pairs of realizations with the same noise.

One of a pair is driven half a period ahead of the other, so its mean response is the opposite. Half
their difference is the response, and most of the noise cancels in it.

Where S hops, a pair parts only at the few hops that the drive decides, and the weaker the drive the
fewer those are. So a drive far within the linear range is made stronger, and the response scaled
back.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.models.system import System
from gcbs.sampling.response import checks, estimators
from gcbs.sampling.response.sample import Sample, draw

_FEWEST_PARTINGS = 20  # so that the error bar has seen them
_BUDGETS = 4  # Pairs are counted twice, and their error leaves room for that of Q_l.


class Signal(NamedTuple):
    sample: Sample  # whose Q_u and phase hold
    nonlinear: float = 0.0  # the error of Q_u from scaling the response


def strength(system: System) -> float:
    """The drive's amplitude over the least that changes the system by a factor of order 1.

    That is the tilt of the wells over the noise, or the push over the noise in a relaxation time.
    """
    dynamics, wells = system.point.dynamics, system.wells()
    state = np.full((len(dynamics.equations.variables), 1), 0.5)
    push = np.linalg.norm(np.diff(dynamics.drift(state, 0.5, np.array([0, 1e-3])))) / 1e-3
    noise = np.linalg.norm(dynamics.noise())
    coupling = float(push / noise) if 0 < push < math.inf and noise else 1.0
    half_gap = (wells[-1][0] - wells[0][0]) / 2 if wells else 0
    D = dynamics.D / dynamics.N
    scale = max(half_gap / D, math.sqrt(system.relaxation / 40 / D))
    return coupling * max(map(abs, dynamics.drive.extremes)) * scale


def boost(system: System, wanted: float) -> float:
    """The factor that brings the drive's `strength` near the wanted one, or 1.

    It is a power of √2, so that nearby targets share their chunks.
    """
    if not system.point.dynamics.F1:
        return 1.0
    return 2 ** max(round(2 * math.log2(wanted / strength(system))) / 2, 0)


def signal(main: Sample, allowed: float) -> Signal:
    """Pairs on the schedule of the main sample, until Q_u has the `allowed` relative error."""
    system, target = main.source.system, main.source.settings.target_error / main.source.sharper
    factor = boost(system, math.sqrt(target / 5 / _curvature(main)))
    while True:
        sample = _pairs(main, factor, allowed)
        if factor == 1 or not sample.usable:
            return Signal(sample)
        Q_u, error = abs(sample.estimates.Q_u.value), _nonlinear(sample, factor, _curvature(main))
        if error <= target / 3 * Q_u or estimators.invisible(sample.records["Z"]):
            return Signal(sample, error)
        factor = max(factor / 4, 1.0)


def _curvature(main: Sample) -> float:
    """Scaling is off in Q_u by this times the strength squared: for two states whose populations
    follow the drive, or hop too slowly for that."""
    return 1 / 4 if main.switches < 0.2 * main.periods else 2 / 3


def _pairs(main: Sample, factor: float, allowed: float) -> Sample:
    source = replace(main.source, boost=factor)
    sample, limit = draw(source, main.schedule), source.settings.max_periods
    most = sample.affordable(
        (source.budget - main.periods) / 2 if limit else _BUDGETS * source.budget
    )
    hops = main.switches / main.periods if len(source.system.wells()) > 1 and not source.home else 0
    partings = hops * min(factor * strength(source.system), 1)  # in a period
    while sample.usable and sample.chunks < most:
        Z = sample.records["Z"]
        shortfall = (sample.estimates.Q_u.relative / allowed) ** 2
        if estimators.invisible(Z):
            # Go on only if the largest response that the data allow could meet the target.
            shortfall = (2 / (estimators.z_score(Z) + 3) / allowed) ** 2
            if shortfall * sample.chunks > most or not Z.any():
                break
        elif 0 < hops < 0.1:  # more frequent changes of sign need not be hops
            shortfall = max(shortfall, _FEWEST_PARTINGS / (partings * sample.periods))
        if shortfall <= 1:
            break
        sample = sample.grown(shortfall, most)
    return sample


def _nonlinear(sample: Sample, factor: float, curvature: float) -> float:
    """The error of scaling: measured at twice the amplitude, or as expected if that sees none."""
    source, count = sample.source, max(sample.chunks // 4, 1)
    a, b = (
        np.concatenate(list(replace(source, boost=by).chunks(sample.schedule, count, checks.MAIN)))
        for by in (2 * factor, factor)
    )
    if (counts := a["counts"] & b["counts"]).sum() < 4:
        return math.inf
    change = checks.differences(*(source.estimates(run[counts], 0) for run in (a, b)))[0]
    # The correction is of second order in A if -F is the same drive, and else may be of first.
    order = 2 if source.system.point.dynamics.drive.antisymmetric else 1
    change = change.times(1 / (2**order - 1))
    expected = curvature * (factor * strength(source.system)) ** 2 * abs(sample.estimates.Q_u.value)
    return change.size if abs(change.value) > 3 * change.noise else min(change.size, expected)
