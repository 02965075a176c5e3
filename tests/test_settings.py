"""Every way to give Snakemake a setting is honoured, or refused by name."""

import contextlib
import json
import os
import re
import sys

import numpy as np
import pytest

import gcbs
from gcbs import cli
from gcbs.workflow import handover
from gcbs.workflow.study import Study, read_plotting
from tests import helpers
from tests.helpers import Folder, new_study

CONFIG = "system: {A: 0.2}\nsweeps: {a: {models: mean_field, D: 0.2}}"
FILES = {
    "mine.yaml": "system: {Omega: 0.5}\nsweeps: {c: {models: mean_field, D: 0.3}}",
    "mixed.yaml": "outdir: paper\nsweeps: {c: {models: mean_field, D: 0.3}}",
    "other.yaml": "samples: [1, 2]",
    "slip.yaml": "sweep: {c: {models: mean_field, D: 0.3}}",
    "twice.yaml": "seed: 1\nseed: 2",
}
MERGING = 'config.setdefault("system", {})["theta"] = 1'  # as in docs/changing-the-study.md
DEFAULT, MINE = (0.2, 0.5, 0.2, 0.01), (0.3, 0.5, 0.3, 0.5)


def study_with(path, above="", below=""):
    folder, snakefile = new_study(path, CONFIG), path / "Snakefile"
    snakefile.write_text(f"{above}\n{snakefile.read_text()}\n{below}\n")
    for name, text in FILES.items():
        (path / name).write_text(text)
    (path / "wide.yaml").write_text(FILES["mine.yaml"], "utf-16")
    return folder


def planned(folder, *arguments):
    """D, theta, A and Omega of each job that a dry run lists."""
    done = folder.attempt("-n", "-p", *arguments)
    assert done.returncode == 0, done.stdout
    points = [json.loads(spec)["point"] for spec in re.findall("compute '(.*?)'", done.stdout)]
    return listed(points)


def listed(points):
    return sorted(tuple(point[key] for key in ("D", "theta", "A", "Omega")) for point in points)


@pytest.fixture
def plan(monkeypatch, capsys):
    """`gcbs plan --json` in this process, which it leaves as it was."""

    def plan(folder, *arguments):
        with monkeypatch.context() as patch, contextlib.chdir(folder.path):
            patch.setattr(os, "environ", os.environ.copy())
            patch.setattr(sys, "path", sys.path.copy())
            cli._run(["plan", "--json", *arguments])
        return json.loads(capsys.readouterr().out)

    return plan


@pytest.mark.parametrize(
    "above, arguments, points",
    [
        ("", "--configfile mine.yaml", [MINE]),
        ("", "--config file=wide.yaml", [MINE]),
        ('configfile: "mine.yaml"\nconfigfile: "other.yaml"', "", [MINE]),
        ('configfile: "other.yaml"\nconfig["own"] = object()', "", [DEFAULT]),
        ('config["system"] = {"theta": 0.6}', "", [(0.2, 0.6, 0.2, 0.01)]),
        ('config["set"] = "system.theta=0.6"', "", [(0.2, 0.6, 0.2, 0.01)]),
        ('config["system"] = {"theta": 0.6}', "--config set=system.A=1", [(0.2, 0.6, 1, 0.01)]),
        ('config["system"] = {"theta": 1}', "--configfile mine.yaml", [(0.3, 1, 0.3, 0.01)]),
        ('config["system"]["theta"] = 1', "--configfile mine.yaml", [(0.3, 1, 0.3, 0.5)]),
        (MERGING, "", [(0.2, 1, 0.2, 0.01)]),
        (MERGING, "--configfile config/config.yaml", [(0.2, 1, 0.2, 0.01)]),
        (MERGING, "--configfile mine.yaml", [(0.3, 1, 0.3, 0.5)]),
        (
            'import numpy\nconfig["sweeps"] = dict(z=dict(models="mean_field", D=numpy.r_[1, 2]))',
            "",
            [(1, 0.5, 0.3, 0.01), (2, 0.5, 0.3, 0.01)],
        ),
        ('assert config.pop("outdir") == "paper"', "--config outdir=paper", [DEFAULT]),
        ('config.pop("outdir")', "--configfile mixed.yaml", [(0.3, 0.5, 0.3, 0.01)]),
        ('config.pop("samples")', "--configfile other.yaml", [DEFAULT]),
    ],
)
def test_a_setting_is_honoured(tmp_path, plan, above, arguments, points):
    folder = study_with(tmp_path, above)
    assert planned(folder, *arguments.split()) == points
    if "outdir=" not in arguments:  # for which the plan has no option
        options = arguments.replace("--config set=", "--set ").replace("--config file=", "")
        assert listed(plan(folder, *options.split())["jobs"]) == points


