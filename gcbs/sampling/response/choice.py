"""The response at one point, by the method that suits it: counting the hops, or splitting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from gcbs.models.system import System
from gcbs.physics.outcome import Outcome, remark
from gcbs.sampling import driver, stationary
from gcbs.sampling.batch import Batch
from gcbs.sampling.landscape import FEWEST_EVENTS, Landscape, with_hidden_hops
from gcbs.sampling.method import Sample
from gcbs.sampling.response.experiment import Counting, response_of
from gcbs.sampling.response.pairs import switches
from gcbs.sampling.response.plain import Plain, first_step
from gcbs.sampling.splitting import rare_events
from gcbs.sampling.splitting.response import TwoWells
from gcbs.survey import framing

# Counting needs about 1 / target² hops. The default budget holds that many down to this number of
# hops in an independent sample, with a factor of 3 to spare.
_RARE = 0.03
# Splitting costs at least about as much as plain sampling of this many independent samples.
_COST_OF_SPLITTING = 1e5


def run(batch: Batch) -> Outcome:
    """Return Q_u, Q_l, R_out and the phase lag of one batch."""
    point = framing.of_point(batch.point)
    return stationary.run(lambda own: _best(own.system, own), batch, point, ("Q_u", "Q_l"))


def _best(system: System, batch: Batch) -> Outcome:
    """Return the cheaper method's outcome or, if that misses the target, the better of both."""
    system = with_hidden_hops(system, batch)
    first = driver.stable_chunk(Plain.first(system, batch, first_step(system, batch)), batch)
    if first.lost > first.started / 2:
        return driver.run(Counting(first.method), batch)  # which counts the blow-ups
    tried = []
    for method in _Choice(first).methods():
        if outcome := method():
            meets_target = outcome.trusted and _own_error(outcome) <= batch.settings.target
            if meets_target or outcome.diverged:
                return outcome
            tried.append(outcome)
    best, *others = sorted(tried, key=lambda outcome: (not outcome.trusted, _own_error(outcome)))
    # Where no method can be trusted, the note gives the reasons of all.
    doubts = (r for other in others for r in other.reasons if r.status == "unresolved")
    return best if best.trusted else best.with_reasons(*doubts)


def _own_error(outcome: Outcome) -> float:
    """Return the worst relative error without the histogram's, which every method would share."""
    own = {name: replace(q, histogram=0.0) for name, q in outcome.estimates.items()}
    return replace(outcome, estimates=own).worst_error


class _Choice:
    """Between the methods, from a first chunk that shows how often S hops."""

    def __init__(self, first: Sample[Plain]) -> None:
        self.first, self.system, self.batch = first, first.method.system, first.batch
        self.landscape = Landscape(self.system, self.batch, first.method.dt)
        response = response_of({"plain": first}, "plain")
        self.Q_l = first.rows.estimate(lambda means: {"Q_l": response({"plain": means})[1]})["Q_l"]

    def methods(self) -> list[Callable[[], Outcome | None]]:
        """Return the methods to try, the cheaper one first."""
        first, seen = self.first, self.hops(self.first)
        if math.isinf(seen):
            return [self.count]
        samples = first.time / self.system.independent_time
        error = self.Q_l.relative(self.Q_l.sampling) / self.batch.settings.target
        growth = max(FEWEST_EVENTS / max(seen, 1), error**2)
        budget = self.batch.stated_budget or first.method.default_budget(self.batch.settings)
        # Fewer than five hops say too little about how many more it would take.
        is_cheap = seen >= 5 and growth < min(_COST_OF_SPLITTING / samples, budget / first.time)
        counting_first = is_cheap or seen >= _RARE * samples
        if _is_uncoupled(self.system):  # The sign of S says little about the hops of its units.
            counting_first &= not first.review.flaw
        return [self.count, self.split] if counting_first else [self.split, self.count]

    def passages(self, sample: Sample[Plain]) -> list[float]:
        """Return how many passages the sample holds over each barrier."""
        return [rate * sample.time for rate in self.landscape.passage_rates(sample.time)]

    def hops(self, sample: Sample[Plain]) -> float:
        if _is_mirrored_pair(self.system):
            return switches(sample)
        return min(self.passages(sample), default=math.inf)

    def count(self) -> Outcome:
        return driver.run(Counting(self.first.method, self.hops, self.events()), self.batch)

    def split(self) -> Outcome | None:
        if _is_uncoupled(self.system):
            return _from_one_unit(self.system, self.batch)
        lasting = self.landscape.lasting
        if len(lasting) == 2:
            return driver.run(TwoWells(self.landscape), self.batch)
        if len(lasting) != 1 or _is_mirrored_pair(self.system):
            return None
        # S has one periodic state, which it may leave for up to half of a period.
        exits = [
            rare_events.Exit(barrier, sum(barrier.levels) / 2 > lasting[0].S, 0.5)
            for barrier, seen in zip(
                self.landscape.barriers, self.passages(self.first), strict=True
            )
            if seen < FEWEST_EVENTS
        ]
        if not exits:
            return None
        return driver.run(Counting(self.first.method, events=self.events(exits)), self.batch)

    def events(self, exits: Sequence[rare_events.Exit] = ()) -> list[rare_events.Event]:
        return rare_events.in_one_state(self.landscape, self.Q_l.value, exits)


def _is_mirrored_pair(system: System) -> bool:
    """Whether there are just two wells, which mirror each other.

    Then each hop shows as a change of the sign of S over a period. A system that follows the drive,
    or has lost its wells to the noise, changes that sign at random.
    """
    S = [state[0] for state in system.wells()]
    return system.point.dynamics.symmetric and len(S) == 2 and abs(sum(S)) < 1e-3 * abs(S[0])


def _is_uncoupled(system: System) -> bool:
    """Whether the system is several identical units that do not feel one another."""
    return bool(system.resized) and system.point.dynamics.one_for_all


def _from_one_unit(system: System, batch: Batch) -> Outcome:
    """Return the outcome of independent units: the response of one, and 1/N of its noise."""
    assert system.resized
    one, N = _best(system.resized(1), batch), system.point.N
    factors = {"Q_l": 1 / N, "R_out": N}
    estimates = {k: q.times(factors.get(k, 1)) for k, q in one.estimates.items() if k != "rate"}
    return replace(one, estimates=estimates).with_reasons(remark("one_for_all"))
