"""A figure shows the same picture in any units, and says its numbers as a paper would."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from gcbs import plot
from gcbs.figures import labels
from tests.test_figures import BIASED, legend, table_of
from tests.test_notebooks import ENTRIES, made, sections

# Each column's powers of the variable's unit and of the time's.
POWERS = {
    (1, 0): ["S", "amplitude", "mean", "abs_mean", "branches", "low", "high", "start", "threshold"],
    (2, 0): ["Q_u", "C_incoh", "C_coh", "variance", "abs_variance"],
    (2, 1): ["Q_l", "P"],
    (2, -1): ["D", "along"],
    (0, 1): ["t", "tau", "time", "interval"],
    (0, -1): ["Omega", "omega", "rate", "R_out", "R_in"],
}


def restated(table, width, time, centre=0.0):
    """The table for x = centre + width × the old x, and t = time × the old t."""
    table = table.assign(equations=BIASED, b=0.0)
    powers = {name: both for both, names in POWERS.items() for name in names}
    powers["density"] = (0, -1) if "t" in table else (-1, 0)
    for column in table.select_dtypes(float):
        of_width, of_time = powers.get(column.removesuffix("_err").removesuffix("_step"), (0, 0))
        table[column] *= width**of_width * time**of_time
    for column in {"S", "low", "high", "start", "threshold"} & set(table):
        table[column] += centre
    return table


def picture(figure):
    """Each line's points, as shares of its panel."""
    return [
        (line.get_transform() - ax.transAxes).transform(line.get_xydata())
        for ax in figure.axes
        for line in ax.lines
    ]


def assert_alike(first, second):
    for one, other in zip(picture(first), picture(second), strict=True):
        np.testing.assert_allclose(one, other, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("section", ENTRIES)
def test_other_units_give_the_same_picture(section):
    # In both, the drive is of another size than the response.
    small = restated(made(section), width=1e-10, time=1e-6)
    large = restated(made(section), width=1e4, time=1e7)
    assert_alike(plot(small), plot(large))


@pytest.mark.slow
@pytest.mark.parametrize("section", ["spectra", "trajectories"])
def test_a_small_swing_about_a_large_value_is_no_flat_line(section):
    far = restated(made(section), width=0.02, time=1, centre=310)
    assert_alike(plot(far), plot(restated(made(section), width=1e4, time=1)))


def test_tiny_values_fill_their_panel_beside_a_log_axis():
    table = table_of(D=[0.01, 0.03, 0.2, 0.5]).assign(Q_l=[1, 1.1, 1.2, 1.1], Q_l_err=0.01)
    table["Q_l_step_err"] = 0.0
    (usual, tiny) = (plot(restated(table, w, 1), quantities="Q_l") for w in (1, 1e-12))
    assert tiny.axes[0].get_xscale() == "log"
    assert_alike(usual, tiny)
    axis = tiny.axes[0].xaxis
    assert axis.get_major_formatter()(2e-26) == "2"
    assert "10^{-26}" in axis.get_offset_text().get_text()


def test_an_undriven_path_is_drawn_against_time_and_without_the_drive():
    table = restated(made("trajectories"), width=0.02, time=1e-6, centre=310).assign(A=0.0, F=0.0)
    ax = plot(table).axes[0]
    assert ax.get_ylim()[0] > 309.9
    assert ax.get_xlim()[1] == pytest.approx(table.t.max(), rel=0.01)


@pytest.mark.parametrize(
    "value, text",
    [
        (0.05, "0.05"),
        (-65, "−65"),
        (310.0005, "310.0005"),
        (0.0316227766017, "0.0316228"),
        (1e-13, "$10^{-13}$"),
        (-2.5e7, r"${-}2.5{\times}10^{7}$"),
    ],
)
def test_a_number_is_written_as_a_paper_would(value, text):
    assert labels.number(value) == text


def test_a_power_of_ten_in_an_equation_is_no_subtraction():
    table = pd.DataFrame({"equations": ["dx/dt = x/1.5e-9 + 1e-9**x + xi"]})
    text = labels.heading(table)[0][0].replace(r"\mathrm", "")
    assert r"/({1.5{\times}10^{-9}})" in text
    assert "({10^{-9}})^" in text


def test_close_values_keep_their_own_curves_and_names():
    spectrum = made("spectra").query("D == 0.3").assign(equations=BIASED)
    close = [310 + 1e-4 / 3, 310 + 2e-4 / 3]
    figure = plot([spectrum.assign(b=b) for b in close], quantities="P")
    assert legend(figure)[:2] == ["$b$ = 310.00003", "$b$ = 310.00007"]


@pytest.mark.parametrize("section", sections("spectra", without="sweeps"))
@pytest.mark.parametrize("order", [1, -1])
def test_tables_that_share_axes_all_stay_in_view(section, order):
    one = made(section).query("D == 0.5 and model == 'full'")
    tables = [restated(one, 30, 1), restated(one, 3000, 0.1)][::order]
    figure, axes = plt.subplots(2, 2)
    alone = axes[0]
    shared = axes[1]
    shared[1].sharex(shared[0])
    shared[1].sharey(shared[0])
    for table, *panels in zip(tables, alone, shared, strict=True):
        for ax in panels:
            plot(table, ax=ax)
    for own, both in zip(alone, shared, strict=True):
        for limits in ("get_xlim", "get_ylim"):
            low, high = getattr(own, limits)()
            margin = 0.05 * (high - low)  # Matplotlib's, which holds no data
            lowest, highest = getattr(both, limits)()
            assert lowest <= low + margin and high - margin <= highest
    plt.close(figure)


def test_a_log_axis_gives_way_to_a_table_with_negative_values():
    positive = table_of(D=[0.2], b=[0.01, 0.1, 1]).assign(equations=BIASED)
    for tables in ([positive, positive.assign(b=-positive.b)], [positive.assign(b=-1.0), positive]):
        figure, ax = plt.subplots()
        for table in tables:
            plot(table, x="b", quantities="G", ax=ax)
        assert ax.get_xscale() == "linear" and ax.get_xlim()[0] < -1 < 1 < ax.get_xlim()[1]
        plt.close(figure)


def test_a_users_own_limits_are_kept():
    figure, ax = plt.subplots()
    plot(table_of(), quantities="G", ax=ax)
    ax.set_ylim(1, 2)
    plot(table_of(theta=[1]), quantities="G", ax=ax)
    assert ax.get_ylim() == (1, 2)
    plt.close(figure)


def test_a_legend_hides_no_density():
    table = restated(made("averages"), width=1.5e-9, time=1e-6)
    ax = plot(table, quantities=["abs_mean", "binder", "density"]).axes[-1]
    box = ax.get_legend().get_window_extent()
    assert not any(box.count_contains(ax.transData.transform(own.get_xydata())) for own in ax.lines)
