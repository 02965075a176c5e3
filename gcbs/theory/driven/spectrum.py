"""The mean response, the correlations and the spectrum of the solved models."""

from functools import partial
from typing import Any

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome
from gcbs.physics.point import Point
from gcbs.physics.spectrum import FALL, HARMONICS, fallen
from gcbs.theory import models
from gcbs.theory.driven import frequencies
from gcbs.theory.driven.attractor import multiplier
from gcbs.theory.driven.periodic import periodic_state, reasons, said
from gcbs.theory.driven.state import State
from gcbs.theory.numerics.interpolation import interpolate
from gcbs.theory.numerics.refinement import Budget, Unresolved, extrapolate
from gcbs.theory.system import System, with_enough_room

# The tolerance is this many times that of Q_l, since every frequency costs as much as Q_l does.
LOOSER = 5
SUM_RULE = 3e-3  # how closely P must integrate to the variance of the density
MEMORY = 1e-3  # Above this Floquet multiplier, P has lines at the harmonics.
FAINT = 1e-3  # A line of less than this relative height is not resolved, but counted as error.
# The highest harmonic whose line is resolved. Each further one needs a finer mesh for all.
LAST_LINE = 12
# The least width of a line, in units of Ω, that floating-point frequencies resolve.
NARROWEST = 1e-11
TIMES, LISTED_TIMES = 4096, 512  # times in a period at which S is computed, and listed
TOGETHER = 24  # The unknowns of this many frequencies still fit the processor's cache.


@models.solver(at_Omega=False)
def solve(point: Point) -> Outcome:
    """Return the curves that physics/spectrum.py lists, with the errors of the grid."""
    try:
        with np.errstate(all="ignore"):  # A failed grid shows in its residual.
            return with_enough_room(models.system_of(point, Budget(3)), partial(_solve, point))
    except Unresolved as cause:
        failure = said("unresolved", f"No spectrum was found, because {cause}.")
        return Outcome(reasons=(failure,), method="solved")


