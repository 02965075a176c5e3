"""The response to a weak drive, from pairs of realizations with common random numbers.

One of a pair is driven half a period ahead of the other, so its mean response is the opposite. Half
their difference is the response, and most of the noise cancels in it.

Where S hops, a pair parts only at the few hops that the drive decides, and the weaker the drive the
fewer those are. So a drive far within the linear range is boosted, and the response scaled back.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.physics.outcome import doubt
from gcbs.sampling.batch import Settings
from gcbs.sampling.jackknife import standard_error
from gcbs.sampling.method import Review, Sample, Variant, draw
from gcbs.sampling.response import chunk
from gcbs.sampling.response.plain import Plain, check_stayed

VISIBLE = 3  # standard errors. A response within them could be zero.
# Below this amplitude the difference of a pair would be within a few thousand roundings.
_WEAKEST_IN_SINGLE = 1e-3


@dataclass(frozen=True)
class Pairs(Plain):
    boost: float = 1  # how many times the point's amplitude the drive has
    # Scaling back is off in Q_u by this share times the square of the drive's strength.
    curvature: float = 0

    @classmethod
    def beside(cls, sample: Sample[Plain]) -> "Pairs":
        """Return pairs on the sample's schedule. Its boost is expected to cost target / 5."""
        plain = sample.method
        if plain.home:  # Without hops, a pair's noise falls with the drive.
            return cls(plain.system, plain.dt, plain.schedule, plain.home)
        # That of two states, which hop too slowly for their populations to follow the drive or not.
        curvature = 1 / 4 if switches(sample) < 0.2 * sample.periods else 2 / 3
        factor = boost(plain.system, math.sqrt(sample.batch.settings.target_error / 5 / curvature))
        return cls(plain.system, plain.dt, plain.schedule, None, factor, curvature)

    @property
    def name(self) -> str:
        return f"{super().name}-pairs{self.boost:g}"

    def stream(self, variant: Variant, index: int) -> tuple[object, ...]:
        return *super().stream(variant, index), "pairs"

    def realizations(self, index: int) -> int:
        return 2 * LANES

    def default_budget(self, settings: Settings) -> float:
        """A pair is two realizations, and Q_u gets only what Q_l leaves of the target."""
        return 8 * super().default_budget(settings)

    def run(self, system: System, variant: Variant, entropy: int, index: int) -> np.ndarray:
        system = system.under(A=system.point.A * self.boost)
        double = system.point.dynamics.drive.strongest < _WEAKEST_IN_SINGLE
        first, shifted = (
            Ensemble(system, self.dt, entropy, variant.step, variant.paired, shift, double)
            for shift in (False, True)
        )
        rows = chunk.pair(first, shifted, self.schedule, self.periods(index), self.home)
        rows["Z"] /= self.boost
        return rows

    def review(self, sample: Sample[Any]) -> Review:
        """The boost has to be lower if scaling back takes over a third of the target."""
        check_stayed(sample)
        Z = sample.rows.mean("Z")
        is_visible = abs(Z.value) > VISIBLE * Z.sampling
        if is_visible and self.scaling_error(sample) > sample.batch.settings.target_error / 3:
            return Review(doubt("nonlinear"), replace(self, boost=max(self.boost / 4, 1.0)))
        return Review()

    def scaling_error(self, sample: Sample[Any]) -> float:
        """Return the relative error of Q_u from the boost.

        It is measured at twice the amplitude, or is as expected where that sees no change.
        """
        if self.boost == 1:
            return 0.0
        count = max(len(sample.chunks) // 4, 1)
        stronger = draw(replace(self, boost=2 * self.boost), sample.batch, count).all_rows
        usual = sample.all_rows[: len(stronger)]
        both = (stronger["kept"] > 0) & (usual["kept"] > 0)
        if both.sum() < 4:
            return math.inf
        # The correction is of second order in A if -F is the same drive, and else may be of first.
        order = 2 if self.system.point.dynamics.drive.antisymmetric else 1
        differences = (stronger["Z"] - usual["Z"])[both] / sample.rows.means["Z"]
        changes = 2 * differences.real / (2**order - 1)
        change, noise = abs(float(changes.mean())), standard_error(changes)
        expected = self.curvature * (self.boost * strength(self.system)) ** 2
        return change if change > VISIBLE * noise else min(max(change, noise), expected)


def switches(sample: Sample[Plain]) -> int:
    """Return how often the mean of S over a period has passed the middle of the wells."""
    return int(sample.all_rows["switches"].sum())


def strength(system: System) -> float:
    """Return the drive's amplitude over the least that changes the system by a factor of order 1.

    That is the tilt of the wells over the noise, or the push over the noise in a relaxation time.
    """
    point = system.point
    D = point.D / point.N
    scale = max(system.gap / D, math.sqrt(system.tau / D))
    return system.push * point.dynamics.drive.strongest * scale


def boost(system: System, wanted: float) -> float:
    """Return the factor that brings the drive's `strength` near the wanted one, or 1.

    It is a power of √2, so that nearby targets share their chunks.
    """
    if not system.point.dynamics.F1:
        return 1.0
    return 2 ** max(round(2 * math.log2(wanted / strength(system))) / 2, 0)
