"""Files that a release wrote must open in every later one. Never write tests/stored anew."""

import tarfile

import pandas as pd
import pytest

import gcbs
from gcbs import store
from gcbs.config import reading, schema
from gcbs.config.plotting import Plotting
from gcbs.outputs import registry
from tests.helpers import ROOT, Folder

FIRST = ROOT / "tests/stored/1"
OF_A_TABLE = ["code_digest", "libraries", "recipe", "format_version"]


def unpacked(archive, path):
    with tarfile.open(archive) as file:
        file.extractall(path, filter="data")
    return path


def test_configs_open(folder=FIRST):
    config = registry.validate(reading.read(folder / "config.yaml"))
    assert len(config.entries) == 5 and config.seed == 7
    assert (config.entries["sweep"].D, config.entries["sweep"].dt) == ([0.2, 0.4], 0.1)
    assert schema.check(Plotting, reading.read(folder / "plotting.yaml")).width == 7


def test_results_of_release_1_0_give_the_rows_of_their_table():
    table, csv = (gcbs.read_table(FIRST / f"sweep.{suffix}") for suffix in ("parquet", "csv"))
    pd.testing.assert_frame_equal(table, csv, check_exact=True)
    for name in ("simulate", "solve"):
        again = gcbs.read_table(FIRST / f"{name}.npz").iloc[0]
        stored = table[(table.model == again.model) & (table["D"] == again.D)].iloc[0]
        # Every column that was released is still made, with the same meaning.
        for column in stored.index.drop(OF_A_TABLE + ["seed"] * (name == "solve")):
            assert again[column] == pytest.approx(stored[column], nan_ok=True)


def test_a_histogram_opens():
    found = gcbs.read_table(FIRST / "histogram.npz").set_index("S").loc[0.5]
    exact = gcbs.potential("exact", 2, 0.2).set_index("S").loc[0.5]
    assert abs(found.dU_dS - exact.dU_dS) < 5 * found.dU_dS_err


@pytest.mark.parametrize("archive, figures", [("folder", 11), ("packed", 13)])
def test_a_study_folder_runs_unchanged(tmp_path, archive, figures):
    """As `gcbs init` of release 1.0 or 1.1 made it, with its results of config/small.yaml."""
    study = Folder(unpacked(FIRST / f"{archive}.tar.xz", tmp_path))
    before = gcbs.read_table(tmp_path / "results/tables/s.csv")
    kept = {path: path.read_bytes() for path in study.stored()}

    assert study.run("-n")["figure"] == figures
    assert study.run("--configfile", "config/small.yaml")["figure"] == 1
    after = gcbs.read_table(tmp_path / "results/tables/s.csv")
    assert set(before) <= set(after) and list(after.model) == list(before.model)
    assert (abs(after.G - before.G) < 4 * (after.G_err + before.G_err) + 0.003 * before.G).all()
    assert kept and all(path.read_bytes() == content for path, content in kept.items())


@pytest.mark.parametrize("version", range(1, store.RESULT_FORMAT + 1))
def test_the_results_of_every_kind_give_the_rows_of_their_tables(tmp_path, version):
    unpacked(ROOT / f"tests/stored/{version}/stated.tar.xz", tmp_path)
    config = registry.validate(reading.read(tmp_path / "config/config.yaml"))
    files = sorted((tmp_path / "results/store").rglob("*.npz"))
    assert {store.read(path)[0]["format_version"] for path in files} == {version}
    results = list(map(gcbs.read_table, files))
    assert list(config.entries) == ["sweep", "spectrum", "switching", "escape"]
    for name in config.entries:
        stored = gcbs.read_table(tmp_path / f"results/tables/{name}.parquet")
        compared = stored.columns.drop([*OF_A_TABLE, "seed"])
        again = pd.concat(rows[compared] for rows in results if set(compared) <= set(rows))
        where = [key for key in ("model", "D", "duty", "of") if key in compared]
        ours, theirs = (
            table.sort_values(where, kind="stable").reset_index(drop=True)
            for table in (again, stored[compared])
        )
        pd.testing.assert_frame_equal(ours, theirs)
        assert gcbs.plot(stored).axes


def test_averages_and_limits_of_release_1_2_give_the_rows_of_their_tables(tmp_path):
    results = unpacked(ROOT / "tests/stored/2/averages.tar.xz", tmp_path) / "results"
    again = pd.concat(map(gcbs.read_table, (results / "store").rglob("*.npz")))
    for table, column in ("sweep", "G"), ("averages", "density"), ("averages", "branches"):
        stored = gcbs.read_table(results / f"tables/{table}.parquet")[column].dropna()
        assert len(stored) and list(again[column].dropna()) == list(stored)
