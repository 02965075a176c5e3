"""Q_u and Q_l where S hops rarely between two periodic states.

Plain sampling measures each state on its own, and splitting measures or bounds the hops.
"""

import math
from dataclasses import replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.physics.result import Outcome
from gcbs.sampling.response import plain, weak
from gcbs.sampling.response.chunk import Home
from gcbs.sampling.response.source import Source
from gcbs.sampling.splitting import campaign, unseen
from gcbs.sampling.splitting.campaign import Declined, Finding
from gcbs.sampling.splitting.climb import Climb, Pilot, profile
from gcbs.sampling.splitting.joined import Joined, TwoWells
from gcbs.sampling.splitting.walkers import COLUMNS, HAZARD
from gcbs.sampling.wells import Well

# Tried in turn: the share of the target that each well gets, and how many times sharper its Q_u has
# to be. Without the symmetry, Q_l rests on a small difference between the two responses.
_WELL_TARGETS = ((0.9, 1), (0.45, 4), (0.25, 12))
_SHARE_OF_HOPS, _SHARE_OF_THEIR_RESPONSE = 0.7, 0.5  # of the target, to leave room for the others
_NEGLIGIBLE = 0.2  # of the target: what is below it is bounded, and not measured
_PILOT_DOUBT = 20  # the factor by which one ensemble's rate may be off


def run(source: Source, found: list[Well]) -> Outcome:
    """`found` holds the two lasting wells."""
    try:
        return _run(source, found)
    except Declined as reason:
        return Outcome(status="unresolved", note=str(reason))


def _run(source: Source, found: list[Well]) -> Outcome:
    system, settings, work = source.system, source.settings, source.work
    unseen.check_traps(system, settings, work, source.dt)
    symmetric = system.point.dynamics.symmetric
    entropy = system.point.entropy(settings.seed, settings.batch, "profile")
    homes = [profile(system, source.dt, well, entropy) for well in found[: 2 - symmetric]]
    homes = homes + [homes[0].mirrored()] * symmetric
    if not (homes[0].S < homes[1].S).all():
        raise Declined("S does not tell the two states apart")
    climbs = [
        Climb(name, system, settings, work, source.dt, found[k].state, homes[k], homes[1 - k].S)
        for k, name in enumerate(["up", "down"][: 2 - symmetric])
    ]
    for share, sharper in _WELL_TARGETS:
        own = replace(source, sharper=1 if symmetric else sharper)
        outcomes = [_within(own, found[k], found[1 - k], share) for k in range(len(climbs))]
        wells = TwoWells(system, outcomes, homes[1].integrals - homes[0].integrals)
        hops = _hops(wells, climbs)
        outcome = wells.outcome(hops)
        theirs = math.hypot(*(math.hypot(s.Q_l / outcome.Q_l, s.Q_u) for s in wells.spreads(hops)))
        if (
            outcome.meets(settings.target)
            or not theirs > 0.4 * settings.target
            or settings.max_periods
        ):
            break
    if hops.tallies:
        return outcome
    most = 100 * _NEGLIGIBLE * settings.target_error
    note = f"hops change Q_l by under {most:.2g} %, so it is that of one well"
    return replace(outcome, note="; ".join(filter(None, [note, outcome.note])))


def _within(source: Source, well: Well, other: Well, share: float) -> Outcome:
    settings, states = source.settings, np.outer(well.state, np.ones(LANES))
    budget = settings.max_periods and settings.max_periods // 3
    own = replace(
        source,
        system=replace(source.system, start=lambda rng: states),
        settings=replace(settings, target_error=share * settings.target_error, max_periods=budget),
        home=Home(well.S, other.S),
    )
    outcome = plain.run(own, events=unseen.strays(source.system, settings, source.work, source.dt))
    if outcome.status != "ok":
        raise Declined(f"within a well, {outcome.note}")
    return outcome


def _hops(wells: TwoWells, climbs: list[Climb]) -> Finding:
    """Deeper pilots, until the hops are known to be negligible or can be measured."""
    ladders = [climb.pilots() for climb in climbs]
    pilots = [next(ladder) for ladder in ladders]
    while True:
        if not all(np.isfinite(pilot.tally).all() for pilot in pilots):
            raise Declined("S does not stay in its well")
        if bounded := _bounded(wells, pilots, climbs[0].settings.target_error):
            return bounded
        if all(pilot.effort for pilot in pilots):
            return _measured(wells, climbs, pilots)
        for k, climb in enumerate(climbs):
            if not pilots[k].effort:
                affordable = climb.size(pilots[k].reached) < campaign.budget(climb)
                if not (deeper := next(ladders[k], None) if affordable else None):
                    raise Declined("hops are too rare to weigh the two wells against each other")
                pilots[k] = deeper


