import codecs
import json
import re

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import gcbs
from gcbs.config import reading, schema
from gcbs.outputs import registry
from gcbs.outputs.sweep import Sweep
from gcbs.physics.equations import PAPER
from gcbs.workflow import editors
from gcbs.workflow.finding import studies
from gcbs.workflow.plan import plan
from gcbs.workflow.study import Study, overridden
from tests.helpers import ROOT

CLEAN = """\
# Résumé: bruit faible, 5 µs
seed: 7
system: {theta: 0.5, Omega: 0.001}
sweeps:
  a: {models: [full], N: 10, D: [0.1, 0.2]}
"""
BIASED = "dx/dt = x - x**3 + b + F + xi"
STATED = f"system: {{equations: {BIASED}, parameters: {{b: 0.1}}}}\n"


@pytest.fixture
def load(tmp_path):
    def load(content, *assignments):
        path = tmp_path / "study.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        study = Study.load([path], assignments)
        study.to_run()
        assert all(study.figure(name).key for name in study.entries)
        return study

    return load


def sweep(**keys):
    keys = {"models": "[full]", "N": "10", "D": "0.2"} | keys
    return "sweeps:\n  a:\n" + "".join(f"    {key}: {value}\n" for key, value in keys.items())


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("0.001", "1e-3"),
        CLEAN.replace("10", '"10"').replace("0.2", "'0.2'"),
        CLEAN.replace("10", "010").replace("7", "7.0"),
        CLEAN.replace("[0.1, 0.2]", "[2e-1,0.10, .1]"),
        CLEAN.replace("[0.1, 0.2]", "{from: 0.1, to: 0.2, points: 2}"),
        CLEAN.replace("[full]", "full"),
        CLEAN.replace("N: 10", "<<: {N: 10, D: 5}"),
        CLEAN.replace("theta: 0.5", "theta: 2").replace("N: 10", "N: 10, theta: 0.5"),
        CLEAN.replace("theta: 0.5", "theta: 2").replace("N: 10", "N: 10, system: {theta: 0.5}"),
        CLEAN.replace("N: 10", "N: 10, waveform: RECTANGULAR").replace("full", "Full"),
        CLEAN.replace("N: 10", "N: 10, caption: , theta: , dt: , parameters: , system: "),
        CLEAN.replace("theta: 0.5", "theta: , waveform: , parameters: ") + "sampling:\n",
        CLEAN.replace("N: 10", "N: 10, equations: dx/dt=x-x^3 + theta * (S-x)+F+xi"),
        CLEAN.replace("N: 10", "N: 10, x: d, quantities: [g, Q_l]"),
        CLEAN.replace("\n", "\r\n"),
        codecs.BOM_UTF8 + CLEAN.encode(),
        *(CLEAN.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")),
    ],
)
def test_spellings_give_the_clean_files_study(load, content):
    assert load(content).claims("claims") == load(CLEAN).claims("claims")


