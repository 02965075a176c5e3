"""What `ok` promises, weak drives, and what a row says when it falls short."""

import math
import re
from dataclasses import replace

import pytest

import gcbs
from gcbs.outputs import notes
from gcbs.physics.outcome import Estimate, Outcome
from gcbs.sampling import checks
from gcbs.sampling.response import choice
from tests.helpers import ROOT, assert_honest, batch, judged, system, z

WEAK = {"Omega": 0.1, "waveform": "sine"}


def within(row, target):
    errors = [row[f"{q}_{e}"] / row[q] for q in ("Q_u", "Q_l", "G") for e in ("err", "step_err")]
    return all(0 < error <= target for error in errors)


@pytest.mark.parametrize("A", [0.005, 1e-7])
def test_a_weak_drive_meets_the_target_in_every_quantity(A):
    row, exact = (run("full", 1, 0.15, A=A, **WEAK) for run in (gcbs.simulate, gcbs.exact))
    assert (row["status"], row["method"]) == ("ok", "pairs") and within(row, 0.03)
    assert all(abs(z(row, quantity, exact[quantity])) < 4 for quantity in ("Q_u", "G", "phase_lag"))


@pytest.mark.parametrize("N, D, Omega", [(1, 0.15, 0.1), (10, 0.4, 0.01)])
def test_a_weaker_drive_needs_hardly_more_periods(N, D, Omega):
    weak, strong = (
        gcbs.simulate("full", N, D, A=A, Omega=Omega, waveform="sine") for A in (1e-3, 0.03)
    )
    assert weak["status"] == strong["status"] == "ok"
    assert weak["periods"] < 5 * strong["periods"]


@pytest.mark.slow
def test_pairs_that_part_only_at_hops_have_honest_errors():
    drive = {"A": 2e-4, "Omega": 0.05, "waveform": "sine"}
    rows = [gcbs.simulate("full", 1, 0.08, **drive, target_error=0.08, seed=s) for s in range(60)]
    assert {row["method"] for row in rows} == {"pairs"}
    assert_honest(rows, gcbs.exact("full", 1, 0.08, **drive), ("Q_u", "G"))


def test_a_response_too_small_to_measure_gets_a_bound_and_no_budget():
    equations = "dx/dt = -x**3 + F*x + xi"  # no drive can tell x from -x
    row = gcbs.simulate("full", 1, 0.2, equations=equations, **WEAK)
    assert row["status"] == "imprecise" and "too small to measure" in row["note"]
    assert abs(row["Q_u"]) < row["Q_u_bound"] < 1e-4
    assert row["periods"] < 100_000  # a tenth of the budget


def test_a_coarse_step_is_imprecise_and_named():
    row = gcbs.simulate("full", 10, 0.2, dt=0.3)
    assert row["status"] == "imprecise" and "step error of Q_l" in row["note"]


def test_an_automatic_step_is_refined_until_its_error_meets_the_target():
    coarse = replace(system(), dt=0.3)
    loose, tight = (choice.run(batch(coarse, 1, target)) for target in (0.1, 0.015))
    assert tight.dt == loose.dt / 2 and judged(loose, 0.1) == judged(tight, 0.015) == ("ok", "")
    assert loose["Q_u"].step_error > 0.015 * loose["Q_u"].value


def test_a_step_check_that_blows_up_is_no_error_of_zero(monkeypatch):
    monkeypatch.setattr(checks, "_side_by_side", lambda *arguments: ([], []))
    row = gcbs.simulate("full", 1, 0.2, dt=0.1)
    assert row["status"] == "imprecise" and "unknown" in row["note"]
    assert all(math.isnan(row[f"{quantity}_step_err"]) for quantity in ("Q_u", "Q_l", "G"))


def test_a_negative_noise_asks_for_more_periods():
    status, note = judged(Outcome({"Q_l": Estimate(-0.1, 0.2)}, ("Q_l",)), 0.03)
    assert status == "imprecise" and "raise max_periods" in note
    assert "histogram" not in note and "step" not in note


def test_a_diverged_row_has_no_errors_either():
    row = gcbs.simulate("full", 10, 0.2, dt=0.42)
    assert row["status"] == "diverged"
    assert all(math.isnan(value) for key, value in row.items() if key.endswith("_err"))


def test_the_manual_lists_every_note_and_no_other():
    rows = (ROOT / "docs/notes.md").read_text().split("|---|---|---|\n")[1].splitlines()
    phrases = [phrase for row in rows for phrase in re.findall("`(.+?)`", row.split("|")[1])]
    texts = [text for code, text in notes.WORDS.items() if code != "words"]
    assert [text for text in texts if not any(phrase in text for phrase in phrases)] == []
    assert [phrase for phrase in phrases if not any(phrase in text for text in texts)] == []
