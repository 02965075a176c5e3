"""A deterministic system followed in time from a start.

Its observable is the mean. N times its variance at a time t follows from the adjoint phi that ends
there as the observable's gradient: it is what the start's own spread gives to phi at 0, plus the
integral of phi C phi from 0 to t.
"""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.physics.drive import Drive, Piece
from gcbs.physics.evolution import Evolution, scales
from gcbs.physics.outcome import Estimate, Outcome, Reason, doubt, remark
from gcbs.physics.point import Point
from gcbs.survey import conversion, framing
from gcbs.theory import models
from gcbs.theory.fokker_planck import transient
from gcbs.theory.numerics import stepping
from gcbs.theory.numerics.mesh import MIN_STEPS
from gcbs.theory.numerics.refinement import MAX_BYTES, Budget, Unresolved, extrapolate
from gcbs.theory.numerics.stepping import GAMMA
from gcbs.theory.system import Linearization, System, with_enough_room

_LOOSER = 3  # The tolerance is this many times that of a response, since it holds at every time.
_FADED = 1e-9  # A row of phi that has shrunk by this factor adds nothing more.
# Before each listed time, where phi starts, the steps shrink to this share of its first time scale.
_BEFORE_A_TIME = 0.4
_KINK = (
    "the observable has a kink at some times, as r has at incoherence, and its variance there has "
    "no such limit"
)


class _Stretch(NamedTuple):
    """The times of the steps between two listed times or jumps of the drive."""

    times: np.ndarray
    piece: Piece
    origin: float  # the time at which that piece's period began
    is_listed: bool  # whether it ends on a listed time

    def F(self, drive: Drive, t: np.ndarray) -> np.ndarray:
        return drive.A * self.piece(drive.Omega * (t - self.origin))

    def subdivided(self, parts: int) -> "_Stretch":
        steps = np.arange(self.times.size)
        finer = np.interp(np.arange(steps[-1] * parts + 1) / parts, steps, self.times)
        return self._replace(times=finer)


def solve(point: Point, until: float, times: int, of: str) -> Outcome:
    """Return the curves `mean` and `variance`, and some densities, with the errors of the grid."""
    framed = framing.of_evolution(models.at_its_size(point), of == "units")
    asked = Evolution(until / framed.frame.time, times, of)
    try:
        with np.errstate(all="ignore"):  # A failed grid shows in its errors.
            system = models.from_start(framed, of == "units", Budget(share=3))
            outcome = with_enough_room(system, partial(_solve, asked))
    except Unresolved as cause:
        failure = doubt("words", words=f"No evolution was found, because {cause}.")
        return Outcome(reasons=(failure,), method="solved")
    return conversion.to_user(outcome, framed.frame)


