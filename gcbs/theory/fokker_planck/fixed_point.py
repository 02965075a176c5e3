"""Fixed points of a period map G and their stability, from evaluations of G alone."""

from collections.abc import Callable, Iterator

import numpy as np

from gcbs.theory.fokker_planck.refinement import NotConverged

RESIDUAL = 1e-12
ROUND_OFF = 1e-9  # A residual below this is accepted once it stops falling.
MAX_KRYLOV = 200  # vectors. Each costs a period, and is kept in memory.
MAX_MOVE = 0.5  # the most probability that one nonlinear step may move
NEUTRAL = 1e-7  # Multipliers closer to 1 than this cannot be told from 1.

Map = Callable[[np.ndarray], np.ndarray]


def distance(u: np.ndarray, v: np.ndarray) -> float:
    return float(np.abs(u - v).sum())


def fixed_point(G: Map, u: np.ndarray, linear: bool) -> np.ndarray:
    """Return the solution of G(u) = u. The last call of G is at the solution."""
    if distance(image := G(u), u) < RESIDUAL:
        return u
    u = image  # With a slow drive, one period already erases the error of the guess.
    previous = np.inf
    for _ in range(8 if linear else 25):
        image = G(u)
        residual = distance(image, u) / np.abs(u).sum()
        if residual < RESIDUAL or previous / 2 < residual < ROUND_OFF:
            return u
        if not residual < 1e6:
            break
        previous = residual
        goal = max(0.1 * RESIDUAL / residual, 1e-11 if linear else 1e-5)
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
    for basis, H in _arnoldi(G, u, image, image - u, linear):  # noqa: B007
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
    for _, H in _arnoldi(G, u, G(u), disturbance, linear=False):
        values, vectors = np.linalg.eig(H[:-1])
        top = np.argmax(np.abs(values))
        multiplier = float(np.abs(values[top]))
        if abs(H[-1, -1] * vectors[-1, top]) < 1e-4 * abs(1 - multiplier) + NEUTRAL / 10:
            return multiplier
    raise NotConverged("the stability of the periodic solution could not be determined")


def _least_squares(H: np.ndarray, s: float) -> tuple[np.ndarray, float]:
    """Return the y that minimizes |(1 - H/s) y - e_1|, and that minimum."""
    identity = np.eye(*H.shape)
    matrix, target = identity - H / s, identity[:, 0]
    y = np.linalg.lstsq(matrix, target, rcond=1e-13)[0]
    return y, float(np.linalg.norm(matrix @ y - target))


def _arnoldi(
    G: Map, u: np.ndarray, image: np.ndarray, start: np.ndarray, linear: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield growing Krylov bases of the Jacobian of G at u, each with its Hessenberg matrix."""
    # For a linear map a finite difference is exact, and a large one loses no digits.
    epsilon = np.linalg.norm(u) * (1.0 if linear else 1e-7)
    limit = min(MAX_KRYLOV, u.size - 1)
    basis, H = np.empty((limit + 1, u.size)), np.zeros((limit + 1, limit))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, limit + 1):
        v = (G(u + epsilon * basis[k - 1]) - image) / epsilon
        if not np.isfinite(v).all():
            raise NotConverged("the time steps diverged")
        for _ in range(2):  # The second pass restores orthogonality lost to round-off.
            overlap = basis[:k] @ v
            v -= overlap @ basis[:k]
            H[:k, k - 1] += overlap
        H[k, k - 1] = length = np.linalg.norm(v)
        # The callers' dense algebra costs k^3, so large bases are offered less often.
        if k < 16 or k % 8 == 0 or k == limit or length < 1e-14:
            yield basis[:k], H[: k + 1, :k]
        if length < 1e-14:
            return
        basis[k] = v / length
