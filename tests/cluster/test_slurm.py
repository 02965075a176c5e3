import re
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.cluster.slurm import ACCOUNT, BRIEF, cluster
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
    command = ["squeue", "--states=all", "--noheader", "--sort=i", "--format=%i|%T|%m|%l|%C|%a"]
    listed = subprocess.check_output(command, env=folder.env, text=True)
    return [line.split("|") for line in listed.splitlines()]


def remote_study(path, env, config=CONFIG, **resources):
    """A study whose profile names these resources, where docs/clusters.md says to."""
    folder = new_study(path / "on the cluster", config)
    with open(folder.path / "workflow/profiles/slurm/config.yaml", "a") as profile:
        print("default-resources:", file=profile)
        for name, value in ({"slurm_partition": "main"} | resources).items():
            print(f"  {name}: {value}", file=profile)
    return Folder(folder.path, PYTHON, env)


def with_scripts(path, env, **scripts):
    """The environment with these shell scripts in place of commands. `real` runs the command."""
    (path / "bin").mkdir()
    for name, text in scripts.items():
        real = shutil.which(name, path=env["PATH"])
        (path / "bin" / name).touch(0o755)
        (path / "bin" / name).write_text(f'#!/bin/sh\nreal() {{ exec {real} "$@"; }}\n{text}\n')
    return env | {"PATH": f"{path}/bin:{env['PATH']}"}


def with_trouble(path, env, point, statement):
    """The environment in which the jobs of this point begin with this statement."""
    (path / "sitecustomize.py").write_text(
        "import os, sys, time\n"
        f"if 'compute' in sys.orig_argv and {point!r} in sys.orig_argv[6]:\n"
        f"    {statement}\n"
    )
    return env | {"PYTHONPATH": str(path)}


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
        remote = remote_study(tmp_path, env, slurm_account=ACCOUNT)
        jobs = submitted(remote, local, trouble, "--configfile", "config/config.yaml")
        assert daemons["slurmdbd"].poll() is not None
    # Two minutes for each of 2 solutions, 4 simulations, and 2 histograms with their simulations.
    assert sorted(job[3] for job in jobs) == ["4:00", "8:00", "8:00"]
    for _, state, memory, _, cpus, account in jobs:
        assert (state, cpus, account) == ("COMPLETED", "1", ACCOUNT)
        assert 900 <= int(memory.removesuffix("M")) < 1000


def test_what_slurm_would_not_run_ends_with_its_cause(tmp_path):
    causes = [
        ({"slurm_account": "fysics"}, "account fysics appears to be invalid", ACCOUNT),
        ({"slurm_partition": "mian"}, "invalid partition specified: mian", "-p mian"),
        ({"slurm_partition": "brief"}, "asks for 8 minutes", f"brief is {BRIEF} minutes"),
        ({"constraint": "gpu"}, "Invalid feature specification", "-C gpu"),
        ({"slurm_extra": "\"'--nodelist=none'\""}, "Invalid node name", "--nodelist=none"),
        ({"slurm_extra": "\"'--no-such'\""}, "unrecognized option '--no-such'", "refuses"),
        ({"mem_mb_per_cpu": 99_000}, "node configuration is not available", "99000"),
    ]
    with cluster(accounts=True) as (env, _):
        for index, (resources, *words) in enumerate(causes):
            resources = {"slurm_account": ACCOUNT} | resources
            remote = remote_study(tmp_path / str(index), env, **resources)
            refused = remote.attempt(*ARGUMENTS, *PROFILE)
            assert refused.returncode and not queue(remote)
            last_words = refused.stdout.rpartition("gcbs: ")[2]
            assert all(word in last_words for word in words), refused.stdout


