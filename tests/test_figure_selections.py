"""Some rows of a table, or some of its quantities, make a figure too."""

from functools import cache

import numpy as np
import pytest

import gcbs
from gcbs import GcbsError, plot
from gcbs.outputs.registry import KINDS, validate
from tests.test_figures import legend
from tests.test_notebooks import made


@cache
def branches():
    keys = {"D": [0.26, 0.27], "theta": [0.5, 0.52], "x": "D", "A": 0}
    return gcbs.averages("mean_field", **keys, progress=False, threads=1)


@pytest.mark.parametrize("unit", [1, 1e-12])
def test_one_transition_is_drawn_at_its_place(unit):
    row = branches().query("curve == 'transition' and along == 'D'")
    figure = plot(row.assign(D=unit * row.D, along_err=unit * row.along_err))
    (ax,) = figure.axes
    assert ax.lines[0].get_xdata()[0] / unit == pytest.approx(0.26450488, abs=1e-5)
    assert 0.2 * unit < ax.get_xlim()[0] < ax.get_xlim()[1] < 0.3 * unit
    assert "2645" in legend(figure)[0].replace(".", "")


def test_transitions_along_two_axes_are_a_phase_boundary():
    rows = branches().query("curve == 'transition'")
    (ax,) = plot(rows, x="D").axes
    assert len(rows) == 2 and (ax.get_xlabel(), ax.get_ylabel()) == ("$D$", r"$\theta$")
    assert sorted(ax.lines[0].get_xydata().tolist()) == sorted(rows[["D", "theta"]].values.tolist())


@pytest.mark.parametrize("curve", ["branches", "approach"])
def test_the_branches_are_drawn_from_each_kind_of_their_rows(curve):
    rows = branches().query("curve == @curve and theta == 0.5")
    drawn = np.concatenate([line.get_ydata() for line in plot(rows).axes[0].lines])
    assert set(drawn) <= set(rows.branches)
    # Rows that differ by round-off alone are drawn once.
    assert max(abs(drawn - value).min() for value in rows.branches) < 1e-7


@pytest.mark.parametrize(
    "section, quantity",
    [
        *(("averages", name) for name in ("binder", "variance", "abs_mean", "density")),
        ("spectra", "P"),
        ("spectra", "S"),
        ("escapes", "time"),
        ("escapes", "density"),
    ],
)
def test_a_quantity_that_is_asked_for_is_drawn_as_its_column_holds_it(section, quantity):
    table = made(section)
    table = table.assign(N=7 * table.N)
    if quantity == "P":
        table = table[table.omega > 0]  # which a log axis can show
    drawn = [
        np.nanmax(line.get_ydata())
        for ax in plot(table, quantities=quantity).axes
        for line in ax.lines
    ]
    # Noisy bins of times are merged, which lowers their peak.
    tolerance = 0.4 if (section, quantity) == ("escapes", "density") else 1e-3
    assert pytest.approx(table[quantity].max(), rel=tolerance) in drawn


@pytest.mark.parametrize(
    "section, rows, quantity, words",
    [
        ("averages", "model == 'mean_field'", "binder", "has branches, and no binder"),
        ("averages", "D > 0", "bindr", "Did you mean binder"),
        ("spectra", "curve == 'response'", "P", "no row has a value of P"),
    ],
)
def test_a_quantity_that_the_rows_lack_is_named(section, rows, quantity, words):
    with pytest.raises(GcbsError, match=words):
        plot(made(section).query(rows), quantities=quantity)


def test_a_parameter_that_is_named_like_a_column_can_be_the_axis():
    one = made("escapes").query("D == 0.5").assign(equations="dx/dt = -x/time + xi")
    ax = plot([one.assign(parameter_time=time) for time in (3.0, 4.0)], x="time").axes[0]
    assert list(ax.lines[0].get_xdata()) == [3, 4]


def test_each_part_of_a_table_of_thresholds_is_drawn():
    entry = validate({"thresholds": {"t": {"orders": [2]}}}).entries["t"]
    table = KINDS["threshold"].table(entry, [], 1)
    for _, rows in [*table.groupby("quantity"), *table.groupby("order")]:
        lines = [line.get_xydata() for ax in plot(rows).axes for line in ax.lines]
        assert rows.D.iloc[-1] in np.concatenate(lines)
