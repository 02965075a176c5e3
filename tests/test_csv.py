"""A table comes back whole from a CSV file, however a spreadsheet, R or pandas has saved it."""

import csv
import io
import math

import pandas as pd
import pytest

import gcbs
from gcbs import GcbsError
from gcbs.outputs import files
from tests.test_notebooks import made, sections

STAMP = files.Stamp("0123", 1, "1e5")


def stored(section, folder):
    """The table as its Parquet file gives it."""
    paths = [folder / f"{section}.parquet", folder / f"{section}.csv"]
    files.write(made(section), paths, STAMP)
    return gcbs.read_table(paths[0])


def saved(
    table,
    sep=",",
    decimal=".",
    missing="",
    truth=("TRUE", "FALSE"),
    names=None,
    above="",
    below="",
    encoding="utf-8",
    **dialect,
):
    """The bytes of a file in which 1.0 is 1, as in all but pandas' own."""

    def cell(value):
        if isinstance(value, bool):
            return truth[not value]
        if pd.isna(value) or value == "":
            return missing
        if isinstance(value, float):
            return repr(value).removesuffix(".0").replace(".", decimal).replace("inf", "Inf")
        return value

    text = io.StringIO()
    writer = csv.writer(text, delimiter=sep, **dialect)
    writer.writerow([*(names or ()), *table])
    for index, row in enumerate(table.to_dict("records"), 1):
        writer.writerow([index] * (names is not None) + list(map(cell, row.values())))
    return (above + text.getvalue() + below).encode(encoding)


DIALECTS = {
    "Excel": {"encoding": "utf-8-sig"},
    "German Excel": {"sep": ";", "decimal": ",", "truth": ("WAHR", "FALSCH"), "encoding": "cp1252"},
    "Excel's Unicode text": {"sep": "\t", "encoding": "utf-16"},
    "French LibreOffice": {"decimal": ",", "truth": ("VRAI", "FAUX")},
    "an old Mac": {"lineterminator": "\r", "missing": "NaN"},
    "R's write.csv": {"missing": "NA", "names": [""], "quoting": csv.QUOTE_ALL},
    "R's write.csv2": {"sep": ";", "decimal": ",", "missing": "NA", "encoding": "utf-16-le"},
    "R's write.table": {"sep": " ", "missing": "NA", "names": [], "quoting": csv.QUOTE_ALL},
    "margins": {"sep": ";", "above": "sep=;\nMy results;;\n\n", "below": ";;;\n;;;\n\n"},
}


@pytest.mark.parametrize("section", sections("sweeps", "averages"))
def test_each_kind_of_table_comes_back_from_each_dialect(section, tmp_path):
    table = stored(section, tmp_path)
    pd.testing.assert_frame_equal(gcbs.read_table(tmp_path / f"{section}.csv"), table)
    # The first and the last rows hold each kind of row.
    table = pd.concat([table.head(3), table.tail(20)], ignore_index=True)
    table["remark"] = "Itô; ± 3 %, or so"
    for name, dialect in DIALECTS.items():
        (path := tmp_path / "saved.txt").write_bytes(saved(table, **dialect))
        pd.testing.assert_frame_equal(gcbs.read_table(path), table, check_exact=True, obj=name)


def test_a_column_of_text_that_is_empty_throughout_stays_text(tmp_path):
    table = gcbs.averages(N=1, D=0.5, A=0, target_error=0.1, progress=False, threads=1)
    files.write(table, paths := [tmp_path / "a.parquet", tmp_path / "a.csv"], STAMP)
    parquet, text = map(gcbs.read_table, paths)
    assert set(text.along) == {""}
    pd.testing.assert_frame_equal(text, parquet, check_exact=True)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("D;G\n0,5;1,234", {"D": [0.5], "G": [1.234]}),
        ("D;Q_l;Q_l_err\n0,5;−1,5E-20;0.25\n", {"D": [0.5], "Q_l": [-1.5e-20], "Q_l_err": [0.25]}),
        (
            "D, rank, mine,\n1, 2, NA,\n2, 3, b,\n",
            {"D": [1.0, 2], "rank": [2, 3], "mine": ["NA", "b"]},
        ),
        ('D,sizes\n0.5,"1,5"\n', {"D": [0.5], "sizes": ["1,5"]}),
        (
            "equations,along,b\nb*along,1,2\n",
            {"equations": ["b*along"], "along": [1.0], "b": [2.0]},
        ),
        ("rate,rate_err\n,\n1,2\n", {"rate": [math.nan, 1], "rate_err": [math.nan, 2]}),
        ("seed,start\n9007199254740993,v=1\n", {"seed": [2**53 + 1], "start": ["v=1"]}),
    ],
)
def test_a_selection_and_a_users_own_columns_keep_their_types(text, expected, tmp_path):
    (path := tmp_path / "a.csv").write_text(text, encoding="utf-8")
    pd.testing.assert_frame_equal(gcbs.read_table(path), pd.DataFrame(expected), check_exact=True)


@pytest.mark.parametrize(
    "text, words",
    [
        ("N,D\n1,0.5\n1,#DIV/0!\n", "in row 2 of .*a.csv, D is '#DIV/0!'"),
        ('N,D\n"1,000",0.5\n', "N is '1,000'"),
        ("N;D\n1.000;0,5\n", "N is '1.000'"),
        ('N,D\n"1,000",1\n', "N is '1,000'"),
        ("G;G_err\n1,5;3,0%\n", "G_err is '3,0%'"),
        ("equations;b\nb*x;01. Feb\n", "b is '01. Feb'"),
        ("N,one_well\n1,FALSE\n2,maybe\n", "one_well is 'maybe'. Write TRUE"),
        ("model,N,waveform\nfull,1,sine\nTotal,1,\n", "row 2 .*'Total', is no result"),
        ("N,D\n1,0.5\n2,0,5\n", "line 3"),
        ("N,D\n1,0.5,\n2,0.5,\n", "more cells than it has columns"),
        ("N,D,G\n1,0.5,3\n2,0.", "truncated"),
        ("", "truncated"),
    ],
)
def test_what_could_be_misread_is_refused_with_its_place(text, words, tmp_path):
    (path := tmp_path / "a.csv").write_text(text)
    with pytest.raises(GcbsError, match=words):
        gcbs.read_table(path)