def test_a_refusal_after_the_trial_is_shown_too(tmp_path):
    full = "echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1"
    garbled = "echo 'submission failed' >&2"  # which the plugin raises, and then trips over
    with cluster(accounts=False) as (env, _):
        for name, script in (("QOSMaxSubmitJobPerUserLimit", full), ("submission failed", garbled)):
            (path := tmp_path / name).mkdir()
            sbatch = f'case "$*" in *--test-only*) real "$@";; esac; {script}'
            remote = remote_study(path, with_scripts(path, env, sbatch=sbatch))
            refused = remote.attempt(*ARGUMENTS, *PROFILE)
            assert refused.returncode
            assert re.search(f"gcbs: the group solve of 2 jobs failed. .*{name}", refused.stdout)


@pytest.mark.parametrize("script", ["exit 1", "sleep 30; echo other"], ids=["failing", "stuck"])
def test_a_named_account_needs_no_list_of_accounts(tmp_path, local, script):
    with cluster(accounts=False) as (env, _):
        silent = with_scripts(tmp_path, env, sacctmgr=script, sshare=script)
        remote = remote_study(tmp_path, silent, slurm_account=ACCOUNT)
        remote.run("results/tables/b.csv", *ARGUMENTS[1:], *PROFILE)
        assert [job[5] for job in queue(remote)] == [ACCOUNT]
    assert remote.table("b") == local.table("b")


def test_a_retry_stays_within_the_partitions_limit(tmp_path):
    with cluster(accounts=False) as (env, _):
        crashing = with_trouble(tmp_path, env, "N5_D0.3", "os.abort()")
        remote = remote_study(tmp_path, crashing, slurm_partition="brief")
        failed = remote.attempt("results/tables/b.csv", *PROFILE, "--retries", "1")
        assert [job[3] for job in queue(remote)] == ["4:00", "4:00"]
    assert "b lacks full at N = 5, D = 0.3" in failed.stdout


@pytest.mark.parametrize("draws", ["1e7", "1e11"], ids=["in a group", "alone"])
def test_a_histogram_that_is_lost_holds_back_only_what_needs_it(tmp_path, local, draws):
    lost = 'real --parsable "$2" "$3" --wrap=false'  # under the name that the plugin gave it
    sbatch = f'case "$*" in *rule_histogram*) {lost};; esac; real "$@"'
    with cluster(accounts=False) as (env, _):
        config = CONFIG.replace("N: 3,", f"N: 3, histogram_draws: {draws},")
        remote = remote_study(tmp_path, with_scripts(tmp_path, env, sbatch=sbatch), config)
        failed = remote.attempt(*ARGUMENTS, *PROFILE, "--retries", "0")
    assert failed.returncode and "SLURM status is: 'FAILED'" in failed.stdout
    assert remote.table("b") == local.table("b") and len(remote.stored("solve")) == 2


def test_a_point_that_does_not_end_leaves_its_group_their_time(tmp_path, local):
    hurried = 'shift 3; real --verbose --foreground 20 "$@"'  # in place of two minutes
    with cluster(accounts=False) as (env, _):
        env = with_scripts(tmp_path, env, timeout=hurried)
        remote = remote_study(
            tmp_path, with_trouble(tmp_path, env, "full_N3_D0.2", "time.sleep(999)")
        )
        failed = remote.attempt(*ARGUMENTS, *PROFILE, "--retries", "0")
        assert {job[1] for job in queue(remote)} == {"COMPLETED"}
    assert failed.returncode and "a lacks full at N = 3, D = 0.2" in failed.stdout
    assert remote.table("b") == local.table("b")
    (log,) = remote.path.glob("results/logs/simulate/full_N3_D0.2*/*.log")
    assert "timeout: sending signal" in log.read_text()
    again = remote.attempt("-n", *ARGUMENTS, *PROFILE).stdout
    assert "runtime=11" in again and "Group job" not in again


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
    with cluster(accounts=False) as (env, _):
        remote = remote_study(tmp_path, with_trouble(tmp_path, env, "N5_D0.3", "os.abort()"))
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
