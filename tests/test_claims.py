import math

import pandas as pd
import pytest

from gcbs.claims.evidence import PAPER, Evidence, Number, judge
from gcbs.claims.report import verdicts


@pytest.mark.parametrize(
    "values, verdict",
    [([1.5, 1.79], "confirmed"), ([1.5, 1.81], "undecided"), ([2.29], "undecided")]
    + [([1.5, 2.31], "differs"), ([0.69, 1.5], "differs")],
)
def test_the_rule(values, verdict):
    assert judge([Number(value, 0.1) for value in values], 1, 2)[0] == verdict


def _gain_claim(G, **changes):
    rows = [{"N": 1, "G": 1.5}, {"N": 10, "G": G, **changes}]
    common = PAPER | {"model": "full", "D": 0.2, "status": "ok", "periods": 1, "G_err": 0.03}
    others = {
        f"{q}{part}": 1.0 for q in ("Q_u", "Q_l", "R_out") for part in ("", "_err", "_step_err")
    }
    table = pd.DataFrame([common | others | {"G_step_err": 0.04} | row for row in rows])
    return verdicts(Evidence({"sweep": [table]})).set_index("claim").loc["large_gain"]


def test_a_verdict_follows_the_table():
    assert [_gain_claim(G).verdict for G in (9, 4.5, 2)] == ["confirmed", "undecided", "differs"]
    assert _gain_claim(9).value_err == pytest.approx(6 * math.hypot(0.05 / 9, 0.05 / 1.5))


@pytest.mark.parametrize("change", [{"status": "unresolved"}, {"theta": 0.6}, {"waveform": "sine"}])
def test_untrusted_rows_and_other_parameters_are_no_evidence(change):
    assert _gain_claim(9, **change).verdict == "not tested"


def test_without_tables_nothing_is_tested():
    table = verdicts(Evidence({}))
    assert len(table) >= 12 and set(table.verdict) == {"not tested"}
