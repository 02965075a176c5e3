"""S(t) of one realization."""

from functools import partial

import numpy as np

from gcbs.errors import GcbsError
from gcbs.kernels.mesh import fitted
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import Estimate, Outcome
from gcbs.sampling import framed
from gcbs.sampling.batch import Batch
from gcbs.survey import framing, landmarks, resting

_SAMPLES = 256  # in a half period: finer than a figure shows
_HALVINGS = 3  # of the step, after a blow-up


def run(batch: Batch, periods: int) -> Outcome:
    """Return the curve `S`: its mean around each of 512 times in a period. It has no errors."""
    return framed.run(partial(_follow, periods=periods), batch, framing.of_point(batch.point))


def _follow(batch: Batch, periods: int) -> Outcome:
    point, system = batch.point, batch.system
    if point.start:
        landmarks.of_point(point).check_start()
        system = system.from_start()
    for halvings in range(_HALVINGS + 1):
        dt = fitted(point.dynamics.drive, _first_step(system) / 2**halvings, _SAMPLES)
        ensemble = Ensemble(system, dt, point.entropy(batch.settings.seed, "trajectory"))
        S = ensemble.means(periods, _SAMPLES)[:, 0]
        if np.isfinite(S).all():
            t = (np.arange(len(S)) + 0.5) * point.period / 2 / _SAMPLES
            return Outcome({"S": Estimate(S, at=t)}, dt=dt)
    time = np.isfinite(S).argmin() * point.period / 2 / _SAMPLES * point.frame.time
    cause = f"reaches {system.loss.details['where']}" if system.loss else "blows up"
    raise GcbsError(f"the trajectory {cause}, at t = {time:.3g}. Try another start, or less noise.")


def _first_step(system: System) -> float:
    """Return the system's step, or a shorter one for a start high up a steep wall."""
    dynamics = system.point.dynamics
    if not dynamics.start:
        return system.dt
    start = np.array([own.range for own in dynamics.starts])[None]
    slopes = resting.jacobians(dynamics, dynamics.drifts, start, dynamics.drive(np.zeros(2)))
    return system.dt / max(system.dt * float(abs(resting.eigenvalues(slopes)).max()), 1)
