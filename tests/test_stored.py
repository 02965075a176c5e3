"""Files that a release wrote must open in every later one. Never write tests/stored anew."""

import tarfile

import pandas as pd
import pytest

import gcbs
from gcbs import store
from gcbs.config import reading, schema
from gcbs.config.plotting import Plotting
from gcbs.outputs import registry
from gcbs.outputs.job import Computed, Job, Result
from gcbs.outputs.potential.table import measured
from gcbs.outputs.sweep.rows import row
from gcbs.physics.point import Point
from gcbs.physics.result import Outcome
from tests.helpers import ROOT, Folder

pytestmark = pytest.mark.parametrize(
    "folder", [ROOT / f"tests/stored/{version}" for version in range(1, gcbs.FORMAT_VERSION + 1)]
)


def test_configs_open(folder):
    config = registry.validate(reading.read(folder / "config.yaml"))
    assert len(config.entries) == 5 and config.seed == 7
    assert (config.entries["sweep"].D, config.entries["sweep"].dt) == ([0.2, 0.4], 0.1)
    assert schema.check(Plotting, reading.read(folder / "plotting.yaml")).width == 7


def test_results_give_the_rows_of_their_table(folder):
    table, csv = (gcbs.read_table(folder / f"sweep.{suffix}") for suffix in ("parquet", "csv"))
    pd.testing.assert_frame_equal(table, csv, check_exact=True)
    for name in ("simulate", "solve"):
        meta, _ = store.read(folder / f"{name}.npz")
        point = Point(**meta["point"])
        again = row(point, [Outcome.stored(meta)], 7, 0.1)
        stored = table[(table.model == point.model) & (table["D"] == point.D)].iloc[0]
        # Every column that was released is still made, with the same meaning.
        for column in stored.index.drop(["code_digest", "libraries", "recipe", "format_version"]):
            assert again[column] == pytest.approx(stored[column], nan_ok=True)


def test_a_histogram_opens(folder):
    found = measured(store.read(folder / "histogram.npz")[1]).set_index("S").loc[0.5]
    exact = gcbs.potential("exact", 2, 0.2).set_index("S").loc[0.5]
    assert abs(found.dU_dS - exact.dU_dS) < 5 * found.dU_dS_err


def test_a_study_folder_runs_unchanged(folder, tmp_path):
    """As that release's `gcbs init` made it, with its results of config/small.yaml."""
    with tarfile.open(folder / "folder.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    study, small = Folder(tmp_path), ("--configfile", "config/small.yaml")
    before = gcbs.read_table(tmp_path / "results/tables/s.csv")
    kept = {path: path.read_bytes() for path in study.stored()}

    assert study.run("-n")["figure"] == 11
    assert study.run(*small)["figure"] == 1
    after = gcbs.read_table(tmp_path / "results/tables/s.csv")
    assert set(before) <= set(after) and list(after.model) == list(before.model)
    assert (abs(after.G - before.G) < 4 * (after.G_err + before.G_err) + 0.003 * before.G).all()
    assert kept and all(path.read_bytes() == content for path, content in kept.items())


def test_stated_equations_and_every_later_kind_open(folder, tmp_path):
    """A config of release 1.1, whose results must still give the numbers of its tables."""
    with tarfile.open(folder / "stated.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    config = registry.validate(reading.read(tmp_path / "config/config.yaml"))
    records = [store.read(path)[0] for path in (tmp_path / "results/store").rglob("*.npz")]
    results = {Job.from_record(record): Result(record) for record in records}
    assert list(config.entries) == ["sweep", "spectrum", "switching", "escape"]
    for name, entry in config.entries.items():
        kind, stored = (
            registry.KINDS[entry.kind],
            gcbs.read_table(tmp_path / f"results/tables/{name}.parquet"),
        )
        parts = [
            Computed(part.point, tuple(results[task.job] for task in part.tasks))
            for part in kind.parts(entry, config.seed)
        ]
        numbers = stored.select_dtypes(float)
        pd.testing.assert_frame_equal(
            kind.table(entry, parts, config.seed)[list(numbers)].reset_index(drop=True), numbers
        )
        assert gcbs.plot(stored).axes
