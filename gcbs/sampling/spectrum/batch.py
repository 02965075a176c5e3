"""A batch: find a step and a window that suit S, and sample until P meets its target."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gcbs.models.system import System
from gcbs.physics.spectrum import FALL, Curve, Spectrum, fallen, telling
from gcbs.sampling.settings import Settings
from gcbs.sampling.spectrum import errors, hops
from gcbs.sampling.spectrum.chunk import Pool
from gcbs.sampling.spectrum.plan import LONGEST_WINDOW, MOST_BLOCKS, REACH, WINDOWS, Plan
from gcbs.sampling.spectrum.source import FEWEST_CHUNKS, Source
from gcbs.sampling.work import Work

MOST_BLOW_UPS = 1 / 200  # per period
_MOST_HALVINGS = 4  # of an automatic step, for its error
_TOO_RARE = "hops between the wells are too rare to sample; raise max_periods, or solve the model"


@dataclass(frozen=True)
class Needs:
    """What a plan has to meet. Each run may show that one of these was too modest."""

    dt: float
    top: float  # the highest frequency
    memory: float  # the shortest window


def run(system: System, settings: Settings, work: Work) -> Spectrum:
    point = system.point
    budget = settings.budget(point.period, system.relaxation)
    if not settings.max_periods:
        # P(0) sees every slow mode, however fast the drive, and short periods cost little.
        budget *= min(math.ceil(15 * system.relaxation / point.period), 10)
    needs = Needs(settings.dt or system.dt, 4 * point.Omega, system.relaxation / 4)
    fewest, halvings = None, 0
    while True:
        source = _source(system, settings, work, needs)
        pool = source.main(1)
        source, plan = replace(source, fragile=pool.survived < pool.started), source.plan
        if _diverged(pool):
            return _blown_up(pool, plan)
        if (top := _top(pool, plan)) > plan.omega[-1] and plan.blocks < MOST_BLOCKS:
            needs = replace(needs, top=1.2 * top)  # with a margin for the noise of one chunk
            continue
        if fewest is None:
            Q_l = float(np.interp(point.Omega, plan.omega, pool.mean[plan.parts["P"]]))
            fewest = hops.periods_needed(system, settings, work, needs.dt, Q_l)
        doubt = _TOO_RARE if fewest > budget else ""
        pool, longer = _sample(source, 0 if doubt else budget, fewest)
        if _diverged(pool):
            return _blown_up(pool, plan)
        if longer > 1 and not doubt:
            wider = replace(needs, memory=longer * plan.window * plan.width)
            affordable = _source(system, settings, work, wider).affordable(budget)
            if plan.window < LONGEST_WINDOW and affordable >= FEWEST_CHUNKS:
                needs = wider
                continue
            doubt = "S drifts or remembers beyond the longest window" + (
                " that the budget allows; raise max_periods" * (plan.window < LONGEST_WINDOW)
            )
        if doubt := doubt or system.doubt:  # No check would make these values any good.
            unknown = np.full(pool.mean.size, np.nan)
            return _spectrum(
                source, pool, unknown, np.where(bool(system.replicas), unknown, 0), doubt
            )
        step, matters = errors.of_step(source, pool)
        if not matters or settings.dt or halvings == _MOST_HALVINGS:
            return _spectrum(source, pool, step, errors.of_histogram(source, pool), "")
        needs, halvings = replace(needs, dt=plan.dt / 2), halvings + 1


def _source(system: System, settings: Settings, work: Work, needs: Needs) -> Source:
    dynamics = system.point.dynamics
    chosen = max(system.relaxation, WINDOWS[1] * needs.memory)
    wait = chosen if settings.transient is None else settings.transient
    plan = Plan.of(dynamics.drive, dynamics.driven, needs.dt, needs.top, needs.memory, wait)
    return Source(system, settings, work, plan)


def _sample(source: Source, budget: int, fewest: float) -> tuple[Pool, int]:
    """Sample in stages, until the target is met or the window has to be that many times longer."""
    count = FEWEST_CHUNKS
    while True:
        pool = source.main(count)
        if _diverged(pool):
            return pool, 1
        longer = errors.longer_window(pool, source.plan, source.settings.target_error)
        P = errors.spectrum(pool, source.plan)
        at = telling(P, source.plan.drive.Omega)
        # The part of the error that the window adds falls with the sample too.
        worst = np.max(np.hypot(P.error, P.bias)[at] / np.maximum(P.value[at], 1e-300))
        shortfall = max(min(worst / source.settings.target, 2) ** 2, fewest / pool.periods)
        wanted = pool.periods * pool.started / pool.survived * min(shortfall, 4)
        more = min(max(source.count(wanted), count + 1), source.affordable(budget))
        if longer > 1 or not shortfall > 1 or more <= count:
            return pool, longer
        count = more


def _top(pool: Pool, plan: Plan) -> float:
    """The frequency at which P will have fallen enough, if it goes on as 1/ω²."""
    P, omega = pool.mean[plan.parts["P"]], plan.omega
    tail = float(np.mean((P * omega**2)[omega > 0.8 * omega[-1]]))
    top = math.sqrt(max(tail, 0) / (FALL * P.max())) if P.max() > 0 else 0
    # Before its tail P may be flat, or fall faster, so the estimate is only good nearby.
    return min(top, 4 * REACH / plan.width)


def _diverged(pool: Pool) -> bool:
    lost = pool.started - pool.survived
    return lost > min(pool.started / 2, MOST_BLOW_UPS * pool.periods)


def _blown_up(pool: Pool, plan: Plan) -> Spectrum:
    lost = pool.started - pool.survived
    note = f"{lost} of {pool.started} realizations blew up"
    return Spectrum(status="diverged", note=note, periods=pool.periods, diverged=lost, dt=plan.dt)


def _spectrum(
    source: Source, pool: Pool, step: np.ndarray, histogram: np.ndarray, doubt: str
) -> Spectrum:
    plan = source.plan

    def curve(name: str, at: np.ndarray, bias: np.ndarray | float = 0.0) -> Curve:
        part = plan.parts[name]
        both = np.hypot(bias, histogram[part])
        return Curve(at, pool.mean[part], pool.error[part], both, step[part])

    P, lags = curve("P", plan.omega, errors.spectrum(pool, plan).bias), plan.lags * plan.width
    # As for a solved model, a tall line at 0 must not hide what lies around Ω.
    listed = fallen(P.value, FALL * float(np.interp(plan.drive.Omega, P.at, P.value)))
    harmonics, lost = np.arange(pool.mean[plan.parts["sine"]].size), pool.started - pool.survived
    status, notes = "unresolved" if doubt else "ok", [doubt]
    if not doubt and plan.blocks == MOST_BLOCKS and _top(pool, plan) > 1.2 * plan.omega[-1]:
        status, notes = "imprecise", ["the period is too long to follow P to high frequencies"]
    if lost:
        notes.append(f"it describes the survivors: {lost} of {pool.started} realizations blew up")
    return Spectrum(
        P.first(listed),
        curve("C_incoh", lags, np.abs(pool.mean[plan.parts["blur"]]) / 2),
        curve("C_coh", lags),
        curve("S", (plan.times + 0.5) * plan.width, pool.mean[plan.parts["bend"]]),
        curve("cosine", harmonics),
        curve("sine", harmonics),
        status,
        "; ".join(filter(None, notes)),
        pool.periods,
        lost,
        plan.dt,
    )
