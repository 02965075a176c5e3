"""Q_u and Q_l where S hops rarely between two periodic states.

Plain sampling measures each state on its own, splitting measures the hops, and `two_wells` joins
them.
"""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from gcbs.physics.result import Outcome
from gcbs.sampling.response import plain, weak
from gcbs.sampling.response.chunk import Home
from gcbs.sampling.response.source import Source
from gcbs.sampling.splitting import campaign, two_wells, unseen
from gcbs.sampling.splitting.campaign import Finding
from gcbs.sampling.splitting.climb import Climb, Pilot, profile
from gcbs.sampling.splitting.walkers import AGE, HAZARD
from gcbs.sampling.wells import Well

# Tried in turn: the share of the target that each well gets, and how many times sharper its Q_u has
# to be. Without the symmetry, Q_l rests on a small difference between the two responses.
_WELL_TARGETS = ((0.9, 1), (0.45, 4), (0.25, 12))
_NEGLIGIBLE = 0.2  # of the target: what is below it is bounded, and not measured
_PILOT_DOUBT = 20  # the factor by which one ensemble's rate may be off


@dataclass(frozen=True)
class _Wells:
    """The two states, each without hops. Under the symmetry one stands for both."""

    outcomes: list[Outcome]
    gaps: np.ndarray  # as `two_wells.hopping` takes them
    source: Source

    @property
    def Z(self) -> np.ndarray:
        """Each well's mean Fourier integral over a period."""
        point = self.source.system.point
        angle = cmath.phase(point.dynamics.F1)
        size = point.period * point.dynamics.driven / math.sqrt(2)
        return np.array(
            [
                cmath.rect(size * max(o.Q_u, 0) ** 0.5, angle - np.nan_to_num(o.phase_lag))
                for o in self.both
            ]
        )

    @property
    def both(self) -> list[Outcome]:
        return [self.outcomes[0], self.outcomes[-1]]

    def joined(self, tallies: list[np.ndarray], change: complex = 0) -> np.ndarray:
        """Q_l, both parts of the hops' Z, the rate, the second well's share, and Q_l's own error.

        `change` is added to the difference of the wells' Z.
        """
        system = self.source.system
        both = tallies if len(tallies) == 2 else [tallies[0], two_wells.mirrored(tallies[0])]
        chain = two_wells.hopping(both, self.gaps, np.diff(self.Z)[0] + change)
        period = system.point.period
        rate, within = chain.hops / period, chain.shares * [o.Q_l for o in self.both]
        # Each j holds the well's own noise since its ensemble began.
        twice = within @ [tally[:, AGE].sum() / period for tally in both]
        hops = chain.variance / (math.pi * period) - twice
        # The chain takes a hop for instant, and what the well does right after it for usual.
        passing = rate * system.relaxation / 8
        rough = math.hypot(twice / 20, passing * (abs(hops) + 4 * within.sum()))
        return np.array(
            [within.sum() + hops, chain.Z.real, chain.Z.imag, rate, chain.shares[1], rough]
        )

    def mean_Z(self, values: np.ndarray) -> complex:
        """Without the hops' part."""
        return complex(self.Z @ [1 - values[4], values[4]])


def run(source: Source, found: list[Well]) -> Outcome:
    """`found` holds the two lasting wells."""
    system, settings, work = source.system, source.settings, source.work
    if doubt := unseen.traps(system, settings, work, source.dt):
        return Outcome(status="unresolved", note=doubt)
    symmetric = system.point.dynamics.symmetric
    entropy = system.point.entropy(settings.seed, settings.batch, "profile")
    homes = [profile(system, source.dt, well, entropy) for well in found[: 2 - symmetric]]
    homes = homes + [homes[0].mirrored()] * symmetric
    if not (homes[0].S < homes[1].S).all():
        return Outcome(status="unresolved", note="S does not tell the two states apart")
    climbs = [
        Climb(name, system, settings, work, source.dt, found[k].state, homes[k], homes[1 - k].S)
        for k, name in enumerate(["up", "down"][: 2 - symmetric])
    ]
    for share, sharper in _WELL_TARGETS:
        outcomes = [
            _within(source, found[k], found[1 - k], share, 1 if symmetric else sharper)
            for k in range(len(climbs))
        ]
        for outcome in outcomes:
            if outcome.status != "ok":
                return outcome
        wells = _Wells(outcomes, homes[1].integrals - homes[0].integrals, source)
        outcome, limited_by_wells = _with_hops(wells, climbs)
        if not limited_by_wells or settings.max_periods:
            break
    return outcome


