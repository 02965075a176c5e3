"""The time loop that watches for crossings of a level.

A step is a drift and then a kick. The loop looks at the middle of each drift: between two looks lie
half a drift, a kick and half a drift, which has weak order 2. A path may touch the level between
two looks at the distances a and c from it. The Brownian bridge does so with the probability
exp(-ac / (diffusion × h)), and leaving that out would bias every time by order √dt. The bridge
holds for Gaussian increments only, so these replace the usual bounded ones.
"""

import math
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import call, jitable, kernel, rows
from gcbs.kernels.functions import log, power
from gcbs.kernels.lanes import Lanes, Rows, across, if_less, like
from gcbs.kernels.loop import Memory, take_step
from gcbs.kernels.mesh import Mesh, forces
from gcbs.kernels.noise import draw_gaussian, next_word, pair_up
from gcbs.kernels.schemes import Forces

# A run's first step has three parts, so that the way to its first look has its kick in the
# middle too. Otherwise a start near the level would have a bias of first order.
_FIRST, _MIDDLE, _LAST, _WHOLE = range(4)
_FAR = 23  # exp(-this) is below the smallest of the random numbers
_MOST_REACH = 12  # times the distance between two looks
COLUMNS = "run", "variance", "before", "interval", "a", "c"  # of a crossing


class Groups(NamedTuple):
    """All that belongs to a run, as [group, row, lane]."""

    state: np.ndarray
    generator: np.ndarray  # of the increments
    dice: np.ndarray  # of the bridges: apart, so that runs at two steps can share the increments
    seen: np.ndarray  # each watched value at the last look
    diffusion: np.ndarray  # and its diffusion there
    heading: np.ndarray  # +1 if it waits for the high level, -1 for the low one, 0 if it is done
    run: np.ndarray  # one row: its number


class Watch(NamedTuple):
    low: float
    high: float
    once: bool  # whether a value is done at its first crossing, or turns to the other level
    stride: int  # the variables of a unit, if each unit is watched; 0 if S is
    diffusion: np.ndarray  # [watched value, lane], at the present look


class Scratch(NamedTuple):
    look: np.ndarray  # [(a, c, crossed, a sum over the lanes, variance), lane]
    crossings: np.ndarray  # [crossing, COLUMNS]
    listed: np.ndarray  # the number of crossings


class Span(NamedTuple):
    stretch: int
    step: int  # within the stretch
    steps: int  # to take
    time: float  # of the last look; 0 at the start
    last_dt: float  # of the step that it was in


@kernel
def advance(
    step: np.ndarray,
    diffusion: np.ndarray,
    memory: Memory,
    mesh: Mesh,
    span: Span,
    groups: Groups,
    watch: Watch,
    out: Scratch,
) -> None:
    """Take the steps in each group, until all its values are done, and list the crossings."""
    xi, noises = rows(memory.noise), memory.noises
    for group in range(len(groups.state)):
        x, generator = rows(groups.state[group]), rows(groups.generator[group])
        index, n, time, last_dt = span.stretch, span.step, span.time, span.last_dt
        waiting = 0
        for i in range(len(watch.diffusion)):
            for lane in range(LANES):
                waiting += groups.heading[group, i, lane] != 0
        left, part = span.steps, _WHOLE if time else _FIRST
        while left and waiting:
            stretch = mesh.stretches[index]
            F, dt = forces(mesh, stretch, n), stretch.dt
            if part >= _LAST:
                left, n = left - 1, n + 1
                if n == stretch.steps:
                    index, n = (index + 1) % len(mesh.stretches), 0
            # The time of the drift, and that of the kick, which belongs half to the next step.
            drift, kick = dt, (dt + mesh.stretches[index].dt) / 2
            if part == _FIRST:
                drift, kick, F = dt / 4, dt / 2, _between(F, 0.0, 0.25)
            elif part == _MIDDLE:
                drift, kick, F = dt / 2, 0.0, _between(F, 0.25, 0.75)
            elif part == _LAST:
                drift, F = dt / 4, _between(F, 0.75, 1.0)
            if kick:
                draw_gaussian(xi, 0, noises, generator)
                if memory.paired and part != _FIRST:
                    draw_gaussian(xi, noises, 2 * noises, generator)
                    pair_up(xi, noises)
            if kick != drift:
                for i in range(noises):
                    xi[i] = xi[i] * math.sqrt(kick / drift)
            S = take_step(step, x, memory, drift, F)[1]
            if part == _WHOLE or part == _MIDDLE:  # noqa: SIM109
                interval = (last_dt + dt) / 2
                if len(diffusion):
                    call(diffusion, F[1])
                waiting -= _look(S, memory.work, time, interval, group, groups, watch, out)
                time, last_dt = time + interval, dt
            part = min(part + 1, _WHOLE)


