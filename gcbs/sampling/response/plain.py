"""Plain sampling: chunks until Q_u, Q_l and G meet the target, at a step whose bias does too."""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gcbs.kernels import LANES
from gcbs.kernels.mesh import fitted
from gcbs.models.system import System
from gcbs.physics.result import Outcome
from gcbs.sampling.response import checks, estimators, weak
from gcbs.sampling.response.checks import Bias
from gcbs.sampling.response.sample import Sample, draw, schedules
from gcbs.sampling.response.source import Source, blocks
from gcbs.sampling.response.weak import Signal
from gcbs.sampling.settings import Settings
from gcbs.sampling.wells import FEWEST_PASSAGES, Event
from gcbs.sampling.work import Work

# How many rare events a sample holds, of which it needs FEWEST_PASSAGES.
Hops = Callable[[Sample], float]
# Of the target. Events that add less to Q_l need not be seen, and count as an error of their size.
_HARMLESS = 0.6
_MOST_HALVINGS = 5
_EFFORTS = (1, 2, 4, 8)  # of a step check whose own noise is above the target
# Pairs take over where Q_u would need over twice the periods of Q_l. Q_l then gets this share of
# the target, which leaves 0.6 of it for Q_u.
_PAIRS_FROM, _SHARE_OF_Q_L = 1.5, 0.8


def source(system: System, settings: Settings, work: Work) -> Source:
    """At the user's step, or at the system's own."""
    dt = fitted(system.point.dynamics.drive, settings.dt or system.dt, max(blocks(system), 4))
    return Source(system, settings, work, dt)


def run(
    source: Source, hops: Hops = lambda sample: math.inf, events: Sequence[Event] = ()
) -> Outcome:
    for halvings in range(_MOST_HALVINGS + 1):
        may_refine = source.settings.dt is None and halvings < _MOST_HALVINGS
        if outcome := _Attempt(source, hops, events, may_refine).outcome():
            return outcome
        source = replace(source, dt=source.dt / 2)
    raise AssertionError("the last attempt always has an outcome")


