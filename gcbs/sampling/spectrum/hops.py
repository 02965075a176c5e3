"""How long a run must be to hold enough hops. One without any looks steady, and lacks a line."""

import math

from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import unseen
from gcbs.sampling.work import Work

_HARMLESS = 0.1  # of the target error: what unseen hops may add to P


def periods_needed(system: System, settings: Settings, work: Work, dt: float, Q_l: float) -> float:
    """For the passages between the wells, and for leaks out of one while a pulsed drive rests."""
    point, dynamics = system.point, system.point.dynamics
    across = wells.barriers(system, dt, point.entropy(settings.seed, settings.batch, "wells"))
    budget = settings.budget(point.period, system.relaxation)
    rates = wells.passages(system, settings, work, dt, across, budget // 4)

    pieces = dynamics.drive.pieces if dynamics.driven else ()
    rest = max((p.end - p.start for p in pieces if p.constant and not p(p.start)), default=0)
    if rest and all(rates):
        at_rest = [barrier for barrier in across if not barrier.system.point.A]
        directions = [True] if dynamics.symmetric else [True, False]
        ways = [(barrier, up, rest / (2 * math.pi)) for barrier in at_rest for up in directions]
        harmless = _HARMLESS * settings.target_error * abs(Q_l)
        leaks = unseen.excursions(system, settings, work, dt, ways, harmless)
        rates += [leak.rate * point.period for leak in leaks if leak.Q_l > harmless]
    rarest = min(rates, default=math.inf)
    return wells.FEWEST_PASSAGES / rarest if rarest else math.inf