def _solve(asked: Evolution, system: System) -> Outcome:
    of_units = asked.of == "units"
    needs_adjoint = not of_units and not system.is_linear
    mesh = _mesh(system, asked, needs_adjoint)
    densities: list[dict[int, transient.Histogram]] = []  # at each level
    is_smooth = np.ones(asked.times + 1, bool)

    def at_level(level: int) -> np.ndarray:
        finer = [stretch.subdivided(2**level) for stretch in mesh]
        run = _Run(system.at_level(level), finer, needs_adjoint)
        if of_units:
            moments = np.transpose([transient.moments(run.system, u) for u, _ in run.listed])
        else:
            is_smooth[:] = [_is_smooth(run.system, u, F) for u, F in run.listed]
            mean = [run.system.observe(u, F) for u, F in run.listed]
            if needs_adjoint:
                variance = run.variances(is_smooth)
            else:
                variance = np.array([run.system.variance(u, F) for u, F in run.listed])
            moments = np.array([mean, np.where(is_smooth, variance, 0)])
        if isinstance(run.system, transient.Transient) and (of_units or run.system.shows_one_unit):
            shown = {k: transient.histogram(run.system, run.listed[k][0]) for k in asked.densities}
            densities.append(shown)
        return moments.ravel()

    def tolerated(values: np.ndarray) -> np.ndarray:
        mean, variance = np.split(values, 2)
        # N times a variance may be huge, and says nothing about the size of the mean's changes.
        of_mean = scales(mean, np.minimum(variance, system.width**2 / 100))[0]
        # A variance that is 0 but for the grid, as that of r for equal units, needs a floor.
        of_variance = max(scales(mean, variance)[1], (1e-3 * of_mean) ** 2)
        return _LOOSER * np.repeat([of_mean, of_variance], mean.size)

    limit = extrapolate(at_level, tolerated, system.budget)
    mean, variance = np.split(limit.values, 2)
    mean_error, variance_error = np.split(limit.errors, 2)
    variance = np.where(is_smooth, np.maximum(variance, 0), np.nan)
    estimates = {
        "mean": Estimate(mean, approximation=mean_error, at=asked.t),
        "variance": Estimate(variance, approximation=variance_error, at=asked.t),
    }
    for k in densities[-1] if densities else ():
        estimates[f"density {k}"] = transient.density(densities[-2][k], densities[-1][k])
    reasons = [Reason("imprecise", "words", {"words": limit.shortfall})] * bool(limit.shortfall)
    if not is_smooth.all():
        reasons.append((remark if is_smooth.mean() > 0.9 else doubt)("words", words=_KINK))
    return Outcome(estimates, reasons=tuple(reasons), method="solved")


def _is_smooth(system: System, u: np.ndarray, F: float) -> bool:
    try:
        system.check_smooth(u[None], [F])
    except Unresolved:
        return False
    return True


def _stretches(drive: Drive, asked: Evolution) -> list[_Stretch]:
    """Return the stretches, each as one step."""
    periods = math.ceil(asked.until / drive.period) if drive.A else 0
    phases = np.array([piece.start for piece in drive.pieces])
    cuts = np.add.outer(drive.period * np.arange(periods), phases / drive.Omega).ravel()
    places = cuts / asked.t[1]
    # A jump that falls on a listed time needs no cut of its own.
    cuts = cuts[(abs(places - places.round()) > 1e-9) & (cuts < asked.until)]
    listed = set(asked.t.tolist())
    found = []
    for start, end in itertools.pairwise(np.union1d(asked.t, cuts).tolist()):
        period, phase = divmod(drive.Omega * (start + end) / 2, 2 * math.pi)
        piece = drive.pieces[phases.searchsorted(phase, side="right") - 1]
        found.append(_Stretch(np.array([start, end]), piece, period * drive.period, end in listed))
    return found


def _mesh(system: System, asked: Evolution, for_adjoint: bool) -> list[_Stretch]:
    """Return the stretches with the steps that error control chooses."""
    drive = system.drive
    if drive.A:
        system.budget.require(1e4 * MIN_STEPS * asked.until / drive.period)
    longest = drive.period / MIN_STEPS / max(1, drive.pace / 2) if drive.A else np.inf
    u = system.first()
    mesh = []
    for stretch in _stretches(drive, asked):
        start, end = stretch.times
        own = stretch._replace(origin=stretch.origin - start)  # whose time begins at 0
        times = [0.0]
        F = partial(own.F, drive)
        for t, step in stepping.controlled(system, u, F, end - start, longest, stepping.of_its_way):
            times.append(t)
            u = step.u
        system.check(u[None])
        if for_adjoint and stretch.is_listed:
            # The steps grow by half each, backwards from the end.
            at = system.linearized(u, float(F(np.array(end - start))))
            lags = 2 * _BEFORE_A_TIME / _first_rate(at) * (1.5 ** np.arange(1, 60) - 1)
            times += list(times[-1] - lags[lags < 0.7 * (times[-1] - times[-2])])
        mesh.append(stretch._replace(times=start + np.sort(times)))
    return mesh


