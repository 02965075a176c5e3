"""What the wells mean for an average.

Wells that do not mix keep the weights of the start. So a run needs enough hops between all wells
that matter, unless they mirror each other. Rough rates tell which matter, and how slowly they mix.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.models.system import System, any_of
from gcbs.sampling.batch import Batch
from gcbs.sampling.landscape import Barrier, Landscape, Well
from gcbs.sampling.splitting import rare_events
from gcbs.sampling.splitting.rare_events import Event

# Of the target, over the factor by which a ratio of two rough rates may be off.
_NEGLIGIBLE = rare_events.NEGLIGIBLE / 4


class Mixing(NamedTuple):
    system: System  # with a start in the wells that matter
    where: str = ""  # names those, if they are not all
    memory: float = 0  # the time that they take to mix
    events: tuple[Event, ...] = ()  # with what each kind adds to the variance


def mixing(system: System, batch: Batch, dt: float, variance: float, budget: float) -> Mixing:
    """Return what a run has to allow for. `variance` is the least that S has in any well."""
    # Wells are told apart by the state, since the observable may hide a hop.
    own = Landscape(system, batch, dt)
    landscape = Landscape(system.ranked(), batch, dt) if system.ranked else own
    negligible = _NEGLIGIBLE * batch.settings.target_error * variance
    if len(system.wells()) < 2:
        spikes = rare_events.spikes(own, negligible, lambda t, spike: spike @ spike * t[1])
        return Mixing(system, events=tuple(spikes))
    wells = landscape.lasting
    found = Mixing(system, events=tuple(_short_stays(system, landscape, negligible)))
    if len(wells) < 2:
        return found
    visits = np.array(list(rare_events.visits(own)))
    if not _are_mirrored(system, wells):
        is_misled = any(rare_events.misleads_splitting(system, *visit[1:]) for visit in visits)
        weighed = None if is_misled else _weighed(found, landscape, variance, negligible)
        found = weighed or _counted(found, landscape, budget)
    # Single units may have wells of their own, which S is as slow to show.
    for enter, leave, gap in visits:
        added = enter * leave / (enter + leave) ** 2 * np.nan_to_num(gap) ** 2 / system.point.N
        event = Event("hops of single units", system.point.N * min(enter, leave), added)
        if added > negligible or math.isnan(gap) or system.ranked or system.point.dynamics.diverse:
            memory = max(found.memory, 1 / (enter + leave))
            found = found._replace(memory=memory, events=(*found.events, event))
    return found


def _counted(found: Mixing, landscape: Landscape, budget: float) -> Mixing:
    """Return it from a count of the hops. Wells of equal weights would be the slowest to mix."""
    # The smallest sample needs 1500 passages, so a pilot that sees none in this time settles it.
    rate = min(landscape.passage_rates(budget / 200), default=0)
    return found._replace(memory=1 / (2 * rate) if rate else math.inf)


def _are_mirrored(system: System, wells: list[Well]) -> bool:
    """Whether these are two wells that the symmetry gives equal weights."""
    dynamics = system.point.dynamics
    signs = dynamics.mirror or dynamics.reflection(odd=False)
    if len(wells) != 2 or not signs:
        return False
    if not system.resized and not system.ranked:  # S is the first variable, or a closure's mean.
        signs, places = signs[:1], [np.array([[well.S]]) for well in wells]
    else:
        places = [system.rows.places(well.state) for well in wells]
    # An angle is placed on its circle, where changing its sign is taking the conjugate.
    is_angle = np.isin(dynamics.equations.variables, dynamics.angles)[: len(signs)]
    first, mirrored, second = (
        np.where(is_angle, np.exp(1j * units), units).mean(axis=0)
        for units in (places[0], places[0] * signs, places[1])
    )
    return bool(np.linalg.norm(second - mirrored) < np.linalg.norm(second - first) / 2)


def _weighed(
    found: Mixing, landscape: Landscape, variance: float, negligible: float
) -> Mixing | None:
    """Return it from the rate of each way between the wells; None if one of them was not found."""
    system, wells, dynamics = found.system, landscape.lasting, found.system.point.dynamics
    barriers = [Barrier(landscape.system, *pair) for pair in itertools.pairwise(wells)]
    up, down = (np.array([_rate(landscape, b, way) for b in barriers]) for way in (True, False))
    weights = np.append(1, np.cumprod(up / down))
    weights /= weights.sum()
    if not (weights > 0).all():
        return None
    states = [_own_state(system, well) for well in wells]
    S = np.array([state[0] for state in states])
    added = weights * np.maximum((S - weights @ S) ** 2, variance)
    # The weights follow from the rates only if each way leads through the wells in between.
    is_chain = len(wells) == 2 or not (system.ranked or len(dynamics.equations.variables) > 1)
    kept = np.flatnonzero((added > negligible) | (not is_chain))
    if len(kept) < len(wells):
        start = any_of([states[k] for k in kept])
        found = found._replace(system=replace(system, start=start), where=f"-in{kept.tolist()}")
    if len(kept) == 1 or _are_mirrored(system, [wells[k] for k in kept]):
        return found
    between = slice(kept[0], kept[-1])
    below, above = weights.cumsum()[between], weights[::-1].cumsum()[::-1][1:][between]
    flux = (weights[:-1] * up)[between]
    hops = Event("hops between the wells", float(flux.min()), float(added[kept].sum()))
    return found._replace(memory=float((below * above / flux).max()), events=(*found.events, hops))


def _short_stays(system: System, landscape: Landscape, negligible: float) -> list[Event]:
    """Return the visits to wells that do not hold S for long. They may be most of a variance."""
    lasting, point = landscape.lasting, system.point
    others = [Well(float(state[0]), state) for state in landscape.system.wells()]
    if not lasting or _are_mirrored(system, others):
        return []
    for well in lasting[: len(others)]:
        others.pop(np.argmin([abs(other.S - well.S) for other in others]))
    events = []
    for other in others:
        home = min(lasting, key=lambda well: abs(well.S - other.S))
        upward = other.S > home.S
        barrier = Barrier(landscape.system, *((home, other) if upward else (other, home)))
        # Under a drive, the well may hold until the drive has turned.
        stay = 1 / _rate(landscape, barrier, not upward) + point.period / 2 * point.dynamics.driven
        per_rate = stay * (_own_state(system, other)[0] - _own_state(system, home)[0]) ** 2
        rate = _rate(landscape, barrier, upward, negligible / (per_rate or 1e-300))
        events.append(Event("visits to another well", rate, rate * per_rate))
    return events


def _rate(landscape: Landscape, barrier: Barrier, upward: bool, least: float = 0) -> float:
    """Return it as NumPy's number, whose inverse is infinite if splitting has found nothing."""
    return np.float64(rare_events.rate_over(barrier, upward, landscape.batch, landscape.dt, least))


def _own_state(system: System, well: Well) -> np.ndarray:
    """Return the state of a well with the point's observable in its first row."""
    rows = system.rows
    return rows.placed(well.state, rows.places(well.state)) if system.ranked else well.state