def test_the_plan_follows_the_snakefile_and_names_its_sources(tmp_path, plan):
    folder = study_with(tmp_path, 'configfile: "mine.yaml"\nprint("not for the JSON")')
    text = helpers.gcbs("plan", cwd=tmp_path).stdout
    assert text.endswith("The settings are from mine.yaml and Snakefile.\n")
    found = plan(folder, "--set", "system.theta=0.7", "--set", "system.A=0.1")
    assert listed(found["jobs"]) == [(0.3, 0.7, 0.1, 0.5)]
    assert plan(study_with(tmp_path / "plain"))["sources"] == ["config/config.yaml"]


def test_the_plan_follows_a_default_profile_and_a_working_directory(tmp_path, plan):
    folder = study_with(tmp_path, 'workdir: "scratch"')
    (tmp_path / "profiles/default").mkdir(parents=True)
    (tmp_path / "profiles/default/config.yaml").write_text("configfile: mine.yaml")
    assert listed(plan(folder)["jobs"]) == planned(folder) == [MINE]
    folder.run("results/tables/c.csv")
    assert plan(folder)["done"] == 1 and not (tmp_path / "results").exists()


def test_the_plan_refuses_what_snakemake_would(tmp_path, plan):
    with pytest.raises(gcbs.GcbsError, match="^unknown key sweep"):
        plan(study_with(tmp_path / "slip", 'configfile: "slip.yaml"'))
    with pytest.raises(gcbs.GcbsError, match="comes too late"):
        plan(study_with(tmp_path / "late", below='configfile: "mine.yaml"'))


def test_the_plan_says_so_if_the_snakefile_gives_no_study(tmp_path, plan):
    with pytest.warns(match="Snakefile gave no study"):
        found = plan(study_with(tmp_path, 'config["needed"]'))
    assert (found["sources"], listed(found["jobs"])) == (["config/config.yaml"], [DEFAULT])


def test_no_text_of_the_command_line_reaches_a_shell(tmp_path):
    rule = 'rule mine:\n  output: "seen"\n  run: json.dump([own, config], open(output[0], "w"))'
    folder = study_with(tmp_path, 'import json\nown = config.pop("own")', rule)
    own = r"""it's "a" (b) $HOME `touch made` $(touch made) \\n; touch made"""
    assignment = """sweeps.a.caption=it's "a" (b)"""
    folder.run("mine", "--config", f"own={own}", f"set={assignment}")
    assert json.loads((tmp_path / "seen").read_text()) == [own, {"set": assignment}]
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    "above, below, arguments, message",
    [
        ('configfile: "slip.yaml"', "", "", "unknown key sweep. Did you mean sweeps?"),
        ('config["System"] = {"theta": 1}', "", "", "unknown key System. Did you mean system?"),
        ('config["theta"] = 1', "", "", "unknown key theta. It belongs under system:"),
        ('config["system"] = {"thta": 1}', "", "", "unknown key thta. Did you mean theta?"),
        ("", "", "--config sed=1", "unknown key sed. Did you mean seed?"),
        ("", "", "--config outdir=paper", "take it out with config.pop"),
        ("", "", "--configfile twice.yaml", "'seed' is given twice"),
        ("", 'configfile: "mine.yaml"', "", "comes too late"),
        ("", 'config["seed"] = 1', "", "the setting of seed comes too late"),
        ("", 'config["set"] = "seed=1"', "", "the setting of set comes too late"),
        ("", 'study.results("a", D=7)', "", "a has no results at"),
    ],
)
def test_a_fault_stops_the_run_before_any_job(tmp_path, above, below, arguments, message):
    folder = study_with(tmp_path, above, below)
    assert_refused(folder, message, *arguments.split())


def assert_refused(folder, message, *arguments):
    refused = folder.attempt(*arguments)
    assert refused.returncode and message in refused.stdout and "Traceback" not in refused.stdout
    assert not (folder.path / "results").exists()


def test_a_file_that_hides_a_module_is_named(tmp_path):
    study_with(tmp_path, "import statistics")
    (tmp_path / "statistics.py").touch()
    assert_refused(Folder(tmp_path, sys.executable), "statistics.py hides the module statistics")


