"""The kernel: weighted walkers that climb from a well towards a level of S.

At each resampling the walkers are ranked by S, and their total weight is cut into strata that
shrink geometrically towards the front. Each stratum picks one walker, with a chance in proportion
to its share, and gives it all of its weight. That changes no expectation, and keeps as many walkers
between the tail probabilities 1e-9 and 1e-10 as between 0.1 and 1.
"""

from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.compile import call, jitable, kernel, rows
from gcbs.kernels.functions import exp
from gcbs.kernels.lanes import Lanes, across, if_less, like
from gcbs.kernels.loop import Memory, take_step
from gcbs.kernels.mesh import Mesh, forces
from gcbs.kernels.noise import draw, draw_gaussian
from gcbs.models.system import BLOWN_UP

# The columns of a tally. For the weight that arrives in a block: itself, and its products with the
# two parts of j, with |j|², and with the time over which j was summed. Then the weight that blew
# up, and that which passed from the near level to the far one.
HAZARD, REAL, IMAGINARY, SQUARE, AGE, LOST, PASSED = COLUMNS = range(7)
# The sums over a stretch, as shares of all the weight. Of that which has arrived: itself, and its
# products with the square and the two parts of its integral. Then the parts of the mean integral
# over the stretch, and the weights that were lost and that have passed.
_ARRIVED, _SQUARE, _RE, _IM, _MEAN_RE, _MEAN_IM, _LOST, _PASSED = SUMS = range(8)
_AGE, _SINCE_RESAMPLING, _TOTAL_RE, _TOTAL_IM = CLOCKS = range(
    4
)  # The last two: the mean integral.


class Walkers(NamedTuple):
    state: np.ndarray  # [chunk, row, lane]
    weight: np.ndarray  # [walker]
    # [3, walker]: the two parts of ∫ S exp(-iΩt) dt since the start, and the chance that the far
    # level was touched more recently than the near one
    history: np.ndarray
    edges: np.ndarray  # of the strata, from the front
    clock: np.ndarray  # [CLOCKS]
    sums: np.ndarray  # scratch: [SUMS, lane]
    ranks: np.ndarray  # scratch: [walker], what they are ranked by
    lists: np.ndarray  # scratch: [array, walker]


class Goal(NamedTuple):
    sign: float  # +1 if the level lies above the well
    levels: np.ndarray  # [block]: where a walker has arrived
    near: float  # Unless these two are equal, passages from one to the other are tallied.
    far: float
    gaps: np.ndarray  # [block]: how far the other well lies from this one, over Ω
    waves: np.ndarray  # [block]: exp(-iΩt) at its start, and at the end of the last
    diffusion: np.ndarray  # [1, lane]: of S, for the chance that a kick touched a level
    look_ahead: float  # Walkers are ranked by where the drift would take S in this time.
    interval: float  # the time between two resamplings


@kernel
def climb(
    is_bounded: bool,
    step: np.ndarray,
    diffusion: np.ndarray,
    memory: Memory,
    mesh: Mesh,
    span: tuple[int, int],
    walkers: Walkers,
    goal: Goal,
    chance: np.ndarray,
    tally: np.ndarray,
) -> None:
    """Run these stretches, each with a uniform number from `chance`. Weight that arrives leaves.

    j is how far the Fourier integral of an arriving walker, continued in the other well to the end
    of the block, differs from that of a mean walker.
    """
    xi, generator, sums = rows(memory.noise), rows(memory.generator), rows(walkers.sums)
    weight = rows(walkers.weight)
    real, imaginary = rows(walkers.history[0]), rows(walkers.history[1])
    beyond, clock = rows(walkers.history[2]), walkers.clock
    for count in range(span[0], span[1]):
        stretch = mesh.stretches[count % len(mesh.stretches)]
        dt, block = stretch.dt, stretch.block
        level, zero = goal.levels[block], like(weight, 0)
        total = moved_re = moved_im = lost = hazard = first_re = first_im = second = passed = zero
        e0 = 1 + 0j
        for chunk in range(len(walkers.state)):
            x, re, im, stays = rows(walkers.state[chunk]), zero, zero, like(weight, 1)
            ahead = x[0]
            e0 = goal.waves[block] * stretch.wave
            for n in range(stretch.steps):
                if is_bounded:
                    draw(xi, 0, memory.noises, generator)
                else:
                    draw_gaussian(xi, 0, memory.noises, generator)
                F = forces(mesh, stretch, n)
                S0, S1, S2 = take_step(step, x, memory, dt, F)
                e1 = e0 * stretch.turn
                e2 = e1 * stretch.turn
                re += e0.real * S0 + 4 * e1.real * S1 + e2.real * S2
                im += e0.imag * S0 + 4 * e1.imag * S1 + e2.imag * S2
                e0 = e2
                ahead = S2 + (S2 - S0) * (goal.look_ahead / dt)
                if goal.near != goal.far:
                    if len(diffusion):
                        call(diffusion, F[1])
                    sharpness = 1 / (rows(goal.diffusion)[0] * dt + 1e-30)
                    new = (1 - beyond[chunk]) * _touch(goal.sign, goal.far, S2, x[0], sharpness)
                    passed += weight[chunk] * stays * new
                    back = _touch(-goal.sign, goal.near, S2, x[0], sharpness)
                    beyond[chunk] = (beyond[chunk] + new) * (1 - back)
                stays = if_less(0, goal.sign * (level - x[0]), stays, 0)
            rows(walkers.ranks)[chunk] = goal.sign * (ahead if goal.look_ahead else x[0])
            size = abs(like(weight, x[0])) + abs(re) * 0
            w = if_less(size, BLOWN_UP, weight[chunk], 0)
            re, im = if_less(0, w, re * (dt / 6), 0), if_less(0, w, im * (dt / 6), 0)
            lost += weight[chunk] - w
            total, moved_re, moved_im = total + w, moved_re + w * re, moved_im + w * im
            real[chunk], imaginary[chunk] = re, im = real[chunk] + re, imaginary[chunk] + im
            arrived, weight[chunk] = w * (1 - stays), w * stays
            hazard, second = hazard + arrived, second + arrived * (re * re + im * im)
            first_re, first_im = first_re + arrived * re, first_im + arrived * im
        share = 1 / across(total)
        sums[_ARRIVED] = across(hazard) * share
        sums[_SQUARE] = across(second) * share
        sums[_RE] = across(first_re) * share
        sums[_IM] = across(first_im) * share
        sums[_MEAN_RE] = across(moved_re) * share
        sums[_MEAN_IM] = across(moved_im) * share
        sums[_LOST] = across(lost) * share
        sums[_PASSED] = across(passed) * share
        found = walkers.sums[:, 0]
        if not found[_ARRIVED] < 1 - 1e-9:  # nothing is left in the well
            tally[block, HAZARD] = np.inf
            return
        clock[_AGE] += dt * stretch.steps
        clock[_SINCE_RESAMPLING] += dt * stretch.steps
        clock[_TOTAL_RE] += found[_MEAN_RE]
        clock[_TOTAL_IM] += found[_MEAN_IM]
        rest_of_block = -1j * goal.gaps[block] * (e0 - goal.waves[block + 1])
        shift = rest_of_block - complex(clock[_TOTAL_RE], clock[_TOTAL_IM])
        _add(tally[block], found, shift, clock[_AGE])
        if clock[_SINCE_RESAMPLING] > 0.6 * goal.interval:
            clock[_SINCE_RESAMPLING] = 0
            _resample(walkers, _ranked(walkers), chance[count - span[0]])


