import subprocess

import pytest

from tests.cluster.slurm import cluster
from tests.helpers import ROOT, Folder, new_study

CONFIG = """\
sampling: {histogram_draws: 1e7}
sweeps:
  a: {models: [full, potential_finite, mean_field], N: 3, D: 0.2}
  b: {models: [full], N: 5, D: 0.3, batches: 2}
"""


@pytest.mark.cluster
def test_the_profile_gives_a_local_runs_tables(tmp_path):
    override = ["--config", "set=system.theta=0.6"]
    local = new_study(tmp_path / "local", CONFIG)
    local.run(*override)
    path = new_study(tmp_path / "on the cluster", CONFIG).path
    with cluster() as env:
        remote = Folder(path, ROOT / ".venv-slurm/bin/python", env)
        remote.run(
            *override,
            *["--profile", "workflow/profiles/slurm"],
            *["--default-resources", "slurm_partition=main"],
            *["--slurm-init-seconds-before-status-checks", "2"],
            *["--seconds-between-status-checks", "2"],
        )
        fields = "--format=State,ReqMem,Timelimit,ReqCPUS"
        accounts = subprocess.check_output(["sacct", "-nPX", fields], env=remote.env, text=True)
    jobs = [line.split("|") for line in accounts.splitlines()]
    assert len(jobs) == 6  # a histogram, four simulations and a solution
    for state, memory, limit, cpus in jobs:
        assert (state, limit, cpus) == ("COMPLETED", "00:11:00", "1")
        assert 600 <= int(memory.removesuffix("M")) < 700
    for table in ("a", "b", "claims"):
        assert remote.table(table) == local.table(table)
