"""Finds the peers' settings in cases.py. They depend on neither gcbs nor the machine."""

import math
from dataclasses import replace

from benchmarks.common import table
from benchmarks.race import c_peer
from benchmarks.race.c_peer import Value
from benchmarks.race.cases import CASES, ERROR, Case, Tuning

# A cut where S is quiet leaves neighbouring half periods independent, and so needs no lags.
_CUTS = (0, 0.35, 0.7)
_FINER = 4  # times as many steps, in the run that a step's bias is measured against
_MOST_PERIODS = 5e5  # where spikes part the paths, these give the bias to about 0.4 %
_WINDOW_BIAS = 0.002  # of Q_l. gcbs allows its own window none that it can measure.
_WINDOWS = [(lags, tapered) for lags in (0, 1, 2, 3, 4, 6, 8, 12) for tapered in (False, True)]


def _bias(case: Case) -> Value:
    """The largest of the three, from runs with the same noise, until it is plain enough."""
    finer, periods = case.retuned(steps=_FINER * case.tuning.steps), 2048
    while True:
        coarse, fine = (
            c_peer.quantities(c_peer.sample(own, periods, merged, "step"), case)
            for own, merged in ((case, _FINER), (finer, 1))
        )
        changes = ((coarse[name] - fine[name]) / fine[name].mean() for name in fine)
        biases = [Value.of(change / (1 - _FINER**-2)) for change in changes]
        bias = max(biases, key=lambda own: abs(own.mean) - own.error)
        if not math.isfinite(bias.mean):  # It blows up.
            return Value(math.inf, 0)
        plain = all(b.error < max(ERROR / 10, abs(abs(b.mean) - ERROR) / 3) for b in biases)
        if plain or abs(bias.mean) > ERROR + 3 * bias.error or periods >= _MOST_PERIODS:
            return bias
        periods *= 4


def _longest_step(case: Case) -> tuple[Case, Value]:
    """By bisection, within a factor of 2 of the present one. The doubt goes to the peer."""
    few, many, allowed = case.tuning.steps / 2, case.tuning.steps * 2.0, []
    while many > 1.05 * few:
        tried = case.retuned(steps=round(middle := math.sqrt(few * many)))
        bias = _bias(tried)
        if abs(bias.mean) < ERROR + bias.error:
            many = middle
            allowed.append((tried, bias))
        else:
            few = middle
    if not allowed or few == case.tuning.steps / 2:
        raise RuntimeError(f"{case.name}: start from about {many:.0f} steps")
    return allowed[-1]


def _best_window(case: Case) -> Tuning:
    """The window of least variance that no longer one contradicts. The doubt goes to the peer."""
    Z = c_peer.sample(case, 4 * case.tuning.periods, stream="window")
    stretches = max(len(Z) // 64, 1)  # which are all but independent, and sharpen the errors
    kept = (len(Z) - 14) // (2 * stretches) * 2 * stretches
    cases = [case.retuned(lags=lags, tapered=tapered) for lags, tapered in _WINDOWS]
    starts = [(own.tuning.lags + 2 * own.tuning.tapered + 1) // 2 * 2 for own in cases]
    samples = [
        c_peer.quantities(Z[-kept - start :], own, stretches)
        for own, start in zip(cases, starts, strict=True)
    ]
    found = []
    for k, (own, sampled) in enumerate(zip(cases, samples, strict=True)):
        longer = [s["Q_l"] for s, (_, tapered) in zip(samples, _WINDOWS, strict=True) if tapered]
        changes = [Value.of(Q_l - sampled["Q_l"]) for Q_l in longer[(k + 1) // 2 :]]
        allowed = _WINDOW_BIAS * sampled["Q_l"].mean()
        if all(abs(change.mean) < max(3 * change.error, allowed) for change in changes):
            worst = max(value.error / value.mean for value in map(Value.of, sampled.values()))
            periods = kept * Z.shape[1] / 2 * (worst / ERROR) ** 2
            found.append(replace(own.tuning, periods=int(round(periods, -2))))
    return min(found, key=lambda tuning: tuning.periods)


def _row(case: Case) -> list[object]:
    case, bias = _longest_step(case)
    tunings = (_best_window(case.retuned(cut=cut)) for cut in _CUTS)
    case = replace(case, tuning=min(tunings, key=lambda tuning: tuning.periods))
    return [case.name, case.dt, f"{100 * bias.mean:.2f} ± {100 * bias.error:.2f}", case.tuning]


def run() -> None:
    header = ["Case", "dt", "Largest bias (%)", "For cases.py"]
    table("The best settings for Heun's scheme", header, map(_row, CASES))
