"""The models by name. Importing this compiles nothing, and loads no numba."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from gcbs.errors import GcbsError
from gcbs.models.closures import cumulant, gaussian, third
from gcbs.models.potentials import finite, infinite
from gcbs.models.system import System
from gcbs.models.units import system as units
from gcbs.physics.closure import ORDERS
from gcbs.physics.point import PAPER_RANGES, Point
from gcbs.survey.scales import Scales


def _paper(point: Point) -> None:
    point.dynamics.need_paper(point.model)
    _within_range(point)


def _linear(point: Point) -> None:
    if point.equations != Point.equations:
        raise GcbsError(f"{point.model} has equations of its own. For others use the model full")
    _within_range(point)


def _within_range(point: Point) -> None:
    for name in point.beyond_paper:
        low, high = PAPER_RANGES[name]
        raise GcbsError(
            f"{name} = {getattr(point, name):g} is out of range for {point.model}, which is in the "
            f"paper's units. Use a value from {low:g} to {high:g}, or the model full"
        )


def _one_unit(point: Point) -> None:
    point.dynamics.need_one_variable(point.model, infinite=False)


def _mean_field(point: Point) -> None:
    point.dynamics.need_one_variable(point.model, infinite=True)


def _closed_limit(point: Point) -> None:
    point.dynamics.need_limit(point.model)
    cumulant.check(point)


@dataclass(frozen=True)
class ModelKind:
    build: Callable[..., System] | None  # none for a model that is solved
    needs: Callable[[Point], None] = _paper  # refuses the dynamics that it does not hold for
    per_unit: bool = False  # whether its state holds the N units
    histogram: bool = False  # whether it needs U^(N) measured first

    @property
    def exact(self) -> bool:
        return self.build is None

    @property
    def module(self) -> str:
        """The code that a result depends on, beside its sampler's."""
        return self.build.__module__ if self.build else "gcbs.theory.driven.exact"


MODELS = {
    "full": ModelKind(units.system, lambda point: None, per_unit=True),
    "linear": ModelKind(units.system, _linear, per_unit=True),
    "gaussian": ModelKind(gaussian.system),
    "third": ModelKind(third.system),
    "potential_infinite": ModelKind(infinite),
    "potential_finite": ModelKind(finite, histogram=True),
    **{f"cumulant{k}": ModelKind(cumulant.system, cumulant.check) for k in ORDERS},
    "mean_field": ModelKind(None, _mean_field),
    **{f"mean_field_cumulant{k}": ModelKind(None, _closed_limit) for k in ORDERS},
    "exact_full": ModelKind(None, _one_unit),
    "exact_linear": ModelKind(None, _linear),
    "exact_potential_infinite": ModelKind(None),
    "exact_potential_finite": ModelKind(None),
}


def check(point: Point) -> None:
    """Refuse a model that does not hold for the point's equations."""
    MODELS[point.model].needs(point)


def from_units(units: System, scales: Scales) -> System:
    """Return the model of a system of units: the units themselves, or their closure.

    It serves where the units had a pilot of their own, since nothing need confine them.
    """
    return cumulant.closed(units, scales) if units.point.order else units


def system(point: Point, histogram: Mapping[str, np.ndarray] | None = None) -> System:
    """Return a simulated model at its point. `histogram` holds U^(N), if the model needs it."""
    kind = MODELS[point.model]
    assert kind.build, f"{point.model} is solved"
    kind.needs(point)
    return kind.build(point, histogram) if kind.histogram else kind.build(point)
