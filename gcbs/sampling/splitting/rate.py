"""The rate of rare passages between two levels of S."""

import math
from dataclasses import dataclass

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import campaign, two_wells, unseen
from gcbs.sampling.splitting.climb import Climb, blocks, profile
from gcbs.sampling.splitting.walkers import HAZARD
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
    point = system.point
    dt = fitted(point.dynamics.drive, settings.dt or system.dt, blocks(system))
    entropy = point.entropy(settings.seed, settings.batch, "wells")
    found = wells.lasting(system, dt, entropy)
    if not 0 < len(found) <= 2:
        return Rate(note=f"splitting needs one or two lasting wells, and there are {len(found)}")
    if doubt := unseen.traps(system, settings, work, dt):
        return Rate(note=doubt)
    homes = [profile(system, dt, well.state, entropy) for well in found]
    # From the lowest well up to `high`, and from the highest down to `low`.
    climbs = [
        Climb(
            name,
            system,
            settings,
            work,
            dt,
            found[k].state,
            homes[k],
            np.full(len(homes[k].S), level),
        )
        for name, k, level, sign in (("up", 0, high, 1), ("down", -1, low, -1))
        if sign * (level - homes[k].S.mean()) > 0
    ]
    if len(found) == 2 and len(climbs) < 2 or len(found) == 1 and len(climbs) == 2:
        return Rate(note="splitting needs a level beyond each well, as seen from the other one")
    mirror = len(found) == 2 and point.dynamics.symmetric and low == -high
    climbs = climbs[:1] if mirror else climbs
    for climb, back in zip(climbs, (low, high) if len(climbs) == 2 else [None], strict=False):
        back = (low if climb.sign > 0 else high) if back is None else back
        if (climb.sign * (back - climb.home.S)).max() < 0:
            return Rate(note="splitting needs both levels to lie between the wells")

    efforts = []
    for climb in climbs:
        for pilot in climb.pilots():
            spent = campaign.FEWEST_ENSEMBLES * climb.size(pilot.reached)
            if pilot.effort is None and spent > campaign.budget(climb):
                break
        if pilot.effort is None:
            bound = 2 * pilot.tally[:, HAZARD].sum() / point.period
            return Rate(note=f"the rate is below {bound:.1g}; to measure it raise max_periods")
        efforts.append(pilot.effort)

    def evaluate(tallies: list[np.ndarray]) -> np.ndarray:
        if len(found) == 1:  # each excursion is two passages
            return np.array([2 * tallies[0][:, HAZARD].sum() / point.period])
        both = [tallies[0], two_wells.mirrored(tallies[0])] if mirror else tallies
        return np.array(
            [two_wells.hopping(both, np.zeros(len(both[0]), complex), 0).hops / point.period]
        )

    with np.errstate(invalid="ignore"):
        result = campaign.run(climbs, efforts, evaluate, lambda v, e: e[0] / v[0], settings.target)
    if result.doubt:
        return Rate(dt=result.dt, note=result.doubt)
    value, step_error = float(result.values[0]), float(result.step_errors[0])
    # The time that a passage itself takes is not part of any wait.
    passing = value * system.relaxation / 8 if len(found) == 2 else value * wells.epoch(system) / 2
    error = math.hypot(result.errors[0], value * passing)
    note = ""
    if error > 1.02 * settings.target * value:
        note = "the error of the rate is above the target: raise max_periods"
    elif not step_error <= settings.target_error * value:
        note = "the step error of the rate is above the target: shorten dt"
    return Rate(value, error, step_error, result.dt, "imprecise" if note else "ok", note)
