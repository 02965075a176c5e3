"""How long a batch will take, before it has run."""

from gcbs.models import paper
from gcbs.models.registry import MODELS
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings

MEGABYTES = 400  # at the longest window or period
_STEP = 0.04  # typical of a run that follows P through a thousandfold fall
_TRANSFORMS = 20  # nanoseconds per step and realization
_MEMORY = 150.0  # the time of one independent sample of P, under a fast drive
_WITH_CHECKS = 2.5  # transients, trial runs and the check of the step


def seconds(point: Point, settings: Settings) -> float:
    """CPU time, without the start of the job."""
    model = MODELS[point.model]
    periods = max((1 + _MEMORY / point.period) / settings.target**2, 400)
    dt = min(settings.dt or paper.step(point.dynamics, point.D), _STEP, point.period / 128)
    cost = model.cost * (point.N + 2 if model.per_unit else 1) + _TRANSFORMS
    return 1e-9 * _WITH_CHECKS * cost * periods * point.period / dt
