"""What each kind of figure shows, read back from its lines."""

import io
import math

import matplotlib
import numpy as np
import pandas as pd
import pytest

import gcbs
from gcbs import plot
from gcbs.errors import GcbsError
from gcbs.figures import labels
from gcbs.outputs.registry import KINDS, validate
from gcbs.physics.equations import PAPER
from tests.helpers import ROOT

BIASED = "dx/dt = x - x**3 + b + F + xi"


def table_of(**axes):
    """A sweep with a resonance of G at D = 0.2."""
    given = {"model": ["full"], "N": [10], "D": [0.02, 0.05, 0.2, 0.5], "theta": [0.5]} | axes
    table = pd.MultiIndex.from_product(given.values(), names=given).to_frame(index=False)
    G = 10 * np.exp(-2 * np.log(table.D / 0.2) ** 2) * (0.5 + table.theta)
    values = {"Q_u": 0.9 - table.D, "Q_l": 1 / G, "R_out": 4 * G, "G": G, "phase_lag": table.D}
    errors = {f"{q}_err": 0.03 * v for q, v in values.items()}
    errors |= {f"{q}_step_err": 0.04 * v for q, v in values.items()}
    system = {"A": 0.3, "Omega": 0.01, "waveform": "rectangular", "equations": PAPER}
    return table.assign(**system, **values, **errors, R_in=4.0, dt=0.1, status="ok", note="")


def marked(ax, what):
    return [tuple(xy) for line in ax.lines if line.get_gid() == what for xy in line.get_xydata()]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def bars(ax):
    """Half the length of each error bar, by its x."""
    segments = [segment for lines in ax.collections for segment in lines.get_segments()]
    return {low[0]: (high[1] - low[1]) / 2 for low, high in segments}


def png(figure):
    figure.savefig(picture := io.BytesIO(), format="png")
    return picture.getvalue()


def test_a_sweep_shows_its_values_with_both_errors_and_a_resonance_on_a_linear_axis():
    table = table_of()
    figure = plot(table)
    assert [ax.get_yscale() for ax in figure.axes] == ["linear", "log", "linear", "linear"]
    gain = figure.axes[3]
    assert gain.lines[0].get_xydata() == pytest.approx(table[["D", "G"]].to_numpy())
    assert bars(gain) == pytest.approx(dict(zip(table.D, 0.05 * table.G, strict=True)))
    assert legend(figure) == ["Full system"]
    assert plot(table[table.D <= 0.2], quantities="G").axes[0].get_yscale() == "log"


def test_each_doubt_has_its_mark_and_an_unknown_error_is_no_short_bar():
    table = table_of(D=[0.1, 0.15, 0.2, 0.25, 0.3]).assign(Q_u_bound=math.nan)
    table["status"] = ["imprecise", "unresolved", "ok", "ok", "ok"]
    table.loc[2, "G_step_err"] = math.nan
    table.loc[3, "Q_u_bound"] = 2 * 4 * table.Q_l[3]
    figure = plot(table, quantities=["G"])
    (ax,) = figure.axes
    for row, what in enumerate(["imprecise", "untrusted", "unknown"]):
        assert marked(ax, what) == [(table.D[row], table.G[row])]
    assert marked(ax, "bound") == [(0.25, pytest.approx(2))]
    assert set(bars(ax)) == {0.1, 0.15, 0.3}
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [False, True, False, True, False]
    assert len(legend(figure)) == 5 and "Error unknown" in legend(figure)


def test_the_limit_in_one_well_is_a_labelled_line():
    table = gcbs.sweep("mean_field", N=[10, 100], D=0.1, A=0.05, Omega=0.5, progress=False)
    assert set(table.status) == {"unresolved"}
    figure = plot(table)
    assert legend(figure) == ["Limit N → ∞, in one well"]
    assert list(figure.axes[1].lines[0].get_ydata()) == list(table.Q_l)


