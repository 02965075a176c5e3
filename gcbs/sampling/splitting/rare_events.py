"""Rare events that no sampler follows: what they could add to Q_l or to the variance.

S may leave a well that only a part of the period has, leak out of one while the drive rests, or
miss a switch that it nearly always makes. A single unit may hop into a well of its own, which S
hardly shows. An excitable system may fire.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import Reason, doubt, remark
from gcbs.sampling.batch import Batch, Settings
from gcbs.sampling.landscape import FEWEST_EVENTS, Barrier, Landscape, Well
from gcbs.sampling.method import Declined, draw
from gcbs.sampling.splitting.climb import Climb, profile
from gcbs.sampling.splitting.walkers import HAZARD
from gcbs.survey import landmarks
from gcbs.waiting import doing

# Of the target. Events that add less to Q_l need not be seen, and count as an error of their size.
_HARMLESS = 0.6
NEGLIGIBLE = 0.1  # of the target. For events that add less, a bound on their rate will do.
_ONE_ENSEMBLE_DOUBT = 100  # the factor by which the rate from one ensemble may be off
_LOOKS = 64  # at S in a transient: about one in each relaxation time
# One for each lane, in widths of the first variable.
_PUSHES = np.outer([1, -1], np.geomspace(1e-3, 3, LANES // 2)).ravel()
_SPIKE = 3  # A displacement that grows this many times more than a small one does has fired.
_DEEPEST = 90  # Rates below exp(-90) add nothing at any Ω, and are known only by that bound.
# In transients. A unit that stays in a well of its own for longer is in a state that neither the
# start of a run nor the ranking by S allows for.
_LONGEST_STAY = 10


class Event(NamedTuple):
    """Something so rare that a sample may hold too few of it."""

    what: str
    rate: float  # per unit time, within a factor of about 2
    adds: float  # to Q_l, or to the variance


class Exit(NamedTuple):
    """A way out of a periodic state that is open for a share of each period."""

    barrier: Barrier
    upward: bool
    share: float


class Weight(NamedTuple):
    """What rare events mean for a sample."""

    growth: float  # the factor by which it must grow to hold enough of those that matter
    error: float  # from those of which it holds few
    reasons: list[Reason]


def weigh(
    events: Sequence[Event], time: float, value: float, settings: Settings, name: str = "Q_l"
) -> Weight:
    """Return what the events mean for a sample that has run for this time and has this value."""
    growth, errors, reasons = 0.0, [], []
    for what, rate, added in sorted(events, key=lambda event: event.rate):
        if (seen := rate * time) >= FEWEST_EVENTS:
            continue
        errors.append(added / math.sqrt(max(seen, 1)))
        if added > _HARMLESS * settings.target_error * value:
            growth = max(growth, FEWEST_EVENTS / max(seen, 1))
            few = doubt("few_events", seen=seen, what=what)
            unseen = remark("unseen_events", what=what, added=added, name=name)
            reasons.append(few if added > value else unseen)
    return Weight(growth, math.hypot(*errors), reasons)


@doing("looking for rare events")
def rate_out(
    system: System, batch: Batch, dt: float, well: Well, level: float, least: float
) -> float:
    """Return the rate at which S gets from a well to a level, within a factor of about 2.

    If the rate is below `least`, this may be only a bound on it.
    """
    label, period = f"out-{well.S:.6g}-{level:.6g}", system.point.period
    ensemble = Ensemble(system.started_in(well.state), dt, batch.entropy(system, label))
    periods = math.ceil(4 * system.transient / period)
    S = ensemble.means(periods, min(math.ceil(_LOOKS / 2 * period / system.transient), 256))
    still_inside = np.cumprod((level > S) == (level > well.S), axis=0)
    if (left := LANES - still_inside[-1].sum()) >= 4:  # It is not rare, so count it.
        return float(left / (still_inside.mean(axis=0).sum() * periods * period + dt))
    if not (home := profile(system, batch, dt, well)):
        return 1 / system.transient  # The well holds S no better than that.
    climb = Climb(system, dt, label, well, home, np.full(len(home.S), level), keeps_dt=True)
    try:
        for pilot in climb.pilots(batch):
            if pilot.rate < least or pilot.climb.depth >= _DEEPEST:
                break
    except Declined:  # No walker stayed in the well.
        return home.rate
    rate = pilot.rate
    if pilot.saw_hops and rate >= least / _ONE_ENSEMBLE_DOUBT:
        tally = draw(pilot.climb, batch, 4).rows.means["tally"]
        rate = float(tally[..., HAZARD].sum()) / period
    return float(np.fmin(rate, home.rate))


def rate_over(barrier: Barrier, upward: bool, batch: Batch, dt: float, least: float) -> float:
    """Return `rate_out` for one way over a barrier."""
    return rate_out(barrier.system, batch, dt, *barrier.way(upward), least)


def in_one_state(landscape: Landscape, Q_l: float, exits: Sequence[Exit] = ()) -> list[Event]:
    """Return the events of a system in one periodic state, given the exits known to be rare.

    `Q_l` is its noise without them, which tells how rare an event must be not to matter.
    """
    system, dynamics = landscape.system, landscape.system.point.dynamics
    negligible, missed = NEGLIGIBLE * landscape.batch.settings.target_error * abs(Q_l), []
    if dynamics.driven and not dynamics.drive.flat and not system.is_fast:
        at_rest = [barrier for barrier in landscape.barriers if not barrier.system.point.A]
        ways, share = [True] if dynamics.symmetric else [True, False], dynamics.drive.rest
        exits = [*exits, *(Exit(b, upward, share) for b in at_rest for upward in ways if share)]
        missed = _missed_switches(landscape, at_rest, negligible) if at_rest else []
    excursions = [_excursions(landscape, way, negligible) for way in exits]

    def Q_l_per_rate(t: np.ndarray, spike: np.ndarray) -> float:
        return abs(spike @ np.exp(-1j * system.point.Omega * t) * t[1]) ** 2 / math.pi

    return missed + excursions + spikes(landscape, negligible, Q_l_per_rate)


def _missed_switches(
    landscape: Landscape, barriers: list[Barrier], negligible: float
) -> list[Event]:
    """Return the switches that come too late for a drive which has faded by then.

    Each costs half a period. Under a flat drive a switch is only late, and such delays have no tail
    that a run would not see.
    """
    system, batch, point = landscape.system, landscape.batch, landscape.system.point
    if len(landscape.lasting) != 1:
        return []
    (well,) = landscape.lasting
    if not (home := profile(system, batch, landscape.dt, well)):
        return []
    deadlines = _deadlines(system)
    usual_S = home.S[(deadlines * len(home.S) - 0.5).astype(int) % len(home.S)]
    # Under the symmetry, the miss at one deadline stands for both.
    copies = 2 if point.dynamics.symmetric else 1
    events = []
    for index, barrier in enumerate(barriers):
        low, high = barrier.levels
        if not usual_S.min() < low < high < usual_S.max():  # The drive does not switch S over it.
            continue
        Q_l_per_rate = (2 * (barrier.high.S - barrier.low.S) / point.Omega) ** 2 / math.pi
        least_chance = (negligible or 1) * point.period / Q_l_per_rate
        for k in range(2 // copies):
            # The walkers that lag furthest behind the switch are favoured, and none ever arrives.
            behind = np.full(len(home.S), math.copysign(math.inf, low - usual_S[k]))
            climb = Climb(system, landscape.dt, f"miss{index}-{k}", well, home, behind)
            climb = replace(climb, depth=_depth_for(least_chance), keeps_dt=bool(batch.settings.dt))
            chance = _chance_beyond(climb, batch, 1, deadlines[k], (low + high) / 2)
            may_matter = least_chance / _ONE_ENSEMBLE_DOUBT <= copies * chance
            if may_matter and chance <= 0.01:  # Any sample holds enough of more frequent ones.
                chance = _chance_beyond(climb, batch, 16, deadlines[k], (low + high) / 2)
            rate = copies * chance / point.period
            events.append(Event("missed switches", rate, rate * Q_l_per_rate))
    return events


def _deadlines(system: System) -> np.ndarray:
    """Return the times by which S should have switched up and down, in periods.

    They are an eighth after the peak and the trough of the drive's first harmonic. Each is taken
    at least 0.4 periods after the start of a run, so that the run holds the whole switch.
    """
    peak = -cmath.phase(system.point.dynamics.F1) / (2 * math.pi)
    return (peak + np.array([1 / 8, 5 / 8]) - 0.4) % 1 + 0.4


def _depth_for(chance: float) -> float:
    """Return a depth that shows this chance. It goes in steps of 5, so that targets share runs."""
    return float(np.clip(5 * math.ceil(1 - math.log(chance) / 5), 10, 40))


def _chance_beyond(
    climb: Climb, batch: Batch, ensembles: int, periods: float, level: float
) -> float:
    """Return the chance that S lies beyond the level after so many periods."""

    def run(name: str) -> np.ndarray:
        walkers, advance = climb.ensemble(climb.system, batch.entropy(climb.system, name))
        advance(0, periods)
        return walkers.weight @ (climb.sign * (walkers.state[:, 0].reshape(-1, 1) - level) > 0)

    stem = f"{climb.name}-N{climb.system.point.N}-dt{climb.dt:.6g}"
    runs = {name: partial(run, name) for name in (f"{stem}-{k}" for k in range(ensembles))}
    return float(np.mean(list(batch.work.many(runs, ensembles * climb.realizations(0), True))))


def _excursions(landscape: Landscape, way: Exit, negligible: float) -> Event:
    """Return the stays in another well, each of which lasts until the drive ends it."""
    barrier, angle = way.barrier, 2 * math.pi * way.share
    # The mean square of the Fourier integral of a stay that begins while the way is open.
    gap = (barrier.high.S - barrier.low.S) / landscape.system.point.Omega
    Q_l_per_rate = 2 * (1 - math.sin(angle) / angle) * gap**2 / math.pi
    rate = rate_over(barrier, way.upward, landscape.batch, landscape.dt, negligible / Q_l_per_rate)
    rate *= min(2 * way.share, 1)
    return Event("hops out of a well", rate, rate * Q_l_per_rate)


def spikes(landscape: Landscape, negligible: float, effect: Callable[..., float]) -> list[Event]:
    """Return the spikes of a system that answers a large enough push with a far larger swing.

    `effect(t, spike)` is what they add for each unit of their rate.
    """
    system, dt, dynamics = landscape.system, landscape.dt, landscape.system.point.dynamics
    if (len(dynamics.equations.variables) == 1 and not dynamics.angles) or len(system.wells()) != 1:
        return []
    # The first variable shows whether a push has fired. A phase that has fired stays a turn ahead.
    ranked = system.ranked() if system.ranked else system
    pushes = _PUSHES * landmarks.of_point(system.point).scales.widths[0]
    swings = _swings(ranked, dt, pushes)
    growth = abs(swings).max(axis=0) / abs(pushes)
    fired = (growth > _SPIKE * max(growth[0], 1)) | (
        bool(dynamics.angles) & (abs(swings[-1]) > math.pi)
    )
    if not fired.any():
        return []
    # Of phases that slip, the way that needs the smallest push is the likely one.
    sizes = 1 / abs(_PUSHES) if dynamics.angles else abs(swings).max(axis=0)
    lane = np.where(fired, sizes, 0).argmax()
    spike = swings[:, lane]
    seen = _swings(system, dt, pushes)[:, lane] if system.ranked else spike
    per_rate = effect(np.linspace(0, system.transient, len(seen), endpoint=False), seen)
    (state,) = ranked.wells()
    rest = Well(float(state[0]), state)
    peak = replace(rest, S=rest.S + float(spike[abs(spike).argmax()]))
    upward = peak.S > rest.S
    barrier = Barrier(ranked, *((rest, peak) if upward else (peak, rest)))
    least = negligible / per_rate if per_rate else math.inf
    rate = rate_over(barrier, upward, landscape.batch, dt, least)
    return [Event("spikes", rate, rate * per_rate)]


def _swings(system: System, dt: float, pushes: np.ndarray) -> np.ndarray:
    """Return how S [time, lane] departs from its rest after each push, without noise or drive."""
    held, (rest,) = system.held(0.0), system.wells()
    at_rest = np.outer(rest, np.ones(LANES))
    units = held.rows.places(at_rest).copy()
    resting = held.rows.placed(at_rest, units)[0]
    units[:, 0] += pushes
    states = held.rows.placed(at_rest, units)
    stepper = replace(system.stepper, parameters=system.stepper.parameters._replace(D=0.0))
    quiet = replace(held, stepper=stepper, start=lambda rng: states, alone=None)
    return np.nan_to_num(Ensemble(quiet, dt, 0).means(1, 2 * _LOOKS) - resting)


def of_single_units(landscape: Landscape) -> list[Event]:
    """Return the visits of single units to wells of their own, while the others hold S.

    Each is a pulse in S, of exponential length. If they last long, splitting is declined.
    """
    point, events = landscape.system.point, []
    for enter, leave, gap in visits(landscape):
        if misleads_splitting(landscape.system, leave, gap):
            raise Declined(doubt("trapped_units"))
        pulse = gap**2 / point.N / (leave**2 + point.Omega**2)
        events.append(Event("hops of single units", point.N * enter, 2 * enter * pulse / math.pi))
    return events


def misleads_splitting(system: System, leave: float, gap: float) -> bool:
    """Whether such `visits` may make S a poor measure of progress."""
    is_long = leave * _LONGEST_STAY * system.transient < 1
    return is_long or math.isnan(gap) or system.point.dynamics.diverse


def visits(landscape: Landscape) -> Iterator[tuple[float, float, float]]:
    """Yield the rates at which a unit enters and leaves a well of its own, and how far that is.

    The distance is NaN where it does not tell what the visit does to S.
    """
    system, batch, point = landscape.system, landscape.batch, landscape.system.point
    if system.unit is None:
        return
    for held, wells in landscape.frozen:
        if point.dynamics.symmetric and held.point.A > 0 and held is not system:
            continue  # the mirror image of the opposite force
        for well in wells:
            if not (unit := system.unit(held.point, well.state, well.S)):
                continue
            is_S = not (point.observable or unit.ranked)
            unit = unit.ranked() if unit.ranked else unit
            own = [Well(float(state[0]), state) for state in unit.wells()]
            if len(own) < 2:
                continue
            usual, other = sorted(own, key=lambda one: abs(one.S - well.S))[:2]
            upward, dt = bool(other.S > usual.S), min(landscape.dt, unit.dt)
            barrier = Barrier(unit, *((usual, other) if upward else (other, usual)))
            enter, leave = (rate_over(barrier, up, batch, dt, 0) for up in (upward, not upward))
            yield enter, leave, other.S - usual.S if is_S else math.nan
