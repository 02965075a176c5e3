"""Rare events that no sampler follows: what they could add to Q_l, from rough rates.

S may leave a well that only a part of the period has, or leak out of one while the drive rests.
A single unit may hop into a well of its own, which S hardly shows.
"""

import math
from dataclasses import replace

import numpy as np

from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting.climb import Climb, profile
from gcbs.sampling.splitting.walkers import HAZARD
from gcbs.sampling.wells import Barrier, Event
from gcbs.sampling.work import Work

_DEEPEST = 90  # Rates below exp(-90) add nothing at any Ω, and are known only by that bound.
# If more of the units than this would be in wells of their own, S has more than two states.
_MOST_STRAYS = 0.02
_TRAPPED = "single units stay long in wells of their own, so S is a poor measure of progress"


def leak(
    barrier: Barrier, upward: bool, settings: Settings, work: Work, dt: float, least: float
) -> float:
    """The rate over a barrier, within a factor of about 2; or a bound, if that is below `least`."""
    system = barrier.system
    start, end = (barrier.low, barrier.high) if upward else (barrier.high, barrier.low)
    name = f"leak-{system.point.entropy(end.S) % 10**12}"
    home = profile(
        system, dt, start.state, system.point.entropy(settings.seed, settings.batch, name)
    )
    levels = np.full(len(home.S), barrier.levels[upward])
    climb = Climb(name, system, replace(settings, dt=dt), work, dt, start.state, home, levels)
    for pilot in climb.pilots():
        rate = pilot.tally[:, HAZARD].sum() / system.point.period
        if rate < least or pilot.reached.depth >= _DEEPEST:
            break
    if pilot.effort and rate >= least / 30:
        rate = climb.tallies(pilot.effort, 4)[..., HAZARD].sum(axis=2).mean() / system.point.period
    return min(float(rate), home.rate)


def excursions(
    system: System,
    settings: Settings,
    work: Work,
    dt: float,
    ways: list[tuple[Barrier, bool, float]],
    harmless: float,
) -> list[Event]:
    """Over each (barrier, upward, share of the period) at which the drive holds it."""
    events, Omega = [], system.point.Omega
    for barrier, upward, share in ways:
        # The mean square of the Fourier integral of a stay that lasts for the rest of that time.
        angle = 2 * math.pi * share
        size = 2 * (1 - math.sin(angle) / angle) * ((barrier.high.S - barrier.low.S) / Omega) ** 2
        least = harmless * math.pi / size
        rate = leak(barrier, upward, settings, work, dt, least) * min(2 * share, 1)
        events.append(Event("hops out of a well", rate, rate * size / math.pi))
    return events


def _strays(
    system: System, settings: Settings, work: Work, dt: float
) -> list[tuple[float, float, float]]:
    """For each well of a single unit beside the others: the rates in and out, and its distance."""
    if system.unit is None:
        return []
    entropy, found = system.point.entropy(settings.seed, settings.batch, "strays"), []
    for trial, periods in wells.trials(system):
        if system.point.dynamics.symmetric and trial.point.A > 0 and trial is not system:
            continue  # the mirror image of the opposite force
        for well in wells.holding(trial, dt, entropy, periods):
            if not (unit := system.unit(trial.point, well.S)):
                continue
            own = wells.holding(unit, min(dt, unit.dt), entropy, math.ceil(periods))
            own.sort(key=lambda other: abs(other.S - well.S))
            for other in own[1:2]:
                upward = other.S > own[0].S
                barrier = Barrier(unit, *(own[:2] if upward else own[1::-1]))
                rates = (
                    leak(barrier, way, settings, work, min(dt, unit.dt), 0)
                    for way in (upward, not upward)
                )
                found.append((next(rates), next(rates), abs(other.S - own[0].S)))
    return found


def traps(system: System, settings: Settings, work: Work, dt: float) -> str:
    """Why S cannot be split, if it has long-lived states between its wells."""
    if system.unit and system.point.dynamics.diverse and _strays(system, settings, work, dt):
        return _TRAPPED
    for enter, leave, _ in _strays(system, settings, work, dt):
        if enter > _MOST_STRAYS * leave or leave * 10 * system.relaxation < 1:
            return _TRAPPED
    return ""


def strays(system: System, settings: Settings, work: Work, dt: float) -> list[Event]:
    """Each visit of a unit to a well of its own is a pulse in S, of exponential length."""
    N, Omega = system.point.N, system.point.Omega
    return [
        Event(
            "hops of single units",
            N * enter,
            2 * enter * gap**2 / N / (leave**2 + Omega**2) / math.pi,
        )
        if enter <= _MOST_STRAYS * leave
        else Event("hops of single units", 0, math.inf)
        for enter, leave, gap in _strays(system, settings, work, dt)
    ]
