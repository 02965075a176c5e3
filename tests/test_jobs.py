"""Single jobs: their files, their compile cache, their memory and their imports."""

import importlib.metadata
import json
import os
import resource
import shutil
import subprocess
import sys

import numpy as np
import pytest

import gcbs
from gcbs import store
from gcbs.models import registry
from gcbs.outputs import cost, memory, trajectory
from gcbs.outputs.sweep import Sweep, parts
from gcbs.outputs.task import Task
from gcbs.sampling.response import choice
from gcbs.workflow import jobs, needs
from tests.helpers import ROOT

# A job that says when it compiles, and at its end what it has used.
WATCHED = """
import atexit, logging, runpy, sys
logging.basicConfig(level="INFO", stream=sys.stdout)
def report():
    import psutil
    peak = psutil.Process().memory_info().rss
    if sys.platform == "linux":
        peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    heavy = {"pandas", "matplotlib", "snakemake", "pydantic", "numba"} & set(sys.modules)
    print(peak / 2**20, psutil.Process().num_threads(), *heavy)
atexit.register(report)
runpy.run_module("gcbs.workflow", run_name="__main__")
"""
# Many such jobs at once. They are forks of one process, which has loaded the code for them all.
AT_ONCE = """
import json, logging, os, pathlib, sys
logging.basicConfig(level="INFO", stream=sys.stdout)
import gcbs.sampling.response.choice, llvmlite.binding
from gcbs.workflow import jobs
for output in sys.argv[2:]:
    if not os.fork():
        jobs.run(json.loads(sys.argv[1]), pathlib.Path(output), 1)
        sys.stdout.flush()
        os._exit(0)
sys.exit(any([os.wait()[1] for _ in sys.argv[2:]]))
"""


def task(N=2, model="full", **keys):
    return parts(*memory.one_point(Sweep, 1, model=model, N=N, D=0.2, **keys))[0].tasks[0]


def spec(*arguments, **keys):
    return task(*arguments, **keys).record


def command(output, record=None):
    """To run one task in a process of its own."""
    return [
        sys.executable,
        "-P",
        "-c",
        WATCHED,
        "compute",
        json.dumps(record or spec()),
        output,
        "1",
    ]


def job(output, record=None, env=None, **options):
    env = os.environ | (env or {})
    return subprocess.run(
        command(output, record), env=env, capture_output=True, text=True, **options
    )


def outcome(path):
    return json.dumps(store.read(path)[0]["outcome"])  # as text, in which NaN equals NaN


def test_a_result_records_what_made_it(tmp_path):
    jobs.run(spec(), tmp_path / "a.npz", 1)
    meta, _ = store.read(tmp_path / "a.npz")
    assert (meta["format_version"], meta["point"]["N"], meta["settings"]["seed"]) == (2, 2, 1)
    assert meta["code_digest"] == spec()["code_digest"]
    assert {"gcbs", "python", "numpy", "numba", "scipy"} <= set(meta["libraries"])
    assert meta["cost"]["cpu_seconds"] > 0


def test_the_recorded_versions_are_those_installed():
    names = ("numpy", "numba", "scipy", "pandas", "pyarrow", "matplotlib", "pyyaml")
    recorded = store.libraries(*names[3:])
    assert [recorded[name] for name in names] == list(map(importlib.metadata.version, names))


def test_a_trajectory_is_a_job_whose_result_opens(tmp_path):
    (part,) = trajectory.parts(*memory.entry(trajectory.Trajectory, 1, N=3, D=0.2, periods=1))
    jobs.run(part.tasks[0].record, tmp_path / "a.npz", 1)
    expected = gcbs.trajectory(N=3, D=0.2, periods=1, seed=1)
    assert len(expected) == 512 and gcbs.read_table(tmp_path / "a.npz").equals(expected)


def test_a_task_survives_its_record():
    stated = task(equations="dx/dt = b - x + xi", parameters={"b": 0.1}, waveform="pulses")
    assert Task.from_record(json.loads(json.dumps(stated.record))) == stated


@pytest.mark.parametrize("error", [gcbs.GcbsError, MemoryError, ZeroDivisionError])
def test_any_failure_names_its_point(tmp_path, monkeypatch, error):
    def fail(*arguments):
        raise error("no good")

    failing = task(equations="dx/dt = -b*x + xi", parameters={"b": 2})
    monkeypatch.setattr(choice, "run", fail)
    with pytest.raises((gcbs.GcbsError, error), match="full at N = 2, D = 0.2, .* b = 2"):
        jobs.run(failing.record, tmp_path / "a.npz", 1)


def test_a_job_refuses_code_that_changed_under_it(tmp_path):
    with pytest.raises(gcbs.GcbsError, match="edited after snakemake started"):
        jobs.run(spec() | {"code_digest": "0"}, tmp_path / "a.npz", 1)


def test_a_newer_format_is_refused_by_name(tmp_path):
    store.write(tmp_path / "new.npz", {"format_version": 3}, {})
    (tmp_path / "new.csv").write_text("format_version\n3\n")
    for name in ("new.npz", "new.csv"):
        with pytest.raises(gcbs.GcbsError, match=f"{name} has format version 3"):
            gcbs.read_table(tmp_path / name)


def test_every_truncation_is_named(tmp_path):
    jobs.run(spec(), path := tmp_path / "a.npz", 1)
    whole = path.read_bytes()
    for length in range(1, len(whole) - 1, 97):
        path.write_bytes(whole[:length])
        with pytest.raises(gcbs.GcbsError, match="a.npz is truncated.*Delete it"):
            store.read(path)


