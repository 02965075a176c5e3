"""Spectra, correlations and mean responses. Also the functions for those of one point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from gcbs.config.schema import Grid, Models
from gcbs.errors import GcbsError
from gcbs.models.registry import MODELS
from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind
from gcbs.outputs.part import Part, columns, sampled, solved
from gcbs.physics.outcome import NO_CURVE, Estimate

if TYPE_CHECKING:
    import pandas as pd

SAMPLER, SOLVER = "gcbs.sampling.spectrum.experiment", "gcbs.theory.driven.spectrum"
_MOST_CURVES = 24  # that can still be told apart in a panel


class Spectra(Grid):
    kind, section = "spectrum", "spectra"
    models: Models

    @model_validator(mode="after")
    def _fits_a_panel(self) -> Self:
        if self.size > _MOST_CURVES:
            raise GcbsError(f"its figure has {self.size} curves. Split it: {_MOST_CURVES} fit")
        return self


def parts(entry: Spectra, seed: int) -> list[Part]:
    return [
        solved(point, SOLVER) if MODELS[point.model].exact else sampled(point, SAMPLER, entry, seed)
        for point in entry.points()
    ]


def table(parts: Sequence[Part], seed: int | None) -> "pd.DataFrame":
    """Return for each model and point the rows of its four curves."""
    import pandas as pd

    tables = []
    for part in parts:
        # A curve that was not found keeps one empty row, which says why.
        frames = [
            pd.DataFrame(
                {key: column if column.size else [np.nan] for key, column in curve.items()}
            )
            .astype(float)
            .assign(curve=name)
            for name, curve in _curves(part).items()
        ]
        rows = pd.concat(frames, ignore_index=True)
        own = {"curve": rows.curve} | {name: rows[name] for name in rows}
        tables.append(pd.DataFrame(part.beside(own | _about(part, seed) | part.provenance)))
    return pd.concat(tables, ignore_index=True)


def _curves(part: Part) -> dict[str, dict[str, np.ndarray]]:
    """Return the columns of each curve."""
    found = part.outcome.estimates
    P, C_incoh = (part.fluctuation(n) if n in found else NO_CURVE for n in ("P", "C_incoh"))
    C_coh, S, cosine, sine = (found.get(n, NO_CURVE) for n in ("C_coh", "S", "cosine", "sine"))
    correlations = columns("C_coh", C_coh) | columns("C_incoh", C_incoh)
    return {
        "spectrum": {"omega": P.at, **columns("P", P)},
        "correlation": {"tau": C_incoh.at, **correlations},
        "response": {"t": S.at, "F": part.point.dynamics.drive(S.at), **columns("S", S)},
        "harmonics": {"harmonic": cosine.at, **_polar(cosine, sine)},
    }


def _about(part: Part, seed: int | None) -> dict[str, Any]:
    """Return the columns that hold for all curves of a point."""
    run = {"periods": part.count("periods"), "dt": part.outcome.dt, "seed": seed}
    return run | {"diverged": part.count("diverged")} | part.judgement


def _polar(cosine: Estimate, sine: Estimate) -> dict[str, np.ndarray]:
    """Return S(t) as the sum over k of amplitude × cos(kΩt - angle)."""
    size, angle = np.hypot(cosine.value, sine.value), np.arctan2(sine.value, cosine.value)
    along, across = abs(np.cos(angle)), abs(np.sin(angle))

    def mixed(value: np.ndarray, a: np.ndarray, b: np.ndarray) -> Estimate:
        # The errors are added, and not in quadrature, because they may be fully correlated.
        return Estimate(
            value,
            sampling=a * cosine.sampling + b * sine.sampling,
            approximation=a * cosine.shared + b * sine.shared,
            step_bias=a * cosine.step_error + b * sine.step_error,
            at=cosine.at,
        )

    amplitude = mixed(size, along, across)
    # Within three errors of zero, a harmonic has no angle.
    known = np.where(size > 3 * amplitude.error, 1, np.nan)
    turned = mixed(known * angle, across / (known * size), along / (known * size))
    return columns("amplitude", amplitude) | columns("angle", turned)


def spectrum(
    model: str,
    N: int | None = None,
    D: float | None = None,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Find the incoherent spectrum P(ω) = (2/π) ∫₀^∞ C_incoh(τ) cos ωτ dτ, and the lines above it.

    Args:
        model: Any model of config/README.md. `exact_full`, `mean_field` and the other solved ones
            need no sampling.
        N: The number of units. Without it, `mean_field` gives the limit of N P.
        D: The strength of each unit's noise.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`. `target_error` is the relative
            error of P at 0, at Ω and at its highest.

    Returns:
        The point and its `status`, with arrays: `omega` from 0 to where `P` has fallen a
        thousandfold, and for each `harmonic` k of the mean response its `amplitude` and `angle`,
        as in amplitude × cos(kΩt - angle). Each has its `_err` and `_step_err`.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.spectrum("full", N=10, D=0.2)
        >>> plt.loglog(found["omega"], found["P"])
    """
    keys = {"model": model, "N": N, "D": D, **settings}
    return _one_point(("spectrum", "harmonics"), keys, seed, threads, progress)


def correlation(
    model: str,
    N: int | None = None,
    D: float | None = None,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    **settings: Any,
) -> dict[str, Any]:
    """Find the two parts of the period mean of ⟨S(t + τ) S(t)⟩, and the mean response.

    Args:
        model: Any model of config/README.md, simulated or solved.
        N: The number of units. Without it, `mean_field` gives the limit of N C_incoh.
        D: The strength of each unit's noise.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error; by default where a person can see it.
        **settings: Keys of a config's `system` and `sampling`, as for `spectrum`.

    Returns:
        The point and its `status`, with arrays: `C_coh` and `C_incoh` at the lags `tau`, from 0
        over a period and until C_incoh has decayed; the mean response `S` and the drive `F` at
        the times `t` of a period. Each result has its `_err` and `_step_err`.

    Raises:
        GcbsError: For bad input, or a model that does not hold for the equations.

    Example:
        >>> found = gcbs.correlation("exact_full", D=0.1, Omega=0.05)
        >>> variance = found["C_incoh"][0]
    """
    keys = {"model": model, "N": N, "D": D, **settings}
    return _one_point(("correlation", "response"), keys, seed, threads, progress)


def _one_point(
    names: tuple[str, str], keys: dict[str, Any], seed: Any, threads: Any, progress: Any
) -> dict[str, Any]:
    if keys["N"] is None and str(keys["model"]).lower() == "exact_full":
        keys["N"] = 1
    entry, seed = memory.one_point(Spectra, seed, **keys)
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    curves = _curves(part)
    return part.beside(_about(part, seed) | curves[names[0]] | curves[names[1]])


_OPTIONS = (MODEL, SIZE, NOISE, *SAMPLING, *SYSTEM)
SPECTRUM = Kind(
    Spectra,
    parts,
    lambda entry, parts, seed: table(parts, seed),
    legend="The mean response with the drive in grey, its harmonics, the coherent and incoherent "
    "parts of the correlation function, and the incoherent spectrum, which is Q_l at Ω. Bands are "
    "one standard error, sampling and time step combined. Open symbols missed the target error, "
    "and crosses cannot be trusted.",
    commands=(
        Command("spectrum", "the spectrum P(ω) and the harmonics of a point", spectrum, _OPTIONS),
        Command("correlation", "C(τ) and the mean response of a point", correlation, _OPTIONS),
    ),
)
