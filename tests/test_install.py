"""Installed from a wheel or a git URL, away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest
import yaml

from tests.helpers import ROOT, Folder

SOURCES = [
    "gcbs",
    "workflow",
    "config",
    "envs",
    "Snakefile",
    "pyproject.toml",
    "README.md",
    "LICENSE",
]


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.slow
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_init_then_snakemake(tmp_path, origin):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name in SOURCES:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, source)
        (package,) = tmp_path.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "all"]):
            run("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    options = ["--no-index", "--no-deps", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", *options, package)
    shutil.rmtree(source)

    folder = Folder(tmp_path / "new study", sys.executable, env={"PYTHONPATH": str(site)})
    where = run(
        sys.executable, "-c", "import gcbs; print(gcbs.__file__)", cwd=tmp_path, env=folder.env
    )
    assert where.startswith(os.fspath(site))
    run(sys.executable, site / "bin/gcbs", "init", folder.path, cwd=tmp_path, env=folder.env)
    assert folder.run("-n")["figure"] >= 11
    if origin == "git":  # which builds the same wheel
        return
    folder.configure("sweeps: {a: {models: [linear], N: 1, D: 0.2}}")
    assert folder.run() == {"simulate": 1, "table": 1, "figure": 1, "claims": 1}
    assert (folder.path / "results/figures/a.pdf").read_bytes().startswith(b"%PDF")


def test_conda_environment_pins_and_project_agree():
    pins = (ROOT / "envs/requirements.txt").read_text().splitlines()
    conda = yaml.safe_load((ROOT / "envs/environment.yaml").read_text())
    assert conda["dependencies"][-1] == {"pip": pins}
    assert all(re.match(r"[\w.-]+==", pin) for pin in pins)
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert {re.split("[<>=]", need)[0] for need in needed} <= {pin.split("==")[0] for pin in pins}
