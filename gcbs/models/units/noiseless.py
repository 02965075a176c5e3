"""What stated equations do without noise: their rates, their resting states and their reach."""

import math

import numpy as np

from gcbs.errors import GcbsError
from gcbs.models.paper import climbing_step
from gcbs.physics.dynamics import Dynamics

# Resting states are sought from starts of these sizes, and of both signs.
_SIZES = np.geomspace(1e-3, 1e3, 96)
_DIFFERENCE = 1e-5  # relative step of a numerical derivative


def runaway(reason: str) -> GcbsError:
    return GcbsError(
        f"the equations run off to infinity: {reason}. Add a force that pulls the units back, "
        "such as -x**3, or check the signs."
    )


def jacobians(
    dynamics: Dynamics,
    state: np.ndarray,
    S: np.ndarray,
    F: np.ndarray,
    q: np.ndarray | float = 0.0,
    width: float = 0.0,
) -> np.ndarray:
    """Return two Jacobians at each of the states, as [2, sample, variable, variable].

    The first is that of one unit at fixed S, and the second that of all units moving together.

    With a `width`, slopes are taken over that share of the states' spread, and so see a jump too.
    """
    count = len(state)
    at = np.vstack([state, S])
    h = np.maximum(_DIFFERENCE * (abs(at) + 1e-3), width * at.std(axis=1, keepdims=True))
    moves = np.eye(count + 1)[:, :, None] * h[:, None]  # [moved, move, sample]
    plus, minus = (
        dynamics.drift(y[:count], y[count], F, q)
        for y in (at[:, None] + s * moves for s in (1, -1))
    )
    with np.errstate(all="ignore"):
        slopes = ((plus - minus) / (2 * h)).transpose(2, 0, 1)
        alone = slopes[..., :count]
        return np.array([alone, alone + slopes[..., count:] * (np.arange(count) == 0)])


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    matrices = np.nan_to_num(matrices, posinf=0, neginf=0)
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


def resting(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states [variable, state] of units that move as one, and their F.

    The drive is held at 0 and at its extremes. The states of one F are in order of S.
    """
    count, held = len(dynamics.equations.variables), sorted({0.0, *dynamics.drive.extremes})
    first = np.tile(np.concatenate([-_SIZES, _SIZES]), len(held))
    F = np.repeat(held, 2 * len(_SIZES))
    state = first * np.vstack([np.ones(len(F)), np.zeros((count - 1, len(F)))])
    found, forces = [], []
    for _ in range(40):  # Newton's method, which on a cubic wall gains a third of the way each time
        J = np.nan_to_num(jacobians(dynamics, state, state[0], F)[1], posinf=0, neginf=0)
        drift = dynamics.drift(state, state[0], F).T[..., None]
        with np.errstate(all="ignore"):
            usable = (abs(np.linalg.det(J)) > 1e-200) & np.isfinite(drift).all(axis=(1, 2))
            move = np.linalg.solve(J[usable], drift[usable])[..., 0].T
        state, F, J = state[:, usable] - move, F[usable], J[usable]
        size = abs(state).max(axis=0, initial=0)
        done = abs(move).max(axis=0, initial=0) < 1e-5 * (size + 1e-3)
        stable = eigenvalues(J[done]).real.max(axis=1) < 0
        found.append(state[:, done][:, stable])
        forces.append(F[done][stable])
        going = ~done & (size < 10 * _SIZES[-1])
        if not going.any():
            break
        state, F = state[:, going], F[going]
    states, F = np.hstack(found), np.hstack(forces)
    order = np.lexsort([states[0], F])
    states, F = states[:, order], F[order]
    new = np.diff(states[0], prepend=-np.inf) > 1e-3 * (abs(states[0]) + 0.1)
    new |= np.diff(F, prepend=np.inf) != 0
    return states[:, new], F[new]


def check_confined(dynamics: Dynamics) -> None:
    """Refuse one variable that nothing pulls back from far away, alone or with all the others."""
    if len(dynamics.equations.variables) > 1:
        return  # a pilot run finds out
    name, far = dynamics.equations.variables[0], np.geomspace(1e4, 1e6, 32)
    for x in (far, -far):
        for S in (x, x / dynamics.N):
            if (np.sign(x) * dynamics.drift([x], S, 0.0)[0] >= 0).any():
                raise runaway(f"nothing pulls {name} back from {x[0]:.0f}")


def hopping_step(dynamics: Dynamics, states: np.ndarray, F: np.ndarray) -> float:
    """Return `climbing_step` for the lowest barrier out of each well, for one variable."""
    noise = dynamics.D * float(dynamics.noise()[0]) ** 2
    climbs: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for held in np.unique(F) if len(states) == 1 and noise else []:
        wells = states[0, held == F]
        for k in range(len(wells) - 1):
            x, dx = np.linspace(wells[k], wells[k + 1], 128, retstep=True)
            force = dynamics.drift([x], x, held)[0]
            for way in (-1, 1):
                against = np.maximum(way * force, 1e-100)
                climbs.setdefault((k, way), []).append((against.sum() * dx, against.max()))
    easiest = map(min, climbs.values())
    return min((climbing_step(f, barrier, noise) for barrier, f in easiest), default=math.inf)
