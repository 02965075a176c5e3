"""How the density falls off: whether it is stationary at all, and which of its moments exist.

Along one variable the density is p = exp ∫ v/d dx, where d is the strength of the noise and v is
Itô's drift less d'. Far out, or close to an end, p goes as a power of the distance.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.physics.outcome import Reason, doubt, remark
from gcbs.survey import ends, resting
from gcbs.survey.landmarks import Survey

# From home, in widths of the frame. The irrational factor keeps them off any 0/0 at a round number.
_DISTANCES = np.geomspace(0.01, 1e6, 321) * np.sqrt(2)
_LAST = 16  # of those at which the equations have a value. They show the power.
# A well in a plain holds its units if they climb to its rim less often than exp(-this).
RIM = 12.0
# So does a well beyond which they would run off, if its barrier is this many times the noise.
_BARRIER = 50.0
# The error of a variance needs the fourth moment. Just above that, a rare excursion still decides
# both: with moments up to the order 4.2, a variance was four of its errors too low.
_MOMENTS = 4.5
_SLACK = 0.02  # in a power that is read from a finite stretch


class _Tail(NamedTuple):
    """The density on the way out along one variable, or on the way to an end."""

    variable: int
    where: float  # a value of the variable there
    is_far: bool
    is_held: bool  # whether the drift points back
    decay: float  # The weight beyond a place falls as this power of how far out that is.
    growth: float  # The observable grows as this power.
    depth: float  # the most by which ln p falls on the way

    @property
    def is_behind_barrier(self) -> bool:
        """Whether units would run off here, but never get here."""
        is_plain = abs(self.decay + 1) < _SLACK
        return self.is_far and self.decay < _SLACK and self.depth > (RIM if is_plain else _BARRIER)

    @property
    def is_heavy(self) -> bool:
        return self.growth > _SLACK and self.decay < _MOMENTS * self.growth


def runaway(reason: str) -> GcbsError:
    return GcbsError(
        f"the equations run off to infinity: {reason}. Add a force that pulls the units back, "
        "such as -x**3, or check the signs. For a phase, name it in angles."
    )


def check_confined(survey: Survey) -> None:
    """Refuse one variable that has no stationary density. With more, a pilot run finds out."""
    if reason := why_unconfined(survey):
        raise runaway(reason)


def why_unconfined(survey: Survey) -> str:
    """Return why one variable runs off, alone or with all the others; "" if it does not."""
    for tail in _tails(survey) if len(survey.home) == 1 else ():
        if tail.is_far and tail.decay < _SLACK and not tail.is_behind_barrier:
            where = survey.dynamics.in_words(tail.variable, float(f"{tail.where:.1g}"))
            if tail.is_held:
                return f"the force at {where} is too weak to hold the units against the noise"
            return f"nothing pulls the units back from {where}"
    return ""


def verdict(survey: Survey) -> Reason | None:
    """Return what the tails mean for a stationary result, if anything."""
    dynamics, found = survey.dynamics, None
    is_alone = len(survey.home) == 1 and (dynamics.N == 1 or not dynamics.coupled)
    for tail in _tails(survey):
        if tail.is_behind_barrier:
            found = remark("metastable")
        elif not tail.is_far and tail.decay < _SLACK and is_alone:
            return doubt("dies_out", where=dynamics.in_words(tail.variable, tail.where))
        elif tail.is_heavy and (tail.is_far or is_alone):
            return doubt("heavy_tails")
    return doubt("heavy_tails") if _fourth_moments_grow(survey) else found


def _tails(survey: Survey) -> Iterator[_Tail]:
    """Yield those on both sides of each variable, for one unit and for all that move together."""
    dynamics = survey.dynamics
    bounds = {(end.variable, -end.inward): end for end in survey.ends}
    ways = (False, True) if dynamics.N > 1 and dynamics.coupled else (False,)
    for index in np.flatnonzero(~dynamics.is_angle).tolist():
        for side in (-1, 1):
            end = bounds.get((index, side))
            if end is None:
                tails = [_tail(survey, index, side, None, together) for together in ways]
                yield from filter(None, tails)
            elif not end.is_reached and (tail := _tail(survey, index, side, end, False)):
                yield tail


@np.errstate(all="ignore")
def _tail(
    survey: Survey, index: int, side: int, end: ends.End | None, together: bool
) -> _Tail | None:
    """Return the tail on one side; None if there is no telling."""
    dynamics, home = survey.dynamics, survey.home
    origin = end.place if end else home[index]
    offsets = side * _DISTANCES
    if end:  # The last are a ten millionth of the way from it.
        offsets = (home[index] - origin) * np.geomspace(1, 1e-7, len(_DISTANCES))
    state = np.repeat(home[:, None], len(offsets), axis=1)
    state[index] = origin + offsets
    means = None if together else ends.one_unit_at(dynamics, home, state)
    drift, velocity, strength = _along(survey, index, state, means)
    seen = abs(dynamics.evaluate([dynamics.equations.observable], state, 0.0, 0.0, means)[0])
    known = np.isfinite(drift) & np.isfinite(strength) & ~np.isinf(seen)
    # An overflow far from where the units go says nothing about them.
    stop = len(known) if known.all() else int(known.argmin())
    if stop < _LAST:
        return None
    last = slice(stop - _LAST, stop)
    outward = -1 if end else 1  # in the logarithm of the offset
    slopes = np.nan_to_num(offsets * velocity / strength, nan=0.0).clip(-1e9, 1e9)  # of ln p
    seen = np.maximum.accumulate(np.nan_to_num(seen))  # so that a sine does not seem to grow
    step = abs(np.log(offsets[1] / offsets[0]))
    return _Tail(
        index,
        origin if end else state[index, stop - 1],
        is_far=not end,
        is_held=bool((side * drift[last] < 0).all()),
        decay=float(-outward * (slopes[last].mean() + 1)),
        growth=float(np.log(seen[stop - 1] / seen[last.start]) / (step * (_LAST - 1))),
        depth=float((-outward * slopes[:stop]).cumsum().max() * step),
    )


def _along(
    survey: Survey, index: int, state: np.ndarray, means: dict[str, np.ndarray] | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the drift, v and d of one variable, while any others follow it closely.

    Those are taken for linear, and are eliminated. Where they would not be stable, or not be the
    faster ones, the result is NaN. Without `means`, all units move together.
    """
    dynamics, given = survey.dynamics, survey.dynamics.equations
    movers = replace(dynamics, N=dynamics.N if means is None else 1)
    drift = dynamics.drift(state, means=means)
    velocity = dynamics.evaluate(resting.effective_drifts(movers), state, means=means)
    noise = dynamics.noise(state, means=means)
    noise[: given.own_noises] /= np.sqrt(movers.N)
    parts = np.concatenate([[drift, velocity], noise])  # [part, variable, place]
    own = parts[:, index]
    if others := [k for k in range(len(state)) if k != index]:
        J = resting.jacobians(dynamics, dynamics.drifts, state[None], np.zeros(1))
        J = np.nan_to_num(J[int(means is None or dynamics.N == 1)], posinf=0, neginf=0)
        among = J[:, others][:, :, others]
        relaxing = -resting.eigenvalues(among[-_LAST:]).real.max(axis=1)

        def eliminated(at: slice) -> np.ndarray:
            weights = (J[at, [index]][:, :, others] @ np.linalg.pinv(among[at]))[:, 0].T
            return own[:, at] - (weights * parts[:, others, at]).sum(axis=1)

        # The inverses are costly, and the farthest places mostly show that they are of no use.
        farthest = slice(-_LAST, None)
        is_slow = abs(eliminated(farthest)[0] / state[index, farthest]) < 1e-3 * relaxing
        own = eliminated(slice(None)) if is_slow.all() else own * np.nan
    return own[0], own[1], dynamics.D * (own[2:] ** 2).sum(axis=0)


