"""A batch of one point, by the method that suits it: plain sampling, or splitting for rare hops."""

import math
from dataclasses import replace

from gcbs.models.system import System
from gcbs.physics.result import Outcome
from gcbs.sampling import wells
from gcbs.sampling.response import plain
from gcbs.sampling.response.sample import Sample, draw, schedules
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import response as splitting
from gcbs.sampling.splitting import unseen
from gcbs.sampling.wells import FEWEST_PASSAGES, Barrier, Event
from gcbs.sampling.work import Work

# Counting needs about 1 / target² hops. The default budget holds that many down to this number of
# hops in an independent sample, with a factor of 3 to spare.
_RARE = 0.03
# Splitting costs about as much as plain sampling over this many independent samples / target².
_COST_OF_SPLITTING = 15


def run(system: System, settings: Settings, work: Work) -> Outcome:
    source = plain.source(system, settings, work)
    first = draw(source, next(schedules(source)))
    if not first.usable:
        return plain.run(source)
    entropy = system.point.entropy(settings.seed, settings.batch, "wells")
    mirrored = _mirrored_pair(system)
    barriers = [] if mirrored and not _rests(system) else wells.barriers(system, source.dt, entropy)

    def passages(sample: Sample) -> list[float]:
        return wells.passages(system, settings, work, source.dt, barriers, sample.periods)

    def hops(sample: Sample) -> float:
        if mirrored:
            return sample.switches
        return min(passages(sample), default=math.inf) * sample.periods

    def counted() -> Outcome:
        return plain.run(source, hops, _leaks(first, barriers))

    target, samples = settings.target, first.periods * system.point.period / wells.epoch(system)
    seen = hops(first)
    needed = samples * max(
        FEWEST_PASSAGES / max(seen, 1), (first.estimates.Q_l.relative / target) ** 2
    )
    cheap = first.steady and seen >= 10 and needed < _COST_OF_SPLITTING / target**2
    outcomes = [counted()] if cheap or seen >= _RARE * samples else []
    if outcomes and (
        outcomes[0].meets(target) or math.isinf(seen) or outcomes[0].status == "diverged"
    ):
        return outcomes[0]

    lasting = wells.lasting(system, source.dt, entropy)
    if system.resized and _uncoupled(system):
        return _from_one_unit(system, settings, work)
    if len(lasting) == 2:
        outcomes.append(splitting.run(source, lasting))
    elif len(lasting) == 1 and not outcomes and not mirrored:
        # S has one periodic state, which it may leave for a part of a period.
        scarce = [
            b
            for b, rate in zip(barriers, passages(first), strict=True)
            if rate * samples < FEWEST_PASSAGES
        ]
        ways = [(b, sum(b.levels) / 2 > lasting[0].S, 0.5) for b in scarce]
        outcomes.append(plain.run(source, events=_leaks(first, barriers, ways)))
    if (
        not outcomes
        or (len(outcomes) == 1 and outcomes[0].method == "splitting" or outcomes[0].status != "ok")
        and not outcomes[-1].meets(target)
    ):
        outcomes.append(counted())
    best = min(outcomes, key=lambda o: (o.status != "ok", not o.Q_l > 0, o.worst_error()))
    if best.status == "ok":
        return best
    reasons = dict.fromkeys(outcome.note for outcome in (best, *outcomes) if outcome.note)
    return replace(best, note="; ".join(reasons))


def _mirrored_pair(system: System) -> bool:
    """Whether there are just two wells that mirror each other. Then each hop shows as a change of
    the sign of S over a period, and a system that follows the drive or has lost its wells to the
    noise changes that sign at random."""
    S = [state[0] for state in system.wells()]
    return system.point.dynamics.symmetric and len(S) == 2 and abs(sum(S)) < 1e-3 * abs(S[0])


def _rests(system: System) -> float:
    """The longest share of a period for which a pulsed drive rests at 0."""
    dynamics = system.point.dynamics
    pieces = dynamics.drive.pieces if dynamics.driven else ()
    resting = [p.end - p.start for p in pieces if p.constant and not p(p.start)]
    return max(resting, default=0) / (2 * math.pi)


def _leaks(
    first: Sample, barriers: list[Barrier], ways: list[tuple[Barrier, bool, float]] | None = None
) -> list[Event]:
    """Hops that even a system which follows the drive makes too rarely to be sure to see them."""
    source, ways = first.source, list(ways or [])
    if share := _rests(source.system):
        directions = [True] if source.system.point.dynamics.symmetric else [True, False]
        ways += [(b, up, share) for b in barriers if not b.system.point.A for up in directions]
    harmless = source.settings.target_error / 10 * abs(first.estimates.Q_l.value)
    return unseen.excursions(source.system, source.settings, source.work, source.dt, ways, harmless)


def _uncoupled(system: System) -> bool:
    dynamics = system.point.dynamics
    return dynamics.degree("S") == 0 and not dynamics.equations.names & {"N", "q"}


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
