"""How long a batch will take, before it has run."""

from gcbs.models import cost, paper
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings

MEGABYTES = 400  # at the longest window or period
_STEP = 0.04  # typical of a run that follows P through a thousandfold fall
_TRANSFORMS = 20  # nanoseconds per step and realization
_MEMORY = 150.0  # the time of one independent sample of P, under a fast drive
_WITH_CHECKS = 2.5  # transients, trial runs and the check of the step


def seconds(point: Point, settings: Settings) -> float:
    """CPU time, without the start of the job."""
    periods = max((1 + _MEMORY / point.period) / settings.target**2, 400)
    dt = min(settings.dt or paper.step(point.dynamics, point.D), _STEP, point.period / 128)
    step = cost.nanoseconds(point) + _TRANSFORMS
    return 1e-9 * _WITH_CHECKS * step * periods * point.period / dt
