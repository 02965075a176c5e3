"""The stationary states of infinitely many units without a drive, and their stable oscillations."""

from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome, Reason, doubt, remark
from gcbs.physics.point import Point
from gcbs.theory import models
from gcbs.theory.numerics.refinement import Budget, Limit, Lost, NotConverged, Outgrown, Unresolved
from gcbs.theory.system import System, with_enough_room
from gcbs.theory.undriven import cycles, stationary
from gcbs.theory.undriven.stationary import Found

CYCLE = ("cycle_mean", "cycle_variance", "cycle_period")
_NUDGE = 0.03  # the size of the change that sends an unstable state on its way
_LEVELS = 3  # of the grid, on which the motion is followed in turn
_NO_STATE = "no branch was found: the density has no mean, or none that the means can equal"
_ALL_LOST = "no state is stable, and from every start the moments blow up"
_NO_END = (
    "from one start the motion neither rests nor repeats, as in chaos or next to a transition, so "
    "an oscillation may be missing"
)


class _Motions(NamedTuple):
    """Where the motion has led from all starts."""

    limits: list[Limit]  # of each oscillation
    rests: list[np.ndarray]  # the z of each state that came to rest away from the known ones
    faults: list[str]
    remarks: list[Reason]


@models.solver(at_Omega=False)
@np.errstate(all="ignore")
def solve(point: Point) -> Outcome:
    """Return the `branches` in rising order, whether each is `stable`, and the lists of CYCLE."""
    try:
        return _solve(point)
    except Unresolved as cause:
        return Outcome(reasons=(doubt("words", words=str(cause)),), method="solved")


def _solve(point: Point) -> Outcome:
    balance = models.balance_of(point)
    found = stationary.states(balance)
    motions = _Motions([], [], [], [])
    if balance.may_oscillate([state.growth_rates for state in found.states]):
        motions = _motions(found)
    if motions.rests:
        found = stationary.states(balance, motions.rests)
    if not (found.states or motions.limits):
        raise Unresolved(_NO_STATE)

    values = np.array([state.value for state in found.states])
    errors = np.array([state.error for state in found.states])
    if point.dynamics.symmetric and np.allclose(values, -values[::-1], atol=1e-3):
        values = (values - values[::-1]) / 2
    index = np.arange(len(values))
    estimates = {
        "branches": Estimate(values, approximation=errors, at=index),
        "stable": Estimate(np.array([state.is_stable for state in found.states], float), at=index),
    }
    limits = sorted(motions.limits, key=lambda limit: limit.values[0])
    for k, name in enumerate(CYCLE):
        estimates[name] = Estimate(
            np.array([limit.values[k] for limit in limits]),
            approximation=np.array([limit.errors[k] for limit in limits]),
            at=np.arange(len(limits)),
        )
    faults = [*motions.faults, *(limit.shortfall for limit in limits if limit.shortfall)]
    if not found.is_precise:
        faults.append("the quadrature does not settle on the branches")
    if not found.is_complete:
        faults.append("a count of the stationary states shows that one is missing")
    reasons = [Reason("imprecise", "words", {"words": "; ".join(dict.fromkeys(faults))})]
    estimates = {name: estimate for name, estimate in estimates.items() if estimate.value.size}
    return Outcome(estimates, reasons=(*reasons * bool(faults), *motions.remarks), method="solved")


def _motions(found: Found) -> _Motions:
    try:
        system = found.balance.motion([state.z for state in found.states], Budget())
        return with_enough_room(system, partial(_followed, found))
    except Unresolved as cause:
        return _Motions([], [], [f"an oscillation may be missing, because {cause}"], [])


def _followed(found: Found, system: System) -> _Motions:
    """Return the motions on the coarsest grid that agrees with the known stabilities."""
    for level in range(_LEVELS):
        if motions := _on_one_grid(found, system.at_level(level)):
            return motions
    raise Unresolved("a state is too weakly unstable to follow, as next to a transition")


def _on_one_grid(found: Found, system: System) -> _Motions | None:
    """Follow each unstable state to both sides, and the system's own starts.

    It returns None if the motion comes to rest on a state that is unstable.
    """
    balance = found.balance
    sinks = []
    sources = []
    starts = []
    for state in found.states:
        u = balance.state(state.z, system)
        if state.is_stable:
            sinks.append(system.features(u))
            continue
        sources.append(system.features(u))
        # A spiral leads to the same orbit from either side.
        sides = (1, -1) if state.growth_rates[state.growth_rates.real.argmax()].imag == 0 else (1,)
        starts += [u + side * _NUDGE * system.disturbance(u) for side in sides]
    loops: list[cycles.Loop] = []
    motions = _Motions([], [], [], [])
    # A start that lies on a symmetry could never leave it.
    others = [u + _NUDGE * system.disturbance(u) for u in system.starts()]
    for index, u in enumerate([*others, *starts]):
        try:
            end = cycles.followed(system, u, sinks, loops)
        except Lost:  # That way leads to no oscillation.
            continue
        except NotConverged:
            if index < len(others):  # A closure need not hold at an arbitrary start.
                continue
            raise
        if end is None:
            motions.faults.append(_NO_END)
            break
        if isinstance(end, cycles.Rest):
            features = system.features(end.u)
            to_sink, to_source = (
                min((abs(features - other).max() for other in own), default=np.inf)
                for own in (sinks, sources)
            )
            if to_source < cycles.CAUGHT < to_sink:
                return None
            if to_sink > cycles.CAUGHT:
                motions.rests.append(balance.guess(end.u, system))
        elif not any(loop.passes(end.features[0]) for loop in loops):
            loops.append(end)
    if not (sinks or loops or motions.rests or motions.faults):
        motions.faults.append(_ALL_LOST)
    for loop in loops:
        try:
            limit = cycles.refined(loop)
        except Outgrown:
            raise
        except Unresolved as cause:
            motions.faults.append(f"an oscillation is left out, because {cause}")
            continue
        motions.limits.append(limit)
        if (rises := loop.rises()) > 1:
            motions.remarks.append(remark("several_swings", rises=rises))
    return motions
