"""What the paper says, in its own words, and the checks that each statement must pass.

The quotations are from D. Cubero, "Finite size fluctuations and stochastic resonance in globally
coupled bistable systems". Its data are not available, so the figures' ranges are ours.
"""

import math
from dataclasses import dataclass

from gcbs.claims import measures as m
from gcbs.claims.evidence import Figure


@dataclass(frozen=True)
class Check:
    measure: str
    numbers: m.Measure
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Claim:
    name: str
    source: str  # the paper's section, or OURS
    statement: str
    checks: list[Check]


OURS = "this study"
_MODELS, _RESULTS, _CONCLUSIONS = "Cubero, Sec. III", "Cubero, Sec. IV", "Cubero, Sec. V"

# All claims translate the paper's words into ranges in the same way.
WORDS = (
    'The ranges are our reading of the words. A stated value holds to its last digit. "Slight" and '
    '"small" mean within 20 %, "good agreement" within 5 %, "roughly" and "about the same" within '
    'a factor of 1.5, and "a few tenths" 0.1 to 0.5. The error of a model over a figure is the '
    "mean over its rows of the size of ln(model / `full`)."
)
_SMALL, _GOOD, _ROUGHLY = 0.2, 0.05, 1.5
_LARGE_D = 0.2645  # above the critical noise
_LARGE_N = 30

_FIG2 = Figure("figure 2", "D", 0.02, 0.5, 7, {"N": 10})
_FIG3 = Figure("figure 3", "D", 0.02, 0.5, 7, {"N": 30})
_FIG4 = Figure("figure 4", "N", 1, 100, 5, {"D": 0.017})
_FIG5 = Figure("figure 5", "N", 1, 100, 5, {"D": 0.2})
_FIG8 = Figure("figure 8", "N", 3, 60, 5, {"D": 0.5, "theta": 2, "A": 0.02})
_FIG9 = [Figure("figure 9", "D", 0.04, 1, 7, {"N": N, "waveform": "sine"}) for N in (10, 30)]
_FIG11 = Figure("figure 11", "D", 0.08, 0.3, 4, {"N": 10})
_FIG13 = Figure("figure 13", "D", 0.02, 0.5, 7, {"N": 1})

_POTENTIALS = ("potential_infinite", "potential_finite")
_FULL = ["full"]
_FULL_OVER_POTENTIALS = [("full", model) for model in _POTENTIALS]
_FINITE_AGAINST_INFINITE = ["potential_finite", "potential_infinite", "full"]

