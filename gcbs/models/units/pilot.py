"""The time scales of stated equations, from the states that a short pilot run visits."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES, noise
from gcbs.kernels.compile import Kernel
from gcbs.kernels.loop import integrate
from gcbs.kernels.mesh import mesh
from gcbs.models.ensemble import memory
from gcbs.models.system import Stepper, single_from
from gcbs.models.units import noiseless
from gcbs.models.units.stepper import cubic, state_of, stepper
from gcbs.physics.dynamics import Dynamics, quantiles

UNITS = 8  # of the pilot: a unit's rates hardly depend on how many others there are
_LOOKS = 8  # in each half period of the pilot
_STEPS = 1024, 2**16  # of the pilot: the fewest, and the most
_WIDTH = 0.05  # narrow enough to leave a smooth force's slope as it is
_TRIES = 7  # each after a blow-up with a quarter of the step
# The error of the mean force after a kick, over the spread of the force. For units with a tanh, the
# bias of Q_u was about as large.
_COARSENESS = 1e-3
_LARGEST = 1e6  # No state that stays bounded is taken to get this far.


@dataclass(frozen=True)
class Pilot:
    dt: float
    tau: float
    wells: np.ndarray  # [variable, well] at rest, in order of S
    starts: np.ndarray  # [variable, state]: the wells, or where the pilot went if there are none
    low: float  # The first variable stays between these two.
    high: float
    single_from: float
    bounded_up_to: float = math.inf  # as the system's


def rates(dynamics: Dynamics, units: np.ndarray, F: np.ndarray) -> tuple[float, float]:
    """Return the rate that limits the step, and the slowest rate of relaxation.

    `units` is [unit, variable, sample]. The step's error grows as the fourth power of a rate of the
    drift, and as the square of the rate at which the noise carries a unit across the drift's bends.
    The weights give a bias of Q_u near 0.1 % for the paper's units.
    """
    count, variables, samples = units.shape
    state = units.swapaxes(0, 1).reshape(variables, -1)
    q = np.repeat(quantiles(count), samples)
    rest = (
        np.tile(units[:, 0].mean(axis=0), count),
        np.tile(F, count),
        q,
        _WIDTH * (samples > LANES),
    )
    J = noiseless.jacobians(dynamics, state, *rest)
    values = noiseless.eigenvalues(J)
    fastest = 2 * np.mean(abs(values).max(axis=(0, 2)) ** 4) ** (1 / 4)
    slowest = np.sqrt(np.mean(abs(values.real).min(axis=2) ** 2, axis=1)).min()
    if cubic(dynamics)[0] or not fastest:
        return float(0.8 * fastest), float(slowest)  # the skewed kick takes care of the bends
    kick = dynamics.noise(q) * math.sqrt(2 * dynamics.D / fastest)
    plus, minus = (noiseless.jacobians(dynamics, state + s * kick, *rest)[0] for s in (1, -1))
    bend = np.mean(abs(noiseless.eigenvalues(plus - minus)).max(axis=1) ** 2) * fastest / 8
    return float(max(fastest, 4 * bend ** (1 / 3))), float(slowest)


def guess(dynamics: Dynamics) -> tuple[float, float]:
    """Return a rough step and relaxation time without running anything, for planning."""
    states, held = _resting(dynamics)
    F = np.tile(np.nan_to_num(held), 2)
    fastest, slowest = rates(dynamics, states[None], F[: len(held)])
    for _ in range(4):
        # The noise takes the units as far as it can within a relaxation, which may be faster there.
        reach = 2 * dynamics.noise()[:, None] * math.sqrt(dynamics.D / max(fastest, 1e-2))
        there = rates(dynamics, np.hstack([states + reach, states - reach])[None], F)
        fastest = max(fastest, math.sqrt(max(fastest, 1e-2) * there[0]))
    slowest = max(slowest, there[1], 1e-5 * fastest, 1e-3)
    return min(1 / max(fastest, 1e-9), noiseless.hopping_step(dynamics, states, held)), 1 / slowest


def run(dynamics: Dynamics) -> Pilot:
    """Return the time scales and the range of the states. Equations that run off are refused."""
    if not dynamics.driven:  # Then Ω plays no part, and any slow one serves.
        dynamics = replace(dynamics, drive=replace(dynamics.drive, Omega=0.01))
    few = stepper(dynamics, min(dynamics.N, UNITS))
    noiseless.check_confined(dynamics)
    states, held = _resting(dynamics)
    fastest, slowest = rates(dynamics, states[None], np.nan_to_num(held))
    # The noise reaches beyond the resting states, where they may be flat and the walls steep.
    dt, slowest = min(1 / max(fastest, 1e-3), dynamics.drive.period / 32), max(slowest, 1e-9)
    for _ in range(_TRIES):
        units, F = _visited(dynamics, few, states, dt, 10 / slowest)
        if not abs(units).max() < _LARGEST:
            dt /= 4
            continue
        fastest, slowest = rates(dynamics, units, F)
        slowest = max(slowest, 1e-5 * fastest, 1e-9)  # slower modes are left to the tests of memory
        if dt * fastest < 2:
            break
        dt = 1 / fastest
    else:
        if np.isnan(units).any() and not np.isinf(units).any() and _undefined(dynamics):
            raise GcbsError(
                "the equations are not defined wherever the noise takes the units. Look for a "
                "division by zero, or a root or power of a negative number."
            )
        raise noiseless.runaway(f"the units blow up even with steps of {4 * dt:.1g}")

    dt = min(1 / max(fastest, 1e-9), noiseless.hopping_step(dynamics, states, held))
    wells = _wells(states, held)
    low, high = units[:, 0].min(), units[:, 0].max()
    low, high = (-max(-low, high), max(-low, high)) if dynamics.symmetric else (low, high)
    # Each variable fluctuates as if it had a noise of its variance × the rate of relaxation.
    noises = np.minimum(units.var(axis=2).mean(axis=0) * slowest, _kicks(dynamics)) / dynamics.N
    single = max(map(single_from, noises, abs(units).mean(axis=(0, 2))))
    starts = wells if wells.size else units[0][:, -LANES:]
    margin = (high - low) / 4
    bounded = _bounded_up_to(dynamics, units, F, dt)
    return Pilot(dt, 1 / slowest, wells, starts, low - margin, high + margin, single, bounded)


def _bounded_up_to(dynamics: Dynamics, units: np.ndarray, F: np.ndarray, dt: float) -> float:
    """Return the longest step after whose kick the four-valued increments give the right force.

    They are exact for a polynomial of up to the fifth degree, but sample a narrow bend coarsely.
    The check of the step cannot see that, because its two runs share the sum of their increments.
    """
    if all(dynamics.degree(name) in range(6) for name in dynamics.equations.variables):
        return math.inf
    state, S, F = units[0][:, ::2, None], units[:, 0].mean(axis=0)[::2, None], F[::2, None]
    fine = np.linspace(-5, 5, 61)
    gaussian = np.exp(-(fine**2) / 2) / np.exp(-(fine**2) / 2).sum()
    for step in dt * 2.0 ** np.arange(2, -8, -0.5):
        kick = dynamics.noise()[:, None, None] * math.sqrt(2 * dynamics.D * step)
        true, found = (
            dynamics.drift(state + kick * values, S, F) @ chances
            for values, chances in ((fine, gaussian), (noise.VALUES, noise.CHANCES))
        )
        spread = np.nanstd(dynamics.drift(state, S, F), axis=(1, 2))
        if (np.nanstd(found - true, axis=1) <= _COARSENESS * spread).all():
            return float(step)
    return 0.0


def _resting(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states and the F of each, or else one arbitrary state with no F."""
    states, held = noiseless.resting(dynamics)
    return (states, held) if len(held) else (np.full((len(states), 1), 0.1), np.full(1, np.nan))


