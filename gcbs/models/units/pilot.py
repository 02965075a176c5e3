"""The time scales of stated equations, from the states that a short pilot run visits."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES, noise, tracing
from gcbs.kernels.loop import Fourier, integrate
from gcbs.kernels.mesh import mesh
from gcbs.models.ensemble import memory
from gcbs.models.system import Stepper, single_from
from gcbs.models.units import noiseless
from gcbs.models.units.state import state_of, units_of
from gcbs.models.units.stepper import cubic, stepper
from gcbs.physics.dynamics import Dynamics
from gcbs.waiting import doing

UNITS = 8  # of the pilot: a unit's rates hardly depend on how many others there are
_LOOKS = 8  # in each half period of the pilot
_STEPS = 1024, 2**16  # of the pilot: the fewest, and the most
_WIDTH = 0.05  # narrow enough to leave a smooth force's slope as it is
_TRIES = 7  # each after a blow-up with a quarter of the step
# The error of the mean force after a kick, over the spread of the force. For units with a tanh, the
# bias of Q_u was about as large.
_COARSENESS = 1e-3
_APART = 3  # A slaved variable is at least this many times faster than the others.
_LARGEST = 1e6  # No state that stays bounded is taken to get this far.


@dataclass(frozen=True)
class Pilot:
    dt: float
    tau: float
    wells: np.ndarray  # [variable, well] at rest
    starts: np.ndarray  # [variable, state]: the wells, or where the pilot went
    low: float  # The first variable stays between these two.
    high: float
    # The others are as the system's.
    single_from: float
    diffusion: float
    bounded_up_to: float = math.inf
    push: float = 1
    gap: float = 1
    slaved: bool = False


class Rates(NamedTuple):
    fastest: float  # which limits the step
    slowest: float  # of relaxation
    if_slaved: float  # It is below the fastest where the rule for a slaved variable gains.


def rates(dynamics: Dynamics, units: np.ndarray, F: np.ndarray) -> Rates:
    """Return the rates that these states show.

    `units` is [unit, variable, sample]. The step's error grows as the fourth power of a rate of the
    drift, and as the square of the rate at which the noise carries a unit across the drift's bends.
    The weights give a bias of Q_u near 0.1 % for the paper's units.
    """
    width, (state, q, means) = _WIDTH * (units.shape[2] > LANES), dynamics.spread_out(units)
    J = noiseless.jacobians(dynamics, dynamics.drifts, units, F, width)
    if dynamics.angles:
        J, turning = _with_angles(dynamics, units, F, J)
    values = noiseless.eigenvalues(J)
    is_cubic = len(state) == 1 and dynamics.polynomial_degree == 3  # which has a weight of its own
    fastest = (1.6 if is_cubic else 2) * np.mean(abs(values).max(axis=(0, 2)) ** 4) ** (1 / 4)
    fastest = max(fastest, turning) if dynamics.angles else fastest
    slowest = np.sqrt(np.mean(abs(values.real).min(axis=2) ** 2, axis=1)).min()
    if cubic(dynamics)[0] or not fastest:
        return Rates(*map(float, (fastest, slowest, fastest)))  # The skewed kick mends the bends.
    # A slaved variable only has to stay stable, also in the check at twice the step.
    is_slaved = not dynamics.angles and _is_slaved(dynamics, J, state, q, means)
    if_slaved = fastest / 2 if is_slaved else fastest
    bend = stretching = 0.0
    # The bends are means of squares, for which every third of many states is enough.
    every = slice(None, None, 3 if width else 1)
    units, F = units[..., every], F[every]
    state, q, means = dynamics.spread_out(units)
    for g, column in zip(
        dynamics.noise(state, q, means), dynamics.equations.coefficients, strict=True
    ):
        kick = g.swapaxes(0, 1) * math.sqrt(2 * dynamics.D / fastest)
        plus, minus = (
            noiseless.jacobians(dynamics, dynamics.drifts, units + s * kick, F, width)[0]
            for s in (1, -1)
        )
        bend += _mean_square(plus - minus) * fastest / 8
        if dynamics.equations.multiplicative:  # Such noise has a rate of its own.
            stretching += dynamics.D * _mean_square(noiseless.jacobians(dynamics, column, units, F))
    of_noise = max(4 * bend ** (1 / 3), 8 * stretching)
    return Rates(*map(float, (max(fastest, of_noise), slowest, max(if_slaved, of_noise))))


def _is_slaved(dynamics: Dynamics, J: np.ndarray, *units: Any) -> bool:
    """Whether one variable is far faster than all else, and no noise kicks it.

    It then follows the others closely at any step that is stable, as in an excitable unit.
    """
    squares = np.nan_to_num(J[0] * J[0].swapaxes(1, 2)).mean(axis=0)  # of rates and frequencies
    fast = squares.diagonal().argmax()
    others = np.delete(abs(squares).ravel(), fast * (len(squares) + 1))
    is_apart = others.size and squares[fast, fast] > _APART**2 * others.max()
    return bool(is_apart and not dynamics.strengths(*units)[fast].any())


def _mean_square(matrices: np.ndarray) -> float:
    """Return that of each matrix's largest eigenvalue."""
    return float(np.mean(abs(noiseless.eigenvalues(matrices)).max(axis=-1) ** 2))


