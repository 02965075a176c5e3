"""How long a run must be to hold enough hops. One without any looks steady, and lacks a line."""

import math

from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting import unseen
from gcbs.sampling.work import Work

_HARMLESS = 0.1  # of the target error: what unseen hops may add to P


def periods_needed(system: System, settings: Settings, work: Work, dt: float, Q_l: float) -> float:
    """For the passages between the wells, and for the other rare events that matter."""
    point = system.point
    across = wells.barriers(system, dt, point.entropy(settings.seed, settings.batch, "wells"))
    budget = settings.budget(point.period, system.relaxation)
    rates = wells.passages(system, settings, work, dt, across, budget // 4)

    if all(rates):
        harmless = _HARMLESS * settings.target_error * abs(Q_l)
        events = unseen.events(system, settings, work, dt, Q_l)
        rates += [event.rate * point.period for event in events if event.Q_l > harmless]
    rarest = min(rates, default=math.inf)
    return wells.FEWEST_PASSAGES / rarest if rarest else math.inf
