"""The mean, the variance and the density over realizations, at each time up to `until`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.system import System
from gcbs.physics.evolution import Evolution, scales
from gcbs.physics.outcome import Estimate, Outcome, Reason, remark
from gcbs.sampling import driver, framed
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.evolution import outlook, start
from gcbs.sampling.evolution.outlook import BINS, Outlook
from gcbs.sampling.evolution.runs import Runs, Seen
from gcbs.sampling.evolution.schedule import Schedule
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.method import (
    FATES,
    Experiment,
    Formula,
    Method,
    Reading,
    Review,
    Sample,
    Samples,
    Variant,
)
from gcbs.sampling.passages.times import budget_period
from gcbs.survey import framing

# After this many chunks their size doubles. Each has LANES rows, so the memory grows only as the
# logarithm of the sample.
_EQUAL_CHUNKS = 4
# A sample expects this many excursions if they add the target to the variance. At twice the
# target, it then lacks them once in twenty times.
_FEWEST_EXCURSIONS = 1.5
_ROUNDING = 1e-12  # of a mean square. A smaller variance is 0.


def run(batch: Batch, until: float, times: int, of: str) -> Outcome:
    """Return the curves `mean` and `variance`, and `density K` at some times of index K."""
    point = framing.of_evolution(batch.point, of == "units")
    asked = Evolution(until / point.frame.time, times, of)
    return framed.run(partial(_measure, asked=asked), batch, point)


def _measure(batch: Batch, asked: Evolution) -> Outcome:
    system, schedule = start.prepare(batch, asked)
    foreseen = outlook.of(Runs(system, schedule), batch)
    outcome = driver.run(Curves(Evolving(system, schedule.dt, schedule, foreseen)), batch)
    if outcome.diverged and np.isfinite(foreseen.first_loss):
        return outcome.with_reasons(remark("first_loss", time=foreseen.first_loss))
    return outcome


@dataclass(frozen=True)
class Evolving(Method):
    schedule: Schedule
    outlook: Outlook

    @property
    def name(self) -> str:
        return "evolution"

    def duration(self, index: int) -> float:
        """In a budget each realization counts as one period, however long `until` is."""
        return self.system.point.period

    def default_budget(self, settings: Settings) -> float:
        """Short runs are cheap, so there may be more of them."""
        undriven = self.system.under(A=0.0)
        shortness = budget_period(undriven, self.schedule.dt) / self.schedule.asked.until
        return settings.usual_samples * max(shortness, 1) * self.duration(0)

    def realizations(self, index: int) -> int:
        return LANES * 2 ** (index // _EQUAL_CHUNKS)

    @property
    def tries_doubling(self) -> bool:
        """A stretch of two steps has a drift as long as that of one, so doubling may show less."""
        return False

    @property
    def is_threaded(self) -> bool:
        return True

    @np.errstate(all="ignore")  # A realization that blows up shows in its moments.
    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        """Return a row for each lane's realizations. Its mean is from the outlook's centres."""
        asked, centres = self.schedule.asked, self.outlook.centres
        runs = Runs(system, self.schedule, round(self.schedule.dt / self.dt))
        groups = self.realizations(index) // LANES
        kept = np.zeros(LANES)
        moments = np.zeros((len(centres), 2, LANES))
        shares = np.zeros((LANES, len(asked.densities), BINS))
        for seen in runs.follow(groups, entropy, asked.densities, centres, variant):
            alive = seen.alive
            kept += alive.sum(axis=0)
            counted = (
                seen.moments if alive.all() else np.where(alive[:, None, None], seen.moments, 0)
            )
            moments += counted.sum(axis=0)
            shares += self._binned(runs, seen, alive)
        curves = [(name, float, (len(centres),)) for name in ("mean", "variance")]
        rows = np.zeros(LANES, [*FATES, *curves, ("shares", float, shares.shape[1:])])
        rows["kept"] = kept
        rows["lost"] = groups - kept
        rows["mean"] = (moments[:, 0] / kept).T
        rows["variance"] = _variances(rows["mean"], (moments[:, 1] / kept).T, kept)
        rows["shares"] = shares / kept[:, None, None]
        return rows

    def _binned(self, runs: Runs, seen: Seen, alive: np.ndarray) -> np.ndarray:
        """Return how many realizations lie in each bin, as [lane, density, bin]."""
        counts = []
        for states, (low, high) in zip(seen.states, self.outlook.edges, strict=True):
            place = (runs.watched.of(states) - low) * (BINS / (high - low))
            is_inside = (place >= 0) & (place < BINS) & alive[:, None]
            cells = place.astype(int) + BINS * np.arange(LANES)
            counts.append(np.bincount(cells[is_inside], minlength=LANES * BINS))
        return np.reshape(counts, (-1, LANES, BINS)).swapaxes(0, 1) / runs.watched.rows

    def review(self, sample: Sample[Any]) -> Review:
        return Review()  # It assumes nothing about mixing, and so has nothing to review.


def _variances(means: np.ndarray, squares: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return each lane's unbiased estimate of the variance, from its moments [lane, time].

    It is taken about the chunk's own mean, so that a bias of the mean does not enter it. Bessel's
    correction adds back the variance of that mean.
    """
    counted = kept > 0
    if counted.sum() < 2:
        return np.zeros_like(means)
    offsets = means - np.average(means[counted], axis=0, weights=kept[counted])
    found = squares - means**2 + offsets**2 * (counted.sum() / (counted.sum() - 1))
    return found * (found > _ROUNDING * squares)


