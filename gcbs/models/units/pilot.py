"""The time scales of stated equations, from the states that a short pilot run visits."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels import LANES, noise, tracing
from gcbs.kernels.loop import Fourier, integrate
from gcbs.kernels.mesh import mesh
from gcbs.models.ensemble import memory
from gcbs.models.system import BLOWN_UP, Stepper
from gcbs.models.units import economies
from gcbs.models.units.rates import Rates, hopping_step, rates
from gcbs.models.units.state import state_of, units_of
from gcbs.models.units.stepper import stepper
from gcbs.models.units.walls import Wall, wall
from gcbs.physics.calculus import derivative
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.outcome import Reason
from gcbs.physics.point import Point
from gcbs.survey import ends, framing, landmarks, tails
from gcbs.survey.landmarks import Survey
from gcbs.waiting import doing

UNITS = 8  # of the pilot: a unit's rates hardly depend on how many others there are
_LOOKS = 8  # in each half period of the pilot
_STEPS = 1024, 2**16  # of the pilot: the fewest, and the most
_TRIES = 7  # each after a blow-up with a quarter of the step
# Of the fastest rate. Slower modes are left to the samplers' tests of memory.
_SLOWEST = 1e-5
_STILL = 1e-3  # The frame's rates are of order 1. This stands in for one that is 0 in a flat well.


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
    walls: tuple[Wall, ...] = ()
    order: int = 2
    loss: Reason | None = None
    doubt: Reason | None = None


@np.errstate(all="ignore")
def guess(point: Point) -> tuple[float, float]:
    """Return a rough step and relaxation time in the user's units, without running anything."""
    framed = framing.of_point(point)
    dynamics, survey = framed.dynamics, landmarks.of_point(framed)
    states, F = _resting(survey)
    fastest, slowest, _ = rates(dynamics, survey, states[None], F)
    for _ in range(4):
        # The noise takes the units as far as it can within a relaxation, which may be faster there.
        fastest = max(fastest, 10 * _STILL)
        reach = 2 * np.sqrt(dynamics.strengths(states) / fastest)
        reached = np.hstack([states + reach, states - reach])
        there = rates(dynamics, survey, reached[None], np.tile(F, 2))
        fastest = max(fastest, math.sqrt(fastest * there.if_slaved))
    slowest = max(slowest, there.slowest, _SLOWEST * fastest, _STILL)
    return min(1 / fastest, hopping_step(survey)) * framed.frame.time, framed.frame.time / slowest


@doing("finding the time scales")
@np.errstate(all="ignore")
def run(point: Point) -> Pilot:
    """Return the time scales and the range of the states. Equations that run off are refused."""
    dynamics = point.dynamics
    if not dynamics.driven:
        dynamics = replace(dynamics, drive=replace(dynamics.drive, Omega=framing.IDLE_OMEGA))
    survey = landmarks.of_point(point)
    walls = tuple(map(wall, survey.walls))
    few = stepper(dynamics, min(dynamics.N, UNITS), walls=walls)
    tails.check_confined(survey)
    survey.check_connected()
    units, F, (fastest, slowest, if_slaved) = _explored(dynamics, survey, few)
    dt = min(1 / max(if_slaved, _STILL), hopping_step(survey))
    wells = survey.stable.wells
    low, high = units[:, 0].min(), units[:, 0].max()
    if dynamics.symmetric:
        high = max(-low, high)
        low = -high
    margin = (high - low) / 4
    single_from = economies.shortest_in_single(dynamics, units, slowest)
    return Pilot(
        dt,
        1 / slowest,
        wells,
        wells if wells.size else units[0][:, -LANES:],
        low - margin,
        high + margin,
        math.inf if economies.needs_double(dynamics, survey, units) else single_from,
        float(np.nanmean(dynamics.diffusion(units))),
        economies.longest_bounded(dynamics, survey, units, F, dt),
        *_push_and_gap(dynamics, units, wells),
        if_slaved < fastest,
        walls,
        ends.order(survey.walls),
        ends.loss(dynamics, survey.walls),
        ends.moving_pole(dynamics, survey.home, survey.ends, units) or tails.verdict(survey),
    )


