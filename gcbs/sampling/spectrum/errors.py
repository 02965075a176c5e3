"""The errors that the spread of the realizations does not show: window, step and histogram."""

import numpy as np

from gcbs.physics.spectrum import FALL, Curve, telling
from gcbs.sampling.spectrum.chunk import Pool
from gcbs.sampling.spectrum.plan import Plan
from gcbs.sampling.spectrum.source import Source

# The share of the periods that each check runs again.
_DOUBLED, _HALVED, _REPLICA = 1 / 6, 1 / 12, 1 / 16
# Of what the reported window adds to the shortest, this share is taken to be missing still. An
# exponential that has passed `longer_window` leaves less than a tenth.
_STILL_MISSING = 0.25


def spectrum(pool: Pool, plan: Plan) -> Curve:
    """P with its sampling error and the bias of the window."""
    mean, error, parts = pool.mean, pool.error, plan.parts
    # What the longest window adds counts as far as it stands out of its noise.
    seen = np.maximum(mean[parts["remainder"]] ** 2 - 4 * error[parts["remainder"]] ** 2, 0)
    bias = np.sqrt(seen + (_STILL_MISSING * mean[parts["widening"]]) ** 2)
    return Curve(plan.omega, mean[parts["P"]], error[parts["P"]], bias)


def longer_window(pool: Pool, plan: Plan, target: float) -> int:
    """By what factor the windows must grow to hold the memory of S: 1 if they do."""
    P = spectrum(pool, plan)
    # Chance gets many tries among all the frequencies, and few among those that matter most.
    sigmas = np.full(P.at.size, 4.5)
    sigmas[telling(P, plan.drive.Omega)] = 3
    size = np.maximum(np.abs(P.value), FALL * P.value.max())
    for name, allowed, factor in (("remainder", target / 2, 4), ("widening", target, 2)):
        change, noise = np.abs(pool.mean[plan.parts[name]]), pool.error[plan.parts[name]]
        if np.any((change > sigmas * noise) & (change > allowed * size)):
            return factor
    return 1


def of_step(source: Source, pool: Pool) -> tuple[np.ndarray, bool]:
    """The bias of every estimate or the noise of its measurement, and whether P's is too large.

    At second order the bias is 1/3 of the change from twice the step, and 4/3 of that to half
    the step. The first overstates it, but is cheaper, and sharper where hops part the paths.
    """
    P = spectrum(pool, source.plan)
    at = telling(P, source.plan.drive.Omega)  # P stands first among the estimates
    allowed, error = source.settings.target_error * np.abs(P.value[at]), np.array(np.nan)
    for factor, share, weight in ((2, _DOUBLED, 1 / 3), (1, _HALVED, 4 / 3)):
        for more in (1, 4):
            change = source.change(factor, more * share * pool.periods)
            if change.survived < change.started / 2:
                break
            bias, noise = weight * np.abs(change.mean), weight * change.error
            error = np.fmin(error, np.maximum(bias, noise))
            if np.all(error[at] <= allowed):
                return error, False
            if np.any((bias[at] > allowed) & (bias[at] > 3 * noise[at])):
                break
    return error + np.zeros(pool.mean.size), True


def of_histogram(source: Source, pool: Pool) -> np.ndarray:
    """What the noise of a measured potential does to every estimate."""
    count = len(source.system.replicas)
    if not count:
        return np.zeros(pool.mean.size)
    means = [source.replica(index, _REPLICA * pool.periods).mean for index in range(count)]
    return np.std(means, axis=0, ddof=1) / np.sqrt(count)
