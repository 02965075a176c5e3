"""The habits of pandas and Matplotlib, and what a person sees while waiting."""

import os
import pty
import subprocess
import sys
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import gcbs
from gcbs import GcbsError, plot
from gcbs.config.plotting import load_plotting
from gcbs.outputs import files, memory
from gcbs.outputs.registry import KINDS, validate
from tests.test_figures import legend, png, table_of

ONE = {"models": "full", "N": 1, "D": [0.3, 0.5], "target_error": 0.1, "Omega": 0.5}
ENTRIES = {
    "sweeps": ONE,
    "spectra": ONE,
    "switching": ONE,
    "escapes": ONE | {"start": -1, "threshold": 0.5, "of": ["S", "units"]},
    "averages": ONE | {"models": ["full", "mean_field"], "A": 0},
    "trajectories": {"N": 1, "D": [0.3, 0.5], "periods": 1},
}
every_kind = pytest.mark.parametrize("section", ENTRIES)


def sections(*quick, without=None):
    """The kinds of entry as parameters of a test, which is slow for all but the `quick` ones."""
    return [
        pytest.param(section, marks=[] if section in quick else pytest.mark.slow)
        for section in ENTRIES
        if section != without
    ]


@cache
def made(section, seed=1):
    entry = validate({section: {"a": ENTRIES[section]}}).entries["a"]
    kind = KINDS[entry.kind]
    return kind.table(entry, memory.compute(kind.parts(entry, seed), 1), seed)


@cache
def swept():
    return gcbs.sweep("exact_linear", N=1, D=[1, 2], quantities="G", progress=False, threads=1)


def curves(figure):
    """All that its lines show, whatever their order."""
    lines = (np.nan_to_num(line.get_xydata()) for ax in figure.axes for line in ax.lines)
    return sorted(line.tobytes() for line in lines)


@every_kind
def test_the_order_of_the_rows_and_exact_repeats_change_nothing(section):
    table = made(section)
    shuffled = pd.concat([table, table]).sample(frac=1, random_state=1).set_index("D")
    assert curves(plot(shuffled)) == curves(plot(table))


@every_kind
@pytest.mark.parametrize(
    "column, other",
    [
        ("equations", "dx/dt = -x + F + xi"),
        ("waveform", "sine"),
        ("observable", "S**2"),
        ("calculus", "ito"),
        ("start", 1.0),
        ("threshold", 0.7),
        ("high", 0.7),
    ],
)
def test_joined_tables_of_other_settings_are_refused_by_cause(section, column, other):
    table = made(section)
    for D in (table.D, table.D + 1):
        with pytest.raises(GcbsError, match=f"differ in {column}"):
            plot(pd.concat([table, table.assign(**{column: other}, D=D)]))


@every_kind
def test_two_runs_of_a_point_or_two_kinds_are_refused(section):
    with pytest.raises(GcbsError, match="several runs"):
        plot(pd.concat([made(section), made(section, 2)]))
    with pytest.raises(GcbsError, match="joins rows of|differ in"):
        plot([made(section), made("sweeps" if section != "sweeps" else "spectra")])


@pytest.mark.parametrize("section", ["switching", "escapes", "averages"])
def test_one_row_for_each_point_gives_the_means_without_densities(section):
    table = made(section).query("model == 'full'")
    whole, means = plot(table), plot(table.drop_duplicates(["D", *{"of"} & set(table)]))
    assert len(means.axes) < len(whole.axes)
    assert np.array_equal(*(figure.axes[0].lines[0].get_xydata() for figure in (whole, means)))


@every_kind
def test_a_table_is_drawn_in_the_users_axes(section):
    figure, ax = plt.subplots()
    before = plt.get_fignums()
    assert plot(made(section), ax=ax) is ax
    assert ax.lines and ax.get_ylabel() and ax.get_legend()
    assert figure.axes == [ax] and plt.get_fignums() == before and plt.gcf() is figure
    plt.close(figure)


def test_tables_share_axes_under_their_labels():
    figure, axes = plt.subplots(1, 2)
    for label, theta in ("weak", 0), ("strong", 1):
        plot(table_of(theta=[theta]), ax=axes, quantities=["G", "Q_l"], label=label)
    assert [text.get_text() for text in axes[0].get_legend().get_texts()] == ["weak", "strong"]
    assert len({line.get_color() for line in axes[1].lines}) == 2 and "Q" in axes[1].get_ylabel()
    with pytest.raises(GcbsError, match="as many axes"):
        plot(table_of(), ax=axes[0], quantities=["G", "Q_l"])
    plt.close(figure)


@pytest.mark.slow
def test_pyplot_saves_the_figure_and_does_not_hoard_them(tmp_path):
    figure = plot(table_of(), quantities="G")
    plt.savefig(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes() == png(figure)
    for _ in range(11):
        plot(table_of(), quantities="G")
    assert len(plt.get_fignums()) == 10 and png(figure) == (tmp_path / "a.png").read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, keys, column",
    [
        ("spectrum", {}, "P"),
        ("correlation", {}, "S"),
        ("switching", {"A": 0, "target_error": 0.01}, "density"),
        ("escape", {"start": -1, "threshold": 0, "target_error": 0.01}, "density"),
        ("average", {}, "density"),
        ("simulate", {}, "G"),
    ],
)
def test_the_answer_of_one_point_is_drawn(name, keys, column):
    run = {"Omega": 0.5, "target_error": 0.05, **keys}
    found = [getattr(gcbs, name)("full", 1, D, **run) for D in (0.3, 0.5)]
    drawn = [
        line.get_ydata() for ax in plot(found[0]).axes for line in ax.lines if len(line.get_ydata())
    ]
    assert np.nanmax(found[0][column]) in [pytest.approx(np.nanmax(y), rel=1e-3) for y in drawn]
    assert len(curves(plot(found))) >= len(drawn)