@dataclass(frozen=True)
class _Attempt:
    """At one step. Where that is too long and may be refined, there is no outcome."""

    source: Source
    hops: Hops
    events: Sequence[Event]
    may_refine: bool

    @property
    def target(self) -> float:
        return self.source.settings.target

    def outcome(self) -> Outcome | None:
        for schedule in schedules(self.source):
            sample = draw(self.source, schedule)
            if sample.steady and self.may_refine and self._plainly_biased(sample):
                return None
            paired = sample.steady and self._needs_pairs(sample)
            sample = self._grown(sample, paired)
            if sample.steady or not sample.usable:
                break
        if sample.blow_ups and self.may_refine and not self.source.system.blows_up:
            return None
        counts = Outcome(
            periods=sample.periods,
            diverged=sample.blow_ups,
            switches=sample.switches,
            dt=self.source.dt,
        )
        lost = f"{sample.blow_ups} of {sample.chunks * LANES} realizations blew up"
        if sample.diverged:
            return replace(counts, status="diverged", note=lost)
        if not sample.usable:
            return replace(counts, status="unresolved", note="S leaves its well too often")

        signal, doubt = Signal(sample), self._doubt(sample)
        if paired and not doubt:
            left = math.sqrt(
                max(self.target**2 - self._Q_l_error(sample) ** 2, (0.6 * self.target) ** 2)
            )
            # The rest is for the error of scaling.
            pairs = weak.signal(sample, 0.93 * left / self.source.sharper)
            if pairs.sample.usable:
                signal = pairs
                counts = replace(
                    counts, periods=counts.periods + 2 * pairs.sample.periods, method="pairs"
                )
        steps, fine = self._step_biases(sample, signal.sample, _EFFORTS[:1] if doubt else _EFFORTS)
        if self.may_refine and not fine and not doubt:
            return None
        note = doubt or self._remark(sample, lost)
        counts = replace(
            counts,
            Q_l_shared_err=self._shared_error(sample),
            status="unresolved" if doubt else "ok",
            note=note,
        )
        return _with_values(counts, sample, signal, steps)

    def _plainly_biased(self, sample: Sample) -> bool:
        """A first look at the step, before a large sample is spent on it."""
        pairs = zip(checks.halving(sample), sample.estimates[:2], strict=False)
        allowed = self.source.settings.target_error
        return any(bias.certain > allowed * (abs(e.value) + 3 * e.error) for bias, e in pairs)

    def _needs_pairs(self, sample: Sample) -> bool:
        Q_u, Q_l, _ = sample.estimates
        noisy = Q_u.relative > max(_PAIRS_FROM * min(Q_l.relative, 0.5), 0.6 * self.target)
        noisy |= self.source.sharper > 1 and Q_u.relative * self.source.sharper > self.target
        return noisy and self.source.system.point.dynamics.driven

    def _scarce(self, sample: Sample, share: float) -> list[Event]:
        """The events that add more than this share to Q_l, and that the sample holds few of."""
        least = share * sample.estimates.Q_l.value
        return [e for e in self.events if e.Q_l > least and _expected(e, sample) < FEWEST_PASSAGES]

    def _shared_error(self, sample: Sample) -> float:
        """Of Q_l, from the histogram and from events that are too rare to see."""
        unseen = (e.Q_l / math.sqrt(max(_expected(e, sample), 1)) for e in self._scarce(sample, 0))
        return math.hypot(checks.histogram_errors(sample)[1], *unseen)

    def _Q_l_error(self, sample: Sample) -> float:
        """Relative. It holds the part that all batches share, unless that is hopeless."""
        Q_l = sample.estimates.Q_l
        shared = self._shared_error(sample) * math.sqrt(self.source.settings.batches)
        shared = shared / Q_l.value if Q_l.value > 0 else 0
        return math.hypot(Q_l.relative, shared if shared < 0.9 * self.target else 0)

    def _grown(self, sample: Sample, paired: bool) -> Sample:
        """Sample in stages. The rule sees relative errors, never a value."""
        # A user's budget holds for the pairs too.
        shared = paired and self.source.settings.max_periods
        most = sample.affordable(self.source.budget / (2 if shared else 1))
        while sample.steady and sample.chunks < most:
            Q_u, Q_l, _ = sample.estimates
            error = Q_l.relative / (_SHARE_OF_Q_L if paired else 1)
            if not paired and not estimators.invisible(sample.records["Z"]):
                error = max(error, Q_u.relative, estimators.ratio_error(Q_u, Q_l))
            fixed = self._Q_l_error(sample) ** 2 - Q_l.relative**2 if Q_l.value > 0 else 0
            seen, _ = self._scarcest(sample, _HARMLESS * self.source.settings.target_error)
            shortfall = max(error**2 / (self.target**2 - fixed), FEWEST_PASSAGES / max(seen, 1))
            # Even four standard deviations more hops would not do within the budget.
            hopeless = (math.sqrt(seen) + 2) ** 2 * most / sample.chunks < FEWEST_PASSAGES
            if shortfall <= 1 or hopeless:
                break
            sample = sample.grown(shortfall, most)
        return sample

    def _scarcest(self, sample: Sample, share: float) -> tuple[float, str]:
        """How many the sample holds of the rarest event that matters so much, and its name."""
        expected = [(_expected(event, sample), event.what) for event in self._scarce(sample, share)]
        return min([(self.hops(sample), "switches between the wells"), *expected])

    def _remark(self, sample: Sample, lost: str) -> str:
        """What a user should know of a row that can be trusted."""
        unseen = self._scarce(sample, _HARMLESS * self.source.settings.target_error)
        remarks = [f"{e.what} add about {e.Q_l:.1g} to Q_l, and the run holds few" for e in unseen]
        return "; ".join(
            remarks + [f"{lost}, and the row describes the survivors"] * bool(sample.blow_ups)
        )

    def _doubt(self, sample: Sample) -> str:
        seen, what = self._scarcest(sample, 1)
        if seen < FEWEST_PASSAGES:
            return f"the run holds only {seen:.0f} {what}; raise max_periods"
        if not sample.steady:
            return "S drifts or remembers beyond the longest run in the budget; raise max_periods"
        return self.source.system.doubt

    def _step_biases(
        self, sample: Sample, signal: Sample, efforts: tuple[int, ...]
    ) -> tuple[list[Bias], bool]:
        """In Q_u, Q_l, the phase and ln G, and whether the step is good enough."""
        Q_u, Q_l = signal.estimates.Q_u, sample.estimates.Q_l
        # A bias matters no more than the sampling error, where that has missed the target.
        allowed = max(
            self.source.settings.target_error,
            Q_l.relative / self.target * self.source.settings.target_error,
        )
        measured = Q_u.relative <= 2 * self.target
        for effort in efforts:
            u, l = checks.step_bias(signal, 0, effort), checks.step_bias(sample, 1, effort)
            relative = [b.times(1 / (abs(e.value) or math.inf)) for b, e in ((u, Q_u), (l, Q_l))]
            ratio = relative[0].minus(relative[1])
            judged = [*relative, ratio] if measured else relative[1:]
            fine = all(bias.size <= allowed for bias in judged)
            if fine or not all(bias.certain < allowed for bias in judged):
                break
        return [u, l, checks.step_bias(signal, 2, effort), ratio], fine


def _expected(event: Event, sample: Sample) -> float:
    run = sample.schedule.kept / sample.schedule.blocks
    return event.rate * sample.periods * sample.source.system.point.period * run


def _with_values(outcome: Outcome, sample: Sample, signal: Signal, steps: list[Bias]) -> Outcome:
    (Q_u, _, phase), Q_l = signal.sample.estimates, sample.estimates.Q_l
    point, Z = sample.source.system.point, signal.sample.records["Z"]
    histogram = checks.histogram_errors(signal.sample)
    together = signal.sample is sample
    F1 = point.dynamics.F1
    return replace(
        outcome,
        Q_u=Q_u.value,
        Q_l=Q_l.value,
        Q_u_err=Q_u.error,
        Q_l_err=Q_l.error,
        covariance=float(np.cov(Q_u.influence, Q_l.influence)[0, 1]) / len(Z) if together else 0.0,
        Q_u_step_err=steps[0].size,
        Q_l_step_err=steps[1].size,
        Q_u_shared_err=math.hypot(histogram[0], signal.nonlinear),
        Q_u_bound=estimators.coherent_bound(Z, point.period)
        if estimators.invisible(Z)
        else math.nan,
        phase_lag=cmath.phase(F1 * cmath.exp(-1j * phase.value)) if F1 else math.nan,
        phase_lag_err=math.hypot(phase.error, histogram[2]) if F1 else math.nan,
        phase_lag_step_err=steps[2].size if F1 else math.nan,
        ratio_step_err=steps[3].size,
    )
