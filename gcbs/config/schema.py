"""The keys that the kinds of entry share, with their defaults and limits, and their checking."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self, TypeVar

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
from gcbs.config import stated, values
from gcbs.config.values import MOST_POINTS, Range
from gcbs.errors import GcbsError
from gcbs.models import registry
from gcbs.models.registry import MODELS
from gcbs.physics import cautions, drive, equations
from gcbs.physics.closure import ORDERS
from gcbs.physics.point import PAPER_RANGES, Point

FEWEST_PERIODS = 2000  # of a batch: fewer give no trustworthy error
_MOST_JOBS = 200_000  # Snakemake needs some gigabytes and minutes to plan so many
MOST_PANELS = 24  # fill a page
MOST_CURVES = 100  # of a family, whose legend then fills half a page
_N, _DUTY = Range(1, 100_000, whole=True), Range(1e-3, 1)
ORDER = Range(ORDERS[0], ORDERS[-1], whole=True)
# Any system of units fits these, and the squares and products of such numbers are still floats.
_D, _A, _PARAMETER = Range(1e-60, 1e60), Range(0, 1e60), Range(-1e60, 1e60)
_TIME = _OMEGA = Range(1e-30, 1e30)


def _format(value: Any) -> int:
    if (found := Range(1, 1e9, whole=True)(value)) > FORMAT_VERSION:
        raise ValueError(f"is newer than this gcbs, which reads {FORMAT_VERSION}. Upgrade gcbs")
    return int(found)


Models = Annotated[list[str], *values.choices(MODELS, "model")]
Waveform = Annotated[str, BeforeValidator(stated.waveform)]
EquationText = Annotated[str, BeforeValidator(stated.equations)]
ParameterName = Annotated[str, BeforeValidator(stated.parameter_name)]
Parameters = dict[ParameterName, Annotated[float, *_PARAMETER.one()]]
_OF_ONE = {"anyOf": [stated.LEVEL.schema, {"type": "string"}]}
_START = {"anyOf": [_OF_ONE, {"type": "object", "additionalProperties": _OF_ONE}]}
_OneStart = float | str | dict[str, float | str]
Start = Annotated[_OneStart, BeforeValidator(stated.start), WithJsonSchema(_START)]
Starts = Annotated[
    list[_OneStart],
    BeforeValidator(stated.starts),
    WithJsonSchema({"anyOf": [_START, {"type": "array", "items": _START, "minItems": 1}]}),
]
_CALCULUS = WithJsonSchema({"enum": list(stated.CALCULI)})
_NAMES = WithJsonSchema({"type": ["string", "array"], "items": {"type": "string"}})
Name = Annotated[str, BeforeValidator(values.file_name)]
FormatVersion = Annotated[int, BeforeValidator(_format)]
Seed = Annotated[int, *Range(0, 2**63 - 1, whole=True).one()]
Sizes = Annotated[list[int], *_N.many()]
Noises = Annotated[list[float], *_D.many()]
NoisesFromZero = Annotated[list[float], *Range(0, _D.high).many()]
Duration = Annotated[float, *_TIME.one()]
PaperNoises = Annotated[list[float], *Range(*PAPER_RANGES["D"]).many()]
Orders = Annotated[list[int], *ORDER.many()]
Theta = Annotated[float, *_PARAMETER.one()]
Amplitude = Annotated[float, *_A.one()]
Draws = Annotated[int, *Range(1e6, 1e12, whole=True).one()]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @classmethod
    def refuse_unknown(cls, keys: Mapping[str, Any], *others: str) -> None:
        known = [*cls.model_fields, *others]
        for key in keys:
            if key not in known:
                hint = values.suggestion(key, known)
                raise GcbsError(f"unknown key {values.shown(key)}. {hint}")

    @classmethod
    def without_blanks(cls, keys: Mapping[str, Any]) -> dict[str, Any]:
        """Return the keys without those that are left empty, which then take their default."""
        cls.refuse_unknown(keys)
        blank = (key for key, value in keys.items() if value is None)
        dropped = {key for key in blank if not cls.model_fields[key].is_required()}
        return {key: value for key, value in keys.items() if key not in dropped}

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        return cls.without_blanks(data) if isinstance(data, Mapping) else data


class Stated(Section):
    """What goes with the equations."""

    observable: Annotated[str, BeforeValidator(stated.observable)] | None = Field(
        default=None, description="what is measured in place of S: an expression of means"
    )
    calculus: Annotated[str, BeforeValidator(stated.calculus), _CALCULUS] | None = Field(
        default=None, description="how to read a noise that depends on the state"
    )
    angles: Annotated[list[str], BeforeValidator(stated.angles), _NAMES] | None = Field(
        default=None, description="the variables that live on a circle of 2 pi"
    )
    start: Start | None = Field(default=None, description="a state, or its first variable")

    @property
    def with_equations(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in Stated.model_fields}


class System(Stated):
    theta: Theta = Field(default=0.5, description="coupling strength")
    A: Amplitude = Field(default=0.3, description="amplitude of the drive")
    Omega: Annotated[float, *_OMEGA.one()] = Field(
        default=0.01, description="its angular frequency"
    )
    waveform: Waveform = Field(
        default="rectangular", description="rectangular, sine, pulses, or an expression in phase"
    )
    duty: Annotated[float, *_DUTY.one()] | None = Field(
        default=None, description="share of the time for which pulses are on; by default 0.5"
    )
    equations: EquationText = Field(default=equations.PAPER, description="what each unit obeys")
    parameters: Parameters = Field(default={}, description="values of the names in the equations")


class Sampling(Section):
    target_error: Annotated[float, *Range(1e-4, 0.5).one()] = Field(
        default=0.03, description="relative standard error to reach"
    )
    max_periods: Annotated[int, *Range(FEWEST_PERIODS, 1e11, whole=True).one()] | None = Field(
        default=None,
        description="budget of a point; by default 100 / target_error², at least 30000",
    )
    batches: Annotated[int, *Range(1, 1000, whole=True).one()] = Field(
        default=1, description="jobs that share a point"
    )
    dt: Duration | None = Field(
        default=None, description="longest time step; by default chosen from the parameters"
    )
    transient: Annotated[float, *Range(0, _TIME.high).one()] | None = Field(
        default=None, description="time to discard; by default chosen from the memory of S"
    )
    histogram_draws: Draws = Field(
        default=250_000_000, description="unit positions drawn for U^(N)"
    )

    @model_validator(mode="after")
    def _enough_for_each_batch(self) -> Self:
        if self.max_periods and self.max_periods < FEWEST_PERIODS * self.batches:
            raise GcbsError(
                f"max_periods = {self.max_periods} leaves {self.batches} batches less than "
                f"{FEWEST_PERIODS} each. Raise it, or use fewer batches"
            )
        return self


class Entry(Section):
    """One table and one figure. Its keys hold plain values: numbers, text, lists and mappings."""

    kind: ClassVar[str]  # the name of its files in gcbs/outputs and gcbs/figures
    section: ClassVar[str]  # the config's key for entries of this kind
    looks: ClassVar[tuple[str, ...]] = ()  # keys that change the figure alone
    caption: Annotated[str, BeforeValidator(str)] = Field(
        default="", description="text for the report"
    )

    @property
    def view(self) -> dict[str, Any]:
        """The keywords of its figure's `draw`."""
        return {key: getattr(self, key) for key in self.looks}

    @property
    def panels(self) -> int:
        """How many its figure has, where that grows with the entry."""
        return 1

    @property
    def size(self) -> int:
        """How many points it has."""
        return self.panels

    @property
    def jobs(self) -> int:
        """How many batches and solutions it has."""
        return self.size

    def check_figure(self) -> None:
        """Refuse a figure that is too large, in a study. The functions draw nothing."""

    @model_validator(mode="after")
    def _fits_a_page(self) -> Self:
        if self.panels > MOST_PANELS:
            raise GcbsError(f"its figure has {self.panels} panels. Split it: {MOST_PANELS} fit")
        return self