def _resting(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states and the F of each, or else the survey's home."""
    states, F, _ = survey.stable
    return (states, F) if len(F) else (survey.home[:, None], np.zeros(1))


def _explored(
    dynamics: Dynamics, survey: Survey, few: Stepper
) -> tuple[np.ndarray, np.ndarray, Rates]:
    """Return the units and the F of a run at a step that suits them, and then their `rates`."""
    states, held = _resting(survey)
    fastest, slowest, _ = rates(dynamics, survey, states[None], held)
    if dynamics.start:  # Half of the run begins there, and the other half in the wells.
        states = np.repeat(states, 2, axis=1)
        states[:, ::2] = dynamics.first_state[:, None]
    # The noise reaches beyond the resting states, where they may be flat and the walls steep.
    dt = min(1 / max(fastest, survey.scales.rate, _STILL), dynamics.drive.period / 32)
    reached = [end for end in survey.walls if end.is_reached]
    for attempt in range(_TRIES):
        units, F = _visited(dynamics, few, states, dt, 10 / max(slowest, _STILL**3))
        whole = (abs(units) < BLOWN_UP).all(axis=(0, 1))
        if not whole.all() and not (reached and attempt >= 2):
            dt /= 4
            continue
        # What is still lost has reached an end. The samplers count such losses, and name the end.
        if not whole.any() and all(end.kind == ends.EDGE for end in reached):
            raise _undefined()
        stand_in = units[..., whole][..., :1] if whole.any() else survey.home[:, None]
        units = np.where(whole, units, stand_in)
        fastest, slowest, if_slaved = rates(dynamics, survey, units, F)
        if fastest < survey.scales.rate / 100 and attempt < 3:
            dt /= 4  # The kicks have stepped over every bend, as they can over a jump of the force.
            continue
        slowest = max(slowest, _SLOWEST * fastest, _STILL**3)
        if dt * fastest < 2:
            return units, F, Rates(fastest, slowest, if_slaved)
        dt = 1 / fastest
    if np.isnan(units).any() and not np.isinf(units).any() and _has_gaps(survey):
        raise _undefined()
    raise tails.runaway(f"the units blow up even with steps of {4 * dt * dynamics.frame.time:.1g}")


def _undefined() -> GcbsError:
    return GcbsError(
        "the equations are not defined wherever the noise takes the units. Look for a "
        "division by zero, or a root, logarithm or power of a negative number."
    )


def _has_gaps(survey: Survey) -> bool:
    """Whether the equations have no value in some states within ten widths of home."""
    offsets = np.random.default_rng(0).normal(size=(len(survey.home), 256))
    state = survey.home[:, None] + offsets * np.geomspace(0.1, 10, 256)
    return bool(np.isnan(survey.dynamics.drift(state) + survey.dynamics.strengths(state)).any())


def _push_and_gap(dynamics: Dynamics, units: np.ndarray, wells: np.ndarray) -> tuple[float, float]:
    state, q, means = dynamics.spread_out(units[..., -LANES:])
    slopes = [derivative(drift, "F") for drift in dynamics.drifts]
    push = math.sqrt(np.nanmean((dynamics.evaluate(slopes, state, 0.0, q, means) ** 2).sum(axis=0)))
    squares = np.nanmean(dynamics.strengths(state, q, means), axis=(1, 2)) / dynamics.D
    gap = np.ptp(wells[0]) / 2 / (math.sqrt(squares[0]) or 1) if wells.size else 0.0
    return push / math.sqrt(squares.sum()) if 0 < push < math.inf and squares.any() else 1.0, gap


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
    looks = (periods - 1) * stretches + np.arange(1, stretches + 1, -(-stretches // (2 * _LOOKS)))
    seen = []
    for start, end in zip([0, *looks[:-1]], looks, strict=True):
        kernel(own, steps, (int(start), int(end), 0), Fourier(0), out)
        seen.append(units_of(dynamics, own.state).copy())
    times = np.cumsum(steps.stretches["dt"] * steps.stretches["steps"])[(looks - 1) % stretches]
    return np.concatenate(seen, axis=2), np.repeat(drive(times - dt / 8), LANES)
