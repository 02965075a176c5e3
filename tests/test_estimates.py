"""What the plan expects of a task, and the groups, times and refusals that follow from that."""

import math
from collections import Counter

import pytest
from scipy import integrate

import gcbs
from gcbs.outputs import barriers, cost
from gcbs.workflow import needs, plan
from gcbs.workflow.finding import Found
from gcbs.workflow.study import Study, read_plotting
from tests.helpers import ROOT, point

ESCAPE = {"models": "full", "N": 10, "D": 0.09, "A": 0, "start": -1, "threshold": 0.5}
INERTIA = "dx/dt = v; dv/dt = -v + x - x**3 + theta*(S - x) + xi"


def study(section, **keys):
    return Study({section: {"a": keys}}, read_plotting())


def task(section, **keys):
    (one,) = study(section, **keys).tasks.values()
    return one


@pytest.mark.parametrize(
    "force, potential, D, start, end",
    [
        ("x - x**3", lambda x: x**4 / 4 - x**2 / 2, 0.03, -1, 0.5),
        ("x - x**3 + 0.1", lambda x: x**4 / 4 - x**2 / 2 - x / 10, 0.1, 1, -0.5),
        ("-x", lambda x: x**2 / 2, 3, 0, 1),
        ("280 - x", lambda x: (x - 280) ** 2 / 2, 0.1, 280, 281),
        ("x**2 - 0.25", lambda x: x / 4 - x**3 / 3, 0.02, -0.5, 1.5),
    ],
)
def test_one_units_passage_is_that_of_the_quadrature(force, potential, D, start, end):
    behind = start - math.copysign(15, end - start)

    def inner(y):
        def weight(z):
            return math.exp((potential(y) - potential(z)) / D)

        return integrate.quad(weight, behind, y, points=[start])[0]

    exact = integrate.quad(inner, start, end)[0] / D
    dynamics = point(N=1, D=D, equations=f"dx/dt = {force} + xi").dynamics
    assert barriers.passage(dynamics, start, end, 0.0, "S").time == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize(
    "N, D, theta, of",
    [(10, 0.15, 0.5, "S"), (30, 0.3, 0.5, "S"), (3, 0.12, 0, "S"), (30, 0.1, 0, "units")],
)
def test_the_passage_of_many_units_is_near_the_simulated_one(N, D, theta, of):
    keys = {"theta": theta, "A": 0, "start": -1, "threshold": 0.5, "of": of, "target_error": 0.1}
    simulated = gcbs.escape("full", N, D, **keys)["time"]
    guess = barriers.passage(point(N=N, D=D, theta=theta).dynamics, -1, 0.5, 0.0, of)
    assert 1 / 3 < guess.time / simulated < 3


def test_an_escape_costs_what_its_barrier_and_its_target_ask_for():
    def seconds(**keys):
        return cost.seconds(task("escapes", **ESCAPE | {"target_error": 0.05} | keys))

    # Each of its 256 runs takes over a million steps of ten units.
    assert seconds() > 256 * 1e6 * 10e-9 > 20 * seconds(D=0.3)
    assert seconds(A=0.3) < seconds() / 20
    assert seconds(target_error=0.01) > 10 * seconds()
    assert not needs.is_short(task("escapes", **ESCAPE, target_error=0.01))


@pytest.mark.parametrize("section", ["switching", "sweeps"])
def test_rare_hops_of_other_equations_cost_more(section):
    keys = {"models": "full", "N": 1, "A": 0.01, "target_error": 0.003}
    keys["equations"] = "dx/dt = 2*x - x**5 + F + xi"
    rare, frequent = (cost.seconds(task(section, D=D, **keys)) for D in (0.08, 0.5))
    assert rare > 5 * frequent