def _within(source: Source, well: Well, other: Well, share: float, sharper: float) -> Outcome:
    settings, states = source.settings, np.outer(well.state, np.ones(plain.LANES))
    system = replace(source.system, start=lambda rng: states)
    budget = settings.max_periods and settings.max_periods // 3
    own = replace(settings, target_error=share * settings.target_error, max_periods=budget)
    events = unseen.strays(source.system, settings, source.work, source.dt)
    return plain.run(
        Source(system, own, source.work, source.dt, Home(well.S, other.S), sharper=sharper),
        events=events,
    )


def _with_hops(wells: _Wells, climbs: list[Climb]) -> tuple[Outcome, bool]:
    """The outcome, and whether it would gain from better values within the wells."""
    settings = wells.source.settings
    ladders = [climb.pilots() for climb in climbs]
    pilots = [next(ladder) for ladder in ladders]
    while True:
        if not all(np.isfinite(pilot.tally).all() for pilot in pilots):
            return Outcome(status="unresolved", note="S does not stay in its well"), False
        if (bounded := _bounded(wells, pilots)) is not None:
            tallies = [pilot.tally for pilot in pilots]
            note = f"hops change Q_l by under {100 * _NEGLIGIBLE * settings.target_error:.2g} %"
            outcome, limited = _outcome(
                wells, tallies, bounded, bounded.values[1:3], bounded.errors[1:3]
            )
            return replace(
                outcome, rate=math.nan, rate_err=math.nan, note=f"{note}, so it is that of one well"
            ), limited
        if all(pilot.effort for pilot in pilots):
            break
        for k, (climb, pilot) in enumerate(zip(climbs, pilots, strict=True)):
            if not pilot.effort:
                deeper = climb.size(pilot.reached) < campaign.budget(climb) and next(
                    ladders[k], None
                )
                if not deeper:
                    note = "hops are too rare to weigh the two wells against each other"
                    return Outcome(status="unresolved", note=note), False
                pilots[k] = deeper

    efforts = [pilot.effort for pilot in pilots if pilot.effort]
    system = wells.source.system
    # Under a weak drive the hops' response would drown in their noise. The rate follows the drive
    # as exp(strength × cos Ωt), so its response is off by strength²/8, and Q_u's by target/2.
    boost = weak.boost(system, math.sqrt(2 * settings.target_error))
    rough = wells.joined([pilot.tally for pilot in pilots])
    size = abs(wells.mean_Z(rough))
    responds = system.point.dynamics.driven and size > 0

    def of_response(values: np.ndarray, errors: np.ndarray, scale: float = 1) -> float:
        Z = wells.mean_Z(values) + complex(*values[1:3]) / scale
        shares = abs(np.diff(wells.Z)[0]) * errors[4]
        return 2 * math.hypot(_along(Z, *errors[1:3]) / scale, shares) / abs(Z) if responds else 0

    def relative(values: np.ndarray, errors: np.ndarray) -> float:
        return math.hypot(errors[0] / abs(values[0]), of_response(values, errors) * (boost == 1))

    finding = campaign.run(climbs, efforts, wells.joined, relative, 0.7 * settings.target)
    if finding.doubt:
        return Outcome(status="unresolved", note=finding.doubt), False
    hops_Z, error = finding.values[1:3], np.hypot(finding.errors[1:3], finding.step_errors[1:3])
    most = _most_response(wells, finding.values[3])
    if not responds or (boost > 1 and 2 * most < _NEGLIGIBLE * settings.target_error * size):
        hops_Z, error = np.zeros(2), np.full(2, most / 2 * responds)
    elif boost > 1:
        stronger = replace(system, point=replace(system.point, A=boost * system.point.A))
        pushed = campaign.run(
            [replace(climb, name=f"{climb.name}-{boost:g}", system=stronger) for climb in climbs],
            efforts,
            wells.joined,
            lambda values, errors: of_response(values, errors, boost),
            0.5 * settings.target,
        )
        if pushed.doubt:
            return Outcome(status="unresolved", note=pushed.doubt), False
        hops_Z = pushed.values[1:3] / boost
        nonlinear = abs(hops_Z) * weak.strength(stronger) ** 2 / 8
        error = np.hypot(np.hypot(pushed.errors[1:3], pushed.step_errors[1:3]) / boost, nonlinear)
        finding = replace(finding, periods=finding.periods + pushed.periods)
    return _outcome(wells, finding.tallies, finding, hops_Z, error)


