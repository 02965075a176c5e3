"""The closures cumulant2 … cumulant8 of any polynomial equations, as systems.

They keep the factor 1 - 1/N and every noise. Their scales are those of the units.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels.tracing import Fixed
from gcbs.models.closures import scheme, start
from gcbs.models.closures.state import MomentRows
from gcbs.models.system import System, any_of
from gcbs.models.units import system as full
from gcbs.physics.closure import Closure, of_point
from gcbs.physics.moments import is_moment
from gcbs.physics.point import Point
from gcbs.survey import landmarks
from gcbs.survey.scales import Scales

# A moment of order n relaxes n times as fast as a unit. With a step that is shorter than the units'
# by the first of these times n, Runge-Kutta is stable even in the check at twice the step. Blow-ups
# shorten it down to the second. In the paper's study, those that are left are the closure's own.
_FINER = 0.5
_FINEST = 3
_ROUNDING = 1e-3  # the most that single precision may change a drift, over its fluctuations


def check(point: Point) -> None:
    """Refuse equations that have no such closure."""
    try:
        of_point(point)
    except GcbsError as error:
        raise GcbsError(f"{error}. The model full takes any equations") from None


def system(point: Point) -> System:
    """Return the closure at a point that is in a frame of its own scales."""
    if point.has_known_scales:
        return _of_paper(point)
    units = full.system(point)
    scales = landmarks.of_point(point).scales
    made = closed(units, scales)
    return replace(made, single_from=units.single_from) if _keeps_digits(made, scales) else made


def _keeps_digits(made: System, scales: Scales) -> bool:
    """Whether single precision resolves the drifts of the means where the system starts.

    It need not where it does for the units, since (x - 20)**5 has been multiplied out.
    """
    rng = np.random.default_rng(0)
    rows = MomentRows(of_point(made.point), made.point.dynamics)
    state = made.start(rng)[1:]
    count = len(scales.widths)
    fluctuations = np.fmin(scales.spreads, scales.widths) / np.sqrt(made.point.N)
    moved = state.copy()
    moved[:count] += fluctuations[:, None] * rng.normal(size=state[:count].shape)
    single = moved.astype(np.float32)
    before, after, rounded = (rows.drift(u)[:count] for u in (state, single.astype(float), single))
    miss = abs(rounded - after).mean(axis=1)
    return bool((miss <= _ROUNDING * abs(after - before).mean(axis=1)).all())


def _of_paper(point: Point) -> System:
    closure = of_point(point)
    order = closure.moments.order
    rows = MomentRows(closure, point.dynamics)
    spread = point.D * (1 - 1 / point.N)
    wells = [rows.of_moments(state) for state in start.wells(spread, point.theta, order)]
    stepper = scheme.stepper(closure, point.dynamics)
    made = start.in_wells(point, stepper, wells, order, finer=_FINEST * order)
    return replace(made, drawn=rows.drawn, layout=partial(MomentRows, closure))


def closed(units: System, scales: Scales) -> System:
    """Return the closure of a system of units. It takes over their wells and their time scales.

    It is in double precision.
    """
    point = units.point
    closure = of_point(point)
    order = closure.moments.order
    rows = MomentRows(closure, point.dynamics)
    floors = _floors(closure, scales)
    # A slaved variable lets the units take twice the step that the classical rule is stable at.
    dt = units.dt / 2 if units.stepper.parameters.slaved else units.dt

    def of_alike(state: np.ndarray) -> np.ndarray:
        return rows.together(units.rows.places(state).mean(axis=0))

    @cache
    def wells() -> list[np.ndarray]:
        return [*map(of_alike, units.wells())]

    @cache
    def visited() -> np.ndarray:
        return of_alike(units.start(np.random.default_rng(0)))

    of_one = partial(scheme.stepper, closure, replace(point.dynamics, N=1))
    ranked = units.ranked
    return System(
        point,
        scheme.stepper(closure, point.dynamics, floors),
        any_of(wells()) if wells() else lambda rng: visited(),
        dt / ((_FINEST if _has_few_units(closure, point.N) else _FINER) * order),
        units.tau,
        wells,
        units.diffusion,
        rows.drawn,
        variables=len(closure.moments.state),
        of_one=of_one if point.N > 1 else None,
        bounded_up_to=0,  # A mean has few increments, and would show their four values.
        ranked=cache(lambda: closed(ranked(), scales)) if ranked else None,
        push=units.push,
        gap=units.gap,
        blows_up=True,
        safe_dt=dt / (_FINEST * order),
        order=_weak_order(closure, point.N),
        doubt=units.doubt,
        is_whole=False,
        layout=partial(MomentRows, closure),
    )


def _floors(closure: Closure, scales: Scales) -> scheme.Floors:
    """Return the row of each variance, and the value below which a realization counts as blown up.

    A kick may take a variance a little below 0, from where it returns. It is lost once it is as
    negative as the noise makes it positive, and also large against the bends of the force.
    """
    moments = closure.moments
    felt = set().union(*(drift.names for drift in closure.drifts[: len(moments.means)]))
    felt = felt.union(*(value.names for value in closure.needed_for(felt).values()))
    if not any(map(is_moment, felt)):  # The means are then exact, as those of linear units.
        return ()
    sizes = np.fmax(scales.spreads, scales.widths / 2)
    pairs = zip(moments.variances, sizes.tolist(), strict=True)
    return tuple((Fixed(row), -(size**2)) for row, size in pairs)


def _has_few_units(closure: Closure, N: int) -> bool:
    """Whether the units are so few that their covariance is singular, or often comes close to it.

    A kick then often leaves a matrix that is not positive, with a bias that falls only slowly.
    """
    return 1 < N <= len(closure.moments.all_variables) + 1


def _weak_order(closure: Closure, N: int) -> int:
    """Return the power of the step with which the bias falls.

    A noise that enters several variables makes the covariance singular. Its extrapolation is then
    mostly not positive, and the kick is Euler's. And Platen's kick is of second order only between
    equal steps, which an evolution does not take.
    """
    equations = closure.equations
    own = equations.coefficients[: equations.own_noises]
    is_shared = any(sum(map(bool, column)) > 1 for column in own)
    has_platen = bool(closure.common) and not closure.is_additive
    return 1 if is_shared or has_platen or _has_few_units(closure, N) else 2
