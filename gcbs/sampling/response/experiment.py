"""Q_u, Q_l, their ratio and the phase lag, from plain sampling and, where it helps, from pairs."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, Outcome, Reason, doubt, remark
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import FEWEST_EVENTS
from gcbs.sampling.method import Experiment, Formula, Method, Reading, Sample, Samples
from gcbs.sampling.response.pairs import VISIBLE, Pairs, strength, switches
from gcbs.sampling.response.plain import Plain
from gcbs.sampling.splitting import rare_events
from gcbs.sampling.splitting.rare_events import Event

# A sample of pairs has the name of its plain sample, and this ending.
PAIRS = " pairs"
# Pairs take over where the relative error of Q_u is this many times that of Q_l, so that it would
# need over twice the periods.
_PAIRS_FROM = 1.5
_FEWEST_PARTINGS = 20  # of the pairs at a hop, so that the error has seen them


@dataclass(frozen=True)
class Counting(Experiment):
    """The response of a system whose hops, if it has any, are frequent enough to be counted."""

    plain: Plain
    # How many passages a sample holds over the barrier that has the fewest.
    hops: Callable[[Sample[Plain]], float] = lambda sample: math.inf
    events: Sequence[Event] = ()

    def methods(self) -> dict[str, Method]:
        return {"plain": self.plain}

    def further(self, samples: Samples) -> dict[str, Method]:
        return pairs_for(samples, "plain")

    def formula(self, samples: Samples) -> Formula:
        response = response_of(samples, "plain")
        return quantities(self.plain.system, samples, response)

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        plain, pairs = samples["plain"], samples.get("plain" + PAIRS)
        time_run = plain.time * plain.method.share_run
        rare = rare_events.weigh(
            self.events, time_run, estimates["Q_l"].value, plain.batch.settings
        )
        needs, reasons = {"plain": rare.growth}, list(rare.reasons)
        if (hops := self.hops(plain)) < FEWEST_EVENTS:
            needs["plain"] = max(rare.growth, FEWEST_EVENTS / max(hops, 1))
            reasons.insert(0, doubt("few_events", seen=hops, what="switches between the wells"))
        scaling = pairs.method.scaling_error(pairs) if pairs else 0.0
        outcome = response_outcome(
            self.plain.system, estimates, abs(estimates["Z"].value) * scaling / 2, rare.error
        )
        if pairs and "Q_u" not in outcome.targeted:
            needs["plain" + PAIRS] = _growth_to_measure(estimates["Z"], plain.batch.settings.target)
        elif pairs and (partings := _partings(plain, pairs)) < _FEWEST_PARTINGS:
            needs["plain" + PAIRS] = _FEWEST_PARTINGS / partings
            reasons.append(doubt("few_events", seen=partings, what="hops that the drive decides"))
        counts, method = {"switches": switches(plain)}, "pairs" if pairs else "plain"
        return Reading(replace(outcome.with_reasons(*reasons), counts=counts, method=method), needs)


def pairs_for(samples: Samples, key: str, always: bool = False) -> dict[str, Method]:
    """Return pairs for a plain sample, if its Q_u is noisy and it has none on its schedule."""
    plain, pairs = samples[key], samples.get(key + PAIRS)
    if pairs:
        wanted = pairs.method.schedule != plain.method.schedule
    elif plain.method.system.point.dynamics.driven and not plain.review.flaw:
        is_new = len(plain.chunks) == plain.method.fewest_chunks
        wanted = is_new and (always or _response_is_noisy(plain))
    else:
        wanted = False
    return {key + PAIRS: Pairs.beside(plain)} if wanted else {}


def _response_is_noisy(plain: Sample[Plain]) -> bool:
    Z, variance = plain.rows.columns["Z"], plain.rows.mean("variances")
    along = (Z / Z.mean()).real
    of_Q_u = 2 * along.std(ddof=1) / math.sqrt(len(Z))
    of_Q_l = abs(variance.sampling / variance.value)[plain.review.windows].mean()
    # Below half of the target, Q_u leaves enough of it for Q_l as it is.
    return not of_Q_u <= max(_PAIRS_FROM * min(of_Q_l, 0.5), plain.batch.settings.target / 2)


Response = Callable[[Mapping[str, Means]], tuple[np.ndarray, np.ndarray]]  # gives Z and Q_l


def response_of(samples: Samples, key: str) -> Response:
    """Return the function that gives a plain sample's mean Z over a whole period, and its Q_l."""
    windows, period = samples[key].review.windows, samples[key].method.system.point.period
    signal = key + PAIRS if key + PAIRS in samples else key
    return lambda means: (
        2 * means[signal]["Z"],
        2 * means[key]["variances"][:, windows].mean(axis=1) / (math.pi * period),
    )