# fmt: off
CLAIMS = [
    Claim(
        "critical_noise", _MODELS,
        "The calculated critical noise for this value of θ is D_c ≈ 0.2645",
        [Check("D_c", m.threshold("critical"), 0.26445, 0.26455)],
    ),
    Claim(
        "potential_shape", _MODELS,
        "for values D greater than D_c, the effective potential U^(∞)(S) is monostable … "
        "For 0 ≤ D < D_c, the effective potential is bistable",
        [
            Check("minima of U^(∞) below D_c", m.minima(0.08), 1.5, 2.5),
            Check("minima of U^(∞) above D_c", m.minima(0.4), 0.5, 1.5),
        ],
    ),
    Claim(
        "potentials_are_close", _RESULTS,
        "the small but appreciable discrepancies observed in Fig. 1",
        [Check(
            "the largest gap between U^(10) and U^(∞), over the height of U^(∞)",
            m.potential_gap, 0.01, _SMALL,
        )],
    ),
    Claim(
        "gain_comes_from_noise", _RESULTS,
        "Q_u … remains of the same order of magnitude …, the large values of the SR gain are "
        "mainly due to the reduction of a few orders of magnitude of the denominator Q_l",
        [
            Check("largest over least Q_u", m.whole(m.span, [_FIG2], ["Q_u"], _FULL), high=10),
            Check("largest over least Q_l", m.whole(m.span, [_FIG2], ["Q_l"], _FULL), low=100),
        ],
    ),
    Claim(
        "finite_potential_is_better", _RESULTS,
        "[U^(10)] leads to a better agreement than [U^(∞)] for Q_u",
        [Check(
            "the error of U^(10) over that of U^(∞)",
            m.whole(m.error_ratio, [_FIG2], ["Q_u"], _FINITE_AGAINST_INFINITE), high=1,
        )],
    ),
    Claim(
        "stochastic_resonance", _RESULTS,
        "the effective potential approach is able to describe qualitatively the phenomenon, "
        "displaying a non-monotonic behavior with a maximum at about the same value of the noise "
        "strength D",
        [
            Check(
                "a peak over the rows on either side of it",
                m.whole(m.prominence, [_FIG2], ["R_out", "G"], _FULL, *zip(_POTENTIALS)), low=1,
            ),
            Check(
                "the ratio of the peaks' D",
                m.whole(m.peak_shift, [_FIG2], ["R_out", "G"], *_FULL_OVER_POTENTIALS),
                1 / _ROUGHLY, _ROUGHLY,
            ),
        ],
    ),
    Claim(
        "potential_underestimates", _CONCLUSIONS,
        "A systematic underestimation of the fluctuations of the collective variable is done by "
        "the effective potential approach",
        [Check(
            "the factor in Q_l at every D",
            m.ratios([_FIG2, _FIG3], ["Q_l"], *_FULL_OVER_POTENTIALS), low=1,
        )],
    ),
    Claim(
        "potential_factor", _RESULTS,
        "a consistent underestimation of the noise term Q_l by roughly a factor of 2",
        [Check(
            "that factor at every D",
            m.ratios([_FIG2], ["Q_l"], *_FULL_OVER_POTENTIALS), 2 / _ROUGHLY, 2 * _ROUGHLY,
        )],
    ),
    Claim(
        "gaussian_is_better", _RESULTS,
        "[With the Gaussian approximation] the SNR is in better agreement",
        [Check(
            "its error over that of each potential",
            m.whole(
                m.error_ratio, [_FIG2], ["R_out"], *(["gaussian", u, "full"] for u in _POTENTIALS)
            ),
            high=1,
        )],
    ),
    Claim(
        "third_is_best", _CONCLUSIONS,
        "The best quantitative agreement of the SNR and the SR gain is given by the third-order "
        "fluctuating cumulant theory",
        [Check(
            "its error over that of each other model",
            m.whole(
                m.error_ratio, [_FIG2, _FIG3], ["R_out", "G"],
                *(["third", rival, "full"] for rival in ("gaussian", *_POTENTIALS)),
            ),
            high=1,
        )],
    ),
    Claim(
        "third_underestimates", _RESULTS,
        "this third order approximation slightly underestimates the noise term Q_l for large "
        "enough values of D",
        [Check(
            "the ratio at every D above D_c",
            m.ratios([_FIG2], ["Q_l"], ("third", "full"), lowest=_LARGE_D), 1 - _SMALL, 1,
        )],
    ),
    Claim(
        "gaussian_deviates", _RESULTS,
        "the Gaussian approximation data for Q_u deviates appreciably from the system data for "
        "large enough values of D. … the third order approximation leads to a good agreement",
        [
            Check(
                "the Gaussian's largest relative deviation above D_c",
                m.whole(
                    m.largest_deviation, [_FIG3], ["Q_u"], ["gaussian", "full"], lowest=_LARGE_D
                ),
                low=_GOOD,
            ),
            Check(
                "the third order's ratio at every D above D_c",
                m.ratios([_FIG3], ["Q_u"], ("third", "full"), lowest=_LARGE_D),
                1 - _GOOD, 1 + _GOOD,
            ),
        ],
    ),
    Claim(
        "large_gain", _RESULTS,
        "These gain values are much larger than those observed in uncoupled or isolated bistable "
        "systems",
        [Check(
            "the largest G over the largest of one unit",
            m.peak_ratio([_FIG2, _FIG3], _FIG13, "G"), low=3,
        )],
    ),
    Claim(
        "static_threshold", _RESULTS,
        "a constant driving of A = 0.3 is able to remove one of the two attractors … [for] D "
        "larger than D_c(A = 0.3) ≈ 0.02",
        [Check("that D", m.threshold("static"), 0.015, 0.025)],
    ),
    Claim(
        "sine_gain", _RESULTS,
        "gains larger than unity (also a few tenths above unity) are found for globally coupled "
        "bistable systems subject to monochromatic signals",
        [Check("the largest G at the paper's θ, A and Ω", m.largest(_FIG9, "G"), 1.1, 1.5)],
    ),
    Claim(
        "third_order_threshold", _RESULTS,
        "[In the third order approximation] there is a transition at about 0.02",
        [Check("that D", m.threshold("static", 3), 0.015, 0.025)],
    ),
    Claim(
        "threshold_converges", _RESULTS,
        "this analysis can also be carried out … with an arbitrary order of truncation, and thus, "
        "with an arbitrary order of accuracy",
        [Check(
            "the threshold's error over that of two orders before, up to order 8",
            m.threshold_progress, high=1,
        )],
    ),
    Claim(
        "subthreshold_noise", _RESULTS,
        "D = 0.017, which is just below the transition value D_c(A = 0.3)",
        [Check("that value", m.threshold("static"), 0.017, 0.025)],
    ),
    Claim(
        "fluctuations_fall", _RESULTS,
        "for large enough N, the size of the fluctuations (Q_l) is always reduced as N is "
        "increased",
        [Check(
            f"each size above {_LARGE_N} over the one before",
            m.steps([_FIG4, _FIG5], ["Q_l"], lowest=_LARGE_N), high=1,
        )],
    ),
    Claim(
        "no_size_resonance", _RESULTS,
        "[At D = 0.017] Q_u, SNR and the gain are observed to decrease monotonically as N is "
        "increased",
        [Check("each size over the one before", m.steps([_FIG4], ["Q_u", "R_out", "G"]), high=1)],
    ),
    Claim(
        "growth_with_size", _RESULTS,
        "[At D = 0.2] the spectral amplification and the SR gain grow with N",
        [
            Check(
                "the largest size over one unit",
                m.whole(m.growth, [_FIG5], ["Q_u", "G"], _FULL), low=1 + _GOOD,
            ),
            # They level off, so no error is small enough to show that every step rises.
            Check("each size over the one before", m.steps([_FIG5], ["Q_u", "G"]), low=1 - _GOOD),
        ],
    ),
    Claim(
        "infinite_limit", _RESULTS,
        "[They grow] toward the finite values which correspond to the infinite system",
        [
            Check(
                "the ratio to that limit at every N",
                m.ratios([_FIG5], ["Q_u", "G"], ("full", "mean_field")), high=1 + _GOOD,
            ),
            Check(
                f"the ratio from N = {_LARGE_N} on",
                m.ratios([_FIG5], ["Q_u", "G"], ("full", "mean_field"), lowest=_LARGE_N),
                low=1 - _SMALL,
            ),
        ],
    ),
    Claim(
        "size_resonance_needs_subthreshold", _RESULTS,
        "system size resonance … could only appear in a parameter region in which the system "
        "dynamics is subthreshold",
        [Check(
            "above the threshold, any row over those on either side of it",
            m.whole(m.prominence, [_FIG5], ["Q_u", "R_out", "G"], _FULL), high=1 + _GOOD,
        )],
    ),
    Claim(
        "size_resonance", OURS,
        "System size resonance does appear under a weak drive: θ = 2, D = 0.5, A = 0.02",
        [Check(
            "a peak over the rows on either side of it",
            m.whole(m.prominence, [_FIG8], ["Q_u", "R_out"], _FULL), low=1 + _GOOD,
        )],
    ),
    Claim(
        "potential_median_factor", OURS,
        "The effective potential's factor in Q_l varies with D, but its median is roughly 2",
        [Check(
            "that median",
            m.whole(m.median_ratio, [_FIG2, _FIG3], ["Q_l"], *_FULL_OVER_POTENTIALS),
            2 / _ROUGHLY, 2 * _ROUGHLY,
        )],
    ),
    Claim(
        "third_order_mended", OURS,
        "The third order gives a better Q_u if it keeps the factor 1 − 1/N",
        [Check(
            "its error over that of the printed equations",
            m.whole(m.error_ratio, [_FIG11], ["Q_u"], ["cumulant3", "third", "full"]), high=1,
        )],
    ),
]
# fmt: on
