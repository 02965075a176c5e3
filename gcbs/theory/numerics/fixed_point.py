"""Fixed points of a period map G and their stability, from evaluations of G alone."""

from collections.abc import Callable, Iterator

import numpy as np

from gcbs.theory.numerics.refinement import NotConverged

RESIDUAL = 1e-12
ROUND_OFF = 1e-9  # A residual below this is accepted once it stops falling.
MAX_KRYLOV = 200  # vectors. Each costs a period, and is kept in memory.
MAX_MOVE = 0.5  # the most probability that one nonlinear step may move
NEUTRAL = 1e-7  # Multipliers closer to 1 than this cannot be told from 1.
_EXHAUSTED = 1e-14  # If so little of a new vector is new, the Krylov space is complete.
_FEWEST_VECTORS = 24  # with which eigenvalues are sought. Fewer may not show a faint mode at all.
_MANY_VECTORS = 64  # A growing mode has by then come out of a crowd of stable ones.
_FASTEST = 30  # An eigenvalue beyond this many times the usual rate belongs to the grid.

Map = Callable[[np.ndarray], np.ndarray]


def distance(u: np.ndarray, v: np.ndarray) -> float:
    return float(np.abs(u - v).sum())


def fixed_point(G: Map, u: np.ndarray, linear: bool, tolerance: float = RESIDUAL) -> np.ndarray:
    """Return the solution of G(u) = u. The last call of G is at the solution."""
    if distance(image := G(u), u) < tolerance:
        return u
    u = image  # With a slow drive, one period already erases the error of the guess.
    previous = np.inf
    for _ in range(8 if linear else 25):
        image = G(u)
        residual = distance(image, u) / np.abs(u).sum()
        if residual < tolerance or previous / 2 < residual < ROUND_OFF:
            return u
        if not residual < 1e6:
            break
        previous = residual
        goal = max(0.1 * tolerance / residual, 1e-11 if linear else 1e-5)
        u, _ = newton_step(G, u, image, linear, goal)
    raise NotConverged("the search for the periodic solution did not converge")


def periodic_rows(G: Map, shape: tuple[int, int], tolerance: float = 1e-8) -> np.ndarray:
    """Return the complex solution of G(u) = u, for an affine G that maps each row by itself.

    All rows share each call of G, and the last call is at the solution. The method is that of
    generalized conjugate residuals, which takes the same steps as GMRES.
    """
    u = offset = G(np.zeros(shape, complex))
    for _ in range(4):
        residual, goal = G(u) - u, tolerance * _lengths(u)
        if np.all(_lengths(residual) <= goal):
            return u
        moves: list[tuple[np.ndarray, np.ndarray]] = []  # each with its effect on the residual
        while len(moves) < MAX_KRYLOV and np.any(_lengths(residual) > goal / 3):
            # A move as large as the offset loses no digits when that is subtracted.
            move = residual * (_lengths(offset) / _lengths(residual))
            effect = move - G(move) + offset
            for earlier, its_effect in moves:
                overlap = np.vecdot(its_effect, effect)[:, None]
                move, effect = move - overlap * earlier, effect - overlap * its_effect
            scale = (_lengths(residual) > goal / 3) / _lengths(effect)
            moves.append((move := move * scale, effect := effect * scale))
            share = np.vecdot(effect, residual)[:, None]
            u, residual = u + share * move, residual - share * effect
    raise NotConverged("the backward equation did not settle")


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.linalg.norm(rows, axis=1, keepdims=True) + 1e-100


def newton_step(
    G: Map, u: np.ndarray, image: np.ndarray, linear: bool, goal: float
) -> tuple[np.ndarray, bool]:
    """Return u after a Newton-GMRES step, and whether the step was undamped.

    `image` is G(u), and the step cuts the linearized residual by the factor `goal`. For nonlinear G
    with the Jacobian J, the step is sum_k (J/s)^k (G(u) - u). That is Newton's step at s = 1 and
    plain iteration at large s. Taking s above every multiplier makes it follow the dynamics, which
    lead away from unstable states.
    """
    size = np.linalg.norm(image - u)
    if size == 0:
        return u, True
    for basis, H in _arnoldi(_jacobian(G, u, image, linear), image - u):  # noqa: B007
        weights, miss = _least_squares(H, 1.0)
        if miss < goal:
            break
    if linear:
        return u + size * weights @ basis, True
    growth = np.linalg.eigvals(H[:-1]).real.max() - 1
    shifts = np.append(0.0, np.geomspace(NEUTRAL, 1e3, 48))
    for shift in shifts[shifts > 1.5 * growth]:
        move = size * _least_squares(H, 1 + shift)[0] @ basis
        if np.abs(move).sum() < MAX_MOVE:
            return u + move, shift <= NEUTRAL
    return image, False


