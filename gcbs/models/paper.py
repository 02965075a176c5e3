"""The time scales of the paper's units in closed form, which its other models share."""

import math

from gcbs.physics.dynamics import Dynamics

TAU = 2 / 3  # the relaxation time, since a well relaxes at a rate of 1 to 2


def step(dynamics: Dynamics, noise: float, finer: float = 1) -> float:
    """Return a step that keeps the bias of Q_u near 0.1 % or less, under this noise.

    It follows the fastest relaxation that a unit meets: in the tilted well, through the coupling,
    and far out on the quartic wall, where the noise throws it. The weights come from measuring
    the bias over D, θ and A.
    """
    A, theta, well = dynamics.drive.strongest, dynamics.theta, 1.0
    for _ in range(40):
        well = (well + A) ** (1 / 3)
    coupling = max(theta, -2 * theta)
    rate = math.hypot(1.5 * (3 * well**2 - 1 + coupling), 12 * math.sqrt(dynamics.D))
    depth = 1 + max(-theta, 0)  # repulsion deepens each unit's well
    steepest = 2 * (depth / 3) ** 1.5
    if (opposing := steepest - A) <= 0:
        return 1 / rate / finer
    barrier = depth**2 / 4 * (opposing / steepest) ** 1.5
    return min(1 / rate / finer, climbing_step(opposing, barrier, noise))


def climbing_step(opposing: float, barrier: float, noise: float) -> float:
    """Return the longest step at which the increments can climb against this force.

    A climb shifts their mean, by 0.9 of their size at this step.

    The increments are bounded, so they would make a steeper climb too rare. Barriers above 15
    times the noise are never climbed in a plain run, and need no shorter step.
    """
    return 0.9**2 * max(noise, barrier / 15) / (2 * opposing**2)
