"""A row's values from those within two wells and from the hops between them, with their errors."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gcbs.models.system import System
from gcbs.physics.result import Outcome
from gcbs.sampling.splitting import two_wells
from gcbs.sampling.splitting.campaign import Finding
from gcbs.sampling.splitting.walkers import AGE


class Joined(NamedTuple):
    """What follows from the hops; or the errors of that."""

    Q_l: float = 0.0
    real: float = 0.0  # the two parts of what the hops add to Z
    imaginary: float = 0.0
    rate: float = 0.0
    share: float = 0.0  # of the time in the second well
    model_error: float = 0.0  # of Q_l

    def along(self, Z: complex) -> float:
        """Of errors: that in the direction of Z."""
        angle = cmath.phase(Z)
        return math.hypot(self.real * math.cos(angle), self.imaginary * math.sin(angle))


class Spread(NamedTuple):
    """Errors of one kind."""

    Q_l: float
    Q_u: float  # relative
    phase: float


@dataclass(frozen=True)
class TwoWells:
    system: System
    outcomes: list[Outcome]  # within each well; under the symmetry one stands for both
    gaps: np.ndarray  # as `two_wells.hopping` takes them

    @cached_property
    def Z(self) -> np.ndarray:
        """Each well's mean Fourier integral over a period."""
        point, both = self.system.point, [self.outcomes[0], self.outcomes[-1]]
        sizes = point.period * np.sqrt([max(o.Q_u, 0) * point.dynamics.driven / 2 for o in both])
        lags = np.nan_to_num([outcome.phase_lag for outcome in both])
        return sizes * np.exp(1j * (cmath.phase(point.dynamics.F1) - lags))

    @property
    def excess(self) -> complex:
        return complex(self.Z[1] - self.Z[0])

    def within(self, share: float) -> tuple[float, complex]:
        """Q_l and Z without the hops' own parts, for this share of the time in the second well."""
        Q_l = (1 - share) * self.outcomes[0].Q_l + share * self.outcomes[-1].Q_l
        return Q_l, complex(self.Z @ [1 - share, share])

    def total_Z(self, values: Joined) -> complex:
        return self.within(values.share)[1] + complex(values.real, values.imaginary)

    def join(self, tallies: list[np.ndarray], change: complex = 0) -> np.ndarray:
        """The fields of `Joined`. `change` is added to the difference of the wells' Z."""
        both = tallies if len(tallies) == 2 else [tallies[0], two_wells.mirrored(tallies[0])]
        chain, period = (
            two_wells.hopping(both, self.gaps, self.excess + change),
            self.system.point.period,
        )
        rate, (within, _) = chain.hops / period, self.within(chain.shares[1])
        # Each j holds the well's own noise since its ensemble began.
        ages = [t[:, AGE].sum() * o.Q_l for t, o in zip(both, self.outcomes * 2, strict=False)]
        twice = chain.shares @ ages / period
        hops = chain.variance / (math.pi * period) - twice
        # The chain takes a hop for instant, and what the well does right after it for usual. And j
        # is taken about a mean of few heavy copies, which adds a few per cent to its noise.
        passing = rate * two_wells.PASSING * self.system.relaxation
        error = math.hypot(twice / 20, passing * (abs(hops) + 4 * within))
        return np.array([within + hops, chain.Z.real, chain.Z.imag, rate, chain.shares[1], error])

    def spreads(self, hops: Finding) -> tuple[Spread, Spread]:
        """What the sampling errors and the step errors within the wells do to the row."""
        values = Joined(*hops.values)
        shares = [1 - values.share, values.share] if len(self.outcomes) == 2 else [1.0]

        def spread(kind: str) -> Spread:
            Q_l, relative = [], []
            for share, Z, outcome in zip(shares, self.Z, self.outcomes, strict=False):
                of_Q_u, of_Q_l, of_phase = (
                    getattr(outcome, f"{name}_{kind}") for name in ("Q_u", "Q_l", "phase_lag")
                )
                Q_l.append(share * of_Q_l)
                for change in (
                    [Z * of_Q_u / (2 * outcome.Q_u), 1j * Z * np.nan_to_num(of_phase)] if Z else []
                ):
                    relative.append(share * change / self.total_Z(values))
                    if len(shares) == 2 and hops.tallies:  # unequal responses make a peak at Ω
                        up, down = (self.join(hops.tallies, way * change)[0] for way in (1, -1))
                        Q_l += [(up - down) / 2, up + down - 2 * values.Q_l]
            size, phase = math.hypot(*np.real(relative)), math.hypot(*np.imag(relative))
            return Spread(math.hypot(*Q_l), 2 * size, phase)

        return spread("err"), spread("step_err")

    def outcome(self, hops: Finding) -> Outcome:
        values, errors, steps = (
            Joined(*map(float, v)) for v in (hops.values, hops.errors, hops.step_errors)
        )
        point, Z = self.system.point, self.total_Z(values)
        Q_u, F1 = 2 * abs(Z / point.period) ** 2, point.dynamics.F1

        def total(within: Spread, own: Joined) -> Spread:
            weights = abs(self.excess) * own.share
            size, phase = (
                math.hypot(own.along(Z * turn), weights) / (abs(Z) or math.inf) for turn in (1, 1j)
            )
            return Spread(*map(math.hypot, within, (own.Q_l, 2 * size, phase)))

        error, step = map(total, self.spreads(hops), (errors, steps))
        main = self.outcomes[-1 if values.share > 0.5 else 0]
        outcome = Outcome(
            Q_u=Q_u,
            Q_l=values.Q_l,
            Q_u_err=Q_u * error.Q_u,
            Q_l_err=error.Q_l,
            Q_u_step_err=Q_u * step.Q_u,
            Q_l_step_err=step.Q_l,
            Q_u_shared_err=main.Q_u_shared_err,
            Q_l_shared_err=math.hypot(main.Q_l_shared_err, values.model_error),
            periods=hops.periods + sum(outcome.periods for outcome in self.outcomes),
            diverged=sum(outcome.diverged for outcome in self.outcomes),
            note=max(outcome.note for outcome in self.outcomes),
            dt=min(hops.dt, *(outcome.dt for outcome in self.outcomes)),
            phase_lag=cmath.phase(F1 / Z) if F1 and Z else math.nan,
            phase_lag_err=error.phase if F1 else math.nan,
            phase_lag_step_err=step.phase if F1 else math.nan,
            ratio_step_err=math.hypot(step.Q_u, step.Q_l / values.Q_l),
            method="splitting",
            rate=values.rate or math.nan,
            rate_err=math.hypot(errors.rate, steps.rate) or math.nan,
        )
        if not (bounds := [o.Q_u_bound for o in self.outcomes if math.isfinite(o.Q_u_bound)]):
            return outcome
        unmeasured = {name: getattr(main, name) for name in ("Q_u", "Q_u_err", "Q_u_step_err")}
        return replace(outcome, **unmeasured, Q_u_bound=max(*bounds, Q_u), ratio_step_err=None)