def largest_multiplier(G: Map, u: np.ndarray, disturbance: np.ndarray) -> float:
    """Return the factor by which one application of G amplifies the slowest disturbance of u."""
    for _, H in _arnoldi(_jacobian(G, u, G(u), linear=False), disturbance):
        values, vectors = np.linalg.eig(H[:-1])
        top = np.argmax(np.abs(values))
        multiplier = float(np.abs(values[top]))
        if abs(H[-1, -1] * vectors[-1, top]) < 1e-4 * abs(1 - multiplier) + NEUTRAL / 10:
            return multiplier
    raise NotConverged("the stability of the periodic solution could not be determined")


def leading_eigenvalues(resolvent: Map, start: np.ndarray) -> np.ndarray:
    """Return the eigenvalues of J with the largest real parts, given the map (1 - J)⁻¹.

    That map takes the stable eigenvalues into a disc and the unstable ones outside it, where
    Arnoldi's method finds them first. It goes on until no sign of a real part is in doubt among
    the eigenvalues of about size 1.
    """
    for basis, H in _arnoldi(resolvent, start):
        if len(basis) < _FEWEST_VECTORS and H[-1, -1] >= _EXHAUSTED:
            continue
        values, vectors = np.linalg.eig(H[:-1])
        rates = 1 - 1 / values
        errors = abs(H[-1, -1] * vectors[-1] / values**2)
        # A growing mode needs more digits, so that the second copy of a double one is recognized.
        is_known = errors < np.where(rates.real > 0, 1e-5, 0.1) * abs(rates.real) + NEUTRAL / 10
        # Where stable modes crowd, none has to be known by itself.
        is_doubted = (abs(rates) < 2) & (len(basis) < _MANY_VECTORS)
        may_grow = np.where(is_doubted, rates.real + errors, rates.real) > 0
        if (is_known | ~may_grow | (abs(rates) > _FASTEST)).all():
            return rates[is_known & (abs(rates) <= _FASTEST)]
    raise NotConverged("the stability of a stationary state could not be determined")


def _least_squares(H: np.ndarray, s: float) -> tuple[np.ndarray, float]:
    """Return the y that minimizes |(1 - H/s) y - e_1|, and that minimum."""
    identity = np.eye(*H.shape)
    matrix, target = identity - H / s, identity[:, 0]
    y = np.linalg.lstsq(matrix, target, rcond=1e-13)[0]
    return y, float(np.linalg.norm(matrix @ y - target))


def _jacobian(G: Map, u: np.ndarray, image: np.ndarray, linear: bool) -> Map:
    """Return the product with the Jacobian of G at u, for vectors of length 1. `image` is G(u)."""
    # For a linear map a finite difference is exact, and a large one loses no digits.
    epsilon = np.linalg.norm(u) * (1.0 if linear else 1e-7)
    return lambda v: (G(u + epsilon * v) - image) / epsilon


def _arnoldi(product: Map, start: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield growing Krylov bases of a linear map, each with its Hessenberg matrix."""
    limit = min(MAX_KRYLOV, start.size)
    basis = np.empty((limit + 1, start.size))
    H = np.zeros((limit + 1, limit))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, limit + 1):
        v = product(basis[k - 1])
        if not np.isfinite(v).all():
            raise NotConverged("the time steps diverged")
        for _ in range(2):  # The second pass restores orthogonality lost to round-off.
            overlap = basis[:k] @ v
            v -= overlap @ basis[:k]
            H[:k, k - 1] += overlap
        H[k, k - 1] = length = np.linalg.norm(v)
        # The callers' dense algebra costs k^3, so large bases are offered less often.
        if k < 16 or k % 8 == 0 or k == limit or length < _EXHAUSTED:
            yield basis[:k], H[: k + 1, :k]
        if length < _EXHAUSTED:
            return
        basis[k] = v / length