@dataclass(frozen=True)
class Curves(Experiment):
    first: Evolving

    def methods(self) -> dict[str, Method]:
        return {"runs": self.first}

    def formula(self, samples: Samples) -> Formula:
        """The driver takes an error relative to its value. So each curve comes once more, as its
        scale plus its change from the present estimate.
        """
        foreseen, asked = self.first.outlook, self.first.schedule.asked

        present = samples["runs"].rows.means
        present_mean, present_variance = foreseen.centres + present["mean"], present["variance"]
        mean_scale, variance_scale = scales(present_mean, present_variance)

        def quantities(of_samples: Mapping[str, Means]) -> Quantities:
            means = of_samples["runs"]
            mean, variance = foreseen.centres + means["mean"], means["variance"]
            found = {
                "mean": mean,
                "variance": variance,
                "mean_on_scale": mean_scale + (mean - present_mean),
                "variance_on_scale": variance_scale + (variance - present_variance),
            }
            for k, (low, high) in enumerate(foreseen.edges):
                if high > low:
                    width = (high - low) / BINS
                    found[f"density {asked.densities[k]}"] = means["shares"][:, k] / width
            return found

        return quantities

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample, foreseen, asked = samples["runs"], self.first.outlook, self.first.schedule.asked
        found = {name: replace(estimate, at=asked.t) for name, estimate in estimates.items()}
        for index, (low, high) in zip(asked.densities, foreseen.edges, strict=True):
            if (name := f"density {index}") in found:
                middles = low + (high - low) * (np.arange(BINS) + 0.5) / BINS
                found[name] = replace(found[name], at=middles)
        outcome = Outcome(found, ("mean_on_scale", "variance_on_scale"))

        # The spread of a sample cannot show what rare excursions add, if it holds none of them.
        settings = sample.batch.settings
        allowed = settings.target_error * found["variance_on_scale"].value.max()
        values = sample.started * Runs(self.first.system, self.first.schedule).watched.rows
        lack = _FEWEST_EXCURSIONS * foreseen.excursion**2 / allowed / (values * settings.batches)
        if lack > 1:
            outcome = outcome.with_reasons(Reason("imprecise", "rare_excursions"))
        return Reading(outcome, {"runs": lack})
