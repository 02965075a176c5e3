"""Single jobs: their files, their compile cache, their memory and their imports."""

import json
import os
import resource
import shutil
import subprocess
import sys

import pytest

import gcbs
from gcbs import digest, store
from gcbs.config.schema import Sampling
from gcbs.outputs import tasks
from gcbs.workflow import jobs
from tests import helpers
from tests.helpers import ROOT, point


def spec(N=2, model="full", **sampling):
    return tasks.for_point(point(model, N), Sampling(**sampling), 1)[0].spec


def job(output, task=None, **options):
    return helpers.gcbs("_job", json.dumps(task or spec()), output, 1, **options)


def outcome(path):
    return store.read(path)[0]["outcome"]


def test_a_result_records_what_made_it(tmp_path):
    jobs.run(spec(), tmp_path / "a.npz", 1)
    meta, _ = store.read(tmp_path / "a.npz")
    assert (meta["format_version"], meta["point"]["N"], meta["settings"]["seed"]) == (1, 2, 1)
    assert meta["code_digest"] == spec()["code_digest"]
    assert {"gcbs", "python", "numpy", "numba", "scipy"} <= set(meta["libraries"])


def test_a_job_refuses_code_that_changed_under_it(tmp_path):
    with pytest.raises(gcbs.GcbsError, match="edited after snakemake started"):
        jobs.run(spec() | {"code_digest": "0"}, tmp_path / "a.npz", 1)


def test_handed_down_parsing_is_used_and_hides_no_edit(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "gcbs", tmp_path / "gcbs", ignore=shutil.ignore_patterns("__pycache__"))
    before = digest.code_digest("gcbs.models.full")
    monkeypatch.setattr(os, "environ", os.environ.copy())
    digest.hand_down()

    def in_a_child(setup):
        script = f"from gcbs import digest; {setup}; print(digest.code_digest('gcbs.models.full'))"
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ, text=True).strip()

    assert in_a_child("del digest._parse") == before
    for line, same in (("# a comment", True), ("P_LARGE = 0.1", False)):
        with open(tmp_path / "gcbs/kernels/noise.py", "a") as file:
            print(line, file=file)
        assert (in_a_child("pass") == before) == same


def test_a_newer_format_is_refused_by_name(tmp_path):
    store.write(tmp_path / "new.npz", {"format_version": 2}, {})
    (tmp_path / "new.csv").write_text("format_version\n2\n")
    for read, name in ((store.read, "new.npz"), (gcbs.read_table, "new.csv")):
        with pytest.raises(gcbs.GcbsError, match=f"{name} has format version 2"):
            read(tmp_path / name)


def test_every_truncation_is_named(tmp_path):
    jobs.run(spec(), path := tmp_path / "a.npz", 1)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 1, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(gcbs.GcbsError, match="a.npz is truncated.*Delete it"):
            store.read(path, arrays=False)


