"""The roots of a balance: by a scan if it has one unknown, and else by Newton's method."""

from typing import NamedTuple

import numpy as np

from gcbs.theory.numerics.refinement import Unresolved
from gcbs.theory.system import Balance

TOLERANCE = 1e-5  # of 1 + |z|
_SCALE = 0.05
# One unknown is scanned at places that lie 2.5 % of their distance apart, up to 1000 from 0.
_SCAN = _SCALE * np.sinh(np.linspace(-10.6, 10.6, 848))
_ZOOMS = 3  # into each place where the residual comes close to 0
_FINER = 8  # the factor of each
_MOST_PLACES = 32  # to zoom into at once. More than that are the noise of the quadrature.
_CONTINUUM = 28  # places of the scan, a factor of 2. If all of them are roots, none is isolated.

_STEP = 1e-6  # of the differences that give the Jacobian, relative to 1 + |z|
# A direction in which the residual changes by less than this is left alone. The
# rate of turning of an even density is such a one.
_NO_EFFECT = 3e-8
_SOLVED = 1e-12  # a residual that is round-off
_ROUGHLY = 1e-3  # and one that is enough for a guess
_MOST_ITERATIONS = 60  # At a bifurcation, each takes only a third off the distance.
_LONGEST_MOVE = 0.5  # relative to 1 + |z|
_TRIALS = 100  # places for each unknown, of which the best tenth become guesses
_MOST_ROOTS = 30  # More than so many are taken for a continuum.


class Root(NamedTuple):
    z: np.ndarray
    slopes: np.ndarray  # the Jacobian of the residual