def test_solved_answers_are_drawn():
    limit = [gcbs.exact("mean_field", D=D, Omega=0.5) for D in (0.4, 0.5)]
    assert list(plot(limit).axes[-1].lines[0].get_ydata()) == [row["G"] for row in limit]
    assert len(plot(gcbs.average("mean_field", D=0.2, A=0)).axes[0].lines) == 3


@pytest.mark.parametrize(
    "name, save",
    [
        ("a.parquet", lambda table, path: table.to_parquet(path)),
        ("a.pq", lambda table, path: table.drop(columns="format_version").to_parquet(path)),
        ("a.csv", lambda table, path: table.to_csv(path)),
        (
            "a.CSV",
            lambda table, path: table.drop(columns="format_version").to_csv(path, index=False),
        ),
        ("a.csv.gz", lambda table, path: table.to_csv(path, index=False)),
    ],
)
def test_a_table_that_a_user_has_saved_opens(tmp_path, name, save):
    table = swept()
    save(table, tmp_path / name)
    found = gcbs.read_table(tmp_path / name)
    pd.testing.assert_frame_equal(found, table[list(found)], check_dtype=False)
    assert set(table) - set(found) <= {"format_version"}
    assert curves(plot(found, quantities="G")) == curves(plot(table))


def test_another_format_is_not_called_damaged(tmp_path):
    table_of().to_pickle(tmp_path / "a.pkl")
    with pytest.raises(GcbsError, match="neither Parquet nor"):
        gcbs.read_table(tmp_path / "a.pkl")


def test_no_cell_of_a_csv_is_a_formula(tmp_path):
    texts = ["-sin(phase)", "+S", "=1", "@a", "'-a", "a-b"]
    table, paths = (
        pd.DataFrame({"waveform": texts, "x": -1.5}),
        [tmp_path / "a.pq", tmp_path / "a.csv"],
    )
    files.write(table, paths, files.Stamp("key", 1, "code"))
    assert not any(line[0] in "-+=@" for line in paths[1].read_text().splitlines())
    for path in paths:
        pd.testing.assert_frame_equal(gcbs.read_table(path)[list(table)], table)


def test_figures_beyond_their_limits_are_refused(tmp_path, monkeypatch):
    many, models = list(np.linspace(0.1, 1, 101)), ["full", *(f"cumulant{k}" for k in range(2, 9))]
    two = {"models": "full", "N": [1, 2], "x": "N"}
    for section, keys, words in [
        ("sweeps", two | {"D": [1, 2], "models": models, "y": "D"}, "32 panels"),
        *((kind, two | {"D": many}, "101 curves") for kind in ("sweeps", "switching", "averages")),
    ]:
        with pytest.raises(GcbsError, match=words):
            validate({section: {"a": keys}})
    with pytest.raises(GcbsError, match="32 panels"):
        plot(table_of(model=models, N=[1, 2]), x="N", y="D")
    with pytest.raises(GcbsError, match="101 curves"):
        plot(table_of(N=[1, 2], D=many), x="N")
    monkeypatch.chdir(tmp_path)
    (style := tmp_path / "config/plotting.yaml").parent.mkdir()
    style.write_text("width: 30\ndpi: 1200")
    with pytest.raises(GcbsError, match="36000 pixels"):
        load_plotting()
    style.write_text("width: 13\ndpi: 1200")
    with pytest.raises(GcbsError, match="million pixels"):
        plot(table_of(model=models[:6], N=[1, 2]), x="N", y="D")


def test_data_without_a_label_have_none():
    data = {"label": None, "points": [{"x": 0.3, "time": 5}]}
    entry = validate({"escapes": {"a": ENTRIES["escapes"] | {"data": data}}}).entries["a"]
    table = made("escapes").copy()
    table.attrs["view"] = entry.view
    assert legend(plot(table)) == legend(plot(made("escapes")))


def test_the_limit_in_one_well_is_dotted_whatever_its_note_says():
    table = gcbs.sweep("mean_field", D=[0.05, 0.06], A=0.05, Omega=0.5, progress=False, threads=1)
    assert table.one_well.all() and table.note.str.contains("belongs to one well").all()
    assert legend(plot(table.assign(note="other words"))) == ["Limit N → ∞, in one well"]


@pytest.mark.slow
def test_a_person_is_told_what_takes_long(tmp_path):
    script = "import gcbs.waiting; gcbs.waiting._PATIENCE = 0.1; gcbs.switching('full', 1, 0.3)"
    command = [sys.executable, "-c", script]
    screen, terminal = pty.openpty()
    env = os.environ | {"GCBS_CACHE": str(tmp_path), "TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    done = subprocess.run(command, stderr=terminal, stdout=subprocess.PIPE, env=env, check=True)
    os.write(terminal, b"\n")
    assert b"compiling" in os.read(screen, 4096) and b"compiling" not in done.stdout