def test_a_parameter_is_an_axis_a_family_or_a_part_of_the_title():
    table = table_of(b=[-0.1, 0, 0.1]).assign(equations=BIASED)
    figure = plot(table, x="b", quantities=["phase_lag", "G"])
    assert [ax.get_ylabel() for ax in figure.axes] == ["Phase lag (rad)", "$G$"]
    assert figure.axes[0].get_xlabel() == "$b$" and "$D$ = 0.05" in legend(figure)
    title = plot(table[table.b > 0], quantities="G").get_suptitle()
    assert "$b$ = 0.1" in title and "/dt" in title and "theta" not in title
    shaken = table_of(D=[0.2], B=[1, 2]).assign(waveform="sin(phase) + B*sin(9*phase)")
    assert plot(shaken, quantities="G").axes[0].get_xlabel() == "$B$"


def test_a_map_has_each_cell_in_its_place_and_no_colour_for_an_untrusted_one():
    table = table_of(theta=[0.0, 0.5, 2.0])
    table.loc[(table.D == 0.5) & (table.theta == 2), ["status", "G"]] = "unresolved", 1e6
    ax = plot(table.sample(frac=1, random_state=1), x="D", y="theta", quantities="G").axes[0]
    expected = table.pivot(index="theta", columns="D", values="G").replace(1e6, math.nan)
    mesh = ax.collections[0]
    np.testing.assert_array_equal(mesh.get_array().filled(math.nan), expected)
    assert mesh.norm.vmax == 25 and marked(ax, "untrusted") == [(0.5, 2)]


def test_closures_keep_open_symbols_for_missed_targets():
    table = table_of(model=["full", "gaussian", "third", "cumulant2", "cumulant3"], D=[0.2])
    table["Q_u"] *= [1, 1.1, 1.2, 1.3, 1.4]
    figure = plot(table)
    curves = [line.get_ydata() for line in figure.axes[0].lines[:2]]
    assert np.array(curves) == pytest.approx(np.array([[30, 40], [10, 20]]))
    assert not marked(figure.axes[0], "imprecise")
    table.loc[4, "status"] = "imprecise"
    assert marked(plot(table).axes[0], "imprecise") == [(3, pytest.approx(40))]


def test_thresholds_have_measured_errors_and_a_figure():
    entry = validate({"thresholds": {"t": {"A": 0, "orders": [2]}}}).entries["t"]
    table = KINDS["threshold"].table(entry, [], 1)
    exact, gaussian = table[table.quantity == "static"].itertuples()
    assert abs(gaussian.D - 2.5**2 / 24) <= gaussian.D_err < 1e-7
    assert abs(exact.D - 0.26450488) < 1e-8 and 0 < exact.D_err < 1e-10
    assert plot(table).axes[1].lines[1].get_xydata().tolist() == [[2, gaussian.D]]


@pytest.mark.parametrize("order", [0, 3])
def test_a_wrong_threshold_gets_a_wide_error(order):
    from gcbs.models.thresholds import threshold_error

    D = gcbs.threshold(order=order or None)["D_static"]
    assert 2e-6 < threshold_error(D + 2e-6, 0.3, 0.5, order) < 3e-5
    assert math.isnan(threshold_error(2 * D, 0.3, 0.5, order))


@pytest.mark.parametrize("D", [1e-4, 3.6e-4, 1e-3, 3e-3])
def test_the_gaussian_threshold_under_repulsion_meets_its_closed_form(D):
    from gcbs.models.closures.threshold import threshold_amplitude

    S = np.linspace(0, 1.2, 200_001)
    rate = 3 * S**2 - 2
    force = S - S**3 - S * (np.sqrt(rate**2 + 12 * D) - rate) / 2
    assert threshold_amplitude(D, -1, 2) == pytest.approx(force.max(), abs=1e-6)


def test_a_panel_without_values_says_so():
    (ax,) = plot(table_of().assign(G=math.nan, status="diverged"), quantities="G").axes
    assert ax.texts[0].get_text() == "No row has a value" and not len(ax.get_yticks())
    assert len(marked(ax, "untrusted")) == 4


def test_a_potential_is_drawn_with_its_wells():
    table = gcbs.potential("infinite", D=0.08)
    S, U = plot(table).axes[0].lines[0].get_data()
    assert U.min() == table.U.min() and abs(S).max() < 1.3
    both = pd.concat(table.assign(method="exact", N=10, D=D, theta=0.5) for D in (0.08, 0.4))
    assert ["0.4" in ax.get_title() for ax in plot(both).axes] == [False, True]


