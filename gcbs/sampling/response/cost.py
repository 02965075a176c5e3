"""How long a batch will take, before it has run."""

from gcbs.models import paper
from gcbs.models.registry import MODELS
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings

_RELAXATION = 40.0
_SHARE_RUN = 0.7  # of the steps, typically: plateaus are left out, and checks added


def seconds(point: Point, settings: Settings) -> float:
    """CPU time, without the start of the job."""
    model = MODELS[point.model]
    usual = (1.5 + _RELAXATION / point.period) / settings.target**2
    periods = max(min(usual, settings.budget(point.period, _RELAXATION)), 2000)
    discarded = (settings.transient or _RELAXATION) / point.period
    periods *= 1 + discarded / (16 if point.period > 2 * _RELAXATION else max(64, discarded))
    cost = model.cost * (point.N + 2 if model.per_unit else 1)
    steps = max(point.period / (settings.dt or paper.step(point.dynamics, point.D)), 32) * max(
        periods, 100 * discarded
    )
    return 1e-9 * _SHARE_RUN * cost * steps