def _with_angles(
    dynamics: Dynamics, units: np.ndarray, F: np.ndarray, J: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the Jacobians with the diffusion around the circle, and the rate of turning."""
    angles, (state, q, means) = noiseless.is_angle(dynamics), dynamics.spread_out(units)
    own = np.diag(np.nanmean(dynamics.strengths(state, q, means), axis=(1, 2)) * angles)
    J = J - np.array([own, own / dynamics.N])[:, None]
    trees = (*dynamics.drifts, dynamics.equations.observable)
    before, after = (
        dynamics.evaluate(trees, state, F, q, means)
        for state, q, means in map(dynamics.spread_out, (units, units + angles[:, None]))
    )
    speed = math.sqrt(np.nanmean(before[:-1][angles] ** 2))
    # If nothing changes when all units turn together, that slow motion plays no part.
    return J[:1] if np.allclose(before, after) else J, max(2 * speed, 4 * own.max())


def guess(dynamics: Dynamics) -> tuple[float, float]:
    """Return a rough step and relaxation time without running anything, for planning."""
    states, held = _resting(dynamics)
    F = np.tile(np.nan_to_num(held), 2)
    fastest, slowest, _ = rates(dynamics, states[None], F[: len(held)])
    for _ in range(4):
        # The noise takes the units as far as it can within a relaxation, which may be faster there.
        reach = 2 * np.sqrt(dynamics.strengths(states) / max(fastest, 1e-2))
        there = rates(dynamics, np.hstack([states + reach, states - reach])[None], F)
        fastest = max(fastest, math.sqrt(max(fastest, 1e-2) * there.if_slaved))
    slowest = max(slowest, there.slowest, 1e-5 * fastest, 1e-3)
    return min(1 / max(fastest, 1e-9), noiseless.hopping_step(dynamics, states, held)), 1 / slowest


@doing("finding the time scales")
def run(dynamics: Dynamics) -> Pilot:
    """Return the time scales and the range of the states. Equations that run off are refused."""
    if not dynamics.driven:  # Then Ω plays no part, and any slow one serves.
        dynamics = replace(dynamics, drive=replace(dynamics.drive, Omega=0.01))
    few = stepper(dynamics, min(dynamics.N, UNITS))
    noiseless.check_confined(dynamics)
    states, held = _resting(dynamics)
    noiseless.check_connected(dynamics, states)
    units, F, (fastest, slowest, if_slaved) = _explored(dynamics, few, states, held)
    dt = min(1 / max(if_slaved, 1e-9), noiseless.hopping_step(dynamics, states, held))
    wells = _wells(states, held)
    low, high = units[:, 0].min(), units[:, 0].max()
    low, high = (-max(-low, high), max(-low, high)) if dynamics.symmetric else (low, high)
    margin = (high - low) / 4
    return Pilot(
        dt,
        1 / slowest,
        wells,
        wells if wells.size and not dynamics.start else units[0][:, -LANES:],
        low - margin,
        high + margin,
        _single_from(dynamics, units, slowest),
        float(np.nanmean(dynamics.diffusion(units))),
        _bounded_up_to(dynamics, units, F, dt),
        *_push_and_gap(dynamics, units, wells),
        if_slaved < fastest,
    )


def _explored(
    dynamics: Dynamics, few: Stepper, states: np.ndarray, held: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Rates]:
    """Return the units and the F of a run at a step that suits them, and then their `rates`."""
    fastest, slowest, _ = rates(dynamics, states[None], np.nan_to_num(held))
    if dynamics.start:  # Half of the run begins there, and the other half in the wells.
        states = np.repeat(states, 2, axis=1)
        states[:, ::2] = dynamics.first_state[:, None]
    # The noise reaches beyond the resting states, where they may be flat and the walls steep.
    dt, slowest = min(1 / max(fastest, 1e-3), dynamics.drive.period / 32), max(slowest, 1e-9)
    for _ in range(_TRIES):
        units, F = _visited(dynamics, few, states, dt, 10 / slowest)
        if not abs(units).max() < _LARGEST:
            dt /= 4
            continue
        fastest, slowest, if_slaved = rates(dynamics, units, F)
        slowest = max(slowest, 1e-5 * fastest, 1e-9)  # slower modes are left to the tests of memory
        if dt * fastest < 2:
            return units, F, Rates(fastest, slowest, if_slaved)
        dt = 1 / fastest
    if np.isnan(units).any() and not np.isinf(units).any() and _undefined(dynamics):
        raise GcbsError(
            "the equations are not defined wherever the noise takes the units. Look for a "
            "division by zero, or a root, logarithm or power of a negative number."
        )
    raise noiseless.runaway(f"the units blow up even with steps of {4 * dt:.1g}")


def _single_from(dynamics: Dynamics, units: np.ndarray, slowest: float) -> float:
    if dynamics.may_divide_by_zero:  # Among single floats, a unit would now and then hit a 0/0.
        return math.inf
    state, q, means = dynamics.spread_out(units)
    white = dynamics.strengths(state, q, means).mean(axis=(1, 2))
    # Each variable fluctuates as if it had a noise of its variance × the rate of relaxation.
    noises = np.minimum(units.var(axis=2).mean(axis=0) * slowest, np.where(white, white, np.inf))
    steps = list(map(single_from, noises / dynamics.N, abs(units).mean(axis=(0, 2))))
    if dynamics.equations.observable != "S":  # It may be a small difference of large means.
        of_observable = dynamics.observed(units).var() * slowest * len(units) / dynamics.N
        steps.append(
            single_from(of_observable, abs(np.array([*means.values()])).mean(axis=1).max())
        )
    return max(steps)


def _bounded_up_to(dynamics: Dynamics, units: np.ndarray, F: np.ndarray, dt: float) -> float:
    """Return the longest step after whose kick the four-valued increments give the right means.

    They are exact for a polynomial of up to the fifth degree, but sample a narrow bend coarsely.
    The check of the step cannot see that, because its two runs share the sum of their increments.
    """
    terms = [term for term in dynamics.terms.values() if isinstance(term, tuple)]
    if dynamics.polynomial_degree <= 5 and not terms:
        return math.inf
    trees, (state, _, means) = (
        (*dynamics.drifts, *terms),
        dynamics.spread_out(units[..., ::2, None]),
    )
    state, F, fine = state[:, 0], F[::2, None], np.linspace(-5, 5, 61)
    gaussian = np.exp(-(fine**2) / 2) / np.exp(-(fine**2) / 2).sum()
    spread = np.nanstd(dynamics.evaluate(trees, state, F, 0.0, means), axis=(1, 2))

    def is_right(kick: np.ndarray) -> bool:
        true, found = (
            dynamics.evaluate(trees, state + kick * values, F, 0.0, means) @ chances
            for values, chances in ((fine, gaussian), (noise.VALUES, noise.CHANCES))
        )
        miss = np.nan_to_num(found - true, posinf=0, neginf=0).std(axis=1)
        return bool((miss <= _COARSENESS * spread + 1e-12).all())

    coefficients = dynamics.noise(state, 0.0, means)
    for step in dt * 2.0 ** np.arange(2, -8, -0.5):
        if all(map(is_right, coefficients * math.sqrt(2 * dynamics.D * step))):
            return float(step)
    return 0.0


def _push_and_gap(dynamics: Dynamics, units: np.ndarray, wells: np.ndarray) -> tuple[float, float]:
    state, q, means = dynamics.spread_out(units[..., -LANES:])
    pushed, free = (dynamics.drift(state, F, q, means) for F in (1e-6, 0.0))
    push = math.sqrt(np.nanmean(((pushed - free) ** 2).sum(axis=0))) / 1e-6
    squares = np.nanmean(dynamics.strengths(state, q, means), axis=(1, 2)) / dynamics.D
    gap = np.ptp(wells[0]) / 2 / (math.sqrt(squares[0]) or 1) if wells.size else 0.0
    return push / math.sqrt(squares.sum()) if 0 < push < math.inf and squares.any() else 1.0, gap


def _resting(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states and the F of each, or else one arbitrary state with no F."""
    states, held = noiseless.resting(dynamics)
    other = dynamics.first_state[:, None] if dynamics.start else np.full((len(states), 1), 0.1)
    return (states, held) if len(held) else (other, np.full(1, np.nan))


def _undefined(dynamics: Dynamics) -> bool:
    state = np.random.default_rng(0).normal(size=(len(dynamics.equations.variables), 256))
    state *= np.geomspace(0.1, 10, 256)
    return bool(np.isnan(dynamics.drift(state) + dynamics.strengths(state)).any())


def _wells(states: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the states of the held drive that has the most of them, and else of no drive."""
    forces = sorted(set(held[np.isfinite(held)]), key=abs)
    return states[:, held == max(forces, key=list(held).count, default=np.nan)]


def _visited(
    dynamics: Dynamics, few: Stepper, starts: np.ndarray, dt: float, duration: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the states [unit, variable, sample] of a run from these starts, and F at each.

    A slow drive is sped up, which leaves the range of the states as it is.
    """
    duration = float(np.clip(duration, _STEPS[0] * dt, _STEPS[1] * dt))
    drive = replace(dynamics.drive, Omega=max(dynamics.drive.Omega, 2 * math.pi / duration))
    periods = min(math.ceil(duration / drive.period - 1e-9), _STEPS[1] // 32)
    count, rng = few.parameters.N, np.random.default_rng(0)
    first = starts[:, np.arange(LANES) % starts.shape[1]] * np.ones((count, 1, 1))
    own = memory(few, state_of(dynamics, first), np.float64, rng)
    steps = mesh(drive, dt, 1, _LOOKS, _LOOKS, _STEPS[1])
    kernel = partial(tracing.run, integrate, noise.draw, few.step, few.parameters)
    out = np.zeros((2 * _LOOKS * (periods + 1), 2, LANES))
    stretches = len(steps.stretches)
    ends = (periods - 1) * stretches + np.arange(1, stretches + 1, -(-stretches // (2 * _LOOKS)))
    seen = []
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        kernel(own, steps, (int(start), int(end), 0), Fourier(0), out)
        seen.append(units_of(dynamics, own.state).copy())
    times = np.cumsum(steps.stretches["dt"] * steps.stretches["steps"])[(ends - 1) % stretches]
    return np.concatenate(seen, axis=2), np.repeat(drive(times - dt / 8), LANES)
