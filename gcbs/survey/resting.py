"""The states in which identical units rest without noise, and the slopes of the equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gcbs.physics.calculus import plus, times
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree
from gcbs.survey import dimensions

# The search begins at these distances from each origin, in widths of the frame. They lie a factor
# of 1.15 apart where wells are to be expected, and of 2 beyond.
_DISTANCES = np.concatenate(
    [np.geomspace(1e-6, 5e-3, 13), np.geomspace(0.01, 100, 64), np.geomspace(200, 1e6, 13)]
)
_MOST_ORIGINS = 5
_FARTHEST = 1e12  # Newton's method gives up on a start that it has thrown this far.
_ITERATIONS = 60  # On a cubic wall each gains a third of the way, so these come back from 1e6.
_DIFFERENCE = 1e-5  # the relative step of a numerical derivative
_SETTLED = (
    1e-6  # that of Newton's last move, up to 100 widths. A periodic force is no slower beyond.
)
_SMALL = 0.01  # A variable that is smaller than this counts with this size in such shares.
_SAME = 1e-3  # States that differ by less than this share are one.


class Resting(NamedTuple):
    states: np.ndarray  # [variable, state]; those of one F are in order of the first variable
    F: np.ndarray  # the value at which the drive is held
    stable: np.ndarray

    def where(self, chosen: np.ndarray) -> "Resting":
        return Resting(self.states[:, chosen], self.F[chosen], self.stable[chosen])

    @property
    def wells(self) -> np.ndarray:
        """The stable states of the F that has the most of them. Of equals, the weakest counts."""
        forces = self.F[self.stable].tolist()
        F = max(sorted(forces, key=abs), key=forces.count, default=np.nan)
        return self.states[:, self.stable & (self.F == F)]


def jacobians(
    dynamics: Dynamics,
    trees: Sequence[Tree],
    units: np.ndarray,
    F: np.ndarray,
    width: float = 0.0,
    difference: float = _DIFFERENCE,
    both: bool = True,
) -> np.ndarray:
    """Return two Jacobians at each of the units, as [2, unit × sample, tree, variable].

    `units` is [unit, variable, sample]. The first Jacobian is that of one unit while the means are
    held, and the second that of all units moving together. With a `width`, slopes are taken over
    that share of the states' spread, and so see a jump too. Unless `both`, there is only the first.
    """
    count = units.shape[1]
    h = difference * (abs(units).mean(0) + _SMALL)
    if width:
        h = np.maximum(h, width * units.std(axis=(0, 2))[:, None])
    moves = np.eye(count)[:, :, None] * h[:, None]  # [moved, move, sample]
    *_, held = dynamics.spread_out(units)
    state, q, means = dynamics.spread_out(units[:, :, None] + np.hstack([moves, -moves]))
    ways = (held, means) if both else (held,)
    ends = np.array([dynamics.evaluate(trees, state, F, q, own) for own in ways])
    with np.errstate(all="ignore"):  # [2, tree, unit, move, sample]
        slopes = (ends[..., :count, :] - ends[..., count:, :]) / (2 * h)
    return slopes.transpose(0, 2, 4, 1, 3).reshape(
        len(ways), len(units) * units.shape[2], len(trees), count
    )


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Return those of each matrix. An entry that is not finite counts as 0."""
    matrices = np.where(np.isfinite(matrices), matrices, 0)
    if matrices.shape[-1] == 2:  # LAPACK would take twenty times longer.
        (a, b), (c, d) = np.moveaxis(matrices.clip(-1e150, 1e150), (-2, -1), (0, 1))
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1)
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


def effective_drifts(dynamics: Dynamics) -> Sequence[Tree]:
    """Return the drifts whose stable states are the peaks of the density.

    Noise that depends on the state moves those, and can make new ones. One unit feels
    Stratonovich's drift less Itô's term, and the mean of many coupled units feels it plus the term.
    """
    if not dynamics.equations.multiplicative:
        return dynamics.drifts
    together = dynamics.N if dynamics.coupled and dynamics.equations.own_noises else 1
    extra = (times(1 - 2 / together, term) for term in dynamics.equations.ito_drifts)
    return list(map(plus, dynamics.drifts, extra))


