"""Every key of a config, with its default and its limits."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from gcbs import FORMAT_VERSION
from gcbs.config import values
from gcbs.config.values import MOST_POINTS, Range
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS, ORDERS
from gcbs.physics.point import Point

AXES = ("N", "D", "theta", "A", "Omega")
FEWEST_PERIODS = 2000
_N, _D, _THETA = Range(1, 100_000, whole=True), Range(1e-4, 100), Range(-5, 100)
ORDER = Range(ORDERS[0], ORDERS[-1], whole=True)
_A, _OMEGA = Range(0, 100), Range(1e-6, 1000)


def _models(value: Any) -> list[str]:
    return values.each(value, lambda name: values.choice(name, MODELS, "model"))


def _format(value: Any) -> int:
    if (found := Range(1, 1e9, whole=True)(value)) > FORMAT_VERSION:
        raise ValueError(f"is newer than this gcbs, which reads {FORMAT_VERSION}. Upgrade gcbs")
    return int(found)


_MODEL = {"enum": list(MODELS)}
Models = Annotated[
    list[str],
    BeforeValidator(_models),
    WithJsonSchema({"anyOf": [_MODEL, {"type": "array", "items": _MODEL, "minItems": 1}]}),
]
Waveform = Annotated[
    Literal["rectangular", "sine"],
    BeforeValidator(lambda value: values.choice(value, ["rectangular", "sine"], "waveform")),
]
Axis = Annotated[
    Literal["N", "D", "theta", "A", "Omega"],
    BeforeValidator(lambda value: values.choice(value, AXES, "axis")),
]
Name = Annotated[str, BeforeValidator(values.file_name)]
FormatVersion = Annotated[int, BeforeValidator(_format)]
Seed = Annotated[int, *Range(0, 2**63 - 1, whole=True).one()]
Sizes = Annotated[list[int], *_N.many()]
Noises = Annotated[list[float], *_D.many()]
Orders = Annotated[list[int], *ORDER.many()]
Theta = Annotated[float, *_THETA.one()]
Amplitude = Annotated[float, *_A.one()]
Draws = Annotated[int, *Range(1e6, 1e12, whole=True).one()]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                hint = values.suggestion(key, list(cls.model_fields))
                raise GcbsError(f"unknown key {values.shown(key)}. {hint}")
        return data


class System(Section):
    theta: Theta = Field(default=0.5, description="coupling strength")
    A: Amplitude = Field(default=0.3, description="amplitude of the drive")
    Omega: Annotated[float, *_OMEGA.one()] = Field(
        default=0.01, description="its angular frequency"
    )
    waveform: Waveform = Field(default="rectangular", description="its shape")


class Sampling(Section):
    target_error: Annotated[float, *Range(1e-4, 0.5).one()] = Field(
        default=0.03, description="relative standard error of Q_l to reach"
    )
    max_periods: Annotated[int, *Range(FEWEST_PERIODS, 1e11, whole=True).one()] | None = Field(
        default=None,
        description="budget of a point; by default 100 / target_error², at least 30000",
    )
    batches: Annotated[int, *Range(1, 1000, whole=True).one()] = Field(
        default=1, description="jobs that share a point"
    )
    dt: Annotated[float, *Range(1e-6, 10).one()] | None = Field(
        default=None, description="longest time step; by default chosen from the parameters"
    )
    transient: Annotated[float, *Range(0, 1e9).one()] | None = Field(
        default=None, description="time to discard; by default chosen from the memory of S"
    )
    histogram_draws: Draws = Field(
        default=250_000_000, description="unit positions drawn for U^(N)"
    )

    @property
    def budget(self) -> int:
        usual = max(round(100 / self.target_error**2), 30_000 * self.batches)
        return self.max_periods or usual

    @model_validator(mode="after")
    def _enough_for_each_batch(self) -> Self:
        if self.budget < FEWEST_PERIODS * self.batches:
            raise GcbsError(
                f"max_periods = {self.budget} leaves {self.batches} batches less than "
                f"{FEWEST_PERIODS} each. Raise it, or use fewer batches"
            )
        return self


class Entry(Section):
    """One table and one figure."""

    kind: ClassVar[str]
    caption: str = Field(default="", description="text for the report")

    @property
    def size(self) -> int:
        """How many points it has."""
        return math.prod(len(value) for _, value in self if isinstance(value, list))


class _Grid(Entry, Sampling):
    N: Sizes
    D: Noises
    theta: Annotated[list[float], *_THETA.many()]
    A: Annotated[list[float], *_A.many()]
    Omega: Annotated[list[float], *_OMEGA.many()]
    waveform: Waveform

    @property
    def varied(self) -> list[str]:
        return [axis for axis in AXES if len(getattr(self, axis)) > 1]

    def points_of(self, models: list[str]) -> Iterator[Point]:
        for model, *axes in itertools.product(models, *(getattr(self, axis) for axis in AXES)):
            if model != "exact_full" or axes[0] == 1:
                yield Point(model, *axes, self.waveform)  # type: ignore[call-arg]


class Sweep(_Grid):
    kind = "sweep"
    models: Models
    x: Axis | None = Field(default=None, description="the x axis, where two parameters are lists")

    @model_validator(mode="before")
    @classmethod
    def _infinite_needs_no_size(cls, data: Any) -> Any:
        alone = isinstance(data, Mapping) and data.get("models") in ("mean_field", ["mean_field"])
        return {"N": 1, **data} if alone else data

    @model_validator(mode="after")
    def _has_an_axis(self) -> Self:
        varied = self.varied
        if len(varied) > 2:
            raise GcbsError(f"{', '.join(varied)} are all lists. Keep two, and split the sweep")
        if len(varied) == 2 and self.x not in varied:
            raise GcbsError(f"{' and '.join(varied)} are lists. Name one of them with x:")
        if "exact_full" in self.models and 1 not in self.N:
            raise GcbsError("the full system is solved exactly only for N = 1. Use N = 1")
        return self


class Closures(_Grid):
    kind = "closures"
    orders: Orders = list(ORDERS)

    @property
    def models(self) -> list[str]:
        return ["full", "gaussian", "third", *(f"cumulant{order}" for order in self.orders)]

    @model_validator(mode="after")
    def _varies_size_and_noise_only(self) -> Self:
        if others := [axis for axis in self.varied if axis not in ("N", "D")]:
            raise GcbsError(f"{others[0]} is a list. Only N and D can be lists here")
        return self


class Potential(Entry):
    kind = "potential"
    N: Sizes
    D: Noises
    theta: Theta
    A: Amplitude
    histogram_draws: Draws


class Threshold(Entry):
    kind = "threshold"
    theta: Theta
    A: Amplitude
    orders: Orders = list(ORDERS)


class Trajectory(Entry, System):
    kind = "trajectory"
    N: Sizes
    D: Noises
    periods: Annotated[int, *Range(1, 100, whole=True).one()] = 4


SECTIONS: dict[str, type[Entry]] = {
    "potentials": Potential,
    "sweeps": Sweep,
    "closures": Closures,
    "thresholds": Threshold,
    "trajectories": Trajectory,
}
_MOST_PANELS = 24


class _Shared(Section):
    format_version: FormatVersion = FORMAT_VERSION
    seed: Seed = Field(default=2008, description="every random stream derives from it")
    system: System = System()
    sampling: Sampling = Sampling()
    claims: Name = Field(default="claims", description="file name of the verdicts on the paper")


class Config(_Shared):
    """A gcbs study. An entry takes what it omits from `system` and `sampling`."""

    potentials: dict[Name, Potential] = {}
    sweeps: dict[Name, Sweep] = {}
    closures: dict[Name, Closures] = {}
    thresholds: dict[Name, Threshold] = {}
    trajectories: dict[Name, Trajectory] = {}

    @property
    def entries(self) -> dict[str, Entry]:
        return {name: e for section in SECTIONS for name, e in getattr(self, section).items()}

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        names = [self.claims, *(name for section in SECTIONS for name in getattr(self, section))]
        seen = set()
        for name in names:
            if name.lower() in seen:  # some file systems ignore case
                raise GcbsError(f"two outputs are named {name}. Rename one")
            seen.add(name.lower())
        for name, entry in self.entries.items():
            if isinstance(entry, Potential | Trajectory) and entry.size > _MOST_PANELS:
                raise GcbsError(f"{name} has {entry.size} panels. Split it: {_MOST_PANELS} fit")
        if (size := sum(entry.size for entry in self.entries.values())) > MOST_POINTS:
            raise GcbsError(f"the study has {size} points. Split it: the limit is {MOST_POINTS}")
        return self


Checked = TypeVar("Checked", bound=BaseModel)


def check(kind: type[Checked], data: Any, hide: int = 0) -> Checked:
    """`data` as that kind, or its first fault in one line. `hide` drops the outer keys from it."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
    keys = [key for key in fault["loc"][hide:] if key != "[key]"]
    where = ".".join(values.shown(key) for key in keys)
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, GcbsError):
        message = f"{where}: {cause}" if where else str(cause)
    elif fault["type"] == "missing":
        message = f"{where} is missing. Give it a value"
    elif fault["loc"][-1:] == ("[key]",):
        message = f"{where} {cause or 'is not a name'}"
    else:
        wants_keys = fault["type"] in ("model_type", "dict_type")
        cause = cause or (
            "should hold key: value pairs" if wants_keys else f"is wrong. {fault['msg']}"
        )
        message = f"{where} = {values.shown(fault['input'])} {cause}"
    raise GcbsError(values.sentence(message))


