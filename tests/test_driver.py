"""The driver's promises, through every method."""

import ast
import json
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from gcbs.outputs import averages, escape, notes, spectrum, sweep, switching
from gcbs.outputs.part import histogram
from gcbs.outputs.task import Task
from gcbs.physics.outcome import Outcome, pool
from gcbs.sampling import method
from gcbs.sampling.batch import Settings
from gcbs.sampling.work import Work
from gcbs.theory.driven import exact
from gcbs.theory.driven import spectrum as solver
from tests import average_references
from tests.helpers import ROOT, judged, point
from tests.passage_references import mean_time


def well(x):
    return x**4 / 4 - x**2 / 2


class Case(NamedTuple):
    """One unit, which is also S in its own effective potential. So each has an exact answer."""

    module: str
    method: str
    quantity: str
    system: dict
    arguments: dict = {}

    def run(self, seed=1, target=0.1, work=None, potential=None, **settings):
        at = point("potential_finite" if potential else "full", N=1, **self.system)
        asked = Settings(seed, target, **settings)
        task = Task("simulate", self.module, at, asked, self.arguments)
        return Outcome.from_record(task.run(work or Work(), potential).record["outcome"])

    def estimate(self, outcome):
        found = outcome[self.quantity]
        return found if found.at is None else replace(found.part(slice(1)), at=None)

    @property
    def exact(self):
        at, D = point("exact_full", N=1, **self.system), self.system["D"]
        if self.quantity == "P":
            return solver.solve(at)["P"].value[0]
        if self.quantity == "time":
            return mean_time(well, D, -1, 0.5)
        if self.quantity == "variance":
            return average_references.averages(well, 1, D, 0)["variance"]
        if self.quantity == "rate":
            return 1 / mean_time(well, D, -0.5, 0.5, wall=-2.2)
        return exact.solve(at)[self.quantity].value


LEVELS, WAY = {"low": -0.5, "high": 0.5}, {"threshold": 0.5, "of": "S"}
WEAK = {"D": 0.15, "A": 0.002, "Omega": 0.1, "waveform": "sine"}
CASES = {
    "plain": Case(sweep.SAMPLER, "plain", "Q_l", {"D": 0.1, "Omega": 0.05}),
    "pairs": Case(sweep.SAMPLER, "pairs", "Q_u", WEAK),
    "two wells": Case(sweep.SAMPLER, "splitting", "Q_l", {"D": 0.016, "A": 0.1, "Omega": 0.05}),
    "spectrum": Case(spectrum.SAMPLER, "", "P", {"D": 0.15, "A": 0.1, "Omega": 0.5}),
    "escape": Case(escape.SAMPLER, "", "time", {"D": 0.15, "A": 0, "start": -1}, WAY),
    "counted rate": Case(switching.SAMPLER, "counting", "rate", {"D": 0.12, "A": 0}, LEVELS),
    "split rate": Case(switching.SAMPLER, "splitting", "rate", {"D": 0.012, "A": 0}, LEVELS),
    "averages": Case(averages.SAMPLER, "", "variance", {"D": 1, "A": 0, "Omega": 1}),
}
pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
# A promise that takes many runs to test is tested on one method at once, and on the others later.
plain_first = pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=name, marks=[] if name == "plain" else pytest.mark.slow)
        for name, case in CASES.items()
    ],
)


def text(outcome):
    return json.dumps(outcome.record)  # in which NaN equals NaN


def score(estimate, expected):
    return (np.ravel(estimate.value)[0] - expected) / np.hypot(estimate.error, estimate.step_error)


def altered(monkeypatch, change):
    """Pass every chunk that is drawn through `change(rows, method, variant)`."""
    usual = method._chunks

    def chunks(own, batch, count, variant):
        for rows in usual(own, batch, count, variant):
            change(rows := rows.copy(), own, variant)
            yield rows

    monkeypatch.setattr(method, "_chunks", chunks)


@every_method
def test_the_target_is_met_and_the_errors_hold(case):
    found = case.run(target=0.04)
    assert (found.method, judged(found, 0.04)[0]) == (case.method, "ok")
    assert 0 < found.worst_error <= 0.04 and abs(score(case.estimate(found), case.exact)) < 4


@plain_first
def test_batches_meet_the_target_together(case):
    batches = [case.run(target=0.04, batch=k, batches=3) for k in range(3)]
    assert judged(found := pool(batches), 0.04)[0] == "ok"
    assert len(set(map(text, batches))) == 3 and abs(score(case.estimate(found), case.exact)) < 4


