"""How long a batch will take, before it has run. The times themselves are not known by then."""

from gcbs.models import cost, paper
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings

_WATCH = 3  # nanoseconds that the watch adds to a step of a run
_GAUSSIAN = 4  # how much dearer a unit's step is with Gaussian increments
_CHECKED = 1.25  # with the runs at twice the step


def _seconds(point: Point, settings: Settings, time: float) -> float:
    step = cost.nanoseconds(point) * _GAUSSIAN + _WATCH
    return 1e-9 * _CHECKED * step * time / (settings.dt or paper.step(point.dynamics, point.D))


def of_escape(point: Point, settings: Settings, of: str) -> float:
    """Times of the order of a relaxation, which scatter less the more units there are."""
    runs = max(settings.target**-2 / point.N, 256)
    length = 2 if of == "units" else 0.5  # a run waits for the last of its units
    return _seconds(point, settings, runs * length * paper.RELAXATION)


def of_switching(point: Point, settings: Settings) -> float:
    """A passage in each half period, or in a few relaxation times, or as Kramers has it."""
    wait = max(point.period / 2 if point.dynamics.driven else 0, 4 * paper.RELAXATION)
    slower = min(1 + 0.02 / (cost.hop_rate(point) + 1e-9), point.N, 8)  # or it splits
    return _seconds(point, settings, max(settings.target**-2, 3000) * wait * slower)
