"""Q_u and Q_l where S hops rarely between two periodic states.

Plain sampling measures each state on its own, and splitting measures the hops or bounds them. The
samples are named after the way out of their well: "up", "within up", "down" and "within down".
Under the symmetry, the lower well stands for both.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.physics.outcome import Estimate, doubt, remark
from gcbs.sampling import driver
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import Landscape
from gcbs.sampling.method import Declined, Experiment, Formula, Method, Reading, Samples, draw
from gcbs.sampling.response import pairs
from gcbs.sampling.response.chunk import Home
from gcbs.sampling.response.experiment import pairs_for, quantities, response_of, response_outcome
from gcbs.sampling.response.plain import Plain
from gcbs.sampling.splitting import chain, rare_events
from gcbs.sampling.splitting.climb import Climb, Pilot, Profile, profile
from gcbs.sampling.splitting.walkers import AGE, COLUMNS, HAZARD

_NEGLIGIBLE = 0.2  # of the target. An effect below it is bounded, and not measured.
_PILOT_DOUBT = 20  # the factor by which the rate of one small ensemble may be off
_WITHIN, _BOOSTED = "within ", "boosted "


class _Wells(NamedTuple):
    """The values within the lower and the upper well, as [well, case]."""

    Z: np.ndarray
    Q_l: np.ndarray


class _Joined(NamedTuple):
    """The values of the whole system, each as [case]."""

    Z: np.ndarray  # of the wells, weighted by their shares
    Z_of_hops: np.ndarray
    Q_l: np.ndarray
    Q_l_error: np.ndarray  # of taking the system for a chain of two states
    rate: np.ndarray
    upper_share: np.ndarray


class _Bound(NamedTuple):
    """The most that hops can do which are too rare to matter."""

    upper_share: float
    Z: float
    Q_l: float


class TwoWells(Experiment):
    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self.system, self.batch = landscape, landscape.system, landscape.batch
        self.ways = ["up"] if self.system.point.dynamics.symmetric else ["up", "down"]
        self.negligible = _NEGLIGIBLE * self.batch.settings.target_error
        # Under a weak drive the response of the hops would drown in their noise. Their rate follows
        # the drive as exp(strength × cos Ωt), so scaling back costs Q_u half of the target.
        self.boost = pairs.boost(self.system, math.sqrt(2 * self.batch.settings.target_error))
        # What the pilots of `methods` find.
        self.events: list[rare_events.Event] = []
        self.gaps = np.zeros(0)  # as `chain.solve` takes them
        self.bound: _Bound | None = None  # if the hops are negligible

    def methods(self) -> dict[str, Method]:
        """Return plain sampling for each well and, unless the hops are negligible, its climb."""
        system, batch, dt = self.system, self.batch, self.landscape.dt
        self.events = rare_events.of_single_units(self.landscape)
        wells, homes = self.landscape.lasting, self._homes()
        self.gaps = homes[1].integrals - homes[0].integrals
        first, climbs, keeps_dt = {}, [], bool(batch.settings.dt)
        for own, way in enumerate(self.ways):
            well, other = wells[own], 1 - own
            plain = Plain.first(
                system.started_in(well.state), batch, dt, Home(well.S, wells[other].S)
            )
            plain = driver.stable_chunk(plain, batch).method
            first[_WITHIN + way] = draw(plain, batch, plain.fewest_chunks)
            climbs.append(
                Climb(system, dt, way, well, homes[own], homes[other].S, keeps_dt=keeps_dt)
            )
        within = {key: sample.method for key, sample in first.items()}
        if any(sample.lost > sample.started / 2 for sample in first.values()):
            raise Declined(doubt("unstable_wells"))
        return {**within, **self._needed_climbs(climbs, self._wells(first)(_means(first)))}

    def further(self, samples: Samples) -> dict[str, Method]:
        for way in self.ways:
            # Without the symmetry, Q_l rests on the small difference between two responses.
            if wanted := pairs_for(samples, _WITHIN + way, always=len(self.ways) == 2):
                return wanted
        if self.boost == 1 or self.bound or _BOOSTED + "up" in samples:
            return {}
        if self._ignored_response(samples):
            return {}
        stronger = self.system.under(A=self.boost * self.system.point.A)
        return {_BOOSTED + way: replace(samples[way].method, system=stronger) for way in self.ways}

    def formula(self, samples: Samples) -> Formula:
        wells_of, counts_hops = self._wells(samples), not self._ignored_response(samples)

        def response(means: Mapping[str, Means]) -> tuple[np.ndarray, np.ndarray]:
            wells = wells_of(means)
            if self.bound:
                shares = np.array([[1 - self.bound.upper_share], [self.bound.upper_share]])
                return (shares * wells.Z).sum(axis=0), (shares * wells.Q_l).sum(axis=0)
            joined = self._joined(wells, self._tallies(means))
            Z_of_hops = joined.Z_of_hops * counts_hops
            if _BOOSTED + "up" in samples:
                Z_of_hops = (
                    self._joined(wells, self._tallies(means, _BOOSTED)).Z_of_hops / self.boost
                )
            return joined.Z + Z_of_hops, joined.Q_l

        of_response = quantities(self.system, samples, response)

        def formula(means: Mapping[str, Means]) -> Quantities:
            if self.bound:
                return of_response(means)
            rate = self._joined(wells_of(means), self._tallies(means)).rate
            return of_response(means) | {"rate": rate}

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        reasons, needs, rate = [], {}, {}
        if self.bound:  # Half of a bound is taken for one standard error.
            Z_error, Q_l_error = self.bound.Z / 2, self.bound.Q_l / 2
            reasons.append(remark("one_well", per_cent=100 * self.negligible))
        else:
            joined = self._now(samples)
            Z_error, Q_l_error = self._ignored_response(samples) / 2, float(joined.Q_l_error[0])
            if _BOOSTED + "up" in samples:
                strength = self.boost * pairs.strength(self.system)
                Z_error = abs(estimates["Z"].value - joined.Z[0]) * strength**2 / 8
            rate = {"rate": estimates["rate"]}
        errors = []
        for key in (_WITHIN + way for way in self.ways):
            time_run = samples[key].time * samples[key].method.share_run
            rare = rare_events.weigh(
                self.events, time_run, estimates["Q_l"].value, self.batch.settings
            )
            needs[key] = rare.growth
            reasons += rare.reasons
            errors.append(rare.error)
        found = response_outcome(
            self.system, estimates, Z_error, math.hypot(Q_l_error, max(errors))
        )
        found = replace(found, estimates={**found.estimates, **rate}, method="splitting")
        return Reading(found.with_reasons(*reasons), needs)

    def _homes(self) -> tuple[Profile, Profile]:
        """Return the periodic states of the lower and of the upper well."""
        system, batch = self.system, self.batch
        dt, wells = self.landscape.dt, self.landscape.lasting
        lower = profile(system, batch, dt, wells[0])
        if lower and len(self.ways) == 1:
            upper: Profile | None = lower.mirrored()
        else:
            upper = profile(system, batch, dt, wells[1])
        if not (lower and upper and (lower.S < upper.S).all()):
            raise Declined(doubt("wells_overlap"))
        return lower, upper

    def _wells(self, samples: Samples) -> Callable[[Mapping[str, Means]], _Wells]:
        """Return the function that gives the values within the wells from the samples' means."""
        lower, upper = (response_of(samples, _WITHIN + self.ways[k]) for k in (0, -1))

        def wells(means: Mapping[str, Means]) -> _Wells:
            Z_lower, Q_l_lower, Z_upper, Q_l_upper = np.broadcast_arrays(
                *lower(means), *upper(means)
            )
            return _Wells(np.array([Z_lower, Z_upper]), np.array([Q_l_lower, Q_l_upper]))

        return wells

    def _tallies(self, means: Mapping[str, Means], prefix: str = "") -> list[np.ndarray]:
        return [means[prefix + way]["tally"] for way in self.ways]

    def _now(self, samples: Samples) -> _Joined:
        means = _means(samples)
        return self._joined(self._wells(samples)(means), self._tallies(means))

    def _joined(self, wells: _Wells, tallies: list[np.ndarray]) -> _Joined:
        up, down = tallies if len(tallies) == 2 else (tallies[0], chain.mirrored(tallies[0]))
        point = self.system.point
        is_uneven = len(tallies) == 2 and point.dynamics.driven
        excess = wells.Z[1] - wells.Z[0] if is_uneven else np.zeros(1, complex)
        hopping = chain.solve(up, down, self.gaps, excess)
        within, rate = (hopping.shares * wells.Q_l).sum(axis=0), hopping.hops / point.period
        # Each j holds the well's own noise since its ensemble began, which `within` has already.
        ages = np.array(np.broadcast_arrays(up[..., AGE].sum(axis=1), down[..., AGE].sum(axis=1)))
        counted_twice = (hopping.shares * ages * wells.Q_l).sum(axis=0) / point.period
        of_hops = hopping.variance / (math.pi * point.period) - counted_twice
        # The chain takes a hop for instant, and the well right after it for usual. And j is taken
        # about the mean of a few heavy walkers, which adds some 5 % to its noise.
        in_transit = rate * chain.hop_time(self.system)
        error = np.hypot(0.05 * counted_twice, in_transit * (abs(of_hops) + 4 * within))
        Z = (hopping.shares * wells.Z).sum(axis=0)
        return _Joined(Z, hopping.Z, within + of_hops, error, rate, hopping.shares[1])

    def _most_response(self, rate: float) -> float:
        """Return a bound on the hops' Z. Each adds at most gap/Ω, as far as the drive times it."""
        point = self.system.point
        timed = min(pairs.strength(self.system), 1) * point.dynamics.driven
        return rate * abs(self.gaps).max() * len(self.gaps) / point.Omega * timed

    def _ignored_response(self, samples: Samples) -> float:
        """Return the bound on the hops' Z if that is left out, as noisy and negligible; else 0."""
        if self.bound or self.boost == 1 or _BOOSTED + "up" in samples:
            return 0.0
        joined = self._now(samples)
        most = self._most_response(float(joined.rate[0]))
        return most if 2 * most < self.negligible * abs(joined.Z[0]) else 0.0

    def _needed_climbs(self, climbs: list[Climb], wells: _Wells) -> dict[str, Climb]:
        """Run deeper pilots, until the hops are known to be negligible or can be measured."""
        ladders = [climb.pilots(self.batch) for climb in climbs]
        pilots = [next(ladder) for ladder in ladders]
        while True:
            if bound := self._bound(wells, pilots):
                self.bound = bound
                return {}
            if all(pilot.saw_hops for pilot in pilots):
                return {way: pilot.climb for way, pilot in zip(self.ways, pilots, strict=True)}
            for k, pilot in enumerate(pilots):
                if not pilot.saw_hops:
                    is_affordable = pilot.climb.is_affordable(self.batch, 1)
                    if not (deeper := next(ladders[k], None) if is_affordable else None):
                        raise Declined(doubt("wells_unweighed"))
                    pilots[k] = deeper

    def _bound(self, wells: _Wells, pilots: list[Pilot]) -> _Bound | None:
        """Return the most that the hops can change, if that is negligible."""
        if len(pilots) == 2 and not any(pilot.saw_hops for pilot in pilots):
            return None  # Two bounds say nothing about the weights of the wells.
        # A pilot's rate may be off either way, and a bound far too high. The two extreme cases have
        # one rate low and the other high. A hop adds the most to Q_l if it is sudden.
        tallies = []
        for k, pilot in enumerate(pilots):
            factors = (1 / _PILOT_DOUBT, _PILOT_DOUBT) if pilot.saw_hops else (1e-9, 1.0)
            sudden = pilot.tally * (np.array(COLUMNS) == HAZARD)
            tallies.append(np.multiply.outer(np.roll(factors, k), sudden))
        cases = self._joined(wells, tallies)
        slow, fast = np.argsort(cases.rate)
        share = float(cases.upper_share[slow])
        Q_l = float((1 - share) * wells.Q_l[0, 0] + share * wells.Q_l[1, 0])
        Z = self._most_response(cases.rate[fast]) + abs(cases.Z[fast] - cases.Z[slow])
        bound = _Bound(share, float(Z), float(abs(cases.Q_l - Q_l).max()))
        shifts_Q_u = self.system.point.dynamics.F1 and self.negligible * abs(cases.Z[slow]) < 2 * Z
        return bound if bound.Q_l < self.negligible * Q_l and not shifts_Q_u else None


def _means(samples: Samples) -> dict[str, Means]:
    return {key: sample.rows.means for key, sample in samples.items()}