def all_of(balance: Balance, more_guesses: list[np.ndarray]) -> list[Root]:
    """Return every root that is found."""
    if balance.is_scanned:
        return [root for root in _scanned(balance) if balance.is_possible(root.z)]
    rougher = balance.rougher()
    guesses = balance.guesses()
    guesses = np.hstack([guesses, _likeliest(rougher or balance, guesses, _TRIALS)])
    if rougher:
        # Some guesses are kept, for a state that only the full resolution has.
        near = from_guesses(rougher, guesses, _ROUGHLY)
        guesses = np.column_stack([*near[: _MOST_ROOTS // 4], guesses[:, ::-12]])
    found = from_guesses(balance, np.column_stack([guesses, *more_guesses]))
    if len(found) > _MOST_ROOTS:
        raise Unresolved("a whole range of states is stationary, so the start decides")
    if len(found) > 1:  # Between two stable states lies an unstable one, whose basin may be small.
        pairs = [(a, b) for k, a in enumerate(found) for b in found[:k]]
        shares = (0.5,) if rougher else (0.25, 0.5, 0.75)
        between = [a + share * (b - a) for a, b in pairs for share in shares]
        found = from_guesses(balance, np.column_stack([*found, *between[: 4 * _MOST_ROOTS]]))
    if not is_complete(balance, listed := with_slopes(balance, found)):
        more = _likeliest(balance, balance.guesses(), 20 * _TRIALS)
        listed = with_slopes(balance, from_guesses(balance, np.column_stack([*found, more])))
    return listed


def with_slopes(balance: Balance, found: list[np.ndarray]) -> list[Root]:
    return [Root(z, linearized(balance, z[:, None], central=True)[1][0]) for z in found]


def is_complete(balance: Balance, found: list[Root]) -> bool:
    """Whether the roots pass the count of Poincaré and Hopf, where that applies.

    If the residual points inwards all round, the signs of the determinants of its negative
    Jacobians add up to 1. So a single missing root shows, though a pair does not.
    """
    if not balance.points_inwards:
        return True
    determinants = np.array([np.linalg.det(-root.slopes) for root in found])
    is_at_transition = (abs(determinants) < 1e-3).any()  # Roots may then have counted as one.
    return bool(is_at_transition or np.sign(determinants).sum() == 1)


def _likeliest(balance: Balance, guesses: np.ndarray, trials: int) -> np.ndarray:
    """Return those of many places between the guesses at which the residual is smallest."""
    rng = np.random.default_rng(0)
    count = trials * min(balance.size, 4)
    first, second = guesses[:, rng.integers(guesses.shape[1], size=(2, count))].swapaxes(0, 1)
    places = first + rng.random(count) * (second - first)
    sizes = np.linalg.norm(balance.residual(places)[0], axis=0)
    return places[:, sizes.argsort()[: count // 10]]


# Newton's method


def linearized(
    balance: Balance, z: np.ndarray, central: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals [case, equation] and their Jacobians, at z [unknown, case]."""
    size, cases = z.shape
    signs = np.hstack([np.zeros((size, 1)), np.eye(size), *[-np.eye(size)] * central])
    steps = _STEP * (1 + abs(z))
    shifted = z[:, :, None] + steps[:, :, None] * signs[:, None]
    values = balance.residual(shifted.reshape(size, -1))[0].reshape(size, cases, -1).swapaxes(0, 1)
    lower = values[:, :, size + 1 :] if central else values[:, :, :1]
    return values[:, :, 0], (values[:, :, 1 : size + 1] - lower) / (
        (1 + central) * steps.T[:, None]
    )


def inverse(slopes: np.ndarray) -> np.ndarray:
    """Return the pseudo-inverse of each Jacobian, without the directions that have no effect."""
    left, sizes, right = np.linalg.svd(slopes, full_matrices=False)
    factors = (sizes > _NO_EFFECT) / np.maximum(sizes, _NO_EFFECT)
    return (right.mT * factors[..., None, :]) @ left.mT


def from_guesses(
    balance: Balance, guesses: np.ndarray, tolerance: float = _SOLVED
) -> list[np.ndarray]:
    """Return the different roots to which Newton's method leads from guesses [unknown, case].

    All are iterated together. A step that raises the residual is halved, and a guess whose steps
    have become tiny is given up.
    """
    z = guesses.T.copy()
    moves = np.zeros_like(z)
    sizes = np.full(len(z), np.inf)  # of the residual at z
    halvings = np.zeros(len(z))
    solved: list[tuple[float, np.ndarray]] = []
    for _ in range(_MOST_ITERATIONS):
        if not len(z):
            break
        residuals, slopes = linearized(balance, (z + moves).T)
        new_sizes = np.linalg.norm(residuals, axis=1)
        is_better = (new_sizes < sizes) & np.isfinite(slopes).all(axis=(1, 2))
        z[is_better] += moves[is_better]
        sizes[is_better] = new_sizes[is_better]
        moves[is_better] = _newton_moves(z[is_better], residuals[is_better], slopes[is_better])
        moves[~is_better] /= 2
        halvings += np.where(is_better, -0.25 * (halvings > 0), 1)
        scales = 1 + np.linalg.norm(z, axis=1)
        # Round-off may hold a residual above the tolerance.
        is_solved = sizes < scales * np.where(is_better, tolerance, max(tolerance, 1e3 * _SOLVED))
        solved += zip(sizes[is_solved].tolist(), z[is_solved], strict=True)
        goes_on = ~is_solved & (halvings < 6) & np.isfinite(sizes) & _is_first(z + moves)
        z, moves, sizes, halvings = (part[goes_on] for part in (z, moves, sizes, halvings))
    solved.sort(key=lambda pair: pair[0])
    return _different(balance, [z for _, z in solved if balance.is_possible(z)], tolerance)


def _newton_moves(z: np.ndarray, residuals: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    moves = -(inverse(slopes) @ residuals[:, :, None])[:, :, 0]
    longest = _LONGEST_MOVE * (1 + np.linalg.norm(z, axis=1, keepdims=True))
    return moves / np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / longest, 1)


def _is_first(z: np.ndarray) -> np.ndarray:
    """Return for each z [case, unknown] whether no earlier one has all but met it."""
    distances = abs(z[:, None] - z).max(axis=2, initial=0)
    return ~np.tril(distances < 1e-4, -1).any(axis=1)


def _different(balance: Balance, roots: list[np.ndarray], tolerance: float) -> list[np.ndarray]:
    """Return the first of each set of roots that count as one."""
    kept: list[tuple[np.ndarray, np.ndarray]] = []
    for z in roots:
        features = balance.features(z)
        # At a bifurcation, a residual of 1e-12 leaves a root uncertain by its cube root.
        near = max(3e-4, 10 * tolerance) * (1 + abs(features).max())
        if all(abs(features - other).max() > near for _, other in kept):
            kept.append((z, features))
    return [z for z, _ in kept]


# The scan of one unknown


class _Scan(NamedTuple):
    z: np.ndarray  # in rising order
    residual: np.ndarray
    error: np.ndarray


def _scanned(balance: Balance) -> list[Root]:
    """Return the roots in rising order."""

    def at(z: np.ndarray) -> _Scan:
        residual, error = balance.residual(z[None])
        return _Scan(z, residual[0], error[0])

    stride = balance.scan_stride
    scan = at(_SCAN[(stride - 1) // 2 :: stride])
    # Close to 0, the residual nearly vanishes at any transition.
    is_root = (abs(scan.residual) < TOLERANCE * abs(scan.z)) & (abs(scan.z) > 10 * _SCALE)
    if is_root.sum() * stride >= _CONTINUUM:
        raise Unresolved("every S in a range is stationary, so the start decides")
    for _ in range(_ZOOMS + (stride > 1)):
        cells = _promising(scan)
        new = np.linspace(scan.z[cells], scan.z[cells + 1], _FINER + 1)[1:-1].ravel()
        merged = np.hstack([scan, at(new)])
        scan = _Scan(*merged[:, merged[0].argsort()])
    z, residual, error = scan
    # Only a sign that is beyond the error of the quadrature counts.
    known = np.flatnonzero(~(abs(residual) <= error))
    changes = residual[known[:-1]] * residual[known[1:]] < 0
    before = known[:-1][changes]
    after = known[1:][changes]
    slopes = (residual[after] - residual[before]) / (z[after] - z[before])
    roots = z[before] - residual[before] / slopes
    return list(map(Root, roots[:, None], slopes[:, None, None]))


def _promising(scan: _Scan) -> np.ndarray:
    """Return the cells of the scan that may hold a root, by the index of their lower end.

    One lies where the residual changes its sign. Two that are about to merge hide where it dips.
    """
    residual = np.where(abs(scan.residual) > scan.error, scan.residual, 0)
    size = abs(residual)
    crossings = np.flatnonzero(np.sign(residual[1:]) * np.sign(residual[:-1]) < 0)
    dips = 1 + np.flatnonzero((size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]))
    deepest = dips[size[dips].argsort()[:_MOST_PLACES]]
    around_dips = np.add.outer(deepest, np.arange(-2, 2))
    cells = np.unique(np.append(around_dips, crossings))
    return cells[(cells >= 0) & (cells < len(size) - 1)]