@jitable
def _add(tally: np.ndarray, found: np.ndarray, shift: complex, age: float) -> None:
    """Add the sums of a stretch to its block's tally. j is a walker's integral plus `shift`."""
    arrived = found[_ARRIVED]
    cross = 2 * (shift.real * found[_RE] + shift.imag * found[_IM])
    tally[HAZARD] += arrived
    tally[REAL] += found[_RE] + arrived * shift.real
    tally[IMAGINARY] += found[_IM] + arrived * shift.imag
    tally[SQUARE] += found[_SQUARE] + cross + arrived * (shift.real**2 + shift.imag**2)
    tally[AGE] += arrived * age
    tally[LOST] += found[_LOST]
    tally[PASSED] += found[_PASSED]


@jitable
def _touch(sign: float, level: float, before: Lanes, after: Lanes, sharpness: Lanes) -> Lanes:
    """Return the chance that a kick was beyond the level at some time, by the Brownian bridge."""
    a, b = sign * (level - before), sign * (level - after)
    return if_less(a, 0, 1, if_less(b, 0, 1, if_less(0, b, exp((0 - a) * b * sharpness), 0)))


@jitable
def _ranked(walkers: Walkers) -> int:
    """List the walkers that have weight in lists[0], the front first, and return their number.

    A counting sort, with ties between near neighbours: any order would be unbiased.
    """
    order, place, starts = walkers.lists[0], walkers.lists[1], walkers.lists[2]
    count, front, back = len(walkers.weight), -np.inf, np.inf
    for i in range(count):
        starts[i] = 0
        if walkers.weight[i] > 0:
            front, back = max(front, walkers.ranks[i]), min(back, walkers.ranks[i])
    scale = (count - 1) / (front - back + 1e-30)
    for i in range(count):
        if walkers.weight[i] > 0:
            place[i] = int((front - walkers.ranks[i]) * scale)
            starts[place[i]] += 1
    alive = 0
    for k in range(count):
        starts[k], alive = alive, alive + starts[k]
    for i in range(count):
        if walkers.weight[i] > 0:
            order[starts[place[i]]] = i
            starts[place[i]] += 1
    return alive


@jitable
def _resample(walkers: Walkers, alive: int, chance: float) -> None:
    """Pick a walker for each stratum. Those picked stay, and duplicates replace the rest."""
    order, parent, taken = walkers.lists[0], walkers.lists[1], walkers.lists[2]
    weight, edges, count = walkers.weight, walkers.edges, len(walkers.weight)
    total = 0.0
    for i in range(count):
        total += weight[i]
        taken[i] = 0
    k, reached = 0, weight[order[0]]
    for stratum in range(count):
        mark = total * (edges[stratum] + chance * (edges[stratum + 1] - edges[stratum]))
        while reached <= mark and k < alive - 1:
            k += 1
            reached += weight[order[k]]
        parent[stratum] = order[k]
        taken[order[k]] = 1
    free = 0
    for stratum in range(count):
        old = new = parent[stratum]
        if stratum and parent[stratum - 1] == old:
            while taken[free]:
                free += 1
            new, free = free, free + 1
            for row in range(walkers.state.shape[1]):
                value = walkers.state[old // LANES, row, old % LANES]
                walkers.state[new // LANES, row, new % LANES] = value
            for row in range(3):
                walkers.history[row, new] = walkers.history[row, old]
        weight[new] = edges[stratum + 1] - edges[stratum]
