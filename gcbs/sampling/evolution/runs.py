"""Realizations on their way from the start to `until`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels import LANES, noise, tracing
from gcbs.kernels.lanes import Cell, if_less, like, loop, stack
from gcbs.models.ensemble import SLICE, aligned, memory
from gcbs.models.system import System
from gcbs.sampling.evolution.schedule import Schedule, moves
from gcbs.sampling.method import MAIN, Variant
from gcbs.waiting import REMEDY, Pace

# Equations may grow without bound, so only a square beyond this counts as a blow-up. Its own
# square, which the error of a variance needs, is still a float.
_BLOWN_UP = 1e150
_MOST_LOOKS = 2**12  # of all groups that run together, so that their results stay in the cache


class Watched(NamedTuple):
    """The rows of the state that are looked at: S alone, or the first variable of each unit."""

    first: int
    stride: int
    rows: int

    def of(self, states: np.ndarray) -> np.ndarray:
        """Return these rows of the states [group, row, lane]."""
        return states[:, self.first :: self.stride][:, : self.rows]


class Seen(NamedTuple):
    """What some groups of LANES realizations have done."""

    # [group, time, power, lane]: the mean of the watched rows' deviations, and of their squares
    moments: np.ndarray
    states: list[np.ndarray]  # [group, row, lane] at each stop

    @property
    def is_finite(self) -> np.ndarray:
        """Whether each realization has a value at each time, as [group, time, lane]."""
        return self.moments[:, :, 1] < _BLOWN_UP

    @property
    def alive(self) -> np.ndarray:
        """Which realizations never blew up, as [group, lane]."""
        return np.asarray(self.is_finite.all(axis=1))


@dataclass(frozen=True)
class Runs:
    system: System
    schedule: Schedule
    finer: float = 1  # how many times shorter the steps are than the schedule's
    heat: float = 1  # the factor of the noise's variance

    @property
    def watched(self) -> Watched:
        if self.schedule.asked.of == "S":
            return Watched(0, 1, 1)
        variables = len(self.system.point.dynamics.equations.variables)
        return Watched(1, variables, self.system.stepper.parameters.N)

    def follow(
        self,
        groups: int,
        entropy: int,
        stops: Sequence[int],
        centres: np.ndarray,
        variant: Variant = MAIN,
    ) -> Iterator[Seen]:
        """Yield what so many groups do, a few at a time. Deviations are from `centres` [time].

        `stops` are the indices of the times whose states are kept. The last is that of `until`.
        """
        system, schedule = self.system, self.schedule
        stepper = system.stepper
        dt = schedule.dt / self.finer
        dtype = np.float32 if dt * variant.step > system.single_from else np.float64
        source = noise.draw if dt <= system.bounded_up_to else noise.draw_gaussian
        rng = np.random.default_rng(entropy)
        own = memory(stepper, system.drawn(rng, LANES), dtype, rng, variant.paired)
        fixed = source, stepper.step, stepper.parameters, own, self.watched, self.heat**0.5
        steps = min(schedule.most, schedule.asked.until / schedule.dt) * self.finer
        together = min(SLICE // (len(own.state) * steps), _MOST_LOOKS // len(centres))
        together = max(int(together), 1)
        pace = Pace(remedy=f"lower until; or {REMEDY}")
        for done in range(0, groups, together):
            count = min(together, groups - done)
            states = aligned((count, *own.state.shape), dtype)
            states[:] = system.drawn(rng, count * LANES).reshape(-1, count, LANES).swapaxes(0, 1)
            out = np.full((count, 2 * len(centres), LANES), np.nan)
            kept = []
            for first, last in schedule.legs(stops):
                table = moves(schedule, first, last, self.finer / variant.step)
                tracing.run(_advance, *fixed, table, centres, states, out)
                if last / schedule.parts in stops:
                    kept.append(states.copy())
                if np.isnan(states[:, 0]).all():
                    kept += [states] * (len(stops) - len(kept))
                    break
                pace.reached((done + count * last / schedule.parts / stops[-1]) / groups)
            yield Seen(out.reshape(count, -1, 2, LANES), kept)


def _advance(
    source: Any,
    step: Any,
    p: Any,
    memory: Any,
    watched: Any,
    heat: Any,
    table: Any,
    centres: Any,
    states: Any,
    out: Any,
) -> None:
    """Make the moves in each group. out[group] gets two rows for each time that they pass."""
    xi, noises = memory.noise, memory.noises
    for group in loop(0, states.length):
        x = states[group]
        for index in loop(0, table.length):
            move = table[index]
            drawn = if_less(0, move.kick, noises, 0)
            source(xi, 0, drawn, memory.generator)
            source(xi, noises, noises + drawn * memory.paired, memory.generator)
            noise.pair_up(xi, drawn * memory.paired)
            factor = move.kick * heat
            for row in loop(0, if_less(0, abs(factor - 1), noises, 0)):
                xi[row] *= factor
            step(x, memory.work, xi, p, move.dt, (move.early, move.middle, move.late))
            for time in loop(move.look, move.look + if_less(move.look, 0, 0, 1)):
                _look(x, watched, centres[time], out[group], 2 * time)


def _look(x: Any, watched: Any, centre: Any, out: Any, row: Any) -> None:
    sums = Cell([like(out, 0)] * 2)  # in double precision
    for i in loop(0, watched.rows):
        deviation = like(out, x[watched.first + watched.stride * i]) - centre
        sums.value += stack([deviation, deviation * deviation])
    out[row], out[row + 1] = sums.value * (1.0 / watched.rows)
