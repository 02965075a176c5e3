"""The scales, limits and ticks of axes. They follow from ratios alone, and so suit any units."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary, WeakSet

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

_FLAT = 1 / 20  # A curve that fills less of a panel's height looks like a straight line.
_WIDEST_FOR_125 = 200  # On a log axis that spans more, labels at 1, 2 and 5 would touch.
_LONG_LABELS = 100  # Where the values are this many times their span, a label has five digits.
_LONGEST_OFFSET = 1e9  # Beyond this ratio, the ten digits that an offset is printed with mislead.
_LEGEND_MARGIN = 0.08  # of a panel's height, for the gaps above and below a legend
_LEAST_FREE = 0.3  # of a panel's height: with less, the curves are better crossed than squeezed
# What earlier tables did to a user's axes. The rest is the user's own choice, and is kept.
_our_limits: WeakKeyDictionary[Any, tuple[float, float]] = WeakKeyDictionary()
_our_logs: WeakSet[Any] = WeakSet()


def wide(values: Any, span: float) -> bool:
    """Whether the values are positive, and the largest is at least `span` times the smallest."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    return bool(len(finite) and 0 < span * finite.min() <= finite.max())


def log_if_wide(ax: Axes, which: str, values: Any, span: float) -> None:
    """Make an axis logarithmic if its values span the factor `span` and are not evenly spaced.

    An axis that is shared with other tables is logarithmic only if that hides none of them.
    """
    finite = np.unique(np.asarray(values, float)[np.isfinite(values)])
    sharing = _sharing(ax, which)
    drawn = [getattr(other.dataLim, f"{which}0") for other in sharing]
    if any(lowest <= 0 for lowest in [*finite[:1], *drawn]):
        if any(_axis(other, which) in _our_logs for other in sharing):
            ax.set(**{f"{which}scale": "linear"})
        return
    even = len(finite) > 3 and np.allclose(np.diff(finite), finite[1] - finite[0], atol=0)
    if even or not wide(finite, span):
        return
    ax.set(**{f"{which}scale": "log"})
    _our_logs.add(_axis(ax, which))
    if finite.max() <= _WIDEST_FOR_125 * finite.min():
        _label_125(_axis(ax, which), finite.min())


def _label_125(axis: Any, lowest: float) -> None:
    """Label 1, 2 and 5 of each decade. Values that are long to write share a power of ten."""
    power = 0 if 1e-3 < lowest < 1e3 else math.floor(math.log10(lowest))
    formatter = FuncFormatter(lambda value, _: f"{value / 10.0**power:g}")
    formatter.set_offset_string(rf"$\times\mathdefault{{10^{{{power}}}}}$" if power else "")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(formatter)
    axis.set_minor_formatter(NullFormatter())


def fit_ticks(ax: Axes) -> None:
    """Adapt the ticks of each linear axis whose values are far from 0, as 310 ± 0.02 is."""
    for which in "xy":
        axis = _axis(ax, which)
        if axis.get_scale() != "linear":
            continue
        low, high = _limits(ax, which)
        if which == "x" and abs(low) > _LONG_LABELS * abs(high - low):
            axis.get_major_locator().set_params(nbins=3)  # More labels would touch.
        if abs(low) > _LONGEST_OFFSET * abs(high - low):
            axis.get_major_formatter().set_useOffset(False)


def clear_legend(ax: Axes) -> bool:
    """Return whether the panel's legend hid a curve, after making room for it above the curves."""
    legend = ax.get_legend()
    if legend is None:
        return False
    to_panel = ax.transData - ax.transAxes
    box = legend.get_window_extent().transformed(ax.transAxes.inverted())
    curves = [line.get_xydata() for line in ax.lines if line.get_transform() is ax.transData]
    points = to_panel.transform(np.concatenate([np.empty((0, 2)), *curves]))
    free = 1 - box.height - _LEGEND_MARGIN
    if free < _LEAST_FREE or not box.count_contains(points):
        return False
    _, top = to_panel.inverted().transform((0, np.nanmax(points[:, 1]) / free))
    ax.set_ylim(top=max(top, ax.get_ylim()[1]))
    return True


def are_apart(drive: Any, response: Any) -> bool:
    """Whether either would be a flat line beside the other, so that each needs its own axis."""
    finite = [np.asarray(values, float)[np.isfinite(values)] for values in (drive, response)]
    heights = [np.ptp(values) for values in finite if values.size]
    if len(heights) < 2:
        return False
    both = np.ptp(np.concatenate(finite))
    return any(0 < height < _FLAT * both for height in heights)


@contextmanager
def showing_all(axes: Sequence[Axes]) -> Iterator[None]:
    """Within this, a table is drawn in a user's axes. What they showed before stays in view."""
    pairs = [(ax, which) for ax in axes for which in "xy"]
    users = {pair: _limits(*pair) for pair in pairs if _is_set_by_user(*pair)}
    shown = {
        pair: _limits(*pair) for pair in pairs if any(other.has_data() for other in _sharing(*pair))
    }
    for ax, which in shown.keys() - users.keys():
        ax.autoscale(axis=which)  # type: ignore[arg-type]
    yield
    for ax, which in pairs:
        if (ax, which) in users and users[ax, which] == _limits(ax, which):
            continue
        if (ax, which) in shown and not _is_automatic(ax, which):
            _widen(ax, which, shown[ax, which])
        _our_limits[_axis(ax, which)] = _limits(ax, which)


def _widen(ax: Axes, which: str, earlier: tuple[float, float]) -> None:
    ends = [*earlier, *_limits(ax, which)]
    if _axis(ax, which).get_scale() == "log":
        ends = [end for end in ends if end > 0]
    ax.set(**{f"{which}lim": (min(ends), max(ends))})


def _is_set_by_user(ax: Axes, which: str) -> bool:
    ours = [_our_limits.get(_axis(other, which)) for other in _sharing(ax, which)]
    return not _is_automatic(ax, which) and _limits(ax, which) not in ours


def _is_automatic(ax: Axes, which: str) -> bool:
    return bool(getattr(ax, f"get_autoscale{which}_on")())


def _sharing(ax: Axes, which: str) -> list[Axes]:
    """Return the panels that share this axis, with `ax` among them."""
    return list(getattr(ax, f"get_shared_{which}_axes")().get_siblings(ax))


def _axis(ax: Axes, which: str) -> Any:
    return getattr(ax, f"{which}axis")


def _limits(ax: Axes, which: str) -> tuple[float, float]:
    return tuple(getattr(ax, f"get_{which}lim")())
