"""Which states hold the system, from starts that are far apart.

A run that begins at rest may never meet a running angle, a second oscillation, clusters or
incoherence. So realizations that have been heated run beside those from the usual start, and must
come to agree with them. See Gelman and Rubin, Statistical Science 7, 457 (1992). These runs steer
the sampling, and enter no value.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import BLOWN_UP, TRANSIENT, System
from gcbs.models.units.state import all_in, state_of, units_of
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import nodes
from gcbs.sampling.batch import Batch
from gcbs.sampling.landscape import Landscape
from gcbs.sampling.splitting import rare_events
from gcbs.survey import landmarks
from gcbs.waiting import doing

# A heat multiplies the variance of the noise. The greatest spreads the units over three widths,
# and lies between these bounds. A driven resonator has needed 100 to find its upper branch.
_GREATEST_HEAT = 100, 1e7
_HEATING = 3  # relaxation times at each heat
_COOLING = 160  # short steps after it, in which the units fall back from the steepest walls
_SHORTER = 1, 4, 16, 64, 256  # steps that are tried in turn, while realizations blow up
# Of the realizations, these begin as usual, and these at the user's start if there is one.
_USUAL, _FROM_START = slice(0, LANES // 4), slice(LANES // 4, LANES // 4 + 4)
_FAR = slice(_USUAL.stop, LANES)
# Two realizations are in different states if their means or deviations differ by this many times
# the usual change from one window to the next, and by this share of the deviation.
_APART, _LEAST = 5, 0.05
# The first window, in relaxation times, lies between these. It is as long as a hundredth of a
# second allows. Many units afford only a short one, but their S is quiet. Work is counted in
# operations of the drifts.
_FIRST, _WORK_OF_FIRST = (20, 240), 4e7
# Likewise the longest, in transients, for about two seconds.
_LONGEST, _WORK_OF_LONGEST = (8, 512), 2e9
_SLOW = (
    4  # transients. Agreement that takes so long a window shows a mode that the pilot has missed.
)
_SELDOM = 0.01  # the share of its time for which a unit may be in a well of its own
_MOST_STATES = 3  # that are described


class State(NamedTuple):
    mean: float  # of S over time
    deviation: float
    lanes: np.ndarray  # [row, realization] of those that are in it


class Census(NamedTuple):
    states: list[State]  # none, if all starts agree
    from_start: np.ndarray | None = None  # [row, realization]: where the user's start has led
    time: float = 0  # that the starts took to agree, if that was long


@doing("comparing starts that are far apart")
@np.errstate(all="ignore")
def take(system: System, batch: Batch) -> Census:
    """Return the states that last, if heated starts find any that the usual start does not."""
    if system.is_whole:
        return Census([])
    if system.resized and system.point.dynamics.one_for_all:
        of_one = take(system.resized(1), batch)
        if not of_one.states:
            return of_one
    runs = _Runs(system, batch)
    periods = runs.first
    lanes, seen = runs.watched(runs.settled(runs.starts()), periods)
    at_home = seen[..., _USUAL]
    if not _agree(seen, at_home, system) and _units_come_home(system, batch):
        # Heat has left single units in wells of their own, which the samplers allow for.
        lanes, seen = runs.watched(runs.settled(_together(system.point.dynamics, lanes)), periods)
    slow = 0.0
    while not _agree(seen, at_home, system):
        if periods >= runs.longest:
            if len(states := _grouped(lanes, seen, system)) < 2:  # The last strays are coming home.
                break
            return Census(states, _alive(lanes[:, _FROM_START]) if system.point.start else None)
        if 2 * periods >= _SLOW * runs.system.transient_periods:
            slow = 2 * periods * runs.system.point.period
        # The step suits the usual start, and might itself keep a fast oscillation going.
        periods *= 2
        lanes, seen = runs.watched(lanes, periods, shorter=2)
    return Census([], time=slow)


@np.errstate(all="ignore")
def of_wells(system: System, batch: Batch) -> Census:
    """Return the wells as states, where they cannot be weighed against each other."""
    runs, wells = _Runs(system, batch), np.array(system.wells())
    lanes = runs.settled(wells[np.arange(LANES) % len(wells)].T)
    states = _grouped(*runs.watched(lanes, runs.first), system)
    has_start = system.point.start and len(wells[0]) == len(_start(system))
    return Census(states, _alive(runs.from_start()) if has_start else None)


class _Runs:
    """Each method takes states [row, lane], and returns them after a run. Those lost are NaN."""

    def __init__(self, system: System, batch: Batch) -> None:
        operations = sum(len(list(nodes(drift))) for drift in system.point.dynamics.drifts)
        work = LANES * system.point.N * operations * system.tau / system.dt  # in a relaxation time
        window = system.tau * float(np.clip(_WORK_OF_FIRST / work, *_FIRST))
        transients = np.clip(_WORK_OF_LONGEST / work / TRANSIENT, *_LONGEST)
        self.system = system if system.point.dynamics.driven else _still(system, window)
        self.first = math.ceil(window / self.system.point.period - 1e-9)  # in periods
        self.longest = transients * self.system.transient_periods
        # All batches of a point share the stream, and so the verdict.
        self.rng = np.random.default_rng(system.point.entropy(batch.settings.seed, "census"))

    def starts(self) -> np.ndarray:
        """Return the usual ones with every well among them, the user's, and the heated ones."""
        states, wells = self.heated(), self.system.wells()
        usual = np.resize(wells, states.T.shape).T if wells else self.system.start(self.rng)
        states[:, _USUAL] = usual[:, _USUAL]
        if self.system.point.start:
            states[:, _FROM_START] = self.from_start()[:, _FROM_START]
        return states

    def settled(self, states: np.ndarray) -> np.ndarray:
        return self._advanced(self.system, states, self.first)

    def from_start(self) -> np.ndarray:
        return self.settled(self.system.drawn(self.rng, LANES))

    def heated(self) -> np.ndarray:
        """Return states of which a third come from each of three heats.

        Strong coupling would hold the mean still. So in every other one, the units have been heated
        as one.
        """
        system, dynamics = self.system, self.system.point.dynamics
        cold = system.start(self.rng)
        states = self._heated(system, cold)
        if system.of_one:
            one = replace(system, stepper=system.of_one())
            alone = self._heated(one, state_of(dynamics, units_of(dynamics, cold)[:1]))
            states[:, ::2] = _together(dynamics, alone)[:, ::2]
        return self._advanced(_still(system, _COOLING * system.dt / 4), states, 1, shorter=4)

    def _heated(self, system: System, states: np.ndarray) -> np.ndarray:
        scales = landmarks.of_point(system.point).scales
        spread = np.nan_to_num(scales.spreads / scales.widths).max() or 1.0
        greatest = float(np.clip(9 / spread**2, *_GREATEST_HEAT))
        found = states.copy()
        for k, heat in enumerate(np.geomspace(max(greatest / 100, 5), greatest, 3).tolist()):
            parameters = system.stepper.parameters._replace(D=system.point.D * heat)
            hot = replace(system, stepper=replace(system.stepper, parameters=parameters))
            after = self._advanced(_still(hot, _HEATING * system.tau), states, 1, shorter=4)
            states = np.where(np.isnan(after), states, after)
            found[:, k::3] = states[:, k::3]
        return found

    def watched(
        self, states: np.ndarray, periods: int, shorter: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return also the mean and the deviation of S in two windows, as [window, which, lane]."""
        system = self.system
        # A look for every four steps follows any oscillation.
        looks = int(np.clip(system.point.period / 2 / (4 * system.dt), 2, 1024))
        stride = max(4096 // looks, 1)
        for ensemble in self._attempts(system, states, shorter):
            sums = np.zeros((2, 2, LANES))
            for window in sums:
                for done in range(0, periods, stride):
                    S = ensemble.means(min(stride, periods - done), looks)
                    window += S.sum(axis=0), (S * S).sum(axis=0)
        mean, square = sums.swapaxes(0, 1) / (2 * looks * periods)
        deviation = np.sqrt(np.maximum(square - mean**2, 0))
        return _states_of(ensemble), np.stack([mean, deviation], axis=1)

    def _advanced(
        self, system: System, states: np.ndarray, periods: int, shorter: int = 1
    ) -> np.ndarray:
        for ensemble in self._attempts(system, states, shorter):
            ensemble.skip(periods)
        return _states_of(ensemble)

    def _attempts(self, system: System, states: np.ndarray, shorter: int) -> Iterator[Ensemble]:
        """Yield ensembles for the caller to run, at ever shorter steps while that saves some.

        A state far from rest may be too fast for the usual step, and must not be lost for that.
        """
        started = replace(system, start=lambda rng: states, alone=None)
        alive = before = np.isfinite(states[0]).sum()
        for factor in _SHORTER:
            entropy = int(self.rng.integers(2**63))
            ensemble = Ensemble(started, system.dt / shorter / factor, entropy)
            yield ensemble
            lost = alive - np.isfinite(_states_of(ensemble)[0]).sum()
            # Realizations that run off, or reach an end, do so at any step.
            is_hopeless = factor > 1 and lost > before / 2 and (lost < alive or system.loss)
            if not lost or is_hopeless:
                return
            before = lost


def _still(system: System, duration: float) -> System:
    """Return the system without a drive, and with this period."""
    return system.under(A=0.0, Omega=2 * math.pi / duration, waveform="1")


def _together(dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    """Return the states with all N units where the first one is."""
    return state_of(dynamics, units_of(dynamics, states)[:1].repeat(dynamics.N, axis=0))


def _start(system: System) -> np.ndarray:
    return all_in(system.point.dynamics, system.point.dynamics.first_state)


def _states_of(ensemble: Ensemble) -> np.ndarray:
    states = ensemble.memories[0].state.astype(float)
    return np.where((abs(states) < BLOWN_UP).all(axis=0), states, np.nan)


def _alive(states: np.ndarray) -> np.ndarray | None:
    alive = np.isfinite(states[0])
    return states[:, alive] if alive.any() else None


def _agree(seen: np.ndarray, at_home: np.ndarray, system: System) -> bool:
    """Whether the far starts are away from home no more often than the usual ones, but for chance.

    `seen` comes from `watched`, and `at_home` is its first look at the usual starts.
    """
    at_home = at_home[..., np.isfinite(at_home).all(axis=(0, 1))]
    if not at_home.size:  # The sampler will count the blow-ups.
        return True
    allowed = _allowed(at_home, system)
    is_away = _are_unlike(seen, at_home, allowed, system)
    strayed = is_away[_USUAL].sum()
    return bool(is_away[_FAR].mean() <= (strayed + 2 * math.sqrt(strayed)) / _USUAL.stop)


def _allowed(seen: np.ndarray, system: System) -> np.ndarray:
    """Return by how much the mean and the deviation may differ within one state."""
    first, second = abs(seen) if system.point.dynamics.symmetric else seen
    change = np.median(abs(first - second), axis=1)
    return np.maximum(_APART * change, _LEAST * np.median(second[1]))


def _are_unlike(
    seen: np.ndarray, known: np.ndarray, allowed: np.ndarray, system: System
) -> np.ndarray:
    """Return which of the seen realizations are unlike every known one, in both windows.

    Both are [window, which, lane]. A lost realization is no evidence, and a mirror image is alike.
    """
    if system.point.dynamics.symmetric:
        seen, known = abs(seen), abs(known)
    looks = np.concatenate(known, axis=1)  # [which, look]
    is_beyond = abs(seen[..., None] - looks[:, None]) > allowed[:, None, None]
    return np.asarray(is_beyond.any(axis=1).all(axis=(0, 2)))


def _grouped(lanes: np.ndarray, seen: np.ndarray, system: System) -> list[State]:
    """Return the states that hold the most realizations, in the order of their means."""
    states: list[State] = []
    left = np.isfinite(seen).all(axis=(0, 1))
    allowed = _allowed(seen[..., left], system) if left.any() else np.zeros(2)
    like = np.zeros((len(left), len(left)), bool)
    for lane in np.flatnonzero(left):
        first, second = np.split(seen[..., [lane]], 2)
        own = np.maximum(allowed, _LEAST * second[0, 1])  # It may be far noisier than most.
        like[lane] = ~_are_unlike(seen, second, own, system)
        left[lane] = not _are_unlike(first, second, own, system)[0]  # or it is between two states
    while left.any() and len(states) < _MOST_STATES:
        lane = np.where(left, (like & left).sum(axis=1), 0).argmax()
        own = like[lane] & left
        if system.point.dynamics.symmetric:  # One of two mirror images stands for both.
            own &= np.sign(seen[1, 0]) == np.sign(seen[1, 0, lane])
        mean, deviation = np.median(seen[1][:, own], axis=1).tolist()
        states.append(State(mean, deviation, lanes[:, own]))
        left &= ~like[like[lane] & left].any(axis=0)  # So go the stragglers at its rim.
    return sorted(states, key=lambda state: state.mean)


def _units_come_home(system: System, batch: Batch) -> bool:
    """Whether single units have wells of their own, but are hardly ever in them."""
    if system.point.dynamics.diverse:  # The rates are those of the unit with q = 0 alone.
        return False
    visits = list(rare_events.visits(Landscape(system, batch, system.dt)))
    return bool(visits) and all(enter < _SELDOM * leave for enter, leave, _ in visits)
