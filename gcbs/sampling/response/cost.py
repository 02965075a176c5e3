"""How long a batch will take, before it has run. `python -m benchmarks.estimates` checks it."""

from gcbs.models import cost, paper
from gcbs.physics.point import Point
from gcbs.sampling.settings import Settings


def seconds(point: Point, settings: Settings) -> float:
    """CPU time, without the start of the job."""
    if (order := cost.order(point)) > 5 and 10 ** (order - 4) > point.N:
        return 0.1  # it blows up at once
    fewest, per_variance = _periods(point)
    budget = settings.budget(point.period, paper.RELAXATION)
    periods = max(min(per_variance / settings.target**2, 2 * budget), fewest)
    periods += 100 * (settings.transient or paper.RELAXATION) / point.period
    steps = max(point.period / (settings.dt or paper.step(point.dynamics, point.D)), 32)
    return 1e-9 * cost.nanoseconds(point) * steps * periods


def _periods(point: Point) -> tuple[float, float]:
    """The fewest, and their number × target², with transients and checks and without plateaus."""
    margin, drive = cost.margin(point), point.dynamics.drive
    fast = 1 + 2 * paper.RELAXATION / point.period  # periods for one independent sample
    if point.dynamics.is_paper and cost.hop_rate(point) * point.period * fast < 0.003:
        return 50_000 * fast, 40 * fast  # splitting
    # The time that a switch takes grows without bound towards the threshold.
    slow = 1 / (1 + (max(margin, 0) * point.period / 16) ** 3)
    if point.period < 4 * paper.RELAXATION:
        return 7000 * fast, 3 * fast
    # 1800 periods are the probe and the smallest sample, which may find no plateau to leave out.
    quick = (1800, 0.35) if drive.flat else (3500, 2)
    return quick[0] + 10_000 * slow * drive.flat, quick[1] + 9 * slow * drive.flat
