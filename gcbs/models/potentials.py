"""S alone in a tabulated effective potential: dS = [-U'(S) + F] dt + √(2D/N) dB."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gcbs.kernels.lanes import Rows, Stack, floor, if_less, neighbours, sqrt
from gcbs.kernels.schemes import Forces, Path, flow
from gcbs.models import moments, paper
from gcbs.models.system import Stepper, System, any_of
from gcbs.physics.outcome import doubt
from gcbs.physics.point import Point
from gcbs.theory.equilibrium.potentials import infinite_potential, reach


class Parameters(NamedTuple):
    noise: float
    first: float  # S at the first of the equally spaced nodes
    spacing: float
    slope: np.ndarray  # U' at the nodes


def drift(x: Stack, F: float, p: Any) -> Stack:
    position = (x[0] - p.first) * (1 / p.spacing)
    last = p.slope.length - 2
    # Beyond the table its end segments go on. NaN fails both comparisons, and reads node 0.
    node = floor(if_less(0, position, if_less(position, last, position, last), 0))
    left, right = neighbours(p.slope, node)
    return [F - left - (position - node) * (right - left)]


def step(x: Rows, work: Any, xi: Rows, p: Parameters, dt: float, F: Forces) -> Path:
    path = flow(drift, x, 1, p, dt, F)
    x[0] += sqrt(2 * p.noise * dt) * xi[0]
    return path


def parameters(point: Point, S: np.ndarray, slope: np.ndarray) -> Parameters:
    """Return the kernel's parameters from the odd U', on an even grid that starts at S = 0."""
    both_signs = np.concatenate([-slope[:0:-1], slope])
    return Parameters(point.D / point.N, -float(S[-1]), float(S[1]), both_signs)


def _system(point: Point, S: np.ndarray, slope: np.ndarray) -> System:
    stepper, wells = Stepper(step, parameters(point, S, slope), 1), list(np.array([[-1.0], [1.0]]))
    dt = paper.step(point.dynamics, point.D / point.N)
    noise = point.D / point.N
    drawn = partial(moments.drawn, point.dynamics, 1)
    return System(point, stepper, any_of(wells), dt, paper.TAU, lambda: wells, noise, drawn)


def infinite(point: Point) -> System:
    """Return S in the potential of the infinite system, with the noise of N units."""
    S = np.linspace(0, reach(point.N, point.D, point.dynamics.drive.strongest), 2001)
    return _system(point, S, infinite_potential(S, point.D, point.theta)[1])


def finite(point: Point, histogram: Mapping[str, np.ndarray]) -> System:
    """Return S in the potential of N units, as their histogram measured it."""
    S, slopes, covered = (histogram[name] for name in ("S", "slopes", "covered"))
    return replace(
        _system(point, S, slopes.mean(axis=0)),
        replicas=tuple(parameters(point, S, slope) for slope in slopes),
        doubt=None if covered.all() else doubt("histogram_gaps"),
    )
