"""The keys of a comparison of closures, and its tasks: those of a sweep over the closures."""

from typing import Self

from pydantic import model_validator

from gcbs.config.schema import Grid, Orders
from gcbs.errors import GcbsError
from gcbs.models.registry import ORDERS
from gcbs.outputs.kind import Kind
from gcbs.outputs.sweep.entry import part
from gcbs.outputs.tasks import Part


class Closures(Grid):
    kind, section = "closures", "closures"
    orders: Orders = list(ORDERS)

    @property
    def models(self) -> list[str]:
        return ["full", "gaussian", "third", *(f"cumulant{order}" for order in self.orders)]

    @property
    def panels(self) -> int:
        return 2 * len(self.D)

    @model_validator(mode="after")
    def _varies_size_and_noise_only(self) -> Self:
        if others := [axis for axis in self.varied if axis not in ("N", "D")]:
            raise GcbsError(f"{others[0]} is a list. Only N and D can be lists here")
        next(self.points_of(["full"])).dynamics.need_paper("a closure")
        return self


def parts(entry: Closures, seed: int) -> list[Part]:
    return [part(point, entry, seed) for point in entry.points_of(entry.models)]


CLOSURES = Kind(
    Closures,
    parts,
    legend="Relative errors of Q_u and Q_l against the full system, with one standard error. "
    "Those that the paper prints stand at 2* and 3*. Crosses at the top mark closures "
    "that blew up.",
    judged=True,
)
