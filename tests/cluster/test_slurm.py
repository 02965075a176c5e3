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


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("local"), CONFIG)
    folder.run(*ARGUMENTS)
    return folder


def queue(folder):
    command = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%i|%T|%m|%l|%C"]
    listed = subprocess.check_output(command, env=folder.env, text=True)
    return [line.split("|") for line in listed.splitlines()]


def submitted(path, env, local, trouble):
    """The jobs of a run through the profile, with trouble as soon as it has submitted one."""
    remote = Folder(
        new_study(path / "on the cluster", CONFIG).path, ROOT / ".venv-slurm/bin/python", env
    )
    with ThreadPoolExecutor() as pool:
        running = pool.submit(remote.run, *ARGUMENTS, *PROFILE)
        while not (jobs := queue(remote)) and not running.done():
            time.sleep(0.2)
        if jobs:
            trouble(jobs[0][0], remote.env)
        running.result()
    for table in ("a", "b", "claims"):
        assert remote.table(table) == local.table(table)
    return queue(remote)


def test_the_profile_packs_and_outlasts_an_outage_of_accounting(tmp_path, local):
    with cluster(accounts=True) as (env, daemons):
        jobs = submitted(tmp_path, env, local, lambda job, env: daemons["slurmdbd"].terminate())
        assert daemons["slurmdbd"].poll() is not None
    assert len(jobs) == 3  # for 2 histograms, 6 simulations and 2 solutions
    for _, state, memory, limit, cpus in jobs:
        assert (state, cpus) == ("COMPLETED", "1") and limit in ("11:00", "12:00")
        assert 600 <= int(memory.removesuffix("M")) < 700


def test_without_accounting_a_cancelled_job_is_submitted_again(tmp_path, local):
    def cancel(job, env):
        subprocess.run(["scancel", job], env=env, check=True)

    with cluster(accounts=False) as (env, _):
        jobs = submitted(tmp_path, env, local, cancel)
    assert [job[1] for job in jobs] == ["CANCELLED", *["COMPLETED"] * 3]
