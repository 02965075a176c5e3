"""The leading eigenvalues of a stationary density's Jacobian.

Let B be the Fokker-Planck operator with the means held, h_a the term of a mean, and p_a the
derivative of the held density by that mean. Then the Jacobian is B - Σ_a (B p_a) h_a. In this form
an eigenvalue passes through 0 exactly where the self-consistency says so, however coarse B is.
"""

from functools import partial

import numpy as np

from gcbs.theory.fokker_planck.held import Neighbourhood
from gcbs.theory.fokker_planck.links import Links
from gcbs.theory.numerics.fixed_point import leading_eigenvalues

_SLOW = 1e-7  # of the usual rate. The sign of a slower mode is lost in round-off.
_ABOVE_ONE = 1e-6  # A gain of the means that exceeds 1 by less may be that of a neutral turn.


def growth_rates(
    near: Neighbourhood, terms: np.ndarray, shares: np.ndarray, is_circle: bool, turns: bool
) -> np.ndarray:
    """Return the eigenvalues. `terms` is [mean, kind, node]. That of a turn is left out."""
    links = Links(len(shares), near.right.shape[1], is_circle)
    weights = shares.repeat(links.shape[1])
    p = near.density.p.ravel()
    terms = terms.reshape(len(terms), -1)
    slopes = near.slopes.reshape(terms.shape) * weights
    gains = np.linalg.eigvals(terms @ slopes.T)  # of the means, through densities that have settled
    shift = _usual_rate(near, links, terms, shares, abs(gains).max())
    relaxed = partial(links.relaxed, near.right.ravel(), near.left.ravel(), 1 / shift)

    # With R = (1 - B/shift)⁻¹, the resolvent of the Jacobian follows from Woodbury's identity.
    echoes = slopes - relaxed(slopes.copy())
    turn = links.inflow((p + p.take(links.next)) * weights)
    if turns and abs(turn).sum() * links.shape[1] > 1e-4:  # An even density has no such mode.
        # Wielandt's deflation moves its eigenvalue from 0 to -shift, and leaves the others.
        turn /= np.linalg.norm(turn)
        terms = np.vstack([terms, turn])
        echoes = np.vstack([echoes, relaxed(-turn[None])])
    feedback = np.linalg.solve(np.eye(len(terms)) - terms @ echoes.T, terms)

    def resolvent(change: np.ndarray) -> np.ndarray:
        found = relaxed(change[None].copy())[0]
        found += (feedback @ found) @ echoes
        return found - p * links.sums(found)  # No kind of units gains or loses any.

    start = resolvent(np.random.default_rng(0).uniform(0.5, 1, len(slopes)) @ slopes)
    rates = leading_eigenvalues(resolvent, start) if start.any() else np.empty(0)
    # If hops between wells are too rare to show, their sign is that of the means' own feedback.
    is_slow = abs(rates) < _SLOW
    feedbacks = gains[gains.real > 1 + _ABOVE_ONE].real - 1
    if is_slow.any() and feedbacks.size and not (rates.real > _SLOW).any():
        rates = np.append(rates[~is_slow], feedbacks)
    return shift * rates


def _usual_rate(
    near: Neighbourhood, links: Links, terms: np.ndarray, shares: np.ndarray, gain: float
) -> float:
    """Return about the largest rate at which the means can grow or oscillate."""
    p = near.density.p.ravel()
    weights = p * shares.repeat(links.shape[1])
    traffic = (near.right.ravel() * p + near.left.ravel() * p.take(links.next)) / 2
    spreading = links.rise(terms) ** 2 @ (traffic * shares.repeat(links.shape[1]))
    variances = np.array([(h - links.sums(h * p)) ** 2 @ weights for h in terms])
    relaxation = spreading.sum() / (variances.sum() + 1e-300)
    # The few fastest units of a Lorentzian must not count.
    is_common = shares > 0.3 * shares.max()
    speed = (np.zeros(len(shares)) + near.speed)[is_common].mean()
    # The factor keeps the shift off an eigenvalue that is a round multiple of the relaxation.
    return float(1.1 * relaxation * (1 + gain) + speed) or 1.0