def quantities(system: System, samples: Samples, response: Response) -> Formula:
    """Return the formula of Q_u, Q_l, their ratio and the phase lag, from that of Z and Q_l."""
    point = system.point
    (usual,), _ = response({key: sample.rows.means for key, sample in samples.items()})
    usual_lag = cmath.phase(point.dynamics.F1 * np.conj(usual))

    def formula(means: Mapping[str, Means]) -> Quantities:
        Z, Q_l = response(means)
        Q_u = 2 * abs(Z / point.period) ** 2
        # Taken about the usual phase, so that a lag near π does not jump by 2π.
        lag = usual_lag - np.angle(Z * np.conj(usual))
        return {"Z": Z, "Q_u": Q_u, "Q_l": Q_l, "R_out": Q_u / Q_l, "phase_lag": lag}

    return formula


def response_outcome(
    system: System, estimates: dict[str, Estimate], Z_error: float, Q_l_error: float
) -> Outcome:
    """Return the outcome, given what a method's approximations may do to Z and to Q_l.

    A response that could be zero gets a bound, and no target.
    """
    dynamics, period = system.point.dynamics, system.point.period
    Z, Q_u, Q_l = (estimates[name] for name in ("Z", "Q_u", "Q_l"))
    size, R_out = abs(Z.value), Q_u.value / Q_l.value if Q_l.value > 0 else math.nan
    Q_u_error = 2 * Z_error * (2 * size + Z_error) / period**2
    ratio_error = math.hypot(Q_u_error, R_out * Q_l_error) / (abs(Q_l.value) or math.nan)
    found = {
        "Q_u": Q_u.widened(approximation=Q_u_error),
        "Q_l": Q_l.widened(approximation=Q_l_error),
        "R_out": replace(estimates["R_out"], value=R_out).widened(approximation=ratio_error),
    }
    if dynamics.F1:
        found["phase_lag"] = estimates["phase_lag"].widened(approximation=Z_error / (size or 1))
    if dynamics.driven and size > VISIBLE * Z.sampling:
        return Outcome(found, ("Q_u", "Q_l", "R_out"))
    bound = 2 * ((size + VISIBLE * Z.sampling + Z_error) / period) ** 2
    if dynamics.F1 and bound:
        reason = Reason("imprecise", "response_too_small", {"bound": bound})
    else:
        reason = remark("no_response", bound=bound)
    return Outcome(found | {"Q_u_bound": Estimate(bound)}, ("Q_l",), (reason,))


def _growth_to_measure(Z: Estimate, target: float) -> float:
    """Return the growth needed for the target, if the response is the largest that may be."""
    largest = abs(Z.value) + VISIBLE * Z.sampling
    return (2 * Z.sampling / largest / target) ** 2 if largest else 0.0


def _partings(plain: Sample[Plain], pairs: Sample[Pairs]) -> float:
    """Return at how many hops the pairs are expected to part; infinite if hops are not rare."""
    system, hops = plain.method.system, switches(plain) / plain.periods
    # Frequent changes of sign need not be hops.
    if len(system.wells()) < 2 or not 0 < hops < 0.1:
        return math.inf
    return hops * min(pairs.method.boost * strength(system), 1) * pairs.periods / 2
