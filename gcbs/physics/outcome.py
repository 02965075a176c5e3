"""What a simulation or a solver answers: estimates with their errors, and reasons for doubt."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

STATUSES = ("ok", "imprecise", "unresolved", "diverged")  # from best to worst
_NUMBERS = ("value", "sampling", "histogram", "approximation", "step_bias", "step_noise")


@dataclass(frozen=True)
class Estimate:
    """A number with each of its errors, or a curve of such numbers at the places `at`."""

    value: Any
    sampling: Any = 0.0  # one standard error. More realizations, or more batches, reduce it.
    histogram: Any = 0.0  # from the noise of a measured potential, which all batches share
    approximation: Any = 0.0  # from what a method leaves out, or from a solver's grid
    step_bias: Any = 0.0  # the measured bias of the time step, with its sign
    step_noise: Any = 0.0  # the standard error of that measurement
    at: Any = None

    def __post_init__(self) -> None:
        shape = np.shape(self.value)
        for name in _NUMBERS:
            part = getattr(self, name)
            if shape:
                object.__setattr__(self, name, np.zeros(shape) + part)
            elif type(part) is not float:
                object.__setattr__(self, name, (np.float64(0) + part).item())
        if self.at is not None:
            object.__setattr__(self, "at", np.asarray(self.at))

    @property
    def shared(self) -> Any:
        """The part of the error that more batches would not reduce."""
        return np.hypot(self.histogram, self.approximation)

    @property
    def error(self) -> Any:
        """All but the step's error. Tables give it as `_err`."""
        return np.hypot(self.sampling, self.shared)

    @property
    def step_error(self) -> Any:
        """The bias of the step, or the noise of its measurement if that is larger."""
        return np.maximum(abs(self.step_bias), self.step_noise)

    def relative(self, error: Any) -> float:
        """Return an error over the value; of a curve, the largest. It is NaN if that is unknown.

        Every quantity with a target is positive, so any other value has an infinite error.
        """
        return float(np.max(error / self.value)) if np.min(self.value) > 0 else math.inf

    def times(self, factor: float) -> "Estimate":
        """Return the estimate of a positive multiple of this quantity."""
        return replace(self, **{name: factor * getattr(self, name) for name in _NUMBERS})

    def part(self, index: Any) -> "Estimate":
        """Return some of the places of a curve."""
        return Estimate(**{name: getattr(self, name)[index] for name in (*_NUMBERS, "at")})

    def widened(self, **errors: Any) -> "Estimate":
        """Return the estimate with these errors added in quadrature to those of their names."""
        return replace(self, **{k: np.hypot(getattr(self, k), more) for k, more in errors.items()})


UNKNOWN = Estimate(*[math.nan] * len(_NUMBERS))
NO_CURVE = Estimate(np.empty(0), at=np.empty(0))


@dataclass(frozen=True)
class Reason:
    """Something that a user should know about a result. outputs/notes.py puts it into words."""

    status: str  # the best that a result with this reason can have
    code: str
    details: Mapping[str, Any] = field(default_factory=dict)


def remark(code: str, **details: Any) -> Reason:
    """Return a reason that leaves a result `ok`."""
    return Reason("ok", code, details)


def doubt(code: str, **details: Any) -> Reason:
    """Return a reason that makes a result `unresolved`."""
    return Reason("unresolved", code, details)