@pytest.mark.parametrize(
    "section, keys",
    [
        ("escapes", ESCAPE | {"equations": INERTIA}),
        ("escapes", ESCAPE | {"observable": "mean(x**3)"}),
        ("escapes", ESCAPE | {"equations": "dx/dt = x - x**3 + 0*xi"}),
        ("switching", {"models": "full", "N": 100, "D": 0.09, "equations": INERTIA}),
    ],
)
def test_what_cannot_be_estimated_stays_out_of_groups_and_the_plan_says_so(section, keys, tmp_path):
    unknown = study(section, **keys)
    assert needs.groups(unknown.tasks.values()) == {}
    text = plan.as_text(plan.plan([Found(unknown, tmp_path, ["a.yaml"])]))
    assert " or far longer" in text and "1 jobs may take far longer" in text


def test_trajectories_are_jobs_with_the_time_that_they_need():
    sizes = list(range(89_990, 90_002))
    tasks = study("trajectories", N=sizes, D=0.2, Omega=0.003, periods=100).to_run()
    assert needs.submissions(tasks) == 12 and sum(map(cost.seconds, tasks)) > 3 * 3600
    assert {needs.threads(one) for one in tasks} == {1}
    # However fast the drive is, a period has 512 steps.
    fast = task("trajectories", N=20_000, D=0.2, Omega=1000, periods=100)
    assert cost.seconds(fast) > 20_000 * 32 * 51_200 * 0.3e-9


@pytest.mark.parametrize(
    "keys, sizes",
    [
        ({}, [2, 4]),  # Each simulation follows its histogram.
        ({"batches": 2}, [2, 2, 2, 4]),
        ({"histogram_draws": 1e11}, [1, 1, 2]),
    ],
)
def test_no_job_shares_a_group_with_one_that_waits_for_another_histogram(keys, sizes):
    tasks = study("sweeps", models=["full", "potential_finite"], N=3, D=[0.2, 0.3], **keys).tasks
    groups = needs.groups(tasks.values())
    assert sorted(Counter(groups.values()).values()) == sizes
    for name in set(groups.values()):
        members = [tasks[path] for path, own in groups.items() if own == name]
        outside = [t.histogram and t.histogram not in members and t.histogram.path for t in members]
        assert len({path or None for path in outside}) == 1


def test_simulations_whose_histograms_are_done_share_a_group():
    tasks = study("sweeps", models=["full", "potential_finite"], N=3, D=[0.2, 0.3]).tasks.values()
    assert needs.submissions(one for one in tasks if one.rule == "simulate") == 1


def test_the_studies_that_come_with_gcbs_take_few_submissions():
    default, quick = (Study.load([ROOT / f"config/{name}.yaml"]) for name in ("config", "quick"))
    assert needs.submissions(quick.tasks.values()) == 3
    assert needs.submissions(default.tasks.values()) <= 20


SIZES = list(range(1, 52))
NOISES = {"from": 0.2, "to": 0.5, "points": 60}


@pytest.mark.parametrize(
    "section, keys, count",
    [
        ("escapes", ESCAPE | {"N": SIZES, "D": [0.3, 0.4], "x": "D", "of": ["S", "units"]}, 102),
        ("escapes", ESCAPE | {"N": SIZES, "D": NOISES, "models": ["full", "gaussian"]}, 102),
        ("switching", {"models": ["full", "third"], "N": SIZES, "D": NOISES}, 102),
        ("averages", {"models": ["full", "third"], "N": SIZES, "D": NOISES}, 102),
        ("averages", {"models": "full", "N": list(range(1, 102)), "D": [0.3, 0.4]}, 101),
        ("closures", {"N": list(range(2, 102)), "D": 0.3}, 100),
    ],
)
def test_a_figure_of_too_many_curves_is_refused_before_any_job(section, keys, count):
    with pytest.raises(gcbs.GcbsError, match=f"{section}.a: N makes .*{count} curves. Split it"):
        study(section, **keys)
    assert study(section, **keys | {"N": keys["N"][:-1]}).entries
