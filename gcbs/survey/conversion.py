"""Results from the units of a frame back into the user's. Every output passes through here."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import wraps
from typing import Any, NamedTuple

from gcbs.physics.frame import Frame
from gcbs.physics.outcome import Estimate, Outcome, Reason
from gcbs.physics.point import Point
from gcbs.survey import framing


class _Dimension(NamedTuple):
    """The powers of the observable's width and of the time."""

    width: int = 0
    time: int = 0
    is_level: bool = False  # whether it is a value of the observable, and so shifts with that

    def factor(self, frame: Frame) -> float:
        return frame.observable.width**self.width * frame.time**self.time

    def to_user(self, value: Any, frame: Frame) -> Any:
        return self.is_level * frame.observable.centre + self.factor(frame) * value


_NUMBER, _LEVEL = _Dimension(), _Dimension(1, is_level=True)
_SIZE, _SQUARE, _POWER = _Dimension(1), _Dimension(2), _Dimension(2, 1)
_TIME, _RATE = _Dimension(time=1), _Dimension(time=-1)
_DIMENSIONS = {
    **dict.fromkeys(["phase_lag", "binder", "interval_cv", "not_escaped", "outside"], _NUMBER),
    **dict.fromkeys(["mean", "S", "branches", "cycle_mean"], _LEVEL),
    "mean_on_scale": _SIZE,
    "variance_on_scale": _SQUARE,
    **dict.fromkeys(["abs_mean", "size_of_mean", "cosine", "sine", "deviation"], _SIZE),
    **dict.fromkeys(["Q_u", "Q_u_bound", "variance", "abs_variance", "C_incoh", "C_coh"], _SQUARE),
    **dict.fromkeys(["Q_l", "P", "landmarks"], _POWER),
    **dict.fromkeys(["R_out", "rate"], _RATE),
    **dict.fromkeys(["time", "cycle_period"], _TIME),
    "cycle_variance": _SQUARE,
    "stable": _NUMBER,
}
# Along which a curve runs.
_PLACES = {"P": _RATE, **dict.fromkeys(["C_incoh", "C_coh", "S", "mean", "variance"], _TIME)}
# The numbers that notes give, by the code of their reason.
_DETAILS = {
    **dict.fromkeys(["no_response", "response_too_small"], {"bound": _SQUARE}),
    **dict.fromkeys(["no_hops", "no_hops_yet", "rate_too_low"], {"bound": _RATE}),
    **dict.fromkeys(["not_escaped", "first_loss"], {"time": _TIME}),
}


def to_user(outcome: Outcome, frame: Frame) -> Outcome:
    """Return the outcome of a point in this frame, in the user's units."""
    if frame == Frame():
        return outcome
    estimates = {name: _estimate(name, outcome, frame) for name in outcome.estimates}
    if "cosine" in estimates:
        estimates |= _with_offset(estimates, frame.observable.centre)
    reasons = tuple(replace(r, details=_details(r, frame)) for r in outcome.reasons)
    return replace(outcome, estimates=estimates, reasons=reasons, dt=outcome.dt * frame.time)


def solver(at_Omega: bool) -> Callable[[Callable[..., Outcome]], Callable[..., Outcome]]:
    """Make a solver work in the frame of its point. `at_Omega` says that its results refer to Ω."""

    def decorate(solve: Callable[..., Outcome]) -> Callable[..., Outcome]:
        @wraps(solve)
        def in_frame(point: Point, *arguments: Any) -> Outcome:
            framed = framing.of_point(point) if at_Omega else framing.without_idle_drive(point)
            outcome = solve(framed, *arguments).with_reasons(*framing.remarks(point, framed))
            return to_user(outcome, framed.frame)

        return in_frame

    return decorate


def _estimate(name: str, outcome: Outcome, frame: Frame) -> Estimate:
    estimate = outcome[name]
    if name.startswith("density"):  # of the observable beside its variance, and else of times
        places = _LEVEL if "variance" in outcome.estimates else _TIME
        dimension = _Dimension(-places.width, -places.time)
    else:
        places = _PLACES.get(name, _NUMBER)
        dimension = _DIMENSIONS[name]
    is_unchanged = places is _NUMBER or estimate.at is None
    return replace(
        estimate.times(dimension.factor(frame)),
        value=dimension.to_user(estimate.value, frame),
        at=estimate.at if is_unchanged else places.to_user(estimate.at, frame),
    )


def _with_offset(estimates: Mapping[str, Estimate], centre: float) -> dict[str, Estimate]:
    """Return the harmonics and C_coh of an observable that is larger by `centre`.

    The mean m over a period gains that, and C_coh gains centre × (centre + 2m).
    """
    cosine, C_coh = estimates["cosine"], estimates["C_coh"]
    mean = cosine.part(0)
    return {
        "cosine": replace(cosine, value=cosine.value + centre * (cosine.at == 0)),
        # The errors are added, and not in quadrature, because they may be fully correlated.
        "C_coh": replace(
            C_coh,
            value=C_coh.value + centre * (centre + 2 * mean.value),
            sampling=C_coh.sampling + 2 * abs(centre) * mean.sampling,
            approximation=C_coh.approximation + 2 * abs(centre) * mean.approximation,
            step_bias=C_coh.step_bias + 2 * centre * mean.step_bias,
            step_noise=C_coh.step_noise + 2 * abs(centre) * mean.step_noise,
        ),
    }


def _details(reason: Reason, frame: Frame) -> dict[str, Any]:
    details = dict(reason.details)
    dimensions = _DETAILS.get(reason.code, {})
    if reason.code == "unseen_events":
        dimensions = {"added": _POWER if details["name"] == "Q_l" else _SQUARE}
    for name, dimension in dimensions.items():
        details[name] = dimension.to_user(details[name], frame)
    if "states" in details:
        details["states"] = [
            {name: _DIMENSIONS[name].to_user(value, frame) for name, value in state.items()}
            for state in details["states"]
        ]
    return details
