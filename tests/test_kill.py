"""Killing the workflow or its jobs outright must not change the tables."""

import contextlib
import random
import shutil
import subprocess
import time

import psutil
import pytest

import gcbs
from tests.helpers import new_study

CONFIG = """\
sampling: {histogram_draws: 1e7}
sweeps:
  a: {models: [full, potential_finite], N: 3, D: [0.1, 0.2, 0.3, 0.4]}
"""
TABLE = "results/tables/a.csv"


def _jobs(snakemake):
    found = []
    for child in snakemake.children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if child.cmdline()[2:4] == ["-m", "gcbs.workflow"]:
                found.append(child)
    return found


@pytest.mark.slow
def test_twelve_kills_at_random_moments(tmp_path):
    calm, troubled = (new_study(tmp_path / name, CONFIG) for name in ("calm", "troubled"))
    calm.run(TABLE)
    expected = [calm.table("a", suffix) for suffix in ("csv", "parquet")]
    rng, kills = random.Random(1), 0
    command = troubled.command(TABLE, "--rerun-incomplete", "--nolock", "--retries", "9")

    while kills < 12:
        snakemake = psutil.Popen(command, cwd=troubled.path, stderr=subprocess.DEVNULL)
        # Two jobs die first, and then the whole workflow.
        for whole in (False, False, True):
            while snakemake.poll() is None and not _jobs(snakemake):
                time.sleep(0.02)
            time.sleep(rng.uniform(0, 0.8))
            if snakemake.poll() is not None:
                break
            victims = _jobs(snakemake)[:1]
            if whole:
                snakemake.suspend()  # or it would start jobs that outlive it
                victims = [*snakemake.children(recursive=True), snakemake]
            for victim in victims:
                with contextlib.suppress(psutil.NoSuchProcess):
                    victim.kill()
            kills += bool(victims)
        if snakemake.wait() == 0:  # it got through, so check it and start afresh
            assert [troubled.table("a", suffix) for suffix in ("csv", "parquet")] == expected
            shutil.rmtree(troubled.path / "results")

    troubled.run(TABLE, "--rerun-incomplete")
    assert [troubled.table("a", suffix) for suffix in ("csv", "parquet")] == expected


def test_a_histogram_that_runs_again_leaves_no_stale_table(tmp_path):
    config = CONFIG.replace("full, ", "").replace("[0.1, 0.2, 0.3, 0.4]", "0.2")
    study = new_study(tmp_path, config)
    study.run(TABLE)
    study.stored("histogram")[0].unlink()
    study.configure(config.replace("N: 3,", "N: 3, Omega: 0.02,"))
    assert study.run(TABLE) == {"histogram": 1, "simulate": 1, "table": 1}
    assert gcbs.read_table(tmp_path / TABLE).Omega.tolist() == [0.02]