@pytest.mark.parametrize(
    "content, words",
    [
        (sweep(D=0), ["sweeps.a.D = 0", "1e-60 to 1e+60"]),
        (sweep(D="[0.1, -2]"), ["sweeps.a.D", "holds -2", "out of range"]),
        (sweep(N=2.5), ["sweeps.a.N = 2.5", "whole number"]),
        (sweep(N="1e9"), ["sweeps.a.N = 1e9", "100000"]),
        (sweep(N="1,000"), ["sweeps.a.N = 1,000", "comma"]),
        (sweep(N="true"), ["sweeps.a.N = true", "number"]),
        (sweep(Omega=0), ["sweeps.a.Omega = 0"]),
        (sweep(D=".nan"), ["D = .nan", "finite"]),
        (sweep(theta="NaN"), ["theta = NaN", "finite"]),
        (sweep(D=""), ["sweeps.a.D", "number"]),
        (sweep(D="[]"), ["sweeps.a.D", "empty list"]),
        (sweep(models="[]"), ["sweeps.a.models", "empty list"]),
        (sweep(D="0,08"), ["D holds 0,08", "0.08"]),
        (sweep(D='"0,08"'), ["D = 0,08", "0.08"]),
        (sweep(theta="[0,5, 1,5]"), ["theta holds 0,5", "0.5", "[0, 5]"]),
        (sweep(theta="[0,5,1,5]"), ["theta holds 0,5", "0.5"]),
        ("system: {theta: 1,5}\n" + sweep(), ["theta holds 1,5", "1.5"]),
        (sweep(models="[gausian]"), ["gausian", "Did you mean gaussian?"]),
        (sweep(omega=1), ["sweeps.a", "omega", "Did you mean Omega?"]),
        (sweep(waveform="sin"), ["waveform", "sin is not", "Did you mean sine?"]),
        ("sweep: {}\n", ["unknown key sweep", "sweeps?"]),
        (sweep() + "    N: 3\n", ["line 6", "'N'", "twice"]),
        (sweep(theta=1, system="{theta: 2}"), ["theta", "twice"]),
        (sweep().replace("  a:", "  ../a:"), ["../a", "plain file name"]),
        (sweep().replace("  a:", "  $(rm x):"), ["$(rm x)", "plain file name"]),
        (sweep() + "thresholds: {A: {}}\n", ["two outputs", "A"]),
        (sweep().replace("  a:", "  claims:"), ["two outputs", "claims"]),
        (sweep().replace("    N: 10\n", ""), ["sweeps.a.N is missing"]),
        (sweep(N="[1, 2]", D="[1, 2]"), ["N and D", "x:"]),
        (sweep(N="[1, 2]", D="[1, 2]", A="[1, 2]"), ["N, D, A", "Keep two"]),
        (sweep(D="[0.1, 0.2]", x="N"), ["x = N is not a list", "x: D"]),
        (sweep(D="[0.1, 0.2]", x="b"), ["x = b is not a known axis"]),
        (sweep(D="[0.1, 0.2]", x="D", y="N"), ["a map needs two lists"]),
        (sweep(D="[0.1, 0.2]", N="[1, 2]", x="D", y="D"), ["a map needs two lists"]),
        (sweep(quantities="[gain]"), ["quantities", "gain"]),
        ("closures: {c: {N: 9, D: {from: 1, to: 2, points: 40}}}", ["closures.c", "80 panels"]),
        (sweep(equations=BIASED), ["sweeps.a", "unknown name b"]),
        (sweep(equations="dx/dt = -x"), ["sweeps.a.equations", "xi is missing"]),
        (sweep(equations="{x: 1}"), ["sweeps.a.equations", "not text"]),
        (sweep(parameters="{b: 1}"), ["sweeps.a", "no parameter b"]),
        ("system: {parameters: {b: 1}}\n" + sweep(), ["system", "parameter b"]),
        (sweep(equations=BIASED, parameters="{b: 0,05}"), ["b holds 0,05", "0.05"]),
        (sweep(equations=BIASED, parameters="{b: one}"), ["parameters.b = one", "number"]),
        (sweep(equations=BIASED, parameters="b=1"), ["parameters = b=1", "key: value"]),
        (sweep(equations=BIASED, parameters="{b: 1, x: 2}"), ["x cannot be"]),
        (sweep(parameters="{theta: 1}"), ["parameters.theta", "key of its own"]),
        (sweep(equations="dx/dt = -G*x + xi", parameters="{G: 1}"), ["parameters.G", "column"]),
        (sweep(equations=BIASED, parameters="{b: 1}", theta="[1, 2]"), ["no theta"]),
        (sweep(equations="dx/dt = -x + xi", A="[1, 2]"), ["A is a list", "no F"]),
        (sweep(duty=0.3), ["sweeps.a", "duty", "waveform: pulses"]),
        ("system: {duty: 0.3}\n" + sweep(), ["system", "duty", "waveform: pulses"]),
        (sweep(duty=30, waveform="pulses"), ["duty = 30", "out of range"]),
        (STATED + sweep(models="gaussian"), ["a: gaussian", "paper's equations"]),
        (STATED + "potentials: {p: {N: 2, D: 1}}", ["potentials.p", "effective potential"]),
        (
            "closures: {c: {N: 2, D: 1, equations: dx/dt = sin(x) - x + xi}}",
            ["closures.c", "sin(x) is not a polynomial in x"],
        ),
        (STATED + "thresholds: {t: {}}", ["thresholds.t", "threshold holds only"]),
        (sweep(models="exact_full"), ["N = 1"]),
        (sweep(D="{from: 0.1, to: 1}"), ["sweeps.a.D", "points: n"]),
        (sweep(theta="{from: 0, to: 1, points: 3, scale: log}"), ["theta", "positive"]),
        (sweep(D="{from: 1, to: 2, points: 1e5}", N="[1, 2]", x="D"), ["200000 points", "100000"]),
        (sweep(N="1e5", Omega="1e-6"), ["a: full at N = 100000", "days", "Raise"]),
        (sweep(batches=10, max_periods=3000), ["max_periods = 3000", "10 batches"]),
        ("format_version: 2\nnovel: 1\n" + sweep(), ["format_version = 2", "Upgrade"]),
        ("sweeps: [a, b]\n", ["sweeps = [a, b]", "key: value"]),
        ("sweeps:\n\ta: 1\n", ["line 2", "YAML"]),
        ("a: &a [*a]\n", ["alias"]),
        ("", ["no key: value pairs"]),
        ("seed: 3\n", ["nothing to do"]),
        (sweep(caption="é").encode("cp1252"), ["UTF-8"]),
    ],
)
def test_a_fault_is_named_in_one_line(load, content, words):
    with pytest.raises(gcbs.GcbsError) as refusal:
        load(content)
    message = str(refusal.value)
    assert "\n" not in message
    assert [word for word in words if word not in message] == []


