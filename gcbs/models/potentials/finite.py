"""The effective potential of N units, as their histogram measured it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gcbs.models.potentials import tabulated
from gcbs.models.system import System
from gcbs.physics.point import Point


def system(point: Point, histogram: Mapping[str, np.ndarray]) -> System:
    S, slopes, covered = (histogram[name] for name in ("S", "slopes", "covered"))
    return replace(
        tabulated.system(point, S, slopes.mean(axis=0)),
        replicas=tuple(tabulated.parameters(point, S, slope) for slope in slopes),
        doubt="" if covered.all() else "the histogram has gaps; raise histogram_draws",
    )
