"""The mean, the mean size, the variance, Binder's cumulant and the density of one batch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.physics.outcome import Estimate, Outcome, doubt
from gcbs.sampling import driver, stationary
from gcbs.sampling.averages.moments import (
    ABS,
    BEYOND,
    BINS,
    BLOCK_OVER_MEMORY,
    MEAN,
    SQUARE,
    Averaging,
    origin_of,
)
from gcbs.sampling.averages.wells import Mixing, mixing
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import FEWEST_EVENTS
from gcbs.sampling.method import Experiment, Formula, Method, Reading, Sample, Samples
from gcbs.sampling.splitting import rare_events
from gcbs.survey import framing

# With fewer noises in S than these, or a common one, its density would show the four values of the
# increments. They are Gaussian then.
_BOUNDED_FROM = 8
TARGETED = ("abs_mean", "variance")  # unless the user names others


def run(batch: Batch, target_on: Sequence[str] = TARGETED) -> Outcome:
    """Return the averages over time, and so over the period of any drive."""
    # A target is relative to a positive value, which a mean need not have.
    targeted = tuple("size_of_mean" if name == "mean" else name for name in target_on)
    point = framing.without_idle_drive(batch.point)
    return stationary.run(partial(_measure, targeted=targeted), batch, point, ("mean", "variance"))


@np.errstate(all="ignore")
def _measure(batch: Batch, targeted: tuple[str, ...]) -> Outcome:
    system, dynamics = batch.system, batch.point.dynamics
    if not dynamics.driven:  # Then Ω plays no part.
        system = system.held(0.0)
    has_common_noise = dynamics.equations.own_noises < len(dynamics.equations.noises)
    if system.stepper.noises < _BOUNDED_FROM or has_common_noise or not system.resized:
        system = replace(system, bounded_up_to=0)
    dt = fitted(system.point.dynamics.drive, batch.settings.dt or system.dt, 1)
    one_period = Averaging(system, dt, batch, 1)
    budget = batch.stated_budget or one_period.default_budget(batch.settings)
    most = int(budget / one_period.time(one_period.fewest_chunks) + 1e-9)  # periods of a block
    first = driver.stable_chunk(replace(one_period, block=system.transient_periods), batch)
    if first.lost > first.started / 2:
        return driver.run(Averages(first.method, Mixing(system), targeted), batch)  # to count them
    moments = first.rows.columns["moments"]
    within = moments[:, SQUARE] - moments[:, ABS if dynamics.symmetric else MEAN] ** 2
    wells = mixing(system, batch, first.method.dt, float(np.quantile(within, 0.1)), budget)
    block = max(BLOCK_OVER_MEMORY * wells.memory / system.point.period, 1)
    if not block <= max(most, 1):
        return Outcome(reasons=(doubt("wells_unmixed"),))
    # A power of 2, so that batches and nearby targets agree on it.
    block = max(min(2 ** round(math.log2(block)), most), first.method.block)
    method = replace(first.method, system=wells.system, block=block, where=wells.where)
    return driver.run(Averages(method, wells, targeted), batch)


@dataclass(frozen=True)
class Averages(Experiment):
    first: Averaging
    wells: Mixing
    targeted: tuple[str, ...]

    def methods(self) -> dict[str, Method]:
        return {"averages": self.first}

    def formula(self, samples: Samples) -> Formula:
        width, origin = samples["averages"].method.bins.width, origin_of(self.first.system)
        side = 1 if origin >= 0 else -1

        def formula(means: Mapping[str, Means]) -> Quantities:
            mean, _, square, cube, fourth, beyond = means["averages"]["moments"].T
            # The user's observable is y = S - origin, and |y| is |origin| + `excess`.
            excess = 2 * beyond - side * mean
            y2 = square - 2 * origin * mean + origin**2
            y4 = fourth - 4 * origin * cube + 6 * origin**2 * square
            y4 += origin**3 * (origin - 4 * mean)
            return {
                "mean": mean,
                "size_of_mean": abs(mean - origin),
                "abs_mean": abs(origin) + excess,
                "variance": square - mean**2,
                "abs_variance": square - 4 * abs(origin) * beyond - excess**2,
                "binder": 1 - y4 / (3 * y2**2),
                "density": means["averages"]["shares"] / width,
            }

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample = samples["averages"]
        variance, settings = estimates["variance"].value, sample.batch.settings
        rare = rare_events.weigh(self.wells.events, sample.time, variance, settings, "the variance")
        found = estimates | self._with_unseen(sample, estimates, rare.error)
        # An empty bin may yet hold one more visit, of the length of a relaxation.
        (first, width, *_), density = sample.method.bins, found["density"]
        density = density.widened(sampling=sample.method.system.tau / sample.time / width)
        found["density"] = replace(density, at=first + (np.arange(BINS) + 0.5) * width)
        found["outside"] = Estimate(max(1 - density.value.sum() * width, 0))
        # The symmetry may give the mean exactly, and it may be 0.
        is_exact = sample.method.system.point.dynamics.symmetric
        targeted = tuple(n for n in self.targeted if not (is_exact and n == "size_of_mean"))
        outcome = Outcome(found, targeted or TARGETED, tuple(rare.reasons))
        return Reading(outcome, {"averages": rare.growth})

    def _with_unseen(
        self, sample: Sample[Averaging], estimates: dict[str, Estimate], unseen: float
    ) -> dict[str, Estimate]:
        """Return the moments with the errors that the start and rare events add.

        `unseen` is that of the variance, from the events of which the sample holds too few.
        """
        system = sample.method.system
        trace = sample.method.trace_of_start(sample)
        least = self._least_error(sample)

        def widened(name: str, moment: int, scale: float, floor: float = 0) -> Estimate:
            """`scale` turns an error of the variance into one of this quantity."""
            own = replace(estimates[name], sampling=max(estimates[name].sampling, scale * floor))
            return own.widened(approximation=math.hypot(trace[moment], scale * unseen))

        # An event shifts a mean by what it adds to the variance, over the distance that it goes.
        # That is the gap between the wells for a hop, and else taken for a standard deviation.
        gap = np.ptp([state[0] for state in system.wells()] or [0])
        distance = max(gap, abs(estimates["variance"].value) ** 0.5)
        of_mean = 0 if system.point.dynamics.symmetric else 1 / distance
        mean = widened("mean", MEAN, of_mean, least if gap == distance else 0)
        # Seen from an origin outside the range of S, its size moves just as S itself does.
        is_one_sided = not sample.rows.means["moments"][0, BEYOND] and origin_of(system) != 0
        # And a sample that never got beyond the origin may yet do so, for a relaxation time.
        one_visit = 2 * distance**2 * system.tau / sample.time
        size_floor = is_one_sided * max(least * (gap == distance), one_visit)
        return {
            "mean": mean,
            "size_of_mean": replace(mean, value=estimates["size_of_mean"].value),
            "abs_mean": widened(
                "abs_mean", MEAN if is_one_sided else ABS, 1 / distance, size_floor
            ),
            "variance": widened("variance", SQUARE, 1, least),
            "abs_variance": widened("abs_variance", SQUARE, 1, least * is_one_sided),
        }

    def _least_error(self, sample: Sample[Averaging]) -> float:
        """Return the error of the variance that the expected numbers of the events imply.

        A sample that has few of its events by chance also scatters little. So up to some hundreds
        of them, the error is at least that of a Poisson count of events with exponential lengths.
        """
        errors = []
        for event in self.wells.events:
            expected = event.rate * sample.time
            if FEWEST_EVENTS <= expected < 10 * FEWEST_EVENTS:
                errors.append(event.adds * math.sqrt(2 / expected))
        return math.hypot(*errors)