def validate(data: Mapping[str, Any], inside: bool = False) -> Config:
    """Check a config, and complete each entry from `system` and `sampling`.

    With `inside`, a fault is named without its section and entry, as an argument would be.
    """
    data = {key: value for key, value in data.items() if value is not None}
    # Before the keys, which a newer format may have added to.
    check(_Shared, {key: data[key] for key in ["format_version"] if key in data})
    shared = check(_Shared, {key: data[key] for key in _Shared.model_fields if key in data})
    defaults = {**dict(shared.system), **dict(shared.sampling)}
    for section, kind in SECTIONS.items():
        if isinstance(entries := data.get(section), Mapping):
            inherited = {key: defaults[key] for key in kind.model_fields if key in defaults}
            data[section] = {
                name: {**inherited, **_flat(f"{section}.{name}", entry or {})}
                if isinstance(entry, Mapping | None)
                else entry
                for name, entry in entries.items()
            }
    return check(Config, data, hide=2 * inside)


def _flat(where: str, entry: Mapping[str, Any]) -> dict[str, Any]:
    """An entry's overrides may stand directly in it, or under `system` and `sampling`."""
    flat = dict(entry)
    for group in ("system", "sampling"):
        if isinstance(flat.get(group), Mapping):
            nested = flat.pop(group)
            if twice := sorted(nested.keys() & flat.keys()):
                raise GcbsError(f"{where}: {twice[0]} is given twice. Keep one.")
            flat.update(nested)
    return flat
