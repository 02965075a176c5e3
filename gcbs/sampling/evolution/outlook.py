"""What a pilot of an evolution foresees. All batches share it, and it enters no value."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.physics.evolution import scales
from gcbs.sampling.batch import Batch
from gcbs.sampling.evolution.runs import Runs, Seen

BINS = 48  # of each density
_GROUPS = 4  # of each run. Their 128 values of S reach to about 2.5 standard deviations.
_MARGIN = 0.3  # of that range on each side, which takes the bins to 4 standard deviations
# The factor of the noise's variance in the heated run. A hop so rare that it adds 3 % to the
# variance within a well has a chance of about 1e-4, and under this heat one of some per cent.
_HEAT = 3


class Outlook(NamedTuple):
    centres: np.ndarray  # [time]: near the mean, so that a small variance keeps its digits
    edges: np.ndarray  # [density, (lowest, highest)]. They are equal if all values are.
    excursion: float  # the farthest that a value strays from the others under a stronger noise
    first_loss: float  # the time by which a realization has blown up; NaN if none has


def of(runs: Runs, batch: Batch) -> Outlook:
    """Return the outlook, which is stored with the batch's chunks."""
    asked = runs.schedule.asked
    found = batch.work.one(f"outlook-{runs.schedule.dt:.9g}", lambda: _packed(runs, batch))
    centres, edges, (excursion, first_loss) = np.split(found, [asked.times + 1, -2])
    return Outlook(centres.copy(), edges.reshape(-1, 2), float(excursion), float(first_loss))


@np.errstate(all="ignore")
def _packed(runs: Runs, batch: Batch) -> np.ndarray:
    asked = runs.schedule.asked
    entropy = batch.point.entropy(batch.settings.seed, "outlook")
    cold = _run(runs, entropy)
    is_whole = cold.is_finite.all(axis=(0, 2))
    first_loss = math.nan if is_whole.all() else asked.t[is_whole.argmin()]
    if not cold.alive.any():
        nothing = np.zeros(asked.times + 1 + 2 * len(asked.densities) + 1)
        return np.append(nothing, first_loss)
    means = _of_survivors(cold, cold.moments[:, :, 0])
    centres = np.median(means, axis=0)
    # Values that differ by rounding alone have no density.
    least = math.sqrt(scales(centres, np.zeros(1))[1])
    edges = []
    for states in cold.states:
        values = _of_survivors(cold, runs.watched.of(states))
        low, high = float(values.min()), float(values.max())
        margin = _MARGIN * (high - low) / runs.watched.rows**0.25  # More values miss less.
        edges += [low - margin, high + margin] if high - low > least else [low, low]
    return np.concatenate([centres, edges, [_excursion(runs, entropy), first_loss]])


def _excursion(runs: Runs, entropy: int) -> float:
    """Return the largest distance of a heated value from the median at its time."""
    if not runs.system.point.D:
        return 0.0
    hot = _run(replace(runs, heat=_HEAT, finer=2), entropy + 1)  # Heat calls for a shorter step.
    if not hot.alive.any():
        return 0.0
    if runs.schedule.asked.of == "S":
        values = _of_survivors(hot, hot.moments[:, :, 0])
    else:
        each = [_of_survivors(hot, runs.watched.of(states)).ravel() for states in hot.states]
        values = np.transpose(each)
    return float(abs(values - np.median(values, axis=0)).max())


def _run(runs: Runs, entropy: int) -> Seen:
    asked = runs.schedule.asked
    groups = math.ceil(_GROUPS / runs.watched.rows)
    parts = list(runs.follow(groups, entropy, asked.densities, np.zeros(asked.times + 1)))
    states = [np.concatenate(own) for own in zip(*(part.states for part in parts), strict=True)]
    return Seen(np.concatenate([part.moments for part in parts]), states)


def _of_survivors(seen: Seen, values: np.ndarray) -> np.ndarray:
    """Return the values [group, row, lane] of those that never blew up, as [realization, row]."""
    return values.swapaxes(1, 2)[seen.alive]