def _kicks(dynamics: Dynamics) -> np.ndarray:
    strengths = dynamics.D * dynamics.noise() ** 2
    return np.where(strengths > 0, strengths, np.inf)


def _undefined(dynamics: Dynamics) -> bool:
    state = np.random.default_rng(0).normal(size=(len(dynamics.equations.variables), 256))
    return bool(np.isnan(dynamics.drift(state * np.geomspace(0.1, 10, 256), state[0], 0.0)).any())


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
    own = memory(few, state_of(first), np.float64, rng)
    steps = mesh(drive, dt, 1, _LOOKS, _LOOKS, _STEPS[1])
    kernel, out = (
        Kernel(integrate, noise.draw, few.step),
        np.zeros((2 * _LOOKS * (periods + 1), 2, LANES)),
    )
    stretches = len(steps.stretches)
    ends = (periods - 1) * stretches + np.arange(1, stretches + 1, -(-stretches // (2 * _LOOKS)))
    seen = []
    for start, end in zip([0, *ends[:-1]], ends, strict=True):
        kernel(few.parameters, own, steps, (int(start), int(end), 0), False, out)
        seen.append(own.state[1:].reshape(count, -1, LANES).copy())
    times = np.cumsum(steps.stretches["dt"] * steps.stretches["steps"])[(ends - 1) % stretches]
    return np.concatenate(seen, axis=2), np.repeat(drive(times - dt / 8), LANES)
