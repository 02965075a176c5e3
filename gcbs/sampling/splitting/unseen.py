"""Rare events that no sampler follows: what they could add to Q_l, from rough rates.

S may leave a well that only a part of the period has, leak out of one while the drive rests, or
miss a switch that it nearly always makes. A single unit may hop into a well of its own, which S
hardly shows. An excitable system may fire.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling import wells
from gcbs.sampling.settings import Settings
from gcbs.sampling.splitting.campaign import Declined
from gcbs.sampling.splitting.climb import Climb, Effort, profile
from gcbs.sampling.splitting.walkers import HAZARD
from gcbs.sampling.wells import Barrier, Event, Well
from gcbs.sampling.work import Work

_WATCHED = 4  # times `relaxation`, before a leak is taken for rare
Way = tuple[Barrier, bool, float]  # upward or not, and the share of a period for which it is open
# One ensemble may be off by this factor. Where that could matter, so many bring it to about 2.
_SAFE, _ENSEMBLES = 100, 16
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
    if pilot.effort and rate >= least / _SAFE:
        rate = (
            climb.tallies(pilot.effort, _ENSEMBLES // 4)[..., HAZARD].sum(axis=2).mean()
            / system.point.period
        )
    return min(float(rate), home.rate)


def events(
    system: System, settings: Settings, work: Work, dt: float, Q_l: float, ways: Sequence[Way] = ()
) -> list[Event]:
    """Those of a system in one periodic state, with the `ways` out of it that are known to be rare.

    `Q_l` is its noise without them, which tells how rare an event must be not to matter.
    """
    dynamics, harmless = system.point.dynamics, settings.target_error / 10 * abs(Q_l)
    common, found = (system, settings, work, dt), []
    if dynamics.driven and not dynamics.drive.flat and system.point.period > system.relaxation / 4:
        entropy = system.point.entropy(settings.seed, settings.batch, "wells")
        resting = [b for b in wells.barriers(system, dt, entropy) if not b.system.point.A]
        ups, share = [True] if dynamics.symmetric else [True, False], dynamics.drive.rest
        ways = [*ways, *((barrier, up, share) for barrier in resting for up in ups if share)]
        found = _misses(*common, resting, harmless) if resting else []
    return found + _excursions(*common, ways, harmless) + _spikes(*common, harmless)


def _misses(
    system: System,
    settings: Settings,
    work: Work,
    dt: float,
    across: list[Barrier],
    harmless: float,
) -> list[Event]:
    """A switch that comes too late for a drive that has faded by then costs half a period.

    Under a flat drive it is only late, and such delays have no tail that a run would not see.
    """
    point = system.point
    entropy = point.entropy(settings.seed, settings.batch, "wells")
    if len(found := wells.lasting(system, dt, entropy)) != 1:
        return []
    home, missed = profile(system, dt, found[0], entropy), []
    # In periods: an eighth after the drive's first harmonic peaks, and after its trough.
    ends = (
        1 / 8 - cmath.phase(point.dynamics.F1) / (2 * math.pi) + np.array([0, 0.5]) - 0.4
    ) % 1 + 0.4
    S = home.S[(ends * len(home.S) - 0.5).astype(int) % len(home.S)]
    for index, barrier in enumerate(across):
        low, high = barrier.levels
        if not S.min() < low < high < S.max():
            continue
        size = (2 * (barrier.high.S - barrier.low.S) / point.Omega) ** 2 / math.pi
        depth = np.clip(
            5 * math.ceil(1 + math.log(size / point.period / (harmless or 1)) / 5), 10, 40
        )
        for k in range(2 - point.dynamics.symmetric):
            levels = np.full(len(home.S), math.copysign(math.inf, low - S[k]))
            climb = Climb(
                f"miss{index}-{k}", system, settings, work, dt, found[0].state, home, levels
            )
            for count in (1, _ENSEMBLES):
                chance = climb.beyond(Effort(float(depth)), count, ends[k], (low + high) / 2)
                rate = chance * (1 + point.dynamics.symmetric) / point.period
                if rate * size < harmless / _SAFE or chance > 0.01:
                    break
            missed.append(Event("missed switches", rate, rate * size))
    return missed


def _excursions(
    system: System,
    settings: Settings,
    work: Work,
    dt: float,
    ways: Sequence[Way],
    harmless: float,
) -> list[Event]:
    """Stays in another well, until the drive ends them."""
    found, Omega = [], system.point.Omega
    for barrier, upward, share in ways:
        # The mean square of the Fourier integral of a stay that lasts for the rest of that time.
        angle = 2 * math.pi * share
        size = 2 * (1 - math.sin(angle) / angle) * ((barrier.high.S - barrier.low.S) / Omega) ** 2
        least = harmless * math.pi / size
        rate = leak(barrier, upward, settings, work, dt, least) * min(2 * share, 1)
        found.append(Event("hops out of a well", rate, rate * size / math.pi))
    return found


def _spikes(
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
