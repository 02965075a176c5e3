"""Finds the peers' settings in cases.py. They depend on neither gcbs nor the machine."""

import math
from dataclasses import replace

from benchmarks.common import table
from benchmarks.race import c_peer
from benchmarks.race.c_peer import Value
from benchmarks.race.cases import BIAS, CASES, ERROR, Case, Tuning

# A cut where S is quiet leaves neighbouring half periods independent, and so needs no lags.
_CUTS = (0, 0.35, 0.7)
_FINER = 4  # times as many steps, in the run that a step's bias is measured against
_MOST_PERIODS = 10**6  # where spikes part the paths, these give the bias to about 0.1 %
_WINDOWS = [(lags, tapered) for lags in (0, 1, 2, 3, 4, 6, 8, 12) for tapered in (False, True)]


def _bias(case: Case) -> Value:
    """From runs with the same noise, until it is plain whether it is allowed, or very close."""
    finer, periods = case.retuned(steps=_FINER * case.tuning.steps), 256
    while True:
        coarse = c_peer.sample(case, periods, merged=_FINER, stream="step")
        bias = c_peer.step_bias(coarse, c_peer.sample(finer, periods, stream="step"), _FINER)
        plain = bias.error < max(BIAS / 20, abs(abs(bias.mean) - BIAS) / 3)
        if plain or periods >= _MOST_PERIODS:
            return bias
        periods *= 4


def _longest_step(case: Case) -> tuple[Case, Value]:
    """By bisection, within a factor of 1.5 of the present one. The doubt goes to the peer."""
    few, many, allowed = case.tuning.steps / 1.5, case.tuning.steps * 1.5, []
    while many > 1.03 * few:
        tried = case.retuned(steps=round(middle := math.sqrt(few * many)))
        bias = _bias(tried)
        if abs(bias.mean) < BIAS + bias.error:
            many = middle
            allowed.append((tried, bias))
        else:
            few = middle
    if not allowed or few == case.tuning.steps / 1.5:
        raise RuntimeError(f"{case.name}: start from about {many:.0f} steps")
    return allowed[-1]


def _best_window(case: Case) -> Tuning:
    """The window of least variance that no longer one contradicts. The doubt goes to the peer."""
    Z = c_peer.sample(case, 2 * case.tuning.periods, stream="window")
    stretches = max(len(Z) // 64, 1)  # which are all but independent, and sharpen the errors
    kept = (len(Z) - 14) // stretches * stretches
    samples = [
        c_peer.Q_l_samples(Z, case.point.period, *window)[-kept:]
        .reshape(stretches, -1, Z.shape[1])
        .mean(axis=1)
        for window in _WINDOWS
    ]
    found = []
    for k, (window, own) in enumerate(zip(_WINDOWS, samples, strict=True)):
        longer = [s for s, (_, tapered) in zip(samples, _WINDOWS, strict=True) if tapered]
        changes = [Value.of(s - own) for s in longer[(k + 1) // 2 :]]
        if all(abs(change.mean) < max(3 * change.error, BIAS * own.mean()) for change in changes):
            Q_l = Value.of(own)
            periods = kept * Z.shape[1] / 2 * (Q_l.error / Q_l.mean / ERROR) ** 2
            found.append(
                Tuning(case.tuning.steps, case.tuning.cut, *window, int(round(periods, -2)))
            )
    return min(found, key=lambda tuning: tuning.periods)


def _row(case: Case) -> list[object]:
    case, bias = _longest_step(case.retuned(cut=0))
    tunings = (_best_window(case.retuned(cut=cut)) for cut in _CUTS)
    case = replace(case, tuning=min(tunings, key=lambda tuning: tuning.periods))
    return [case.name, case.dt, f"{100 * bias.mean:.3f} ± {100 * bias.error:.3f}", case.tuning]


def run() -> None:
    header = ["Case", "dt", "Bias of Q_u (%)", "For cases.py"]
    table("The best settings for Heun's scheme", header, map(_row, CASES))