def _along(Z: complex, real: float, imaginary: float) -> float:
    """The error in the direction of Z, from those of the two parts."""
    return math.hypot(real * math.cos(cmath.phase(Z)), imaginary * math.sin(cmath.phase(Z)))


def _most_response(wells: _Wells, rate: float) -> float:
    """A bound on the hops' Z: each adds at most gap/Ω, and only as far as the drive times it."""
    system = wells.source.system
    gap = abs(wells.gaps).max() * len(wells.gaps) / system.point.period
    timed = min(weak.strength(system), 1)
    return rate * system.point.period * gap / system.point.Omega * timed


def _bounded(wells: _Wells, pilots: list[Pilot]) -> Finding | None:
    """The values without hops and the most that hops could change, if that is negligible."""
    if not any(pilot.effort for pilot in pilots) and len(pilots) == 2:
        return None  # two bounds say nothing about the wells' weights
    system, target = wells.source.system, wells.source.settings.target_error
    # A bound may be far too high, and a pilot's rate off either way.
    ranges = [(1 / _PILOT_DOUBT, _PILOT_DOUBT) if pilot.effort else (1e-9, 1.0) for pilot in pilots]
    if len(pilots) == 1:
        ranges = [(1e-9, ranges[0][1])]
    ends = []
    for way in (0, 1):
        tallies = [pilot.tally * ranges[k][(way + k) % 2] for k, pilot in enumerate(pilots)]
        ends.append(
            wells.joined([tally * (np.arange(tally.shape[1]) == HAZARD) for tally in tallies])
        )
    low, high = sorted(ends, key=lambda values: values[3])
    # Counted as sudden, a hop adds the most that it can.
    Z, spread = abs(wells.mean_Z(low)), abs(high - low)
    response = _most_response(wells, high[3]) + abs(np.diff(wells.Z)[0]) * spread[4]
    least = min(o.Q_l for o in wells.both)
    added = max(
        values[0] - np.dot([1 - values[4], values[4]], [o.Q_l for o in wells.both])
        for values in ends
    )
    added = max(added, spread[0])
    if (
        not added < _NEGLIGIBLE * target * least
        or 2 * response * bool(Z) > _NEGLIGIBLE * target * Z
    ):
        return None
    values = low * [1, 0, 0, 0, 1, 0]
    errors = (
        np.array([added, response, response, 0, 0, 0])
        / 2
        * [1, *[system.point.dynamics.driven] * 5]
    )
    return Finding(values, errors, np.zeros(6), [], 0, 0.0)


