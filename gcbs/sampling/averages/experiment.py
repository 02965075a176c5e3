"""The mean, the mean size, the variance, Binder's cumulant and the density of one batch."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.physics.outcome import Estimate, Outcome, doubt
from gcbs.sampling import driver
from gcbs.sampling.averages.moments import ABS, BINS, BLOCK_OVER_MEMORY, MEAN, SQUARE, Averaging
from gcbs.sampling.averages.wells import Mixing, mixing
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import FEWEST_EVENTS
from gcbs.sampling.method import Experiment, Formula, Method, Reading, Sample, Samples
from gcbs.sampling.splitting import rare_events

# With fewer noises in S than these, or a common one, its density would show the four values of the
# increments. They are Gaussian then.
_BOUNDED_FROM = 8


@np.errstate(all="ignore")
def run(batch: Batch) -> Outcome:
    """Return the averages over time, and so over the period of any drive."""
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
        return driver.run(Averages(first.method, Mixing(system)), batch)  # to count the blow-ups
    moments = first.rows.columns["moments"]
    within = moments[:, SQUARE] - moments[:, ABS if dynamics.symmetric else MEAN] ** 2
    wells = mixing(system, batch, first.method.dt, float(np.quantile(within, 0.1)), budget)
    block = max(BLOCK_OVER_MEMORY * wells.memory / system.point.period, 1)
    if not block <= max(most, 1):
        return Outcome(reasons=(doubt("wells_unmixed"),))
    # A power of 2, so that batches and nearby targets agree on it.
    block = max(min(2 ** round(math.log2(block)), most), first.method.block)
    method = replace(first.method, system=wells.system, block=block, where=wells.where)
    return driver.run(Averages(method, wells), batch)


@dataclass(frozen=True)
class Averages(Experiment):
    first: Averaging
    wells: Mixing

    def methods(self) -> dict[str, Method]:
        return {"averages": self.first}

    def formula(self, samples: Samples) -> Formula:
        width = samples["averages"].method.bins.width

        def formula(means: Mapping[str, Means]) -> Quantities:
            mean, size, square, fourth = means["averages"]["moments"].T
            return {
                "mean": mean,
                "abs_mean": size,
                "variance": square - mean**2,
                "abs_variance": square - size**2,
                "binder": 1 - fourth / (3 * square**2),
                "density": means["averages"]["shares"] / width,
            }

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample = samples["averages"]
        variance, settings = estimates["variance"].value, sample.batch.settings
        rare = rare_events.weigh(self.wells.events, sample.time, variance, settings, "the variance")
        found = estimates | self._with_unseen(sample, estimates, rare.error)
        # An empty bin may yet hold one more visit, of the length of a relaxation.
        (first, width), density = sample.method.bins, found["density"]
        density = density.widened(sampling=sample.method.system.tau / sample.time / width)
        found["density"] = replace(density, at=first + (np.arange(BINS) + 0.5) * width)
        found["outside"] = Estimate(max(1 - density.value.sum() * width, 0))
        outcome = Outcome(found, ("abs_mean", "variance"), tuple(rare.reasons))
        return Reading(outcome, {"averages": rare.growth})

    def _with_unseen(
        self, sample: Sample[Averaging], estimates: dict[str, Estimate], unseen: float
    ) -> dict[str, Estimate]:
        """Return the moments with the errors that the start and rare events add.

        `unseen` is that of the variance, from the events of which the sample holds too few.
        """
        # A sample that has few of its events by chance also scatters little. So up to some hundreds
        # of them, the error is at least that of their expected number, with exponential lengths.
        counts = ((event.adds, event.rate * sample.time) for event in self.wells.events)
        few = (adds * (2 / seen) ** 0.5 for adds, seen in counts if 1 <= seen / FEWEST_EVENTS < 10)
        least, system, found = math.hypot(*few), sample.method.system, {}
        trace = sample.method.trace_of_start(sample)
        # An event shifts a mean by what it adds to the variance, over the distance that it goes.
        gap = np.ptp([state[0] for state in system.wells()] or [0])
        distance = max(gap, abs(estimates["variance"].value) ** 0.5)
        of_mean = 0 if system.point.dynamics.symmetric else 1 / distance
        for name, moment, scale, floor in (
            ("mean", MEAN, of_mean, least if gap == distance else 0),
            ("abs_mean", ABS, 1 / distance, 0),
            ("variance", SQUARE, 1, least),
            ("abs_variance", SQUARE, 1, 0),
        ):
            own = replace(estimates[name], sampling=max(estimates[name].sampling, scale * floor))
            found[name] = own.widened(approximation=math.hypot(trace[moment], scale * unseen))
        return found
