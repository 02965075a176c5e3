"""The columns of a point's curves, and its status, from the outcomes of its batches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gcbs.physics.point import Point
from gcbs.physics.result import STATUSES
from gcbs.physics.spectrum import Curve, Spectrum, telling

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Curves:
    by_name: dict[str, Columns]  # spectrum, correlation, response and harmonics
    about: dict[str, Any]  # what holds for them all


def curves(point: Point, batches: list[Spectrum], seed: int, target_error: float) -> Curves:
    # mean_field gives N times the fluctuations, so its own are the leading order in 1/N.
    share = 1 / point.N if point.model == "mean_field" else 1
    P, C_incoh = (_pooled(batches, name, share) for name in ("P", "C_incoh"))
    C_coh, S, cosine, sine = (_pooled(batches, name) for name in ("C_coh", "S", "cosine", "sine"))
    worst = max(batches, key=lambda batch: STATUSES.index(batch.status))
    status, note = worst.status, worst.note
    if status == "ok" and np.isfinite(worst.dt) and (missed := _missed(P, point, target_error)):
        status, note = "imprecise", "; ".join(filter(None, [missed, note]))
    by_name = {
        "spectrum": {"omega": P.at, **_columns("P", P)},
        "correlation": {
            "tau": C_incoh.at,
            **_columns("C_coh", C_coh),
            **_columns("C_incoh", C_incoh),
        },
        "response": {"t": S.at, "F": point.dynamics.drive(S.at), **_columns("S", S)},
        "harmonics": {"harmonic": cosine.at, **_polar(cosine, sine)},
    }
    about = {
        "periods": sum(batch.periods for batch in batches),
        "dt": worst.dt,
        "seed": seed,
        "diverged": sum(batch.diverged for batch in batches),
        "status": status,
        "note": note,
    }
    return Curves(by_name, about)


def _pooled(batches: list[Spectrum], name: str, scale: float = 1) -> Curve:
    """The mean of the batches. Each may have chosen its own grid; the shortest one serves."""
    each: list[Curve] = [getattr(batch, name) for batch in batches]
    if not all(curve.at.size for curve in each):
        return Curve()
    # The lags of both correlations must agree, and they do within a batch.
    at = min((curve.at for curve in each), key=lambda at: at[-1])
    value, error, bias, step = (
        scale * np.array([np.interp(at, curve.at, getattr(curve, part)) for curve in each])
        for part in ("value", "error", "bias", "step_error")
    )
    independent = np.sqrt((error**2).sum(axis=0)) / len(each)
    return Curve(at, value.mean(axis=0), independent, bias.mean(axis=0), step.mean(axis=0))


def _columns(name: str, curve: Curve) -> Columns:
    error = np.hypot(curve.error, curve.bias)
    return {name: curve.value, f"{name}_err": error, f"{name}_step_err": curve.step_error}


def _polar(cosine: Curve, sine: Curve) -> Columns:
    """S(t) as the sum over k of amplitude cos(kΩt - angle)."""
    size, angle = np.hypot(cosine.value, sine.value), np.arctan2(sine.value, cosine.value)
    along, across = np.abs(np.cos(angle)), np.abs(np.sin(angle))

    def errors(a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
        # Added, not in quadrature: the two parts may be fully correlated.
        parts = ("error", "bias", "step_error")
        return {part: a * getattr(cosine, part) + b * getattr(sine, part) for part in parts}

    amplitude = replace(cosine, value=size, **errors(along, across))
    # Within three errors of zero, a harmonic has no angle.
    known = np.where(size > 3 * np.hypot(amplitude.error, amplitude.bias), 1, np.nan)
    turned = errors(across / (known * size), along / (known * size))
    return _columns("amplitude", amplitude) | _columns(
        "angle", replace(cosine, value=known * angle, **turned)
    )


def _missed(P: Curve, point: Point, target: float) -> str:
    """What falls short of the target, and the remedy."""
    at = telling(P, point.Omega)
    allowed = target * P.value[at]
    if not np.all(np.hypot(P.error, P.bias)[at] <= allowed):
        if point.model == "potential_finite" and np.any(P.bias[at] > 0.7 * allowed):
            return "the histogram limits the error of P; raise histogram_draws"
        return "the budget ran out before P met the target; raise max_periods"
    if not np.all(P.step_error[at] <= allowed):
        return "the step error of P is unknown or above the target; lower dt"
    return ""
