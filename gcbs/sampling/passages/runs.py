"""Independent realizations of a model, and the times at which they cross its levels."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.loop import one_step
from gcbs.kernels.mesh import fitted, mesh
from gcbs.models.ensemble import aligned, memory
from gcbs.models.registry import MODELS
from gcbs.models.system import System
from gcbs.physics.point import Point
from gcbs.sampling.method import MAIN, Variant
from gcbs.sampling.passages.kernel import COLUMNS, Groups, Scratch, Span, Watch, advance
from gcbs.waiting import Pace

# Rows of state that one call of the kernel advances by a step: a tenth of a second, after which
# Ctrl-C is heard.
_SLICE = 2**21
_LARGEST_KICK = 7  # standard deviations: the generator gives none beyond 6.8
_MOST_LOOKS = 2**14  # of a group in one call, if any of them may be a crossing that needs room


class Levels(NamedTuple):
    """What is watched for crossings."""

    low: float
    high: float  # With equal levels, each value is watched up to its first crossing.
    diffusion: np.ndarray  # the strength of the white noise in each watched value, if it is steady
    stride: int = 0  # the variables of a unit, if each unit is watched; 0 if S is


def clocked(system: System, dt: float) -> tuple[System, float]:
    """Return the system, and a step up to dt that fits its drive.

    Without a drive Ω must have no say in the step, so the system gets a period of 64 steps.
    """
    if not system.point.dynamics.driven:
        system = system.under(A=0.0, Omega=math.pi / (32 * dt), waveform="rectangular")
    return system, fitted(system.point.dynamics.drive, dt, 1)


def _speed_limit(point: Point, levels: Levels) -> float:
    """Return the speed above which a crossing is a blow-up on its way, and no passage.

    A closure that blows up first flings S across every level. This is a generous bound on the drift
    of the paper's units. Other equations may really explode, and their closures have floors.
    """
    if MODELS[point.model].per_unit or not point.has_known_scales:
        return math.inf
    farthest = max(abs(levels.low), abs(levels.high))
    force = (1 + farthest) ** 3 * (1 + math.sqrt(point.D) + max(-point.theta, 0))
    return 2 * (force + point.dynamics.drive.strongest)


class Crossings(NamedTuple):
    """Those of one run are in the order of time."""

    run: np.ndarray
    time: np.ndarray  # NaN for a blow-up, which ends the watch


class Runs:
    """`count` realizations from phase 0 of the drive, in steps of dt times that of the variant."""

    def __init__(
        self,
        system: System,
        levels: Levels,
        dt: float,
        entropy: int,
        count: int,
        variant: Variant = MAIN,
    ) -> None:
        self.system, self.levels, self.count, self.time = system, levels, count, 0.0
        self._rng = rng = np.random.default_rng(entropy)
        dtype = np.float32 if dt * variant.step > system.single_from else np.float64
        state = np.array([system.start(rng) for _ in range(count // LANES)], dtype)
        seen = state[:, 1 :: levels.stride] if levels.stride else state[:, :1]
        generators = rng.integers(2**32, size=(2, len(state), 4, LANES), dtype=np.uint32)
        heading = np.where(seen < np.float64(levels.low + levels.high) / 2, 1, -1).astype(dtype)
        numbers = np.arange(count).reshape(-1, 1, LANES)
        usual = np.broadcast_to(levels.diffusion[:, None], seen.shape).astype(dtype)
        self.groups = Groups(*map(_aligned, (state, *generators, seen, usual, heading, numbers)))

        low, high, stepper = float(levels.low), float(levels.high), system.stepper
        once, diffusion = low == high, _aligned(usual[0])
        self._watch = Watch(low, high, once, levels.stride, diffusion)
        own = memory(stepper, state[0], dtype, rng, variant.paired)
        room = np.empty((seen.size if once else LANES * _MOST_LOOKS, len(COLUMNS)))
        self._scratch = Scratch(aligned((5, LANES), dtype), room, np.zeros(1, int))
        step = one_step(stepper.step, stepper.parameters, own)
        changing = stepper.diffusion_into(diffusion, levels.stride > 0, own.work)
        self._kernel = partial(advance, step, changing, own)
        self._mesh = mesh(system.point.dynamics.drive, dt, variant.step, 1, 1, 2**40)
        self._firsts = np.append(0, self._mesh.stretches["steps"].cumsum())
        self._taken, self._last_dt = 0, 0.0
        self._fastest = _speed_limit(system.point, levels)

    @property
    def waiting(self) -> np.ndarray:
        """Which runs still wait for a crossing, as [group, lane]."""
        return np.asarray(self.groups.heading.any(axis=1))

    def until(self, time: float) -> Crossings:
        """Go on to the first look after that time, and return the crossings on the way."""
        found = [np.empty((0, len(COLUMNS)))]
        first, end, pace = self._taken, self._steps_before(time) + 2, Pace("up to")
        while self._taken < end and self._pack():
            groups, size = self.groups.state.shape[:2]
            steps = min(end - self._taken, max(_SLICE // (groups * (size + 4)), 1))
            steps = steps if self._watch.once else min(steps, max(_MOST_LOOKS // groups, 1))
            _, stretch, step = self._place(self._taken)
            span = Span(stretch, step, steps, self.time, self._last_dt)
            out = self._scratch
            out.listed[0] = 0
            self._kernel(self._mesh, span, self.groups, self._watch, out)
            if out.listed[0]:
                found.append(out.crossings[: out.listed[0]].copy())
            self._taken += steps
            pace.reached((self._taken - first) / (end - first))
            self.time, self._last_dt = self._middle_of(self._taken - 1)
        run, variance, before, interval, a, c = np.concatenate(found).T
        times = before + interval * touching(a, c, np.nan_to_num(variance), self._rng)
        flung = a - c > self._fastest * interval + _LARGEST_KICK * np.sqrt(2 * variance)
        if flung.any():
            times[flung] = math.nan
            self.groups.heading[...] *= ~np.isin(self.groups.run, run[flung])
        return Crossings(run.astype(int), times)

    def _place(self, step: int) -> tuple[int, int, int]:
        """Return the period and stretch of a step, and its number there."""
        period, rest = divmod(step, int(self._firsts[-1]))
        stretch = int(self._firsts.searchsorted(rest, "right")) - 1
        return period, stretch, rest - int(self._firsts[stretch])

    def _middle_of(self, step: int) -> tuple[float, float]:
        """Return the time of a step's look, and the step's length."""
        period, index, n = self._place(step)
        stretch = self._mesh.stretches[index]
        start = (period + stretch["block"] / 2) * self.system.point.period + stretch["offset"]
        return float(start + (n + 0.5) * stretch["dt"]), float(stretch["dt"])

    def _steps_before(self, time: float) -> int:
        periods, rest = divmod(time, self.system.point.period)
        stretches = self._mesh.stretches
        ends = np.append(0, np.cumsum(stretches["steps"] * stretches["dt"]))
        return int(periods) * int(self._firsts[-1]) + int(np.interp(rest, ends, self._firsts))

    def _pack(self) -> bool:
        """Gather the waiting runs in the fewest groups. Returns whether there are any."""
        waiting = self.waiting.ravel()
        needed = -(-int(waiting.sum()) // LANES)
        if 0 < needed < len(self.groups.state):
            kept = np.argsort(~waiting, kind="stable")[: needed * LANES].reshape(-1, LANES)
            group, lane = divmod(kept, LANES)
            self.groups = Groups(*(_aligned(a[group, :, lane].swapaxes(1, 2)) for a in self.groups))
        return needed > 0


def _aligned(values: np.ndarray) -> np.ndarray:
    copy = aligned(values.shape, values.dtype)
    copy[:] = values
    return copy


def touching(
    a: np.ndarray, c: np.ndarray, variance: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return the share of its time after which a Brownian bridge from a to c first touches 0.

    The bridge is known to touch 0, and `variance` is the diffusion times its length.
    The odds share / (1 - share) are inverse Gaussian, and are
    drawn by the method of Michael, Schucany and Haas. Without noise this is linear interpolation.
    """
    a, c = np.maximum(a, 1e-30), np.clip(abs(c), 1e-30, 1e30)
    spread = rng.standard_normal(len(a)) ** 2 * variance / (a * c)
    factor = 1 + spread + np.sqrt(spread * (spread + 2))
    early = rng.random(len(a)) * (factor + 1) < factor
    return a / (a + c * np.where(early, factor, 1 / factor))
