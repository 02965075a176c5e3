"""A batch of one point, by the method that suits it: plain sampling, or splitting for rare hops."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gcbs.models.system import System
from gcbs.physics.result import Outcome
from gcbs.sampling import wells
from gcbs.sampling.response import plain
from gcbs.sampling.response.sample import Sample, draw, schedules
from gcbs.sampling.response.source import Source
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import response as splitting
from gcbs.sampling.splitting import unseen
from gcbs.sampling.wells import FEWEST_PASSAGES, Barrier, Event
from gcbs.sampling.work import Work

# Counting needs about 1 / target² hops. The default budget holds that many down to this number of
# hops in an independent sample, with a factor of 3 to spare.
_RARE = 0.03
# Splitting costs at least about as much as plain sampling over this many independent samples.
_COST_OF_SPLITTING = 1e5


def run(system: System, settings: Settings, work: Work) -> Outcome:
    source = plain.source(system, settings, work)
    first = draw(source, next(schedules(source)), 1)
    if not first.usable:
        return plain.run(source)
    best = None
    for method in _Choice(source, first).methods():
        if outcome := method():
            if outcome.meets(settings.target) or outcome.status == "diverged":
                return outcome
            best = _better(best, outcome) if best else outcome
    assert best
    return best


def _better(a: Outcome, b: Outcome) -> Outcome:
    """Where neither can be trusted, the note gives the reasons of both."""
    best, other = sorted((a, b), key=lambda o: (o.status != "ok", o.worst_error()))
    notes = dict.fromkeys(filter(None, (best.note, other.note)))
    return best if best.status == "ok" else replace(best, note="; ".join(notes))


@dataclass(frozen=True)
class _Choice:
    """Between the methods, from a first look at how often S hops."""

    source: Source
    first: Sample  # of one chunk

    @property
    def system(self) -> System:
        return self.source.system

    @property
    def entropy(self) -> int:
        settings = self.source.settings
        return self.system.point.entropy(settings.seed, settings.batch, "wells")

    @cached_property
    def barriers(self) -> list[Barrier]:
        return wells.barriers(self.system, self.source.dt, self.entropy)

    def passages(self, sample: Sample) -> list[float]:
        """How many the sample holds over each barrier."""
        source = self.source
        rates = wells.passages(
            self.system, source.settings, source.work, source.dt, self.barriers, sample.periods
        )
        return [rate * sample.periods for rate in rates]

    def hops(self, sample: Sample) -> float:
        if _mirrored_pair(self.system):
            return sample.switches
        return min(self.passages(sample), default=math.inf)

    def methods(self) -> list[Callable[[], Outcome | None]]:
        """The cheapest first."""
        seen, target = self.hops(self.first), self.source.settings.target
        if math.isinf(seen):
            return [self.counted]
        samples = self.first.periods * self.system.point.period / wells.epoch(self.system)
        shortfall = max(
            FEWEST_PASSAGES / max(seen, 1), (self.first.estimates.Q_l.relative / target) ** 2
        )
        affordable = min(_COST_OF_SPLITTING / samples, self.source.budget / self.first.periods)
        cheap = seen >= 5 and shortfall < affordable
        often = cheap or seen >= _RARE * samples
        if _uncoupled(self.system):  # the sign of S says little about the hops of its units
            often &= self.first.steady
        return [self.counted, self.rare] if often else [self.rare, self.counted]

    def counted(self) -> Outcome:
        return plain.run(self.source, self.hops, self.events())

    def rare(self) -> Outcome | None:
        system, source = self.system, self.source
        if _uncoupled(system):
            return _from_one_unit(system, source.settings, source.work)
        lasting = wells.lasting(system, source.dt, self.entropy)
        if len(lasting) == 2:
            return splitting.run(source, lasting)
        if len(lasting) != 1 or _mirrored_pair(system):
            return None
        # S has one periodic state, which it may leave for a part of a period.
        seen = zip(self.barriers, self.passages(self.first), strict=True)
        ways = [(b, sum(b.levels) / 2 > lasting[0].S, 0.5) for b, n in seen if n < FEWEST_PASSAGES]
        return plain.run(source, events=self.events(ways)) if ways else None

    def events(self, ways: Sequence[unseen.Way] = ()) -> list[Event]:
        source, Q_l = self.source, self.first.estimates.Q_l.value
        return unseen.events(self.system, source.settings, source.work, source.dt, Q_l, ways)


def _mirrored_pair(system: System) -> bool:
    """Whether there are just two wells that mirror each other. Then each hop shows as a change of
    the sign of S over a period, and a system that follows the drive or has lost its wells to the
    noise changes that sign at random."""
    S = [state[0] for state in system.wells()]
    return system.point.dynamics.symmetric and len(S) == 2 and abs(sum(S)) < 1e-3 * abs(S[0])


def _uncoupled(system: System) -> bool:
    dynamics = system.point.dynamics
    return (
        bool(system.resized)
        and dynamics.degree("S") == 0
        and not dynamics.equations.names & {"N", "q"}
    )


def _from_one_unit(system: System, settings: Settings, work: Work) -> Outcome:
    """Independent units have the response of one, and 1/N of its noise."""
    assert system.resized
    outcome, N = run(system.resized(1), settings, replace(work, prefix="one-")), system.point.N
    noisy = ("Q_l", "Q_l_err", "Q_l_step_err", "Q_l_shared_err", "covariance")
    scaled = {name: getattr(outcome, name) / N for name in noisy}
    note = "; ".join(
        filter(None, [outcome.note, "the units are independent, so one stands for all"])
    )
    return replace(outcome, **scaled, rate=math.nan, rate_err=math.nan, note=note)