@plain_first
@pytest.mark.parametrize("periods", [2000, 20_000])
def test_the_budget_is_a_bound(case, periods):
    found = case.run(target=2e-4, max_periods=periods)
    status, note = judged(found, 2e-4)
    assert status in ("imprecise", "unresolved") and "max_periods" in note
    assert found.counts.get("periods", 0) <= periods
    if periods > 2000:
        assert status == "imprecise" and found.counts["periods"] > periods / 2


@plain_first
def test_a_result_depends_neither_on_threads_nor_on_what_was_known(case, monkeypatch):
    monkeypatch.setattr(method, "gains_from_threads", lambda *arguments: True)
    fresh = case.run(target=0.03, work=(first := Work()))
    case.run(target=0.031, work=(work := Work(3)))
    earlier = dict(work.known)
    assert text(case.run(target=0.03, work=work)) == text(fresh)
    assert all(work.known[name] is chunk for name, chunk in earlier.items())
    assert len(earlier.keys() & first.known.keys()) > len(first.known) / 2
    # As after a kill, which may leave any of the chunks.
    some = dict(list(first.known.items())[::2])
    assert text(case.run(target=0.03, work=Work(2, some))) == text(fresh)


@every_method
@pytest.mark.parametrize("share, status", [(0.02, "ok"), (0.11, "diverged")])
def test_blow_ups_are_counted_by_one_rule(case, monkeypatch, share, status):
    def lose(rows, own, variant):
        if "out-" not in own.name and "pilot" not in own.name:
            rows["lost"][0] += share * rows["kept"].sum()

    altered(monkeypatch, lose)
    found = case.run(dt=0.1)
    assert judged(found, 0.1)[0] == status and "realizations blew up" in judged(found, 0.1)[1]
    assert math.isnan(np.ravel(found[case.quantity].value)[0]) == (status == "diverged")


@plain_first
def test_a_biased_step_is_halved_or_blamed(case, monkeypatch):
    """Every column gets a bias of 20 % at the first step, which falls as the square of the step."""
    steps = {}

    def bias(rows, own, variant):
        first = steps.setdefault(type(own), own.step)
        for name in {"variances", "Z", "tally", "P", "value", "moments"} & {*rows.dtype.names}:
            rows[name] *= 1 + 0.2 * (variant.step * own.step / first) ** 2

    clean = case.run(target=0.03)
    altered(monkeypatch, bias)
    stated = case.run(target=0.03, dt=clean.dt)
    status, note = judged(stated, 0.03)
    estimate = case.estimate(stated)
    assert status == "imprecise" and "shorten dt" in note
    assert 0.1 < np.max(estimate.step_error / estimate.value) < 0.6
    steps.clear()
    automatic = case.run(target=0.03)
    assert judged(automatic, 0.03)[0] == "ok" and automatic.dt < 0.6 * clean.dt
    assert abs(score(case.estimate(automatic), case.exact)) < 4


@plain_first
def test_the_histograms_error_is_part_of_the_error(case):
    """The replicas of the potential are scaled so that their mean is off by one standard error."""
    at = point("potential_finite", N=1, **case.system)
    potential = histogram(at, 10**7, 1).run(Work()).arrays
    spread = min(3 * at.D, 0.4)  # of the barrier, and so of order 1 in the logarithm of a rate
    scales = 1 + spread * (np.tile([-1, 1], 4) + 1 / math.sqrt(7))
    potential["slopes"] = np.outer(scales, potential["slopes"].mean(axis=0))
    found = case.run(target=0.02, potential=potential)
    estimate, (status, note) = case.estimate(found), judged(found, 0.02)
    assert found.method == case.method and status == "imprecise" and "histogram_draws" in note
    miss = abs(estimate.value - case.exact)
    assert miss > 3 * estimate.sampling and 0.3 < miss / estimate.error < 3


def test_every_reason_has_its_words():
    codes = set()
    for path in (ROOT / "gcbs").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            name = getattr(getattr(node, "func", None), "id", "")
            if name in ("doubt", "remark", "Reason") and node.args:
                given = ast.walk(node.args[name == "Reason"])
                codes |= {part.value for part in given if isinstance(part, ast.Constant)}
    assert set(notes.WORDS) - codes == {"error", "histogram_error", "step_error"}
    assert codes <= set(notes.WORDS)
