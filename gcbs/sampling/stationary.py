"""What every stationary result goes through: its frame, and the question whether it is unique."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gcbs.models.system import TRANSIENT, any_of
from gcbs.physics.outcome import Outcome, doubt, remark
from gcbs.physics.point import Point
from gcbs.sampling import census, framed
from gcbs.sampling.batch import Batch
from gcbs.sampling.work import Work

Sampler = Callable[[Batch], Outcome]
_UNWEIGHED = {"wells_unmixed", "wells_unweighed"}
# A note's value for each state comes from the smallest sample. These independent samples hold it.
_ROUGH_TARGET, _ROUGH_BUDGET = 0.2, 10_000


def run(sampler: Sampler, batch: Batch, point: Point, headline: tuple[str, ...] = ()) -> Outcome:
    """Return the sampler's outcome in the user's units, where `point` is the batch's in its frame.

    If several states last and cannot be weighed, a note gives the `headline` quantities in each.
    The values are then those of the state that the start leads to, and there are none without one.
    """
    return framed.run(partial(_if_unique, sampler, headline), batch, point)


def _if_unique(sampler: Sampler, headline: tuple[str, ...], batch: Batch) -> Outcome:
    system = batch.system
    found = census.take(system, batch)
    outcome = Outcome()
    if not found.states:
        slower = replace(system, tau=found.time / TRANSIENT) if found.time else system
        outcome = sampler(batch.of(slower))
        if not _UNWEIGHED & {reason.code for reason in outcome.reasons}:
            return outcome
        found = census.of_wells(system, batch)
        if len(found.states) < 2:
            return outcome
    described = [_described(sampler, headline, batch, state) for state in found.states]
    several = doubt("several_states", states=described)
    if found.from_start is None:
        return outcome.with_reasons(several, remark("give_start"))
    return sampler(_within(batch, found.from_start)).with_reasons(several, remark("from_start"))


def _described(
    sampler: Sampler, headline: tuple[str, ...], batch: Batch, state: census.State
) -> dict[str, float]:
    periods = round(_ROUGH_BUDGET * batch.system.independent_time / batch.point.period)
    rough = replace(batch.settings, target_error=_ROUGH_TARGET, max_periods=periods)
    # Chunks are named without their start, so those of each state are kept apart.
    own = Batch(batch.point, replace(rough, batch=0, batches=1), Work(batch.work.threads))
    found = sampler(_within(own.of(batch.system), state.lanes)).estimates if headline else {}
    values = {name: found[name].value for name in headline if name in found}
    return {"mean": state.mean, "deviation": state.deviation} | values


def _within(batch: Batch, lanes: np.ndarray) -> Batch:
    """Return the batch of a system that starts in these states, and knows of no others."""
    point = replace(batch.point, one_state=True)
    unaware = replace(batch.system, wells=list, ranked=None, unit=None, resized=None)
    return batch.of(replace(unaware, point=point, start=any_of(list(lanes.T))))