def _solve(point: Point, system: System) -> Outcome:
    state = periodic_state(system, only_Omega=False)
    roughness = system.roughness
    last, ripple = _lines(state)
    # Frequencies up to this one are carried (see `Backward`). Without a drive nothing is periodic,
    # and only the line at 0 needs that.
    carried = max(last + 0.5, 2) if state.mesh.drive.A else 0.4
    state.mesh = state.mesh.limited(1 / (carried * point.Omega))
    power = partial(_power, state, carried)
    state.refine(1)
    nodes = frequencies.chosen(power, _seeds(state, last), carried if last else np.inf)
    ends = np.cumsum([nodes.size, 1, HARMONICS, HARMONICS])

    def at_level(level: int) -> np.ndarray:
        orbit = state.refine(level)
        harmonics = orbit.harmonics(HARMONICS) * np.where(np.arange(HARMONICS), 2, 1)
        parts = [orbit.variance()], harmonics.real, -harmonics.imag, orbit.response(TIMES)
        return np.concatenate([power(nodes), *parts])

    def scales(values: np.ndarray) -> np.ndarray:
        P, variance, *_, S = np.split(values, ends)
        swing = np.full(values.size - ends[1], 10 * np.ptp(S) + np.sqrt(variance[0]))
        return LOOSER * np.concatenate([P + 10 * frequencies.floor(nodes, P), variance, swing])

    limit = extrapolate(at_level, scales, system.budget)
    P, variance, cosine, sine, S = np.split(limit.values, ends)
    errors = np.split(limit.errors + roughness * np.abs(limit.values), ends)
    if P.min() <= 0:
        raise Unresolved("its lowest values are lost in the error of the grid")
    found = list(reasons(state, limit))

    spectrum = _between(point, nodes, P, errors[0], 8)
    C_incoh = _correlation(point, nodes, P, errors[0])
    if system.is_linear:  # else the variance of S is not that of the density
        missed = abs(C_incoh.value[0] - variance[0])
        C_incoh.approximation[:] += missed
        if not found and missed > SUM_RULE * variance[0]:
            found.append(said("imprecise", f"P misses {missed / variance[0]:.1%} of the variance."))
    if ripple > 0.05:
        found.append(said("ok", f"The lines above {last} Omega are left out."))
    elif last:
        beyond = spectrum.at > last * point.Omega
        fading = (last * point.Omega / spectrum.at[beyond]) ** 2
        spectrum.approximation[beyond] += ripple * fading * spectrum.value[beyond]

    t, k = np.arange(TIMES) * point.period / TIMES, np.arange(HARMONICS)
    listed = slice(None, None, TIMES // LISTED_TIMES)
    curves = {
        "P": spectrum.part(fallen(spectrum.value, frequencies.floor(nodes, P))),
        "C_incoh": C_incoh,
        "C_coh": _coherent(S, errors[4], C_incoh.at, point.period),
        "S": _solved(t[listed], S[listed], errors[4][listed]),
        "cosine": _solved(k, cosine, errors[2]),
        "sine": _solved(k, sine, errors[3]),
    }
    return Outcome(curves, reasons=tuple(found), method="solved")


def _solved(at: np.ndarray, value: np.ndarray, error: Any) -> Estimate:
    return Estimate(value, approximation=error, at=at)


def _power(state: State, carried: float, at: np.ndarray) -> np.ndarray:
    """Return P on the state's latest grid, at ascending frequencies in units of Ω."""
    found = []
    for part, carry in ((at[at <= carried], True), (at[at > carried], False)):
        groups = (part[i : i + TOGETHER] for i in range(0, part.size, TOGETHER))
        found += [state.backward(group, carry).power for group in groups]
    return np.concatenate(found)


def _narrowest(state: State) -> float:
    """Return roughly the width of the narrowest line of P, in units of Ω."""
    return state.basins.slowest / (2 * np.pi) if state.basins else 1.0


def _lines(state: State) -> tuple[int, float]:
    """Return the last harmonic whose line is resolved, and the relative height of later lines."""
    mesh = state.mesh
    if not mesh.drive.A or not (state.basins or multiplier(state.orbit, state.p) > MEMORY):
        return 0, 0.0
    if _narrowest(state) < NARROWEST:
        raise Unresolved("hops are so rare that its lines are too narrow to resolve")
    at = np.arange(0.5, LAST_LINE + 4, 0.5)
    state.mesh = mesh.limited(1 / (at[-1] * mesh.drive.Omega))
    state.refine(1)
    P, state.mesh = _power(state, np.inf, at), mesh
    heights = np.abs(P[1::2] * interpolate(at[::2], 1 / P[::2], at[1::2]) - 1)
    last = int(np.flatnonzero(heights[:LAST_LINE] > FAINT).max(initial=1)) + 1
    return last, float(heights[last:].max())


def _seeds(state: State, last_line: int) -> np.ndarray:
    """Return the frequencies to start from, in units of Ω, up to where P falls as 1/ω²."""
    top = 50 * max(state.orbit.system.stiffness / state.mesh.drive.Omega, 1)
    low = 2.0 ** np.arange(np.floor(np.log2(_narrowest(state))) - 1, 0)
    middle = np.arange(0, last_line + 1, 0.5) if last_line else np.array([0.0, 1, 2])
    high = middle[-1] * 2 ** np.arange(1, np.log2(top / middle[-1]) + 1)
    return np.unique([*low, *middle, *(np.floor(high) + 0.5 * bool(last_line))])


def _between(
    point: Point, nodes: np.ndarray, P: np.ndarray, error: np.ndarray, parts: int
) -> Estimate:
    """Return P with its error, interpolated by dividing each interval into `parts`."""
    at = frequencies.subdivided(nodes, parts)
    value = frequencies.filled(nodes, P, at)
    # Where P is too low to have been followed closely, the polynomial may fail.
    straight = 1 / np.interp(at, nodes, 1 / P)
    sound = np.abs(np.log(value / straight)) < 0.5
    miss = np.where(sound, np.abs(frequencies.filled(nodes, P, at, 5) - value), straight)
    value = np.where(sound, value, straight)
    bias = value * np.interp(at, nodes, error / P) + np.minimum(miss, value)
    return _solved(at * point.Omega, value, bias)


def _correlation(point: Point, nodes: np.ndarray, P: np.ndarray, error: np.ndarray) -> Estimate:
    """Return C_incoh, at lags that cover both a period of the drive and its whole decay."""
    fine = _between(point, nodes, P, error, 48)
    omega, variance = fine.at, np.trapezoid(fine.value, fine.at)
    # At first C falls at the rate that the tail of P shows.
    shortest = 0.01 * variance / (fine.value[-1] * omega[-1] ** 2)
    trial = np.geomspace(shortest, 100 / (nodes[1] * point.Omega), 200)
    sizes = np.abs(frequencies.cosine_transform(omega, fine.value, trial))
    end = trial[fallen(sizes, FALL * variance)][-1]
    period = point.period * point.dynamics.driven
    steps = np.arange(0, np.arcsinh(max(end, period) / (5 * shortest)) + 0.04, 0.04)
    lags = np.union1d(5 * shortest * np.sinh(steps), np.linspace(0, period, 257))
    C = frequencies.cosine_transform(omega, fine.value, lags)
    return _solved(lags, C, np.trapezoid(fine.approximation, omega) + 1e-4 * variance)


def _coherent(S: np.ndarray, error: np.ndarray, lags: np.ndarray, period: float) -> Estimate:
    """Return C_coh at these lags, from the mean response at equally spaced times."""
    C = np.fft.irfft(np.abs(np.fft.rfft(S)) ** 2) / S.size
    value = interpolate(np.arange(S.size + 1), np.append(C, C[0]), lags / period % 1 * S.size)
    # The error from sampling at discrete times is estimated by dropping every other time.
    rough = np.fft.irfft(np.abs(np.fft.rfft(S[::2])) ** 2) * 2 / S.size
    bias = 2 * np.sqrt(C[0] * np.mean(error**2)) + np.abs(rough - C[::2]).max()
    return _solved(lags, value, bias)
