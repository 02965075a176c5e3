"""Every kind of table, built in memory, and the public functions."""

import inspect
import math
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import gcbs
from gcbs.outputs import files, memory, registry
from gcbs.outputs.part import Part
from gcbs.outputs.registry import KINDS
from tests.helpers import point, reference

LINEAR = "dx/dt = -k*x + F + xi"


@pytest.fixture
def built(tmp_path):
    def built(section, **keys):
        """The table, which both kinds of file must give back as it is."""
        (entry,) = registry.validate({section: {"a": keys}}).entries.values()
        kind = KINDS[entry.kind]
        table = kind.table(entry, memory.compute(kind.parts(entry, 1)), 1)
        files.write(
            table,
            paths := [tmp_path / "a.parquet", tmp_path / "a.csv"],
            files.Stamp("0123", 1, "1e5"),
        )
        parquet, csv = map(gcbs.read_table, paths)
        pd.testing.assert_frame_equal(parquet, csv, check_exact=True)
        pd.testing.assert_frame_equal(parquet[list(table)], table, check_exact=True)
        return parquet

    return built


def test_potentials(built):
    table = built("potentials", N=10, D=0.08, histogram_draws=1e7)
    at = table[table.S == 0.7].set_index("method")
    (finite,), (limit,) = (reference("potential", N=N, D=0.08, S=0.7) for N in (10, math.inf))
    assert [at.U.exact, at.U.infinite] == pytest.approx([finite["U"], limit["U"]], abs=1e-4)
    assert abs(at.dU_dS.histogram - finite["dU_dS"]) < 4 * at.dU_dS_err.histogram + 1e-4


def test_thresholds(built):
    D = built("thresholds", orders=3).set_index(["quantity", "order"]).sort_index().D
    found = [D[key].item() for key in (("critical", 0), ("static", 0), ("static", 3))]
    assert found == pytest.approx([0.26450488, 0.016431, 0.02592], abs=1e-5)


def test_closures(built):
    table = built("closures", N=30, D=0.2, orders=2, target_error=0.1).set_index("model")
    assert list(table.index) == ["full", "gaussian", "third", "cumulant2"]
    assert table.Q_l.gaussian == gcbs.simulate("gaussian", 30, 0.2, target_error=0.1, seed=1)["Q_l"]


def test_a_trajectory_follows_the_drive(built):
    keys = {"N": 100, "D": 0.01, "equations": LINEAR, "parameters": {"k": 2}, "waveform": "sine"}
    table = built("trajectories", **keys)
    assert table.t.max() == pytest.approx(4 * 2 * math.pi / 0.01, rel=1e-3)
    np.testing.assert_allclose(table.F, 0.3 * np.sin(0.01 * table.t), atol=1e-9)
    assert (table.S - table.F / 2).std() < math.sqrt(0.01 / 100 / 2)  # that of S at an instant
    assert gcbs.trajectory(**keys, seed=1).S.equals(table.S)
    assert not gcbs.trajectory(**keys, seed=2).S.equals(table.S)


def test_a_sweep_of_arrays_is_the_configs_table(built, capsys, monkeypatch):
    keys = {"N": 2, "equations": LINEAR, "target_error": 0.1}
    table = built("sweeps", models="full", D=[0.1, 0.2], parameters={"k": [1, 2]}, x="k", **keys)
    arrays = {"D": np.array([0.1, 0.2]), "parameters": {"k": range(1, 3)}}
    monkeypatch.setattr(memory, "WORTH_PROCESSES", 0)
    direct = gcbs.sweep(**arrays, **keys | {"N": np.int64(2)}, seed=1, threads=2)
    pd.testing.assert_frame_equal(direct, table[list(direct)], check_exact=True)
    assert "tasks" in capsys.readouterr().err
    assert (abs(direct.G - 1) < 4 * direct.G_err).all() and list(direct.k) == [1, 2, 1, 2]


def workers(parent):
    return [child for child in parent.children() if "LokyProcess" in " ".join(child.cmdline())]


def test_a_refusal_in_a_worker_ends_the_sweep_and_its_processes(monkeypatch):
    monkeypatch.setattr(memory, "WORTH_PROCESSES", 0)
    with pytest.raises(gcbs.GcbsError, match="full at N = 2, D = 0.[123], .*infinity"):
        gcbs.sweep(N=2, D=[0.1, 0.2, 0.3], equations="dx/dt = x**3 + xi", threads=2)
    assert not workers(psutil.Process())


@pytest.mark.slow
def test_the_workers_of_a_sweep_end_with_a_script_that_is_killed():
    script = "import gcbs, sys, pathlib; sys.path.append(pathlib.Path.cwd());"
    script += "gcbs.sweep(N=1000, D=[0.2, 0.3], target_error=1e-3, threads=2)"
    run = psutil.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    try:
        while len(started := workers(run)) < 2:
            assert run.poll() is None
            time.sleep(0.1)
        time.sleep(2)
    finally:
        run.terminate()
        run.wait()
    _, left = psutil.wait_procs(started, timeout=30)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)


def test_one_point_refuses_an_array_as_it_does_a_list():
    for D in ([0.1, 0.2], np.array([0.1, 0.2]), pd.Series([0.1, 0.2])):
        with pytest.raises(gcbs.GcbsError, match=r"D = \[0.1, 0.2\] is not one value"):
            gcbs.simulate("full", 2, D)


def test_a_parameter_is_kept_apart_from_a_column_of_its_name():
    stated = point(equations="dx/dt = -x/tau + xi", parameters={"tau": 2})
    row = Part(stated).beside({"tau": 0.5})
    assert (row["parameter_tau"], row["tau"]) == (2, 0.5)


def test_no_column_of_a_sweep_is_mistaken_for_a_parameter():
    """The name is refused, or else the parameter keeps its column and the figure its marks."""
    accepted = []
    for column in gcbs.sweep("exact_linear", N=1, D=1, progress=False):
        keys = {"equations": f"dx/dt = F + xi - {column}*x", "parameters": {column: [1, 2]}}
        try:
            table = gcbs.sweep("exact_full", N=1, D=1, Omega=1, **keys, progress=False, threads=1)
        except gcbs.GcbsError as error:
            assert f"parameters.{column} is" in str(error)
            continue
        accepted.append(column)
        assert list(table[column]) == [1, 2]
        (line,) = gcbs.plot(table, quantities="Q_u").axes[0].lines
        assert line.get_xydata().tolist() == table[[column, "Q_u"]].to_numpy().tolist()
    assert accepted == ["one_well"]  # Configs could use this name before it was a column's.


def test_every_public_function_is_documented():
    assert {"simulate", "exact", "potential", "threshold", "read_table"} <= set(gcbs.__all__)
    for name in set(gcbs.__all__) - {"GcbsError"}:
        text = inspect.getdoc(getattr(gcbs, name))
        assert all(part in text for part in ("Args:", "Returns:", "Example:")), name
