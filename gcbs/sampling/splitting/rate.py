"""The rate of rare passages between two levels of S."""

import math
from dataclasses import dataclass

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import campaign, two_wells, unseen
from gcbs.sampling.splitting.campaign import Declined
from gcbs.sampling.splitting.climb import DEPTHS, Climb, blocks, profile
from gcbs.sampling.splitting.walkers import HAZARD, PASSED
from gcbs.sampling.work import Work


@dataclass(frozen=True)
class Rate:
    value: float = math.nan  # passages both ways, per unit time
    error: float = math.nan
    step_error: float = math.nan
    dt: float = math.nan
    status: str = "unresolved"
    note: str = ""


def run(system: System, settings: Settings, work: Work, low: float, high: float) -> Rate:
    """S must rest in one periodic state, or in one on each side, between its passages."""
    try:
        return _run(system, settings, work, low, high)
    except Declined as reason:
        return Rate(note=str(reason))


def _run(system: System, settings: Settings, work: Work, low: float, high: float) -> Rate:
    if not system.point.dynamics.driven:
        system = wells.held(system, 0.0)  # whose period suits the wells
    point = system.point
    dt = fitted(point.dynamics.drive, settings.dt or system.dt, blocks(system))
    entropy = point.entropy(settings.seed, settings.batch, "wells")
    found = wells.lasting(system, dt, entropy)
    if not 0 < len(found) <= 2:
        raise Declined(f"splitting needs one or two lasting wells, and there are {len(found)}")
    unseen.check_traps(system, settings, work, dt)
    homes = [profile(system, dt, well, entropy) for well in found]
    if (
        not all(home.rate > 0 for home in homes)
        or not (np.diff([h.S for h in homes], axis=0) > 0).all()
    ):
        raise Declined("S does not stay in its wells long enough for splitting")
    ways: list[tuple[str, int, np.ndarray, tuple[float, float]]]
    if len(found) == 2:
        ways = [("up", 0, homes[1].S, (low, high)), ("down", 1, homes[0].S, (high, low))]
    elif homes[0].S.mean() < (low + high) / 2:
        ways = [("up", 0, np.full_like(homes[0].S, np.inf), (low, high))]
    else:
        ways = [("down", 0, np.full_like(homes[0].S, -np.inf), (high, low))]
    climbs = [
        Climb(name, system, settings, work, dt, found[k].state, homes[k], ends, passage)
        for name, k, ends, passage in ways
    ]
    if any((climb.sign * (climb.passage[0] - climb.home.S)).max() < 0 for climb in climbs):
        raise Declined("splitting needs S to rest beyond a level in each of its wells")
    mirror = len(found) == 2 and point.dynamics.symmetric and low == -high
    climbs = climbs[:1] if mirror else climbs

    efforts = []
    for climb in climbs:
        for pilot in climb.pilots():
            spent = campaign.FEWEST_ENSEMBLES * climb.size(pilot.reached)
            if pilot.effort is None and spent > campaign.budget(climb):
                break
        if pilot.effort is None:
            bound = 2 * pilot.tally[:, HAZARD].sum() / point.period
            remedy = "; to measure them raise max_periods" * (pilot.reached.depth < DEPTHS[-1])
            raise Declined(f"splitting saw no passages down to a rate of {bound:.1g}{remedy}")
        efforts.append(pilot.effort)

    def evaluate(tallies: list[np.ndarray]) -> np.ndarray:
        if len(found) == 1:  # each excursion is two passages
            return np.array([2 * tallies[0][:, PASSED].sum() / point.period])
        both = [tallies[0], two_wells.mirrored(tallies[0])] if mirror else tallies
        chain = two_wells.hopping(both, np.zeros(len(both[0]), complex), 0)
        # Copies that pass the far level and yet fall back pass twice.
        returns = chain.shares @ [(tally[:, PASSED] - tally[:, HAZARD]).sum() for tally in both]
        return np.array([(chain.hops + 2 * returns) / point.period, chain.hops / point.period])

    with np.errstate(invalid="ignore"):
        result = campaign.run(climbs, efforts, evaluate, lambda v, e: e[0] / v[0], settings.target)
    value, step_error = float(result.values[0]), float(result.step_errors[0])
    # The time that a hop itself takes is not part of any wait.
    passing = (
        float(result.values[1]) * two_wells.PASSING * system.relaxation if len(found) == 2 else 0
    )
    error = math.hypot(result.errors[0], value * passing)
    note = ""
    if error > 1.02 * settings.target * value:
        note = "the error of the rate is above the target: raise max_periods"
    elif not step_error <= settings.target_error * value:
        note = "the step error of the rate is above the target: shorten dt"
    return Rate(value, error, step_error, result.dt, "imprecise" if note else "ok", note)