def test_grids(load):
    entry = load(
        sweep(
            D="{from: 0.1, to: 0.4, points: 4}",
            N="{from: 1, to: 100, points: 5, scale: log}",
            x="N",
        )
    ).entries["a"]
    assert (entry.D, entry.N) == ([0.1, 0.2, 0.3, 0.4], [1, 3, 10, 32, 100])


def test_tight_lists_are_no_decimal_commas(load):
    entry = load(sweep(N="[10,30]", theta="[1,2,3]", D="0.2", x="N")).entries["a"]
    assert (entry.N, entry.theta) == ([10, 30], [1, 2, 3])


def test_one_value_can_be_overridden(load):
    entry = load(CLEAN, "system.theta=0.7", "sweeps.a.D=[0.3, 0.4]").entries["a"]
    assert (entry.theta, entry.D, entry.N, entry.Omega) == ([0.7], [0.3, 0.4], [10], [0.001])


def test_a_key_at_any_depth_can_be_overridden(load):
    grid = "{from: 0.1, to: 0.5, points: 2}"
    for name in ("a", "a.D", "fig.1"):
        config = STATED + sweep(D=grid).replace("  a:", f"  {name}:")
        study = load(config, f"sweeps.{name}.D.points=5", f"sweeps.{name}.parameters.b=2")
        (entry,) = study.entries.values()
        assert (entry.D, entry.parameters) == ([0.1, 0.2, 0.3, 0.4, 0.5], {"b": [2]})
    assert list(load(CLEAN, "thresholds.new.one.theta=1").entries) == ["a", "new.one"]


@pytest.mark.parametrize("text", ["#=3", "=3", "seed", "a b=1", "system.=1", "[=1", "? =1", "-=1"])
def test_a_malformed_assignment_is_refused(load, text):
    with pytest.raises(gcbs.GcbsError):
        load(CLEAN, text)


def test_parameters_and_duty_are_axes(load):
    text = sweep(parameters="{b: [0, 0.1]}", waveform="pulses", duty="[0.2, 0.4]", x="b", y="duty")
    points = [part.point for part in load(STATED + text).parts("a")]
    assert {(p.parameters, p.duty) for p in points} == {
        ((("b", b),), duty) for b in (0, 0.1) for duty in (0.2, 0.4)
    }


def test_a_waveform_takes_parameters(load):
    text = sweep(waveform="sin(phase) + B*sin(9*phase)", parameters="{B: [0, 2]}")
    plain, strong = (part.point.dynamics.drive.extremes[1] for part in load(text).parts("a"))
    assert (plain, strong) == pytest.approx((0.3, 0.9))
    with pytest.raises(gcbs.GcbsError, match="sweeps.a: unknown name B in the waveform"):
        load(text.replace("{B:", "{C:"))


