"""Spectra, and the functions for those of one point."""

from typing import Any

from gcbs.outputs import memory
from gcbs.outputs.kind import MODEL, NOISE, SAMPLING, SIZE, SYSTEM, Command, Kind
from gcbs.outputs.spectrum.curves import curves
from gcbs.outputs.spectrum.entry import Spectra, parts
from gcbs.physics.spectrum import Spectrum


def spectrum(
    model: str,
    N: int | None = None,
    D: float | None = None,
    *,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """The incoherent spectrum P(ω) = (2/π) ∫₀^∞ C_incoh(τ) cos ωτ dτ, and the lines above it.

    Args:
        model: Any model of config/README.md. `exact_full`, `mean_field` and the other solved ones
            need no sampling.
        N: The number of units. Without it, `mean_field` gives the limit of N P.
        D: The strength of each unit's noise.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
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
    progress: bool = False,
    **settings: Any,
) -> dict[str, Any]:
    """The two parts of the period mean of ⟨S(t + τ) S(t)⟩, and the mean response.

    Args:
        model: Any model of config/README.md, simulated or solved.
        N: The number of units. Without it, `mean_field` gives the limit of N C_incoh.
        D: The strength of each unit's noise.
        seed: Every random stream derives from it.
        threads: By default the cores that this process may use. It does not change the result.
        progress: Whether to show a bar on standard error.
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
    names: tuple[str, str], keys: dict[str, Any], seed: Any, threads: Any, progress: bool
) -> dict[str, Any]:
    if keys["N"] is None and str(keys["model"]).lower() == "exact_full":
        keys["N"] = 1
    entry, seed = memory.one_point(Spectra, seed, **keys)
    (part,) = memory.compute(parts(entry, seed), threads, progress)
    found = curves(part.point, part.outcomes(Spectrum), seed, entry.target_error)
    return part.beside(found.about | found.by_name[names[0]] | found.by_name[names[1]])


_OPTIONS = (MODEL, SIZE, NOISE, *SAMPLING, *SYSTEM)
SPECTRUM = Kind(
    Spectra,
    parts,
    legend="The mean response with the drive in grey, its harmonics, the coherent and incoherent "
    "parts of the correlation function, and the incoherent spectrum, which is Q_l at Ω. Bands are "
    "one standard error, sampling and time step combined. Open symbols missed the target error, "
    "and crosses cannot be trusted.",
    commands=(
        Command("spectrum", "the spectrum P(ω) and the harmonics of a point", spectrum, _OPTIONS),
        Command("correlation", "C(τ) and the mean response of a point", correlation, _OPTIONS),
    ),
)
