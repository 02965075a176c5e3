"""The way into every sampler and out of it: from the user's units into a frame, and back."""

import math
from collections.abc import Callable
from dataclasses import replace

from gcbs.physics.outcome import Outcome
from gcbs.physics.point import Point
from gcbs.sampling.batch import Batch
from gcbs.survey import conversion, framing


def run(sampler: Callable[[Batch], Outcome], batch: Batch, framed: Point) -> Outcome:
    """Return the outcome in the user's units, where `framed` is the batch's point in its frame."""
    point, settings, time = batch.point, batch.settings, framed.frame.time
    if framed == point:
        return sampler(batch)
    # The user's periods in one of the frame's. It is 1 unless an idle drive has been replaced.
    periods = framed.period * time / point.period
    in_frame = replace(
        settings,
        dt=settings.dt and settings.dt / time,
        transient=settings.transient and settings.transient / time,
        max_periods=settings.max_periods and max(round(settings.max_periods / periods), 1),
    )
    outcome = sampler(Batch(framed, in_frame, batch.work, batch.histogram))
    counts = dict(outcome.counts)
    if "periods" in counts:
        counts["periods"] = round(counts["periods"] * periods)
    reasons = [
        replace(r, details={"least": math.ceil(r.details["least"] * periods)})
        if r.code == "small_budget"
        else r
        for r in outcome.reasons
    ]
    outcome = replace(outcome, counts=counts, reasons=(*reasons, *framing.remarks(point, framed)))
    return conversion.to_user(outcome, framed.frame)