@pytest.mark.slow
def test_a_changed_bit_is_named_or_changes_nothing(tmp_path):
    path = tmp_path / "a.npz"
    store.write(path, {"libraries": {}}, {"a": np.arange(2.0), "b": np.ones(1)})
    whole = path.read_bytes()
    expected = repr(store.read(path))
    refused = 0
    for bit in range(8 * len(whole)):
        changed = bytearray(whole)
        changed[bit // 8] ^= 1 << bit % 8
        path.write_bytes(changed)
        try:
            assert repr(store.read(path)) == expected
        except gcbs.GcbsError as refusal:
            assert "a.npz is truncated or damaged" in str(refusal)
            refused += 1
    assert refused > 4 * len(whole)  # The rest are dates and the like.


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
    assert sorted(path.name for path in (tmp_path / "cut").iterdir()) == ["a.chunks", "a.npz"]


@pytest.mark.slow
def test_32_jobs_on_a_cold_cache_compile_once(tmp_path):
    env = {"GCBS_CACHE": str(tmp_path / "cache")}
    outputs = [tmp_path / f"{index}/a.npz" for index in range(32)]
    at_once = [sys.executable, "-P", "-c", AT_ONCE, json.dumps(spec()), *outputs]
    logs = subprocess.check_output(at_once, env=os.environ | env, text=True)
    kernels = list((tmp_path / "cache").glob("*.kernel"))
    assert logs.count("compiling") == len(kernels) > 0
    assert sum(store.read(path)[0]["cost"]["kernels_compiled"] for path in outputs) == len(kernels)
    assert all(outcome(path) == outcome(outputs[0]) for path in outputs)

    for kernel in kernels:
        kernel.write_bytes(kernel.read_bytes()[:100])
    assert "compiling" in job(tmp_path / "again/a.npz", env=env).stdout
    assert outcome(tmp_path / "again/a.npz") == outcome(outputs[0])

    # Another kind of processor shares the folder.
    nodes = [env | {"NUMBA_CPU_NAME": "generic"}, env] * 2
    logs = [job(tmp_path / f"node{i}/a.npz", env=node).stdout for i, node in enumerate(nodes)]
    assert ["compiling" in log for log in logs] == [True, False, False, False]
    generic, own = (gcbs.read_table(tmp_path / f"node{i}/a.npz").Q_l[0] for i in (2, 3))
    assert own == pytest.approx(generic, rel=1e-3)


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
    done = job(
        tmp_path / "out/a.npz", cwd=tmp_path, env=env | {"GCBS_CACHE": "", "XDG_CACHE_HOME": ""}
    )
    assert done.returncode == 0, done.stderr
    assert sorted(package.rglob("*")) == before
    assert list(tmp_path.glob("gcbs-*/*.kernel"))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_job_is_small_flat_and_keeps_to_its_thread(tmp_path, monkeypatch):
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name)
    for N in (10, 1000):  # so that nothing is compiled below
        jobs.run(spec(N, target_error=0.3), tmp_path / f"warm{N}/a.npz", 1)
    sizes = [spec(10), spec(1000, target_error=0.3), spec(10, target_error=0.003)]
    logs = [job(tmp_path / f"{i}/a.npz", record).stdout for i, record in enumerate(sizes)]
    runs = [log.splitlines()[-1].split() for log in logs]
    few, many = (gcbs.read_table(tmp_path / f"{i}/a.npz").periods[0] for i in (0, 2))
    assert many > 10 * few
    for megabytes, threads, *imported in runs:
        assert float(megabytes) < min(400, float(runs[0][0]) + 25)
        assert (threads, imported) == ("1", [])


def test_resources_grow_with_the_work_and_on_a_retry():
    small, large = (task(N, target_error=0.003) for N in (10, 30_000))
    assert (needs.threads(small), needs.threads(large)) == (1, 8)
    assert needs.minutes(small, 1) < needs.minutes(large, 1) < needs.minutes(large, 2)
    assert (
        needs.megabytes(small, 1, 1) < needs.megabytes(large, 1, 1) < needs.megabytes(large, 1, 2)
    )


@pytest.mark.parametrize("N, threads", [(1, 1), (3, 1), (100, 8)])
def test_the_time_of_a_long_task_suffices_on_one_thread(N, threads):
    long = task(N, Omega=0.5, target_error=1e-4)
    assert not needs.is_short(long) and needs.threads(long) == threads
    assert 60 * needs.minutes(long, 1) > 6 * cost.seconds(long)


def test_short_tasks_share_a_submission_and_long_ones_stay_apart():
    short, long = task(), task(1000, target_error=1e-3)
    assert needs.submissions([short] * (needs.GROUP_SIZE + 1) + [long] * 3) == 2 + 3


FAST = "dx/dt = (x - x**3 + theta*(S - x) + F)/tau + xi"


@pytest.mark.parametrize(
    "equations, value",
    [(FAST, 1), (FAST, 1e-3), (FAST, 30), ("dx/dt = -x**3 + F + xi/tau", 1e-2)]
    + [("dx/dt = x - x**3 + y; dy/dt = (F - y + xi)/tau", 1e-2)],
)
def test_the_plan_follows_the_real_step(equations, value):
    planned = task(10, equations=equations, parameters={"tau": value})
    real = min(registry.system(planned.point).dt, planned.point.period / 32)
    assert 1 / 3 < cost.step(planned.point, planned.settings) / real < 3


def test_equations_that_would_take_for_ever_are_refused():
    for run in (gcbs.simulate, gcbs.spectrum, gcbs.switching, gcbs.trajectory):
        with pytest.raises(gcbs.GcbsError, match="tau = 1e-09 needs about .* days"):
            run("full", 10, 0.2, equations=FAST, parameters={"tau": 1e-9})