def _measured(wells: TwoWells, climbs: list[Climb], pilots: list[Pilot]) -> Finding:
    efforts = [pilot.effort for pilot in pilots if pilot.effort]
    system, settings = wells.system, climbs[0].settings
    # Under a weak drive the hops' response would drown in their noise. The rate follows the drive
    # as exp(strength × cos Ωt), so its response is off by strength²/8, and Q_u's by target/2.
    boost = weak.boost(system, math.sqrt(2 * settings.target_error))

    def of_Q_u(values: np.ndarray, errors: np.ndarray) -> float:
        found, error = Joined(*values), Joined(*errors)
        Z = wells.total_Z(
            found._replace(real=found.real / boost, imaginary=found.imaginary / boost)
        )
        return 2 * math.hypot(error.along(Z) / boost, abs(wells.excess) * error.share) / abs(Z)

    def of_both(values: np.ndarray, errors: np.ndarray) -> float:
        with_Q_u = boost == 1 and wells.Z.any()
        return math.hypot(errors[0] / abs(values[0]), of_Q_u(values, errors) if with_Q_u else 0)

    share = _SHARE_OF_HOPS
    if boost == 1 and len(climbs) == 1:  # then the wells' own errors are all that has to fit in
        (well,), Q_l = wells.outcomes, wells.join([pilots[0].tally / 3])[0]  # a pilot may be high
        taken = math.hypot(well.Q_l_err / Q_l, well.Q_u_err / well.Q_u if wells.Z.any() else 0)
        share = max(0.95 * math.sqrt(max(1 - (taken / settings.target) ** 2, 0)), share)
    hops = campaign.run(climbs, efforts, wells.join, of_both, share * settings.target)
    found = Joined(*hops.values)
    most, size = _most_response(wells, found.rate), abs(wells.within(found.share)[1])
    if not size or (boost > 1 and 2 * most < _NEGLIGIBLE * settings.target_error * size):
        return _with_response(hops, 0, most / 2, 0)
    if boost == 1:
        return hops
    stronger = replace(system, point=replace(system.point, A=boost * system.point.A))
    climbs = [replace(climb, name=f"{climb.name}-{boost:g}", system=stronger) for climb in climbs]
    pushed = campaign.run(
        climbs, efforts, wells.join, of_Q_u, _SHARE_OF_THEIR_RESPONSE * settings.target
    )
    Z, error, step = (v[1:3] / boost for v in (pushed.values, pushed.errors, pushed.step_errors))
    hops = replace(hops, periods=hops.periods + pushed.periods)
    return _with_response(hops, Z, np.hypot(error, Z * weak.strength(stronger) ** 2 / 8), step)


def _with_response(hops: Finding, *parts: np.ndarray | float) -> Finding:
    """With another value, error and step error of both parts of the hops' Z."""
    arrays = np.array([hops.values, hops.errors, hops.step_errors])
    arrays[:, 1:3] = np.reshape([np.broadcast_to(part, 2) for part in parts], (3, 2))
    return replace(hops, values=arrays[0], errors=arrays[1], step_errors=arrays[2])


def _most_response(wells: TwoWells, rate: float) -> float:
    """A bound on the hops' Z: each adds at most gap/Ω, and only as far as the drive times it."""
    point = wells.system.point
    timed = min(weak.strength(wells.system), 1) * point.dynamics.driven
    return rate * abs(wells.gaps).max() * len(wells.gaps) / point.Omega * timed


def _bounded(wells: TwoWells, pilots: list[Pilot], target: float) -> Finding | None:
    """The values without hops, and half of what hops could change, if that is negligible."""
    if len(pilots) == 2 and not any(pilot.effort for pilot in pilots):
        return None  # two bounds say nothing about the wells' weights
    # A bound may be far too high, and a pilot's rate off either way. A hop adds the most if sudden.
    ranges = [(1 / _PILOT_DOUBT, _PILOT_DOUBT) if pilot.effort else (1e-9, 1.0) for pilot in pilots]
    sudden = [pilot.tally * (np.array(COLUMNS) == HAZARD) for pilot in pilots]
    ends = [
        Joined(*wells.join([tally * ranges[k][(way + k) % 2] for k, tally in enumerate(sudden)]))
        for way in (0, 1)
    ]
    low, high = sorted(ends, key=lambda end: end.rate)
    Q_l, Z = wells.within(low.share)
    change = max(abs(end.Q_l - Q_l) for end in ends)
    response = _most_response(wells, high.rate) + abs(wells.excess * (high.share - low.share))
    if not change < _NEGLIGIBLE * target * Q_l or 2 * response > _NEGLIGIBLE * target * abs(Z) > 0:
        return None
    values, errors = Joined(Q_l, share=low.share), Joined(change / 2, response / 2, response / 2)
    return Finding(np.array(values), np.array(errors), np.array(Joined()), [], 0, math.inf)