@jitable
def _between(F: Forces, first: float, last: float) -> Forces:
    """Return the drive in this part of a step."""
    start, end = F[0] + first * (F[2] - F[0]), F[0] + last * (F[2] - F[0])
    return start, (start + end) / 2, end


@jitable
def _middle(work: np.ndarray, row: int) -> Lanes:
    """Return a unit's variable in the middle of the drift, from two stages of its step."""
    return (rows(work[0])[row] + rows(work[1])[row]) * 0.5


@jitable
def _on_the_way(a: Lanes, c: Lanes, at_a: Lanes, at_c: Lanes) -> Lanes:
    """Return the diffusion that the bridge needs, from its values at the two looks.

    The way to the level and back has the mean distance (a + c)/4. Taking the diffusion at a look
    instead would leave an error of first order. Where the looks are too close to give its slope,
    the extrapolation is cut short.
    """
    reach = (a - 3 * c) / (4 * (a - c))
    reach = if_less(abs(reach), _MOST_REACH, reach, 0)
    factor = power((at_a + 1e-30) / (at_c + 1e-30), reach)
    return at_c * if_less(factor, 4, if_less(factor, 0.25, 0.25, factor), 4)


@jitable
def _crossed(a: Lanes, c: Lanes, variance: Lanes, dice: Rows) -> Lanes:
    """Return 1 where the bridge from a to c touches 0, or c is not a number; 0 elsewhere."""
    uniform = (like(a, next_word(dice)) + 0.5) * 2.0**-32
    return if_less(variance * abs(log(uniform)), a * c, like(a, 0), 1)


@jitable
def _look(
    S: Lanes,
    work: np.ndarray,
    time: float,
    interval: float,
    group: int,
    groups: Groups,
    watch: Watch,
    out: Scratch,
) -> int:
    """List the crossings since the last look, and return how many values they have finished."""
    seen, headings = rows(groups.seen[group]), rows(groups.heading[group])
    diffusions = rows(groups.diffusion[group])
    dice, look, done = rows(groups.dice[group]), rows(out.look), 0
    for i in range(len(watch.diffusion)):
        now, heading = _middle(work, i * watch.stride) if watch.stride else S, headings[i]
        level = if_less(0, heading, like(S, watch.high), watch.low)
        a, c = heading * (level - seen[i]), heading * (level - now)
        a, at_a, at_c = if_less(0, a, a, 0), diffusions[i], rows(watch.diffusion)[i]
        seen[i], diffusions[i] = now, at_c
        look[3] = across(if_less(_FAR * interval * at_c, a * c, 0, abs(heading)))
        if not out.look[3, 0]:
            continue
        variance = interval * _on_the_way(a, c, at_a, at_c)
        crossed = _crossed(a, c, variance, dice) * abs(heading)
        look[0], look[1], look[2], look[3] = a, c, crossed, across(crossed)
        look[4] = variance
        for lane in range(LANES if out.look[3, 0] else 0):
            if out.look[2, lane]:
                row = out.crossings[out.listed[0]]
                row[0], row[1] = groups.run[group, 0, lane], out.look[4, lane]
                row[2], row[3] = time, interval
                row[4], row[5] = out.look[0, lane], out.look[1, lane]
                out.listed[0] += 1
                ends = watch.once or math.isnan(row[5])
                groups.heading[group, i, lane] *= 0 if ends else -1
                done += ends
    return done
