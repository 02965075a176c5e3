"""Rare events that no sampler follows: what they could add to Q_l, from rough rates.

S may leave a well that only a part of the period has, or leak out of one while the drive rests.
A single unit may hop into a well of its own, which S hardly shows. An excitable system may fire.
"""

import math
from dataclasses import replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting.campaign import Declined
from gcbs.sampling.splitting.climb import Climb, profile
from gcbs.sampling.splitting.walkers import HAZARD
from gcbs.sampling.wells import Barrier, Event, Well
from gcbs.sampling.work import Work

_WATCHED = 4  # times `relaxation`, before a leak is taken for rare
_LOOKS = 32  # in half of `relaxation`: about one in a relaxation time
_SPIKE = 3  # A displacement that grows this many times more than a small one does has fired.
_DEEPEST = 90  # Rates below exp(-90) add nothing at any Ω, and are known only by that bound.
# A unit that stays in a well of its own for longer than this, in units of `relaxation`, is a state
# of its own that neither the start of a run nor the ranking by S allows for.
_LONGEST_STAY = 10
_TRAPPED = "single units stay long in wells of their own, so S is a poor measure of progress"


def leak(
    barrier: Barrier, upward: bool, settings: Settings, work: Work, dt: float, least: float
) -> float:
    """The rate over a barrier, within a factor of about 2; or a bound, if that is below `least`."""
    system = barrier.system
    start, end = (barrier.low, barrier.high) if upward else (barrier.high, barrier.low)
    name = f"leak-{system.point.entropy(end.S) % 10**12}"
    entropy = system.point.entropy(settings.seed, settings.batch, name)
    states = np.outer(start.state, np.ones(LANES))
    ensemble = Ensemble(replace(system, start=lambda rng: states), dt, entropy)
    periods = math.ceil(_WATCHED * system.relaxation / system.point.period)
    S = ensemble.means(
        periods, min(math.ceil(_LOOKS * system.point.period / system.relaxation), 256)
    )
    inside = np.cumprod((barrier.levels[upward] > S) == upward, axis=0)
    if (left := LANES - inside[-1].sum()) >= 4:  # not rare: count them
        return float(left / (inside.mean(axis=0).sum() * periods * system.point.period + dt))
    home = profile(system, dt, replace(start, reach=abs(end.S - start.S) / 4), entropy)
    if math.isnan(home.rate):
        return 1 / system.relaxation  # it holds S no better than that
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


def spikes(
    system: System, settings: Settings, work: Work, dt: float, harmless: float
) -> list[Event]:
    """Of an excitable system: one that answers a large enough push in S with a far larger swing."""
    variables, resting = len(system.point.dynamics.equations.variables), system.wells()
    if variables == 1 or len(resting) != 1:
        return []
    pushes = np.outer([1, -1], np.geomspace(1e-3, 3, LANES // 2)).ravel()
    states = np.outer(resting[0], np.ones(LANES))
    states[0] += pushes
    states[1::variables] += pushes
    stepper = replace(system.stepper, parameters=system.stepper.parameters._replace(D=0.0))
    quiet = replace(wells.held(system, 0.0), stepper=stepper, start=lambda rng: states, alone=None)
    swings = np.nan_to_num(Ensemble(quiet, dt, 0).means(1, 4 * _LOOKS) - resting[0][0])
    growth = abs(swings).max(axis=0) / abs(pushes)
    if growth.max() < _SPIKE * max(growth[0], 1):
        return []
    fired = np.flatnonzero(growth > _SPIKE * max(growth[0], 1))
    swing = swings[:, fired[abs(swings[:, fired]).max(axis=0).argmax()]]
    t, step = np.linspace(0, system.relaxation, len(swing), endpoint=False, retstep=True)
    size = abs(swing @ np.exp(-1j * system.point.Omega * t) * step) ** 2
    rest = Well(float(resting[0][0]), resting[0])
    peak = replace(rest, S=rest.S + float(swing[abs(swing).argmax()]))
    upward = peak.S > rest.S
    barrier = Barrier(system, *((rest, peak) if upward else (peak, rest)))
    rate = leak(barrier, upward, settings, work, dt, harmless * math.pi / size)
    return [Event("spikes", rate, rate * size / math.pi)]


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
            own = sorted(
                (Well(float(u[0]), u) for u in unit.wells()), key=lambda w: abs(w.S - well.S)
            )
            for other in own[1:2]:
                upward, step = bool(other.S > own[0].S), min(dt, unit.dt)
                barrier = Barrier(unit, *(own[:2] if upward else own[1::-1]))
                enter, leave = (
                    leak(barrier, up, settings, work, step, 0) for up in (upward, not upward)
                )
                found.append((enter, leave, abs(other.S - own[0].S)))
    return found


def check_traps(system: System, settings: Settings, work: Work, dt: float) -> None:
    """Decline to split a system that has long-lived states between its wells."""
    for _, leave, _ in _strays(system, settings, work, dt):
        if leave * _LONGEST_STAY * system.relaxation < 1 or system.point.dynamics.diverse:
            raise Declined(_TRAPPED)


def strays(system: System, settings: Settings, work: Work, dt: float) -> list[Event]:
    """Each visit of a unit to a well of its own is a pulse in S, of exponential length."""
    N, Omega = system.point.N, system.point.Omega
    return [
        Event(
            "hops of single units",
            N * enter,
            2 * enter * gap**2 / N / (leave**2 + Omega**2) / math.pi,
        )
        for enter, leave, gap in _strays(system, settings, work, dt)
    ]