def _fourth_moments_grow(survey: Survey) -> bool:
    """Whether a noise that grows with several variables makes their fourth moments infinite.

    Far out, the equations are taken for linear: du = a u dt + Σ_k b_k u √(2D) ∘ dB_k. The fourth
    moments then grow or decay at the rates of a⊕ + D Σ_k (b_k⊕)², where ⊕ acts on each of four
    factors in turn. They are tried for one unit that leaves the others, and for all together.
    """
    dynamics, given = survey.dynamics, survey.dynamics.equations
    lines = ~dynamics.is_angle
    if len(lines) == 1 or not (given.multiplicative and lines.any()):
        return False
    identity = np.eye(lines.sum())
    far = 1e3 * (1 + abs(survey.home).max())

    def on_four(matrix: np.ndarray) -> np.ndarray:
        on_two = np.kron(matrix, identity) + np.kron(identity, matrix)
        return np.kron(on_two, np.eye(len(on_two))) + np.kron(np.eye(len(on_two)), on_two)

    for distance in (far, -far):
        state = distance * np.eye(len(lines))[:, lines]
        if any(end.distance(state).min() < -far / 2 for end in survey.ends):
            continue
        for share in {1, 1 / dynamics.N}:
            means = {m: share * dynamics.evaluate([m], state)[0] for m in dynamics.terms}
            a = np.nan_to_num(dynamics.drift(state, means=means)[lines] / distance)
            b = np.nan_to_num(dynamics.noise(state, means=means)[:, lines] / distance)
            growth = on_four(a.clip(-1e9, 1e9))
            for k, g in enumerate(b.clip(-1e9, 1e9)):
                # Own noises average out among units that move together, and leave Itô's term.
                n = dynamics.N if share == 1 and k < given.own_noises else 1
                growth += dynamics.D * (on_four(g) @ on_four(g) / n + on_four(g @ g) * (1 - 1 / n))
            noise_grows = abs(b).max() > 10 / far
            if noise_grows and np.linalg.eigvals(growth).real.max() > 0:
                return True
    return False
