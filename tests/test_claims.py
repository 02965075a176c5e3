"""Verdicts, on invented tables in which the paper is right, and on changes that make it wrong."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from gcbs.claims import report
from gcbs.claims.evidence import PAPER, Evidence
from gcbs.claims.statements import CLAIMS, OURS
from gcbs.claims.verdict import Number, Reading, derive, judge
from gcbs.physics import equations

NOISES = [0.02, 0.04, 0.08, 0.12, 0.2, 0.3, 0.4, 0.5]
SIZES = [1, 3, 10, 30, 50, 100]
# Q_u and Q_l over those of `full`.
MODELS = {
    "full": (1, 1),
    "gaussian": (1.1, 0.7),
    "third": (0.98, 0.9),
    "cumulant3": (0.99, 0.9),
    "potential_infinite": (0.9, 0.5),
    "potential_finite": (0.97, 0.5),
}


def _row(model, N, D, Q_u, G, **system):
    values = {"Q_u": Q_u, "Q_l": Q_u * D / N / G, "R_out": G * N / D, "G": G}
    errors = {f"{q}{e}": 1e-3 * v for q, v in values.items() for e in ("_err", "_step_err")}
    run = {"status": "ok", "periods": 1000, "dt": 0.1}
    return {"model": model, "N": N, "D": D} | PAPER | system | values | errors | run


def _sweep():
    def gain(N, D):
        return (12 - 10.5 / N) * math.exp(-1.5 * math.log(D / 0.2) ** 2)

    rows = [
        _row(model, N, D, u * (0.9 - 0.3 / N), gain(N, D) * u / l)
        for (model, (u, l)), N, D in itertools.product(MODELS.items(), [10, 30], NOISES)
    ]
    rows += [_row("full", 1, D, 0.6, gain(1, D)) for D in NOISES]
    for N in SIZES:
        rows += [_row("full", N, 0.017, N**-0.5, N**-1.2), _row("mean_field", N, 0.2, 0.9, 12)]
        rows += [_row("full", N, 0.2, 0.9 - 0.3 / N, gain(N, 0.2))] * (N not in (1, 10, 30))
    for N, Q_u in {3: 1, 10: 2, 20: 4, 40: 2, 60: 1}.items():
        rows.append(_row("full", N, 0.5, Q_u, Q_u / N, theta=2, A=0.02))
    for N, D in itertools.product([10, 30], [*NOISES[1:], 1]):
        rows.append(_row("full", N, D, 1, 1.3 - abs(D - 0.4), waveform="sine"))
    return pd.DataFrame(rows)


def _threshold():
    rows = [("critical", 0, 0.2645, 0.0), ("static", 0, 0.019, 0.3)]
    rows += [("static", order, 0.019 + 0.02 / 2**order, 0.3) for order in range(2, 9)]
    table = pd.DataFrame(rows, columns=["quantity", "order", "D", "A"])
    return table.assign(theta=0.5, D_err=1e-9)


def _potential():
    S = np.linspace(-1.2, 1.2, 25).round(1)
    return pd.concat(
        pd.DataFrame({"S": S, "U": size * (S**4 + bend * S**2), "method": method, "D": D})
        for D, bend in [(0.08, -1.6), (0.4, 1)]
        for method, size in [("infinite", 1), ("histogram", 1.05)]
    ).assign(N=10, theta=0.5, U_err=lambda rows: 1e-4 * (rows.method == "histogram"))


@pytest.fixture
def tables():
    made = {"sweep": _sweep(), "threshold": _threshold(), "potential": _potential()}
    return {kind: table.reset_index(drop=True) for kind, table in made.items()}


@pytest.fixture
def verdict(tables, monkeypatch):
    """The row of one claim, from the tables as the test has left them."""

    def judged(name):
        monkeypatch.setattr(report, "CLAIMS", [claim for claim in CLAIMS if claim.name == name])
        return report.verdicts(Evidence({kind: [t] for kind, t in tables.items()})).iloc[0]

    return judged


def _scale(tables, where, column, factor):
    table = tables[{"D": "threshold", "U": "potential"}.get(column, "sweep")]
    rows = table.query(where).index
    assert len(rows)
    table.loc[rows, column] *= factor(table.loc[rows]) if callable(factor) else factor


# For each check of each claim, a change that makes it false.
FALSE = {
    "critical_noise": [("quantity == 'critical'", "D", 1.001)],
    "potential_shape": [("D == 0.08", "U", -1), ("D == 0.4 and S == 0.5", "U", -1)],
    "potentials_are_close": [("method == 'histogram' and D == 0.4", "U", 1.3)],
    "gain_comes_from_noise": [("D == 0.04", "Q_u", 0.05), ("D == 0.02", "Q_l", 0.1)],
    "finite_potential_is_better": [("model == 'potential_finite' and D == 0.02", "Q_u", 0.3)],
    "stochastic_resonance": [
        ("model == 'full'", "G", lambda rows: 100 * rows.D / rows.G),
        ("model == 'potential_finite' and D == 0.08", "G", 10),
    ],
    "potential_underestimates": [("model == 'potential_finite' and N == 30", "Q_l", 2.1)],
    "potential_factor": [("model == 'potential_infinite' and D == 0.12", "Q_l", 0.6)],
    "gaussian_is_better": [("model == 'gaussian'", "R_out", 1.4)],
    "third_is_best": [("model == 'third' and N == 30 and D == 0.02", "G", 100)],
    "third_underestimates": [("model == 'third' and D == 0.4", "Q_l", 0.8)],
    "gaussian_deviates": [("model == 'gaussian'", "Q_u", 0.92), ("model == 'third'", "Q_u", 0.9)],
    "large_gain": [("N == 1 and D == 0.08", "G", 10)],
    "static_threshold": [("quantity == 'static' and order == 0", "D", 1.5)],
    "sine_gain": [("waveform == 'sine' and N == 10 and D == 0.3", "G", 1.6)],
    "third_order_threshold": [("order == 3", "D", 1.2)],
    "threshold_converges": [("order == 8", "D", 0.9)],
    "subthreshold_noise": [("quantity == 'static' and order == 0", "D", 0.87)],
    "fluctuations_fall": [("N == 50 and D == 0.017", "Q_l", 1.3)],
    "no_size_resonance": [("N == 3 and D == 0.017", "Q_u", 2)],
    "growth_with_size": [("N == 1", "Q_u", 1.45), ("N == 50", "G", 0.9)],
    "infinite_limit": [("model == 'full' and N == 3", "G", 2), ("model == 'mean_field'", "G", 1.3)],
    "size_resonance_needs_subthreshold": [("model == 'full' and N == 30", "Q_u", 1.1)],
    "size_resonance": [("theta == 2", "Q_u", lambda rows: rows.N / rows.Q_u)],
    "potential_median_factor": [("model == 'potential_finite'", "Q_l", 0.5)],
    "third_order_mended": [("model == 'cumulant3'", "Q_u", 1.05)],
}


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim.name)
def test_each_claim_is_confirmed_and_differs_by_each_of_its_checks(claim, tables, verdict):
    assert verdict(claim.name).verdict == "confirmed"
    true = {kind: table.copy() for kind, table in tables.items()}
    for check, change in zip(claim.checks, FALSE[claim.name], strict=True):
        tables.update({kind: table.copy() for kind, table in true.items()})
        _scale(tables, *change)
        assert verdict(claim.name).verdict == "differs"
        numbers = list(check.numbers(Evidence({kind: [t] for kind, t in tables.items()})))
        assert judge(numbers, check.low, check.high)[0] == "differs"


@pytest.mark.parametrize("D", [*NOISES, 0.07])
def test_every_row_of_a_figure_counts_even_an_added_one(D, tables, verdict):
    added = tables["sweep"].query("D == 0.08").assign(D=0.07)
    tables["sweep"] = pd.concat([tables["sweep"], added], ignore_index=True)
    _scale(tables, f"model == 'third' and N == 10 and D == {D}", "G", 1000)
    assert verdict("third_is_best").verdict == "differs"


def test_one_bad_row_does_not_outweigh_a_figure(tables, verdict):
    _scale(tables, "model == 'third' and D == 0.08", "G", 2)
    assert verdict("third_is_best").verdict == "confirmed"


@pytest.mark.parametrize("kept", ["D > 0.02", "D in [0.02, 0.2, 0.5]", "model != 'gaussian'"])
def test_a_part_of_a_figure_does_not_stand_for_it(kept, tables, verdict):
    tables["sweep"] = tables["sweep"].query(kept)
    assert verdict("third_is_best").verdict == "not tested"


@pytest.mark.parametrize(
    "column, value, says",
    [("status", "unresolved", "is untrusted"), ("status", "diverged", "is untrusted")]
    + [("Q_l_step_err", math.nan, "lacks an error"), ("Q_l_err", math.inf, "lacks an error")],
)
def test_an_unknown_row_bars_confirming_but_not_differing(column, value, says, tables, verdict):
    table = tables["sweep"]
    table.loc[(table.model == "third") & (table.D == 0.3), column] = value
    row = verdict("third_underestimates")
    assert row.verdict == "undecided" and f"third at N = 10, D = 0.3 {says}" in row["where"]
    _scale(tables, "model == 'third' and D == 0.5", "Q_l", 2)
    assert verdict("third_underestimates").verdict == "differs"


def test_a_threshold_is_judged_by_the_error_in_its_table(tables, verdict):
    tables["threshold"]["D_err"] = 1e-4
    row = verdict("critical_noise")
    assert row.verdict == "undecided" and row.value_err == pytest.approx(1e-4)
    del tables["threshold"]["D_err"]
    assert verdict("critical_noise").verdict == "undecided"


@pytest.mark.parametrize(
    "other",
    [{"theta": 0.6}, {"Omega": 0.1}, {"waveform": "pulses", "duty": 0.3}]
    + [{"equations": equations.PAPER + " + b", "b": 0.1}, {"equations": equations.LINEAR}],
)
def test_other_systems_are_no_evidence(other, tables, verdict):
    ours = tables["sweep"].assign(equations=equations.PAPER)
    tables["sweep"] = ours.assign(periods=10**6, G=1.0, **other)
    assert verdict("large_gain").verdict == "not tested"
    tables["sweep"] = pd.concat([tables["sweep"], ours])
    assert verdict("large_gain").verdict == "confirmed"


def test_the_papers_equations_count_however_they_are_spelt(tables, verdict):
    spelt = "du/dt = a*u - u*u*u + theta*S - theta*u + xi + F"
    tables["sweep"] = tables["sweep"].assign(equations=spelt, a=1.0)
    assert verdict("large_gain").verdict == "confirmed"


def test_without_tables_nothing_is_tested():
    table = report.verdicts(Evidence({}))
    assert len(table) == len(CLAIMS) and set(table.verdict) == {"not tested"}
    assert 0 < (table.source == OURS).sum() < 5


@pytest.mark.parametrize(
    "values, expected",
    [([1.5, 1.79], "confirmed"), ([1.5, 1.81], "undecided"), ([2.29], "undecided")]
    + [([1.5, 2.31], "differs"), ([0.69, 1.5], "differs")]
    + [([1.5, math.nan], "undecided"), ([0.5, math.nan], "differs")],
)
def test_the_rule_in_either_order(values, expected):
    for ordered in (values, values[::-1]):
        assert judge([Number(value, 0.1) for value in ordered], 1, 2)[0] == expected


def test_sampling_errors_average_out_biases_do_not_and_a_shared_row_cancels():
    rows = [Reading(1.0, 0.08, 0.03, str(index)) for index in range(4)]
    assert derive("", np.mean, rows).error == pytest.approx(math.hypot(0.04, 0.03))
    assert derive("", lambda a, b: a[0] / b[0], rows[:1], rows[:1]).error == 0
