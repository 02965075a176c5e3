"""What a user asks of any sampler."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Settings:
    seed: int
    target_error: float  # of all batches together
    max_periods: int | None = None  # of all batches together; None leaves it to `budget`
    dt: float | None = None  # None: chosen, and refined until its error meets the target
    transient: float | None = None  # the time to discard; None: chosen
    batch: int = 0
    batches: int = 1

    @property
    def target(self) -> float:
        """Batches are averaged, so each may miss by √batches, less a margin for their spread."""
        return self.target_error * (0.98 * math.sqrt(self.batches) if self.batches > 1 else 1)

    def budget(self, period: float, relaxation: float) -> int:
        """The periods that this batch may measure.

        A usual point needs about 2 / target_error², so the default allows for one that is fifty
        times harder. Under a fast drive it takes many periods for one independent sample.
        """
        usual = max(round(100 / self.target_error**2), 30_000 * self.batches)
        scale = max(relaxation / 4 / period, 1)
        return (self.max_periods or int(usual * scale)) // self.batches

    @property
    def stream(self) -> "Settings":
        """What the chunks depend on. Runs that differ only in where they stop can share them."""
        return replace(self, target_error=0.0, max_periods=None, batches=1)
