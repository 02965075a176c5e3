"""One batch of one point: all that a sampler is given."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gcbs.models import registry
from gcbs.models.system import System
from gcbs.physics.point import Point
from gcbs.sampling.work import Work


@dataclass(frozen=True)
class Settings:
    """What a user asks of any sampler."""

    seed: int
    target_error: float  # of all batches together
    max_periods: int | None = None  # of all batches together; None leaves it to the method
    dt: float | None = None  # None: chosen, and halved until its error meets the target
    transient: float | None = None  # the time to discard; None: chosen
    batch: int = 0
    batches: int = 1

    @property
    def target(self) -> float:
        """The relative sampling error that one batch may have.

        The mean of the batches gains a factor √batches, of which 2 % is kept as a margin.
        """
        return self.target_error * (0.98 * math.sqrt(self.batches) if self.batches > 1 else 1)

    @property
    def usual_samples(self) -> int:
        """How many independent samples a batch may draw if the user states no budget.

        A usual point needs about 2 / target_error², so this allows for one fifty times harder.
        """
        return max(round(100 / self.target_error**2) // self.batches, 30_000)

    @property
    def stream(self) -> "Settings":
        """What the chunks depend on. Runs that differ only in where they stop can share them."""
        return replace(self, target_error=0.0, max_periods=None, batches=1)


@dataclass
class Batch:
    point: Point
    settings: Settings
    work: Work = field(default_factory=Work)
    histogram: Mapping[str, np.ndarray] | None = None  # U^(N), for the model that needs it

    @cached_property
    def system(self) -> System:
        return registry.system(self.point, self.histogram)

    def of(self, system: System) -> "Batch":
        """Return the same batch for this system, in place of its point's own."""
        other = replace(self, point=system.point)
        other.system = system
        return other

    @property
    def stated_budget(self) -> float | None:
        """The time that all realizations together may be measured for, if the user has set it."""
        periods = self.settings.max_periods
        return periods and periods // self.settings.batches * self.point.period

    def entropy(self, system: System, *labels: object) -> int:
        """Return the seed of this batch's random stream of these labels."""
        return system.point.entropy(self.settings.seed, self.settings.batch, *labels)