@pytest.mark.parametrize("equations, has_threshold", [(PAPER, True), (BIASED, False)])
def test_only_the_papers_trajectories_are_told_its_threshold(equations, has_threshold):
    t = np.arange(0.5, 100) * 2 * math.pi
    point = table_of(D=[0.2]).assign(equations=equations, b=0.1).iloc[0][:"equations"].to_dict()
    figure = plot(pd.DataFrame(point | {"b": 0.1, "t": t, "F": 0.3, "S": np.cos(t)}))
    (ax,) = figure.axes
    assert ax.get_xlim() == pytest.approx((0, 1)) and list(ax.lines[1].get_ydata()) == [*np.cos(t)]
    assert ("above the static threshold" in ax.get_title()) == has_threshold


def test_matplotlibs_settings_change_nothing_and_are_left_alone():
    plain = png(plot(table_of(), quantities="G"))
    own = {"savefig.dpi": 72, "savefig.bbox": "tight", "axes.grid": True, "xtick.labelsize": 20}
    with matplotlib.rc_context(own | {"text.usetex": True, "font.family": "monospace"}):
        assert png(plot(table_of(), quantities="G")) == plain
        assert matplotlib.rcParams["savefig.dpi"] == 72


def test_a_table_and_a_style_of_the_first_release_are_drawn(tmp_path, monkeypatch):
    stored = ROOT / "tests/stored/1"
    (tmp_path / "config").mkdir()
    style = (stored / "plotting.yaml").read_text().replace("Full system", "Mine $1")
    (tmp_path / "config/plotting.yaml").write_text(style)
    monkeypatch.chdir(tmp_path)
    assert r"Mine \$1" in legend(plot(gcbs.read_table(stored / "sweep.csv")))


@pytest.mark.parametrize(
    "side, typeset",
    [
        ("-(x - a_1)**2/(2*tau)", r"(−(x-a_1)^2)/(2\tau)"),
        ("x - (x + 1)*2", r"x-(x+1)\cdot2"),
        ("1/2*x + (-x)**3", "(1/2)x+(−x)^3"),
    ],
)
def test_typeset_equations_keep_their_meaning(side, typeset):
    table = pd.DataFrame({"equations": [f"dx/dt = {side} + xi"]})
    text = labels.heading(table)[0][0].replace("{-}", "−")
    for markup in (r"\mathrm", r"\,", *"{} $"):
        text = text.replace(markup, "")
    assert text == rf"dx/dt={typeset}+\xi"


def test_any_equation_can_be_printed():
    text = "dx_/dt = abs(x_)**-1.5e-7 + a__b*exp(-lambda_x1) + xi; dy/dt = " + "+".join("y" * 90)
    table = table_of().assign(equations=text, a__b=1.0, lambda_x1=-2.0)
    figure = plot(table.assign(waveform="sin(phase)**2/phase"), quantities="G")
    assert png(figure) and "see the table" in figure.get_suptitle()


@pytest.mark.parametrize(
    "table, view, says",
    [
        (1.5, {}, "no table"),
        (pd.DataFrame({"claim": ["a"]}), {}, "lacks the columns"),
        (table_of()[:0], {}, "no rows"),
        (table_of(), {"x": "N"}, "what varies is D"),
        (table_of(), {"y": "D"}, "cannot be drawn"),
        (table_of(), {"quantities": "gain"}, "quantit"),
        (table_of(), {"quantities": "rate"}, "no column rate"),
        (pd.DataFrame({"S": [0], "U": 0, "U_err": 0}), {"x": "D"}, "x cannot be chosen"),
        (table_of(N=[1, 2], theta=[0, 1]), {}, "all vary"),
        (pd.concat([table_of(), table_of(D=[0.3]).assign(waveform="sine")]), {}, "mixes"),
    ],
)
def test_what_cannot_be_drawn_is_refused(table, view, says):
    with pytest.raises(GcbsError, match=says):
        plot(table, **view)