def with_modules(path, *modules, parents=FILES["other.yaml"]):
    """A workflow that uses a study's folder once for each of these further directives."""
    study_with(path / "study")
    (path / "main/config").mkdir(parents=True)
    (path / "main/config/config.yaml").write_text(parents)
    text = 'configfile: "config/config.yaml"\n'
    for k, directives in enumerate(modules):
        lines = "".join(f"  {line}\n" for line in ['snakefile: "../study/Snakefile"', *directives])
        text += f"module m{k}:\n{lines}use rule * from m{k} as m{k}_*\n"
    (path / "main/Snakefile").write_text(text)
    return Folder(path / "main")


@pytest.mark.slow
def test_a_module_takes_its_config_and_its_prefix(tmp_path):
    folder = with_modules(
        tmp_path,
        ['config: {"system": {"theta": 0.6}}', 'prefix: "strong"'],
        ['prefix: "usual"'],
    )
    assert folder.run("m0_all", "m1_all")["m0_claims"] == 1
    for prefix, theta in (("strong", 0.6), ("usual", 0.5)):
        table = gcbs.read_table(folder.path / prefix / "results/tables/a.csv")
        assert (table.theta[0], table.A[0]) == (theta, 0.2)
    assert folder.run("m0_all", "m1_all") == {} and not (folder.path / "results").exists()

    snakefile = folder.path / "Snakefile"
    snakefile.write_text(snakefile.read_text().replace("0.6", "0.5"))
    assert folder.run("strong/results/tables/a.csv") == {"m0_solve": 1, "m0_table": 1}


PARENTS = [
    "system: {A: 0.1, Omega: 0.5}",
    "system: {theta: 0.6}",  # what a module has too
    FILES["mine.yaml"],
    "seed: 3\nsampling: {target_error: 0.2}\nset: system.A=1",
    "format_version: 9\nsweep: 1\nseed: 1\nseed: 2",
]


@pytest.mark.parametrize("parents", PARENTS)
def test_a_parents_files_play_no_part_in_a_module(tmp_path, plan, parents):
    folder = with_modules(
        tmp_path,
        ['config: {"sampling": {"target_error": 0.1}}', 'prefix: "a"'],
        ['config: {"system": {"theta": 0.6}}', 'prefix: "b"'],
        ['config: {"sweeps": {"z": {"models": "mean_field", "D": 0.4}}}', 'prefix: "c"'],
        ['prefix: "d"'],
        parents=parents,
    )
    points = [DEFAULT, DEFAULT, (0.2, 0.6, 0.2, 0.01), (0.4, 0.5, 0.3, 0.01)]
    assert planned(folder, "m0_all", "m1_all", "m2_all", "m3_all") == points
    found = plan(folder)
    assert listed(found["jobs"]) == points and found["jobs"][0]["file"].startswith("a/results/")


def test_a_module_takes_what_its_parent_hands_on(tmp_path):
    handed_on = ["config: config"]
    assert planned(with_modules(tmp_path / "0", handed_on, parents=FILES["mine.yaml"])) == [MINE]
    adjusting = with_modules(tmp_path / "1", handed_on, parents="system: {theta: 0.6}")
    assert planned(adjusting, "--config", "set=system.A=1") == [(0.2, 0.6, 1, 0.01)]
    comma = with_modules(tmp_path / "2", handed_on, parents=CONFIG.replace("D: 0.2", "D: [0,5]"))
    assert_refused(comma, "may have a decimal comma")


def test_the_command_line_reaches_only_a_module_without_a_config(tmp_path):
    folder = with_modules(tmp_path, ['config: {"seed": 1}', 'prefix: "a"'], ['prefix: "b"'])
    arguments = "m0_all", "m1_all", "--config", "set=system.A=1", "outdir=paper"
    assert planned(folder, *arguments) == [DEFAULT, (0.2, 0.5, 1, 0.01)]
    assert "set= does not reach a module" in folder.attempt("-n", *arguments).stdout


def test_a_module_refuses_to_move_a_part_of_the_results(tmp_path):
    refused = with_modules(tmp_path, ['replace_prefix: {"results/tables": "t"}']).attempt("-n")
    assert refused.returncode and "replace_prefix: may move results/ only" in refused.stdout


def test_a_study_too_long_for_one_variable_reaches_its_jobs(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    noises = list(np.random.default_rng(0).uniform(0.1, 1, 20_000))
    study = Study({"sweeps": {"a": {"models": "mean_field", "D": noises}}}, read_plotting())
    handover.send(study, 0)
    assert len(handover.variables(0)) > 1 and handover.receive(0).config == study.config
    handover.send(short := Study({"thresholds": {"t": {}}}, read_plotting()), 0)
    assert handover.receive(0).config == short.config
