import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster.slurm import cluster
from tests.helpers import ROOT, Folder, new_study

pytestmark = pytest.mark.cluster

CONFIG = """\
sampling: {histogram_draws: 1e7}
sweeps:
  a: {models: [full, potential_finite, mean_field], N: 3, D: [0.2, 0.3]}
  b: {models: [full], N: 5, D: 0.3, batches: 2}
"""
ARGUMENTS = ["results/tables/claims.csv", "--config", "set=system.theta=0.6"]
PROFILE = [
    *["--profile", "workflow/profiles/slurm"],
    *["--default-resources", "slurm_partition=main"],
    *["--slurm-init-seconds-before-status-checks", "2"],
    *["--seconds-between-status-checks", "2"],
]
PYTHON = ROOT / ".venv-slurm/bin/python"


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("local"), CONFIG)
    folder.run(*ARGUMENTS)
    return folder


def queue(folder):
    command = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%i|%T|%m|%l|%C"]
    listed = subprocess.check_output(command, env=folder.env, text=True)
    return [line.split("|") for line in listed.splitlines()]


def remote_study(path, env, config=CONFIG):
    return Folder(new_study(path / "on the cluster", config).path, PYTHON, env)


def submitted(remote, local, trouble, *arguments):
    """The jobs of a run through the profile, with trouble as soon as it has submitted one."""
    with ThreadPoolExecutor() as pool:
        running = pool.submit(remote.run, *ARGUMENTS, *PROFILE, *arguments)
        while not (jobs := queue(remote)) and not running.done():
            time.sleep(0.2)
        if jobs:
            trouble(jobs[0][0])
        running.result()
    for table in ("a", "b", "claims"):
        assert remote.table(table) == local.table(table)
    return queue(remote)


def test_groups_outlast_an_outage_of_accounting_a_dry_run_and_an_edit(tmp_path, local):
    def trouble(job):
        daemons["slurmdbd"].terminate()
        remote.run("-n", "--config", "set=seed=1")
        remote.configure("sweeps: {a: {models: [full, ")

    with cluster(accounts=True) as (env, daemons):
        remote = remote_study(tmp_path, env)
        jobs = submitted(remote, local, trouble, "--configfile", "config/config.yaml")
        assert daemons["slurmdbd"].poll() is not None
    # Two minutes for each of 2 histograms, 2 solutions and 6 simulations.
    assert sorted(job[3] for job in jobs) == ["12:00", "4:00", "4:00"]
    for _, state, memory, _, cpus in jobs:
        assert (state, cpus) == ("COMPLETED", "1") and 600 <= int(memory.removesuffix("M")) < 700


def test_an_earlier_profile_needs_no_accounting_and_resubmits_a_cancelled_job(tmp_path, local):
    def cancel(job):
        subprocess.run(["scancel", job], env=remote.env, check=True)
        remote.configure("sweeps: {a: {models: [full, ")

    with cluster(accounts=False) as (env, _):
        remote = remote_study(tmp_path, env)
        profile = remote.path / "workflow/profiles/slurm/config.yaml"
        profile.write_text(re.sub("group-components:.*", "", profile.read_text()))
        jobs = submitted(remote, local, cancel)
    assert [job[1] for job in jobs] == ["CANCELLED", *["COMPLETED"] * 3]


def test_a_failed_point_spares_its_group_and_runs_again_next_time(tmp_path, local):
    (tmp_path / "sitecustomize.py").write_text(
        """import os, sys\nif "compute" in sys.orig_argv and "N5_D0.3" in str(sys.orig_argv):\n"""
        "    os.abort()\n"
    )
    with cluster(accounts=False) as (env, _):
        remote = remote_study(tmp_path, env | {"PYTHONPATH": str(tmp_path)})
        failed = remote.attempt(*ARGUMENTS, *PROFILE, "--retries", "1")
    assert failed.returncode and "b lacks full at N = 5, D = 0.3" in failed.stdout
    assert remote.table("a") == local.table("a")
    assert Folder(remote.path).run(*ARGUMENTS) == {"simulate": 2, "table": 1, "claims": 1}
    assert remote.table("b") == local.table("b")


def test_the_quick_study_takes_three_submissions(tmp_path):
    quick = (ROOT / "config/quick.yaml").read_text()
    here = new_study(tmp_path / "local", quick)
    here.run("results/tables/quick_claims.csv")
    with cluster(accounts=False) as (env, _):
        remote = remote_study(tmp_path, env, quick)
        remote.run(*PROFILE)
        assert len(queue(remote)) == 3
    for table in here.path.glob("results/tables/*.csv"):
        assert remote.table(table.stem) == table.read_bytes()