class Static(Entry, Stated):
    """An entry about the paper's equations under a constant force of up to A."""

    method: ClassVar[str]  # what refuses other equations
    theta: Annotated[float, *Range(*PAPER_RANGES["theta"]).one()]
    A: Annotated[float, *Range(*PAPER_RANGES["A"]).one()]
    equations: EquationText
    parameters: Parameters

    @classmethod
    def without_drive(cls, system: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of a system's keys that matter here. The others are only checked."""
        check(System, system)
        return {key: value for key, value in system.items() if key in cls.model_fields}

    def point(self, N: int, D: float) -> Point:
        keys = System().model_dump() | self.model_dump(include=set(System.model_fields))
        return Point("potential_finite", N, D, **keys)

    @model_validator(mode="after")
    def _has_the_papers_equations(self) -> Self:
        for N, D in ((2, 0.3), (7, 0.11)):  # two, since equations may name N and D
            self.point(N, D).dynamics.need_paper(self.method)
        return self


class Grid(Entry, Sampling, Stated):
    """An entry over every combination of its axes."""

    AXES: ClassVar[tuple[str, ...]] = ("N", "D", "theta", "A", "Omega", "duty")
    N: Sizes
    D: Noises
    theta: Annotated[list[float], *_PARAMETER.many()]
    A: Annotated[list[float], *_A.many()]
    Omega: Annotated[list[float], *_OMEGA.many()]
    waveform: Waveform
    duty: Annotated[list[float], *_DUTY.many()] | None = None
    equations: EquationText
    parameters: dict[ParameterName, Annotated[list[float], *_PARAMETER.many()]]

    @classmethod
    def lists_among(cls, keys: Mapping[str, Any]) -> list[str]:
        """Return the axes that have several values, among keys that are not checked yet."""
        given = keys.get("parameters")
        axes = {axis: keys.get(axis) for axis in cls.AXES}
        axes |= given if isinstance(given, Mapping) else {}
        plain = ((axis, values.plain(value)) for axis, value in axes.items())
        return [a for a, v in plain if isinstance(v, list | Mapping) and len(set(map(str, v))) > 1]

    @property
    def model_names(self) -> list[str]:
        """Most kinds have the key `models`, and the others fix them."""
        return self.models  # type: ignore[attr-defined]

    @property
    def axes(self) -> dict[str, list[Any]]:
        """The values of each axis and parameter."""
        own = {axis: getattr(self, axis) for axis in self.AXES if getattr(self, axis)}
        return own | self.parameters

    @property
    def varied(self) -> list[str]:
        return [axis for axis, listed in self.axes.items() if len(listed) > 1]

    @property
    def size(self) -> int:
        return math.prod(map(len, [self.model_names, *self.axes.values()]))

    @property
    def jobs(self) -> int:
        each = sum(1 if MODELS[model].exact else self.batches for model in self.model_names)
        return self.size // len(self.model_names) * each

    def points(self) -> Iterator[Point]:
        """Yield each model at each point. A model that does not hold there is refused."""
        axes = self.axes
        for model, *numbers in itertools.product(self.model_names, *axes.values()):
            at = dict(zip(axes, numbers, strict=True))
            given = {name: at.pop(name) for name in self.parameters}
            if model != "exact_full" or at["N"] == 1:
                texts: dict[str, Any] = {"waveform": self.waveform, "equations": self.equations}
                point = Point(model, **at, **texts, parameters=given, **self.with_equations)
                self.check(point)
                yield point

    def check(self, point: Point) -> None:
        registry.check(point)

    @model_validator(mode="before")
    @classmethod
    def _limit_needs_no_size(cls, data: Any) -> Any:
        models = values.plain(data.get("models")) if isinstance(data, Mapping) else None
        listed = models if isinstance(models, list) else [models]
        alone = all(str(model).lower().startswith("mean_field") for model in listed)
        return {"N": 1, **data} if alone else data

    @model_validator(mode="after")
    def _every_axis_counts(self) -> Self:
        if self.size > MOST_POINTS:
            raise GcbsError(f"it has {self.size} points. Split it: the limit is {MOST_POINTS}")
        _refuse_too_many(self.jobs, "it")
        if "exact_full" in self.model_names and 1 not in self.N:
            raise GcbsError("the full system is solved exactly only for N = 1. Use N = 1")
        parsed = equations.parse(self.equations, self.parameters, self.observable, self.calculus)
        for axis, name in (("theta", "theta"), ("A", "F"), ("duty", "F")):
            if axis in self.varied and name not in parsed.names:
                raise GcbsError(f"{axis} is a list, but the equations have no {name}. Add it")
        return self


class Plotted(Grid):
    """An entry whose figure has one of its parameters on an axis."""

    looks: ClassVar[tuple[str, ...]] = ("x",)
    models: Models
    x: str | None = Field(default=None, description="the x axis, where two parameters are lists")

    @model_validator(mode="before")
    @classmethod
    def _axes_by_any_case(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        given = data.get("parameters")
        axes = [*cls.AXES, *(given if isinstance(given, Mapping) else ())]
        named = (key for key in ("x", "y") if key in cls.looks and data.get(key) is not None)
        return {**data, **{k: values.named(k, data[k], values.choice, axes, "axis") for k in named}}

    @model_validator(mode="after")
    def _can_be_drawn(self) -> Self:
        varied = self.varied
        if len(varied) > 2:
            raise GcbsError(f"{', '.join(varied)} are all lists. Keep two, and split the entry")
        if self.x and self.x not in (varied or self.axes):
            remedy = f"Write x: {varied[0]}" if varied else "Remove x:"
            raise GcbsError(f"x = {self.x} is not a list, so it cannot be the axis. {remedy}")
        return self

    @property
    def usual_x(self) -> str | None:
        """The axis that its figure takes if `x` names none."""
        return max(self.varied, key=lambda name: len(self.axes[name]), default=None)

    @property
    def curves_of_a_value(self) -> int:
        """How many colours its figure needs for each value of a list that is on no axis."""
        return 1

    def check_figure(self) -> None:
        for name in set(self.varied) - {self.x or self.usual_x, getattr(self, "y", None)}:
            if (count := len(self.axes[name]) * self.curves_of_a_value) > MOST_CURVES:
                raise GcbsError(
                    f"{name} makes a family of {count} curves. Split it: {MOST_CURVES} fit"
                )


class Shared(Section):
    """A gcbs study. An entry takes what it omits from `system` and `sampling`."""

    format_version: FormatVersion = FORMAT_VERSION
    seed: Seed = Field(default=2008, description="every random stream derives from it")
    system: System = System()
    sampling: Sampling = Sampling()
    claims: Name = Field(default="claims", description="file name of the verdicts on the paper")


@dataclass(frozen=True)
class Config:
    seed: int
    claims: str
    entries: dict[str, Entry]


Checked = TypeVar("Checked", bound=BaseModel)
E = TypeVar("E", bound=Entry)


def check(kind: type[Checked], data: Any, *outer: str) -> Checked:
    """Return `data` as that kind. A refusal names its first fault, after the `outer` keys."""
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        fault = error.errors()[0]
    keys = [key for key in (*outer, *fault["loc"]) if key != "[key]"]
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


def check_format(version: Any) -> None:
    check(Shared, {"format_version": version})


def validate(data: Mapping[str, Any], sections: Mapping[str, type[Entry]]) -> Config:
    """Return the checked config. `sections` gives the kind of the entries under each key."""
    data = {key: value for key, value in data.items() if value is not None}
    check_format(data.get("format_version"))  # before the keys, which a newer one may add to
    Shared.refuse_unknown(data, *sections)
    shared = check(Shared, {key: data[key] for key in Shared.model_fields if key in data})
    entries: dict[str, Entry] = {}
    taken = {shared.claims.lower()}  # some file systems ignore case
    for section, kind in sections.items():
        if not isinstance(listed := data.get(section, {}), Mapping):
            raise GcbsError(f"{section} = {values.shown(listed)} should hold key: value pairs.")
        for name, keys in listed.items():
            try:
                values.file_name(name)
            except ValueError as error:
                raise GcbsError(f"{section}.{values.shown(name)} {error}.") from None
            if name.lower() in taken:
                raise GcbsError(f"two outputs are named {name}. Rename one.")
            taken.add(name.lower())
            entries[name] = entry(kind, {} if keys is None else keys, shared, section, name)
            try:
                entries[name].check_figure()
            except GcbsError as error:
                raise GcbsError(f"{section}.{name}: {error}.") from None
    if (size := sum(one.size for one in entries.values())) > MOST_POINTS:
        raise GcbsError(f"the study has {size} points. Split it: the limit is {MOST_POINTS}.")
    _refuse_too_many(sum(one.jobs for one in entries.values()), "the study")
    if entries:
        _refuse_idle(shared.system, list(entries.values()))
    return Config(shared.seed, shared.claims, entries)


def entry(kind: type[E], keys: Any, shared: Shared, *outer: str) -> E:
    """Return the checked entry, completed from `system` and `sampling`."""
    if not isinstance(keys, Mapping):
        return check(kind, keys, *outer)
    where = f"{'.'.join(outer)}: " if outer else ""
    defaults = dict(shared.system) | dict(shared.sampling)
    inherited = {key: defaults[key] for key in kind.model_fields if key in defaults}
    # Left empty, `dt` and its like are chosen by gcbs, and the others are inherited.
    own = {
        key: value
        for key, value in _flat(where, keys).items()
        if value is not None or key not in inherited or kind.model_fields[key].default is None
    }
    keys = inherited | own
    if isinstance(own.get("parameters"), Mapping):
        keys["parameters"] = inherited["parameters"] | dict(own["parameters"])
    found = check(kind, keys, *outer)
    try:
        return found.model_copy(update=_in_use(dict(found), own))
    except GcbsError as error:
        raise GcbsError(values.sentence(f"{where}{error}")) from None


def _in_use(checked: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Return an entry's `parameters` and `duty`, without inherited ones that it does not use.

    An unused one that the entry gives itself is refused.
    """
    known, waveform = checked["parameters"], checked.get("waveform", "sine")
    given = list(map(stated.parameter_name, own.get("parameters", {})))
    parsed = equations.parse(
        checked["equations"], known, checked["observable"], checked["calculus"]
    )
    parsed.check_parameters({*given, *known.keys() - {*parsed.variables, *parsed.definitions}})
    for caution in cautions.of_noise(parsed):
        warnings.warn(caution, stacklevel=1)
    used = sorted({*parsed.parameters, *drive.parameters(waveform)})
    if not known.keys() >= set(used):
        drive.filled(waveform, known)  # names what the waveform lacks
    if idle := [name for name in given if name not in used]:
        raise GcbsError(f"the equations have no parameter {idle[0]}. Use it, or remove it")
    if waveform != "pulses" and own.get("duty") is not None:
        raise GcbsError("duty belongs to pulses. Add waveform: pulses, or remove it")
    dropped = {"duty": None} if "duty" in checked and waveform != "pulses" else {}
    return {"parameters": {name: known[name] for name in used}, **dropped}


def _flat(where: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """Return an entry's keys, with those that stand under its `system` and `sampling`."""
    flat = dict(keys)
    for group in ("system", "sampling"):
        if group in flat and isinstance(flat[group], Mapping | None):
            nested = flat.pop(group) or {}
            if twice := sorted(nested.keys() & flat.keys()):
                raise GcbsError(f"{where}{twice[0]} is given twice. Keep one.")
            flat.update(nested)
    return flat


def _refuse_too_many(jobs: int, whose: str) -> None:
    if jobs > _MOST_JOBS:
        raise GcbsError(
            f"{whose} has {jobs} batches. Use fewer, or split it: the limit is {_MOST_JOBS}."
        )


def _refuse_idle(system: System, entries: list[Entry]) -> None:
    """Refuse a value that no entry uses, since it was meant for something else."""
    keys = [dict(one) for one in entries]
    for name in system.parameters:
        if not any(name in one["parameters"] for one in keys):
            raise GcbsError(f"system: no equation has the parameter {name}. Use it, or remove it.")
    if system.duty and not any(one.get("waveform") == "pulses" for one in keys):
        raise GcbsError("system: duty belongs to pulses. Add waveform: pulses, or remove it.")