def _first_rate(at: Linearization) -> float:
    """Return the rate at which the observable's gradient begins to change, where the units are."""
    phi = at.gradient[None]
    change = at.rate(phi)
    # The noise may reach the observable only through other components, as with inertia.
    rates = [
        np.sqrt(at.noise(b) / at.noise(a))[0] for a, b in ((phi, change), (change, at.rate(change)))
    ]
    return next((float(rate) for rate in rates if 0 < rate < np.inf), 1.0)


class _Run:
    """One passage over a mesh. `listed` holds the state and F at each listed time."""

    def __init__(self, system: System, mesh: list[_Stretch], for_adjoint: bool) -> None:
        self.system = system
        self._mesh = mesh
        drive = system.drive
        size = sum(stretch.times.size for stretch in mesh) * system.size
        if for_adjoint and size * np.dtype(system.precision).itemsize > MAX_BYTES:
            raise Unresolved("the memory limit was reached")
        self._states: list[np.ndarray] = []  # [time, component] for each stretch
        u = system.first()
        self.listed = [(u, float(drive(0.0)))]
        for stretch in mesh:
            steps = np.diff(stretch.times)
            F = stretch.F(drive, stretch.times).tolist()
            inner_F = stretch.F(drive, stretch.times[:-1] + GAMMA * steps).tolist()
            last = stepping.first_step(u, system.rate(u, F[0]))
            states = [u]
            for k, h in enumerate(steps.tolist()):
                last = stepping.step(system, last, h, (inner_F[k], F[k + 1]))
                states.append(u := last.u)
            if for_adjoint:
                self._states.append(np.array(states, system.precision))
            if stretch.is_listed:
                self.listed.append((u, float(drive(stretch.times[-1]))))
        system.check(np.array([u for u, _ in self.listed[1:]]))

    def variances(self, wanted: np.ndarray) -> np.ndarray:
        """Return N times the observable's variance at each listed time that is `wanted`."""
        system = self.system
        totals = np.zeros(len(self.listed))
        phi = np.empty((0, system.costate_size))
        owners = np.empty(0, int)  # the listed time of each row
        floors = np.empty(0)
        index = len(self.listed)
        for stretch, states in zip(self._mesh[::-1], self._states[::-1], strict=True):
            index -= stretch.is_listed
            if stretch.is_listed and wanted[index]:
                gradient = system.linearized(*self.listed[index]).gradient
                phi = np.vstack([phi, gradient])
                owners = np.append(owners, index)
                floors = np.append(floors, _FADED * abs(gradient).max())
            if owners.size:
                phi, gained = self._stepped_back(stretch, states.astype(float), phi)
                totals[owners] += gained
                matters = abs(phi).max(axis=1) > floors
                phi, owners, floors = (part[matters] for part in (phi, owners, floors))
        at_start = system.linearized(*self.listed[0])
        totals[owners] += system.first_spread(phi)
        totals[0] = system.first_spread(at_start.gradient[None])[0]
        return totals

    def _stepped_back(
        self, stretch: _Stretch, states: np.ndarray, phi: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of phi at the start of a stretch, and what the noise adds within it."""
        system = self.system
        steps = np.diff(stretch.times)
        F = stretch.F(system.drive, stretch.times).tolist()
        inner_F = stretch.F(system.drive, stretch.times[1:] - GAMMA * steps).tolist()
        at = system.linearized(states[-1], F[-1])
        rate = at.rate(phi)
        noises = [at.noise(phi)]
        for k in reversed(range(steps.size)):
            within = states[k + 1] + GAMMA * (states[k] - states[k + 1])
            at = system.linearized(states[k], F[k])
            stages = system.linearized(within, inner_F[k]), at
            phi, rate = stepping.linear_step(partial(_implicit, stages), phi, rate, steps[k])
            noises.append(at.noise(phi))
        return phi, np.trapezoid(noises[::-1], stretch.times, axis=0)


def _implicit(
    stages: tuple[Linearization, Linearization], stage: int, known: np.ndarray, h: float
) -> np.ndarray:
    return stages[stage].solve(known.copy(), h, None)
