"""S(t) of one realization."""

import numpy as np

from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.units.state import all_in
from gcbs.physics.outcome import Estimate, Outcome
from gcbs.sampling.batch import Batch

_SAMPLES = 256  # in a half period: finer than a figure shows


def run(batch: Batch, periods: int) -> Outcome:
    """Return the curve `S`: its mean around each of 512 times in a period. It has no errors."""
    point, system = batch.point, batch.system
    if point.start:
        system = system.started_in(all_in(point.dynamics, point.dynamics.first_state))
    dt = fitted(point.dynamics.drive, system.dt, _SAMPLES)
    ensemble = Ensemble(system, dt, point.entropy(batch.settings.seed, "trajectory"))
    S = ensemble.means(periods, _SAMPLES)[:, 0]
    t = (np.arange(len(S)) + 0.5) * point.period / 2 / _SAMPLES
    return Outcome({"S": Estimate(S, at=t)}, dt=dt)