def _outcome(
    wells: _Wells,
    tallies: list[np.ndarray],
    finding: Finding,
    hops_Z: np.ndarray,
    hops_error: np.ndarray,
) -> tuple[Outcome, bool]:
    point, settings = wells.source.system.point, wells.source.settings
    values, outcomes = finding.values, wells.outcomes
    shares = np.array([1 - values[4], values[4]]) if len(outcomes) == 2 else np.ones(1)
    Q_l, Z = values[0], wells.mean_Z(values) + complex(*hops_Z)

    def total(name: str) -> float:
        return float(np.linalg.norm(shares * [getattr(outcome, name) for outcome in outcomes]))

    def of_wells(kind: str) -> tuple[float, float, float]:
        """The errors of that kind in Q_l, in |Z| and in its phase, from those within the wells."""
        # Each well's error as two independent changes of its Z.
        changes = [
            Z_k
            * np.array(
                [getattr(o, f"Q_u_{kind}") / (2 * o.Q_u), 1j * np.nan_to_num(getattr(o, phase))]
            )
            if Z_k
            else np.zeros(2)
            for phase in ["phase_lag_step_err" if kind == "step_err" else "phase_lag_err"]
            for Z_k, o in zip(wells.Z, outcomes, strict=False)
        ]
        peak = 0.0  # Unequal responses in the two wells make one at Ω.
        if len(outcomes) == 2 and finding.periods:
            moved = [
                (wells.joined(tallies, c) - wells.joined(tallies, -c))[0] / 2
                for c in np.ravel(changes)
            ]
            curved = [
                wells.joined(tallies, c)[0] + wells.joined(tallies, -c)[0] - 2 * Q_l
                for c in np.ravel(changes)
            ]
            peak = float(np.linalg.norm([*moved, *curved]))
        relative = (shares[:, None] * changes).ravel() / (Z or math.inf)
        size, phase = (float(np.linalg.norm(part)) for part in (relative.real, relative.imag))
        return math.hypot(total(f"Q_l_{kind}"), peak), size, phase

    errors, steps = of_wells("err"), of_wells("step_err")
    weights = abs(np.diff(wells.Z)[0]) * finding.errors[4]
    size, phase = (
        math.hypot(_along(Z * turn, *hops_error), weights) / (abs(Z) or math.inf)
        for turn in (1, 1j)
    )
    Q_u, F1 = 2 * abs(Z / point.period) ** 2, point.dynamics.F1
    outcome = Outcome(
        Q_u=Q_u,
        Q_l=float(Q_l),
        Q_u_err=2 * Q_u * math.hypot(errors[1], size),
        Q_l_err=math.hypot(errors[0], finding.errors[0]),
        Q_u_step_err=2 * Q_u * steps[1],
        Q_l_step_err=math.hypot(steps[0], finding.step_errors[0]),
        Q_u_shared_err=total("Q_u_shared_err"),
        Q_l_shared_err=math.hypot(total("Q_l_shared_err"), values[5]),
        periods=finding.periods + sum(outcome.periods for outcome in outcomes),
        diverged=sum(outcome.diverged for outcome in outcomes),
        note=max(outcome.note for outcome in outcomes),
        dt=min(finding.dt or math.inf, *(outcome.dt for outcome in outcomes)),
        phase_lag=cmath.phase(F1 / Z) if F1 and Z else math.nan,
        phase_lag_err=math.hypot(errors[2], phase) if F1 else math.nan,
        phase_lag_step_err=steps[2] if F1 else math.nan,
        method="splitting",
        rate=float(values[3]),
        rate_err=math.hypot(finding.errors[3], finding.step_errors[3]),
    )
    if any(math.isfinite(o.Q_u_bound) for o in outcomes):
        within = outcomes[int(shares.argmax())]
        bound = max(np.nan_to_num([within.Q_u_bound, *(o.Q_u_bound for o in outcomes), Q_u]))
        outcome = replace(
            outcome,
            Q_u=within.Q_u,
            Q_u_err=within.Q_u_err,
            Q_u_step_err=within.Q_u_step_err,
            Q_u_bound=bound,
        )
    else:
        ratio = math.hypot(2 * steps[1], outcome.Q_l_step_err / Q_l)
        outcome = replace(outcome, ratio_step_err=ratio)
    from_wells = math.hypot(errors[0] / Q_l, 2 * errors[1], steps[0] / Q_l, 2 * steps[1])
    return outcome, outcome.worst_error() > settings.target and from_wells > 0.4 * settings.target
