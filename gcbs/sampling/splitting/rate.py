"""The rate of rare passages between two levels of S.

S must rest in one periodic state between its passages, or in one on each side.
"""

import math
from collections.abc import Mapping

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, Outcome, doubt, remark
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import Landscape
from gcbs.sampling.method import Declined, Experiment, Formula, Method, Reading, Samples
from gcbs.sampling.splitting import chain, rare_events
from gcbs.sampling.splitting.climb import DEPTHS, Climb, Profile, blocks, profile
from gcbs.sampling.splitting.walkers import HAZARD, PASSED

_LONGEST_WAIT = 0.1  # of the time between hops, for S to reach a level beyond its well


class RareRate(Experiment):
    def __init__(self, system: System, batch: Batch, low: float, high: float) -> None:
        # Without a drive, the period is one that suits the wells.
        self.system = system if system.point.dynamics.driven else system.held(0.0)
        self.batch, self.low, self.high = batch, low, high
        dt = batch.settings.dt or system.dt
        self.dt = fitted(self.system.point.dynamics.drive, dt, blocks(self.system))
        self.landscape = Landscape(self.system, batch, self.dt)
        self.wait = 0.0  # the longest after a hop, until S reaches a level beyond its new well

    def methods(self) -> dict[str, Method]:
        wells = self.landscape.lasting
        if not 0 < len(wells) <= 2:
            raise Declined(doubt("well_count", count=len(wells)))
        rare_events.of_single_units(self.landscape)  # which declines if they get trapped
        homes = [h for well in wells if (h := profile(self.system, self.batch, self.dt, well))]
        if len(homes) < len(wells) or not (np.diff([home.S for home in homes], axis=0) > 0).all():
            raise Declined(doubt("leaves_well"))
        climbs = self._between(*homes) if len(homes) == 2 else [self._excursion(*homes)]
        return {climb.label: self._deep_enough(climb) for climb in climbs}

    def formula(self, samples: Samples) -> Formula:
        period = self.system.point.period

        def formula(means: Mapping[str, Means]) -> Quantities:
            tallies = [own["tally"] for own in means.values()]
            if len(self.landscape.lasting) == 1:  # Each excursion is two passages.
                return {"rate": 2 * tallies[0][..., PASSED].sum(axis=1) / period}
            both = tallies if len(tallies) == 2 else [tallies[0], chain.mirrored(tallies[0])]
            no_gaps = np.zeros(both[0].shape[1], complex)
            hopping = chain.solve(both[0], both[1], no_gaps, np.zeros(1))
            # Walkers that pass the far level and yet fall back pass twice.
            returns = sum(
                share * (tally[..., PASSED] - tally[..., HAZARD]).sum(axis=1)
                for share, tally in zip(hopping.shares, both, strict=True)
            )
            return {"rate": (hopping.hops + 2 * returns) / period, "hops": hopping.hops / period}

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        rate, reasons = estimates["rate"], [remark("no_density")]
        if hops := estimates.get("hops"):
            # The time that a hop takes is no part of any wait. And where a level was moved to its
            # well, a hop back before S reaches the real level is no passage, nor is a return.
            missed = hops.value * (chain.hop_time(self.system) + 2 * self.wait)
            returns = (rate.value - hops.value) * (self.wait > 0)
            rate = rate.widened(approximation=math.hypot(missed * rate.value, returns))
            if hops.value * self.wait > _LONGEST_WAIT:
                reasons = [doubt("level_beyond_well")]
        return Reading(Outcome({"rate": rate}, ("rate",), tuple(reasons), method="splitting"))

    def _between(self, lower: Profile, upper: Profile) -> list[Climb]:
        """Return the climbs between two wells; under the symmetry, only the upward one.

        A climb ends in the other well, so it cannot see a level beyond that. Such a level is moved
        to the well, because S reaches it from there long before it hops back.
        """
        low, high = max(self.low, lower.S.max()), min(self.high, upper.S.min())
        if low >= high:
            raise Declined(doubt("level_beyond_well"))
        wells = self.landscape.lasting
        for well, level, moved in zip(wells, (self.low, self.high), (low, high), strict=True):
            if moved != level:
                rate = rare_events.rate_out(self.system, self.batch, self.dt, well, level, 0.0)
                self.wait = max(self.wait, 1 / rate)
        climbs = [
            self._climb("up", 0, lower, upper.S, (low, high)),
            self._climb("down", 1, upper, lower.S, (high, low)),
        ]
        return (
            climbs[:1]
            if self.system.point.dynamics.symmetric and self.low == -self.high
            else climbs
        )

    def _excursion(self, home: Profile) -> Climb:
        """Return the climb from the only well, past both levels and back."""
        upward = home.S.mean() < (self.low + self.high) / 2
        near, far = (self.low, self.high) if upward else (self.high, self.low)
        sign = math.copysign(1, far - near)
        if (sign * (near - home.S)).max() < 0:
            raise Declined(doubt("level_beyond_well"))
        return self._climb("up" if upward else "down", 0, home, sign * np.inf + home.S, (near, far))

    def _climb(
        self, label: str, index: int, home: Profile, ends: np.ndarray, passage: tuple[float, float]
    ) -> Climb:
        well, keeps_dt = self.landscape.lasting[index], bool(self.batch.settings.dt)
        near, far = map(float, passage)
        return Climb(self.system, self.dt, label, well, home, ends, (near, far), keeps_dt)

    def _deep_enough(self, climb: Climb) -> Climb:
        for pilot in climb.pilots(self.batch):
            if pilot.saw_hops:
                return pilot.climb
            if not pilot.climb.is_affordable(self.batch, climb.fewest_chunks):
                break
        is_deepest = pilot.climb.depth == DEPTHS[-1]
        raise Declined(doubt("no_hops" if is_deepest else "no_hops_yet", bound=2 * pilot.rate))