def test_a_full_disk_leaves_no_file(tmp_path):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    cold = {
        "GCBS_CACHE": str(tmp_path / "cache"),
        "TMPDIR": str(tmp_path),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    done = job(tmp_path / "out/a.npz", preexec_fn=no_room, env=cold)
    assert done.returncode == 2 and "cannot write" in done.stderr and "Traceback" not in done.stderr
    assert list((tmp_path / "out").iterdir()) == []


def test_an_interrupted_job_resumes_from_its_checkpoint(tmp_path, monkeypatch, capsys):
    task, write = spec(target_error=0.01), store.write
    jobs.run(task, tmp_path / "whole/a.npz", 1)

    def die_after_five(path, meta, chunks):
        write(path, meta, chunks)
        if len(chunks) == 5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(jobs, "CHECKPOINT_SECONDS", -1)
        patch.setattr(store, "write", die_after_five)
        jobs.run(task, tmp_path / "cut/a.npz", 1)
    jobs.run(task, tmp_path / "cut/a.npz", 1)
    assert "5 at hand" in capsys.readouterr().out
    assert outcome(tmp_path / "cut/a.npz") == outcome(tmp_path / "whole/a.npz")
    assert [path.name for path in (tmp_path / "cut").iterdir()] == ["a.npz"]


def test_32_jobs_on_a_cold_cache_compile_once(tmp_path):
    env = os.environ | {"GCBS_CACHE": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    command = [sys.executable, "-m", "gcbs", "_job", json.dumps(spec())]
    outputs = [tmp_path / f"{index}/a.npz" for index in range(32)]
    started = [
        subprocess.Popen([*command, path, "1"], env=env, stdout=subprocess.PIPE, text=True)
        for path in outputs
    ]
    logs = "".join(process.communicate()[0] for process in started)
    assert (logs.count("data saved"), logs.count("data loaded")) == (1, 31)
    assert all(outcome(path) == outcome(outputs[0]) for path in outputs)

    for data in (tmp_path / "cache").rglob("*.nbc"):
        data.write_bytes(data.read_bytes()[:100])
    assert "data saved" in job(tmp_path / "again/a.npz", env=env).stdout


def test_different_processors_share_a_cache_folder(tmp_path):
    env = {"GCBS_CACHE": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    nodes = [env, env | {"NUMBA_CPU_NAME": "generic"}] * 2
    logs = [job(tmp_path / f"{i}/a.npz", env=node).stdout for i, node in enumerate(nodes)]
    assert ["data saved" in log for log in logs] == [True, True, False, False]
    own, generic = (outcome(tmp_path / f"{i}/a.npz") for i in (2, 3))
    assert own["Q_l"] == pytest.approx(generic["Q_l"], rel=1e-3)


def test_an_installation_and_a_home_that_cannot_be_written(tmp_path):
    package = tmp_path / "site/gcbs"
    shutil.copytree(ROOT / "gcbs", package, ignore=shutil.ignore_patterns("__pycache__"))
    # Permissions do not stop root; a file in the place of a folder stops everyone.
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    before = sorted(package.rglob("*"))
    env = {
        "PYTHONPATH": str(package.parent),
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path),
    }
    done = job(tmp_path / "a.npz", cwd=tmp_path, env=env | {"GCBS_CACHE": "", "XDG_CACHE_HOME": ""})
    assert done.returncode == 0, done.stderr
    assert sorted(package.rglob("*")) == before
    assert list(tmp_path.glob("gcbs-*/**/*.nbc"))


def _inspect(path, task):
    """A job's peak memory in MB, its threads, and the heavy libraries that it imported."""
    script = (
        "import sys, psutil; from gcbs.cli import main; assert main(sys.argv[1:]) == 0; "
        "peak = [line for line in open('/proc/self/status') if 'VmHWM' in line][0].split()[1]; "
        "print(int(peak) / 1024, psutil.Process().num_threads(), "
        "*({'pandas', 'matplotlib', 'snakemake', 'pydantic'} & set(sys.modules)))"
    )
    env = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", script, "_job", json.dumps(task), path, "1"]
    megabytes, threads, *imported = (
        subprocess.check_output(command, env=env).splitlines()[-1].split()
    )
    return float(megabytes), int(threads), imported


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_job_is_small_flat_and_keeps_to_its_thread(tmp_path):
    jobs.run(spec(), tmp_path / "warm/a.npz", 1)
    sizes = [spec(10), spec(1000), spec(10, target_error=0.003)]
    runs = [_inspect(tmp_path / f"{i}/a.npz", task) for i, task in enumerate(sizes)]
    assert outcome(tmp_path / "2/a.npz")["periods"] > 10 * outcome(tmp_path / "0/a.npz")["periods"]
    for megabytes, threads, imported in runs:
        assert megabytes < min(400, runs[0][0] + 25)
        assert (threads, imported) == (1, [])


def test_resources_grow_with_the_work_and_on_a_retry():
    small, large = (
        tasks.for_point(point(N=N), Sampling(target_error=0.005), 1)[0] for N in (10, 10_000)
    )
    assert (small.threads, large.threads) == (1, 8)
    for need in (tasks.Task.minutes, tasks.Task.mem_mb):
        assert need(small, 1, 1) < need(large, 1, 1) < need(large, 1, 2)
