"""Every way to give Snakemake a setting is honoured, or refused by name."""

import json
import os
import re

import numpy as np
import pytest

import gcbs
from gcbs.workflow import handover
from gcbs.workflow.study import Study, read_plotting
from tests.helpers import Folder, new_study

CONFIG = "system: {A: 0.2}\nsweeps: {a: {models: mean_field, D: 0.2}}"
FILES = {
    "mine.yaml": "system: {Omega: 0.5}\nsweeps: {c: {models: mean_field, D: 0.3}}",
    "mixed.yaml": "outdir: paper\nsweeps: {c: {models: mean_field, D: 0.3}}",
    "other.yaml": "samples: [1, 2]",
    "slip.yaml": "sweep: {c: {models: mean_field, D: 0.3}}",
    "twice.yaml": "seed: 1\nseed: 2",
}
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
    return sorted(tuple(point[key] for key in ("D", "theta", "A", "Omega")) for point in points)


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
def test_a_setting_is_honoured(tmp_path, above, arguments, points):
    assert planned(study_with(tmp_path, above), *arguments.split()) == points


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
        ("import statistics", "", "", "statistics.py hides the module statistics"),
    ],
)
def test_a_fault_stops_the_run_before_any_job(tmp_path, above, below, arguments, message):
    folder = study_with(tmp_path, above, below)
    (tmp_path / "statistics.py").touch()
    refused = folder.attempt(*arguments.split())
    assert refused.returncode and message in refused.stdout and "Traceback" not in refused.stdout
    assert not (tmp_path / "results").exists()


def with_modules(path, *modules):
    """A workflow that uses a study's folder once for each of these further directives."""
    study_with(path / "study")
    (path / "main/config").mkdir(parents=True)
    (path / "main/config/config.yaml").write_text(FILES["other.yaml"])
    text = 'configfile: "config/config.yaml"\n'
    for k, directives in enumerate(modules):
        lines = "".join(f"  {line}\n" for line in ['snakefile: "../study/Snakefile"', *directives])
        text += f"module m{k}:\n{lines}use rule * from m{k} as m{k}_*\n"
    (path / "main/Snakefile").write_text(text)
    return Folder(path / "main")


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