def test_an_entry_drops_what_it_inherits_and_has_no_use_for(load):
    own = sweep(equations=PAPER, waveform="rectangular") + "  b: {models: full, N: 1, D: 1}"
    shared = STATED.replace("system: {", "system: {waveform: pulses, duty: 0.3, ")
    assert load(shared + own).table("a") == load(sweep()).table("a")


@pytest.mark.parametrize("name, most", [("config", 20), ("quick", 6)])
def test_few_submissions(name, most, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = plan(studies([ROOT / f"config/{name}.yaml"], []))
    assert 3 <= summary["submissions"] <= most < summary["to_run"]


def test_values_that_differ_in_the_tenth_digit_do_not_collide(load):
    assert len(load(sweep(D="[0.1, 0.1000000001]")).tasks) == 2


def test_sweeps_share_their_points_and_histograms(load):
    one = sweep(models="[potential_finite, mean_field]")
    again = "  b: {models: [mean_field, potential_finite], N: [10], D: 2e-1}\n"
    assert load(one + again + "potentials: {c: {N: 10, D: 0.2}}").tasks == load(one).tasks


_anything = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=5) | st.just("full"),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["from", "to", "points", "theta"]), inner, max_size=3)
    ),
    max_leaves=5,
)


@settings(derandomize=True, database=None, max_examples=300, deadline=None)
@given(st.sampled_from([*Sweep.model_fields, "system"]), _anything)
def test_any_value_is_accepted_or_refused_cleanly(key, value):
    entry = {"models": "full", "N": 3, "D": 0.2, key: value}
    try:
        assert Study({"sweeps": {"a": entry}}, {}).figure("a").key
    except gcbs.GcbsError as refusal:
        assert "\n" not in str(refusal)


def test_quick_overwrites_none_of_the_papers_outputs():
    paper, quick = (Study.load([ROOT / f"config/{name}.yaml"]) for name in ("config", "quick"))
    assert not set(paper.targets) & set(quick.targets)
    assert {e.kind for e in quick.entries.values()} >= {e.kind for e in paper.entries.values()}


def test_the_editors_schema_is_current_and_fits_the_configs():
    stored = json.loads((ROOT / "workflow/schemas/config.schema.json").read_text())
    assert stored == editors.json_schema(), "run make schema"
    for name in ("config", "quick"):
        jsonschema.validate(yaml.safe_load((ROOT / f"config/{name}.yaml").read_text()), stored)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(sweep(models="[gausian]")), stored)


def test_the_config_readme_covers_every_key():
    named = set(re.findall(r"`(\w+)", (ROOT / "config/README.md").read_text()))
    keys = {
        key for kind in (schema.Shared, *registry.SECTIONS.values()) for key in kind.model_fields
    }
    assert keys | set(registry.SECTIONS) | set(reading.read(ROOT / "config/plotting.yaml")) <= named


@pytest.mark.parametrize(
    "text, remedy",
    [("seed:\xa01\nsystem: {}", "no-break space in line 1"), ("system:\n\tA: 1", "tab in line 2")],
)
def test_invisible_characters_are_named(text, remedy):
    with pytest.raises(gcbs.GcbsError, match=remedy):
        reading.parse(text)


def test_a_whole_grid_replaces_the_one_before_and_a_part_of_it_edits_it():
    grid = {"from": 0.1, "to": 0.9, "points": 3, "scale": "log"}
    data = {"sweeps": {"s": {"models": "mean_field", "D": grid}}}

    def noises(assignment):
        return registry.validate(overridden(data, [assignment])).entries["s"].D

    assert noises("sweeps.s.D={from: 0.1, to: 0.3, points: 3}") == [0.1, 0.2, 0.3]
    assert noises("sweeps.s={D: {from: 0.1, to: 0.3, points: 3}}") == [0.1, 0.2, 0.3]
    assert noises("sweeps.s.D.to=0.4") == [0.1, 0.2, 0.4]


@pytest.mark.parametrize("entries, points", [(1, 50_000), (3, 100)])
def test_too_many_batches_are_refused_before_they_are_planned(entries, points):
    entry = {"models": "full", "N": 1, "D": {"from": 1, "to": 2, "points": points}, "batches": 1000}
    with pytest.raises(gcbs.GcbsError, match=f"has {1000 * entries * points} batches"):
        registry.validate({"sweeps": {f"s{k}": entry for k in range(entries)}})
