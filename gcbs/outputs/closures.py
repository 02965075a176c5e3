"""Comparisons of closures: a sweep over the closures and the full system."""

from functools import lru_cache
from itertools import takewhile
from typing import Self

from pydantic import Field, model_validator

from gcbs.config.schema import MOST_CURVES, Grid, Orders
from gcbs.errors import GcbsError
from gcbs.models import registry
from gcbs.outputs import sweep
from gcbs.outputs.kind import Kind
from gcbs.physics.closure import ORDERS
from gcbs.physics.point import Point


class Closures(Grid):
    kind, section = "closures", "closures"
    orders: Orders | None = Field(
        default=None, description="of the closures; by default all that the equations allow"
    )

    @property
    def models(self) -> list[str]:
        """Those that the paper prints are among them if they hold, as for its own equations."""
        printed = ["gaussian", "third"] if all(map(_is_taken, self._points("third"))) else []
        return ["full", *printed, *(f"cumulant{order}" for order in self._orders)]

    @property
    def _orders(self) -> list[int]:
        """The lowest is always asked for, so that equations without any closure are refused."""
        if self.orders:
            return self.orders
        points = (self._points(f"cumulant{order}")[0] for order in ORDERS[1:])
        return [ORDERS[0], *(point.order for point in takewhile(_is_taken, points))]

    def _points(self, model: str) -> list[Point]:
        """Return the model at the smallest N and D, and at the largest."""
        keys = {key: self.axes[key][0] for key in ("theta", "A", "Omega")} | self.with_equations
        keys |= {"waveform": self.waveform, "equations": self.equations}
        keys["parameters"] = {name: listed[0] for name, listed in self.parameters.items()}
        return [Point(model, end(self.N), end(self.D), **keys) for end in (min, max)]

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
        registry.check(self._points(f"cumulant{max(self._orders)}")[0])
        return self


@lru_cache(maxsize=64)
def _is_taken(point: Point) -> bool:
    try:
        registry.check(point)
    except GcbsError:
        return False
    return True


CLOSURES = Kind(
    Closures,
    sweep.parts,
    lambda entry, parts, seed: sweep.table(parts, seed),
    legend="Relative errors of Q_u and Q_l against the full system, with one standard error. "
    "For the paper's equations, those that it prints stand at 2* and 3*. Crosses at the top mark "
    "closures that blew up.",
    judged=True,
)