@dataclass(frozen=True)
class Outcome:
    """The answer of one batch or one solution, or of the pooled batches of a point."""

    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    targeted: tuple[str, ...] = ()  # the estimates whose errors have to meet the target
    reasons: tuple[Reason, ...] = ()
    counts: Mapping[str, int] = field(default_factory=dict)  # such as periods and realizations
    dt: float = math.nan  # none for a solved model
    method: str = ""

    def __getitem__(self, name: str) -> Estimate:
        return self.estimates.get(name, UNKNOWN)

    @property
    def trusted(self) -> bool:
        """Whether its errors hold, however large they are."""
        return _worst(self.reasons) in ("ok", "imprecise")

    @property
    def diverged(self) -> bool:
        return _worst(self.reasons) == "diverged"

    @property
    def worst_error(self) -> float:
        """The largest relative error of a targeted estimate, from sampling or from the step."""
        targeted = [self[name] for name in self.targeted]
        errors = [q.relative(error) for q in targeted for error in (q.error, q.step_error)]
        return math.inf if np.isnan(errors).any() else max(errors, default=math.inf)

    def with_reasons(self, *reasons: Reason) -> "Outcome":
        return replace(self, reasons=(*self.reasons, *reasons))

    @property
    def record(self) -> dict[str, Any]:
        """The outcome as JSON can hold it."""
        estimates = {
            name: {key: np.asarray(part).tolist() for key, part in vars(estimate).items()}
            for name, estimate in self.estimates.items()
        }
        return asdict(replace(self, estimates=estimates))  # type: ignore[arg-type]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Outcome":
        return cls(
            {name: Estimate(**parts) for name, parts in record["estimates"].items()},
            tuple(record["targeted"]),
            tuple(Reason(**reason) for reason in record["reasons"]),
            *(record[key] for key in ("counts", "dt", "method")),
        )


def pool(batches: Sequence[Outcome]) -> Outcome:
    """Return the outcome of a point from those of its batches, which count equally."""
    reasons = {(r.status, r.code): r for batch in reversed(batches) for r in batch.reasons}
    names = dict.fromkeys(name for batch in batches for name in batch.estimates)
    if any(batch.diverged for batch in batches):
        names.clear()
    counted = {name for batch in batches for name in batch.counts}
    return Outcome(
        {name: _mean([b[name] for b in batches if name in b.estimates]) for name in names},
        tuple(dict.fromkeys(name for batch in batches for name in batch.targeted)),
        tuple(reasons.values()),
        {name: sum(batch.counts.get(name, 0) for batch in batches) for name in counted},
        max(batch.dt for batch in batches),
        max(batch.method for batch in batches),  # so splitting shows if any batch took to it
    )


def _mean(estimates: list[Estimate]) -> Estimate:
    """Return the mean of independent estimates. Noise averages out, and biases do not."""
    at = estimates[0].at
    parts = {name: [getattr(estimate, name) for estimate in estimates] for name in _NUMBERS}
    if at is not None:  # Each batch may have chosen its own grid, and the shortest serves.
        at = min((estimate.at for estimate in estimates), key=lambda grid: grid[-1])
        parts = {
            name: [np.interp(at, own.at, part) for own, part in zip(estimates, each, strict=True)]
            for name, each in parts.items()
        }
    means = {name: np.mean(each, axis=0) for name, each in parts.items()}
    for name in ("sampling", "step_noise"):
        means[name] = np.hypot.reduce(parts[name], axis=0) / len(estimates)
    return Estimate(**means, at=at)


def verdict(outcome: Outcome, target: float) -> tuple[str, list[Reason]]:
    """Return the status of an outcome, and all the reasons for it. Every status comes from here."""
    reasons = list(outcome.reasons)
    if outcome.trusted:
        reasons = _missed_targets(outcome, target) + reasons
    return _worst(reasons), reasons


def _missed_targets(outcome: Outcome, target: float) -> list[Reason]:
    missed: dict[str, dict[str, float]] = {}
    for name in outcome.targeted:
        estimate = outcome[name]
        if not (share := estimate.relative(estimate.error)) <= target:
            from_histogram = not np.all(estimate.histogram <= estimate.sampling)
            missed.setdefault("histogram_error" if from_histogram else "error", {})[name] = share
        step = estimate.relative(estimate.step_error)
        # It is infinite for a value that is not even positive, which is no fault of the step.
        if not step <= target and step != math.inf:
            missed.setdefault("step_error", {})[name] = step
    return [Reason("imprecise", code, {"shares": shares}) for code, shares in missed.items()]


def _worst(reasons: Iterable[Reason]) -> str:
    return max((reason.status for reason in reasons), key=STATUSES.index, default="ok")