@np.errstate(all="ignore")
def search(dynamics: Dynamics, drifts: Sequence[Tree]) -> Resting:
    """Return the distinct zeros of these drifts, with the drive held at 0 and at its extremes."""
    held = sorted({0.0, *dynamics.drive.extremes})
    seeds = _seeds(dynamics)
    found = _newton(dynamics, drifts, np.tile(seeds, len(held)), np.repeat(held, seeds.shape[1]))
    found = found.where(~_are_at_jumps(dynamics, drifts, found))
    states, F, stable = found
    angles = dynamics.is_angle
    distinct = []
    left = np.lexsort([states[0], F])
    while len(left):
        first = left[0]
        distinct.append(first)
        gaps = states[:, left] - states[:, [first]]
        gaps[angles] = np.sin(gaps[angles] / 2)
        is_apart = (abs(gaps) > _SAME * (abs(states[:, [first]]) + _SMALL)).any(axis=0)
        left = left[is_apart | (F[left] != F[first]) | (stable[left] != stable[first])]
    return found.where(np.array(distinct, int))


def _are_at_jumps(dynamics: Dynamics, drifts: Sequence[Tree], found: Resting) -> np.ndarray:
    """Return where a force jumps through 0, as dry friction does. A slope there is no rate."""
    units = found.states[None]
    close, wide = (
        abs(jacobians(dynamics, drifts, units, found.F, difference=h)[1]).max(axis=(1, 2))
        for h in (_DIFFERENCE, 100 * _DIFFERENCE)
    )
    return np.asarray(close > 10 * wide)


def _seeds(dynamics: Dynamics) -> np.ndarray:
    """Return the states from which to search: along the first variable, and scattered in all.

    They lie about 0, about the start, and about the numbers that the equations measure from.
    """
    count = len(dynamics.equations.variables)
    offsets = np.outer(np.eye(count)[0], np.append(-_DISTANCES, _DISTANCES))
    if count > 1:
        scattered = np.random.default_rng(0).normal(size=(count, 48))
        offsets = np.hstack([offsets, scattered * np.geomspace(0.1, 100, 48)])
    origins = [np.zeros(count), dynamics.first_state]
    for axis, listed in zip(np.eye(count), dimensions.anchors(dynamics).values(), strict=True):
        origins += [anchor * axis for anchor in listed]
    # Within a few widths of another origin, the distances from that one are close enough.
    apart: list[np.ndarray] = []
    for origin in origins:
        if all(abs(origin - other).max() > 3 for other in apart):
            apart.append(origin)
    return np.hstack([origin[:, None] + offsets for origin in apart[:_MOST_ORIGINS]])


def _newton(
    dynamics: Dynamics, drifts: Sequence[Tree], state: np.ndarray, F: np.ndarray
) -> Resting:
    """Return the states that Newton's method reaches from these."""
    found = []
    for _ in range(_ITERATIONS):
        alone, J = np.nan_to_num(jacobians(dynamics, drifts, state[None], F), posinf=0, neginf=0)
        drift = dynamics.evaluate(drifts, state, F).T[..., None]
        usable = (abs(np.linalg.det(J)) > 1e-200) & np.isfinite(drift).all(axis=(1, 2))
        move = np.linalg.solve(J[usable], drift[usable])[..., 0].T
        state = state[:, usable] - move
        state[dynamics.is_angle] = (state[dynamics.is_angle] + np.pi) % (2 * np.pi) - np.pi
        F = F[usable]
        size = abs(state).max(axis=0, initial=0)
        done = abs(move).max(axis=0, initial=0) < _SETTLED * np.minimum(size + _SMALL, 100)
        # Where the units can turn together for free, rounding must not pass for stability.
        rounding = 1e-8 * abs(alone[usable][done]).max(axis=(1, 2)) * bool(dynamics.angles)
        stable = eigenvalues(J[usable][done]).real.max(axis=1) < -rounding
        found.append((state[:, done], F[done], stable))
        going = ~done & (size < _FARTHEST)
        if not going.any():
            break
        state = state[:, going]
        F = F[going]
    return Resting(*map(np.hstack, zip(*found, strict=True)))
