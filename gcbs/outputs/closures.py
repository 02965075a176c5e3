"""Comparisons of closures: a sweep over the closures and the full system."""

from typing import Self

from pydantic import model_validator

from gcbs.config.schema import MOST_CURVES, Grid, Orders
from gcbs.errors import GcbsError
from gcbs.models.registry import ORDERS
from gcbs.outputs import sweep
from gcbs.outputs.kind import Kind


class Closures(Grid):
    kind, section = "closures", "closures"
    orders: Orders = list(ORDERS)

    @property
    def models(self) -> list[str]:
        return ["full", "gaussian", "third", *(f"cumulant{order}" for order in self.orders)]

    @property
    def panels(self) -> int:
        return 2 * len(self.D)

    def check_figure(self) -> None:
        if len(self.N) >= MOST_CURVES:  # The figure leaves its first colour out.
            raise GcbsError(f"N makes {len(self.N)} curves. Split it: {MOST_CURVES - 1} fit")

    @model_validator(mode="after")
    def _varies_size_and_noise_only(self) -> Self:
        if others := [axis for axis in self.varied if axis not in ("N", "D")]:
            raise GcbsError(f"{others[0]} is a list. Only N and D can be lists here")
        next(self.points()).dynamics.need_paper("a closure")
        return self


CLOSURES = Kind(
    Closures,
    sweep.parts,
    lambda entry, parts, seed: sweep.table(parts, seed),
    legend="Relative errors of Q_u and Q_l against the full system, with one standard error. "
    "Those that the paper prints stand at 2* and 3*. Crosses at the top mark closures "
    "that blew up.",
    judged=True,
)
