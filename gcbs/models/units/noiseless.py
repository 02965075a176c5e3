"""What stated equations do without noise: their rates, their resting states and their reach."""

import math
from collections.abc import Sequence

import numpy as np

from gcbs.errors import GcbsError
from gcbs.models.paper import climbing_step
from gcbs.physics import obstacles
from gcbs.physics.calculus import plus, times
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.expression import Tree

# Resting states are sought from starts of these sizes, and of both signs.
_SIZES = np.geomspace(1e-3, 1e3, 96)
_DIFFERENCE = 1e-5  # relative step of a numerical derivative


def runaway(reason: str) -> GcbsError:
    return GcbsError(
        f"the equations run off to infinity: {reason}. Add a force that pulls the units back, "
        "such as -x**3, or check the signs. For a phase, name it in angles."
    )


def jacobians(
    dynamics: Dynamics, trees: Sequence[Tree], units: np.ndarray, F: np.ndarray, width: float = 0.0
) -> np.ndarray:
    """Return two Jacobians at each of the units, as [2, unit × sample, tree, variable].

    `units` is [unit, variable, sample]. The first Jacobian is that of one unit while the means are
    held, and the second that of all units moving together. With a `width`, slopes are taken over
    that share of the states' spread, and so see a jump too.
    """
    count = units.shape[1]
    h = np.maximum(
        _DIFFERENCE * (abs(units).mean(0) + 1e-3), width * units.std(axis=(0, 2))[:, None]
    )
    moves = np.eye(count)[:, :, None] * h[:, None]  # [moved, move, sample]
    *_, held = dynamics.spread_out(units)
    state, q, means = dynamics.spread_out(units[:, :, None] + np.hstack([moves, -moves]))
    ends = np.array([dynamics.evaluate(trees, state, F, q, own) for own in (held, means)])
    with np.errstate(all="ignore"):  # [2, tree, unit, move, sample]
        slopes = (ends[..., :count, :] - ends[..., count:, :]) / (2 * h)
    return slopes.transpose(0, 2, 4, 1, 3).reshape(2, -1, len(trees), count)


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    matrices = np.where(np.isfinite(matrices), matrices, 0)
    if matrices.shape[-1] == 2:  # LAPACK would take twenty times longer.
        (a, b), (c, d) = np.moveaxis(matrices.clip(-1e150, 1e150), (-2, -1), (0, 1))
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j)
        return np.stack([(a + d) / 2 + root, (a + d) / 2 - root], axis=-1)
    return matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)


def is_angle(dynamics: Dynamics) -> np.ndarray:
    """Return for each variable whether it is an angle."""
    return np.isin(dynamics.equations.variables, dynamics.angles)


def effective_drifts(dynamics: Dynamics) -> Sequence[Tree]:
    """Return the drifts whose stable states are the peaks of the density.

    Noise that depends on the state moves those, and can make new ones. One unit feels
    Stratonovich's drift less Itô's term, and the mean of many coupled units feels it plus the term.
    """
    if not dynamics.equations.multiplicative:
        return dynamics.drifts
    together = dynamics.N if dynamics.coupled and dynamics.equations.own_noises else 1
    extra = (times(1 - 2 / together, term) for term in dynamics.equations.ito_drifts)
    return list(map(plus, dynamics.drifts, extra))


def resting(dynamics: Dynamics) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states [variable, state] of units that move as one, and their F.

    The drive is held at 0 and at its extremes. The states of one F are in order of the first
    variable. With a start, those that cannot be reached from it are left out.
    """
    held, seeds = sorted({0.0, *dynamics.drive.extremes}), _seeds(dynamics)
    states, F = _newton(dynamics, np.tile(seeds, len(held)), np.repeat(held, seeds.shape[1]))
    angles, distinct = is_angle(dynamics), []
    states[angles] = np.angle(np.exp(1j * states[angles]))
    left = np.lexsort([states[0], F])
    while len(left):
        distinct.append(first := left[0])
        gaps = states[:, left] - states[:, [first]]
        gaps[angles] = np.sin(gaps[angles] / 2)
        is_other = (abs(gaps) > 1e-3 * (abs(states[:, [first]]) + 0.1)).any(axis=0)
        left = left[is_other | (F[left] != F[first])]
    if dynamics.start:
        start = dynamics.first_state
        distinct = [k for k in distinct if obstacles.is_open(dynamics, start, states[:, k])]
    return states[:, distinct], F[distinct]


def _seeds(dynamics: Dynamics) -> np.ndarray:
    """Return the states from which to search: along the first variable, and scattered in all."""
    count, sizes = len(dynamics.equations.variables), np.concatenate([-_SIZES, _SIZES])
    seeds = np.outer(np.eye(count)[0], sizes)
    if count > 1:
        scattered = np.random.default_rng(0).normal(size=(count, 32)) * np.geomspace(0.3, 30, 32)
        seeds = np.hstack([seeds, scattered])
    return np.hstack([seeds, seeds + dynamics.first_state[:, None]]) if dynamics.start else seeds


def _newton(dynamics: Dynamics, state: np.ndarray, F: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stable states that Newton's method reaches from these, and their F."""
    drifts, found, forces = effective_drifts(dynamics), [], []
    for _ in range(40):  # On a cubic wall it gains a third of the way each time.
        alone, J = np.nan_to_num(jacobians(dynamics, drifts, state[None], F), posinf=0, neginf=0)
        drift = dynamics.evaluate(drifts, state, F).T[..., None]
        with np.errstate(all="ignore"):
            usable = (abs(np.linalg.det(J)) > 1e-200) & np.isfinite(drift).all(axis=(1, 2))
            move = np.linalg.solve(J[usable], drift[usable])[..., 0].T
        state, F, J, alone = state[:, usable] - move, F[usable], J[usable], alone[usable]
        size = abs(state).max(axis=0, initial=0)
        done = abs(move).max(axis=0, initial=0) < 1e-5 * (size + 1e-3)
        # Where the units can turn together for free, rounding must not pass for stability.
        rounding = 1e-8 * abs(alone[done]).max(axis=(1, 2)) * bool(dynamics.angles)
        stable = eigenvalues(J[done]).real.max(axis=1) < -rounding
        found.append(state[:, done][:, stable])
        forces.append(F[done][stable])
        going = ~done & (size < 10 * (_SIZES[-1] + abs(dynamics.first_state).max()))
        if not going.any():
            break
        state, F = state[:, going], F[going]
    return np.hstack(found), np.hstack(forces)


def _open_sides(dynamics: Dynamics) -> list[int]:
    """Return the signs of the directions in which nothing keeps the units from going far."""
    if len(dynamics.equations.variables) > 1:
        return [1, -1]
    low, high = obstacles.interval(dynamics)
    return [side for side, end in ((1, high), (-1, -low)) if end > _SIZES[-1]]


def check_confined(dynamics: Dynamics) -> None:
    """Refuse one variable that nothing pulls back from far away, alone or with all the others."""
    if len(dynamics.equations.variables) > 1 or dynamics.angles:
        return  # a pilot run finds out
    name, far = dynamics.equations.variables[0], np.geomspace(1e4, 1e6, 32)
    for x in (side * far for side in _open_sides(dynamics)):
        for share in (1, 1 / dynamics.N):
            means = {m: share * dynamics.evaluate([m], [x])[0] for m in dynamics.terms}
            if (np.sign(x) * dynamics.drift([x], means=means)[0] >= 0).any():
                raise runaway(f"nothing pulls {name} back from {x[0]:.0f}")


def check_defined(dynamics: Dynamics) -> None:
    """Refuse a start at which the equations have no value."""
    state = dynamics.first_state
    values = dynamics.drift(state) + dynamics.strengths(state) + dynamics.observed(state[None])
    if not np.isfinite(values).all():
        raise GcbsError(
            "the equations have no value at the start, as with a 0/0. Start just beside it, or "
            "write sign(x) for x/abs(x)"
        )


def check_connected(dynamics: Dynamics, states: np.ndarray) -> None:
    """Refuse wells that cannot reach each other, unless a start or the symmetry decides."""
    if len(states) > 1 or dynamics.start or dynamics.angles or not dynamics.may_have_obstacles:
        return
    low, high = states.min(axis=1), states.max(axis=1)
    ways = (obstacles.is_open(dynamics, *ends) for ends in ((low, high), (high, low)))
    if low < high and not dynamics.symmetric and not any(ways):
        raise GcbsError(
            f"the states at {low[0]:.4g} and {high[0]:.4g} cannot reach each other, because of a "
            "pole of the force or a zero of the noise. Say which is meant, with start."
        )


def hopping_step(dynamics: Dynamics, states: np.ndarray, F: np.ndarray) -> float:
    """Return `climbing_step` for the lowest barrier out of each well, for one variable."""
    climbs: dict[tuple[int, int], list[tuple[float, float]]] = {}
    for held in np.unique(F) if len(states) == 1 else []:
        wells = states[0, held == F]
        for k in range(len(wells) - 1):
            x, dx = np.linspace(wells[k], wells[k + 1], 128, retstep=True)
            force, noise = dynamics.drift([x], held)[0], dynamics.strengths([x])[0]
            for way in (-1, 1) if noise.min() > 1e-6 * noise.max() else ():
                # In units of the noise at each place.
                against = np.maximum(way * force, 1e-100) / np.sqrt(noise)
                barrier = (against / np.sqrt(noise)).sum() * dx
                climbs.setdefault((k, way), []).append((barrier, against.max()))
    easiest = map(min, climbs.values())
    return min((climbing_step(f, barrier, 1) for barrier, f in easiest), default=math.inf)


def has_heavy_tails(dynamics: Dynamics) -> bool:
    """Whether the fourth moments are infinite, so that no variance has a reliable error.

    Far out, the equations are taken for linear: du = a u dt + Σ_k b_k u √(2D) ∘ dB_k. The fourth
    moments then grow or decay at the rates of a⊕ + D Σ_k (b_k⊕)², where ⊕ acts on each of four
    factors in turn. They are tried for one unit that leaves the others, and for all together.
    """
    given, lines = dynamics.equations, ~is_angle(dynamics)
    if not (given.multiplicative and lines.any()):
        return False
    identity, far = np.eye(lines.sum()), 1e3 * (1 + abs(dynamics.first_state).max())

    def on_four(matrix: np.ndarray) -> np.ndarray:
        on_two = np.kron(matrix, identity) + np.kron(identity, matrix)
        return np.kron(on_two, np.eye(len(on_two))) + np.kron(np.eye(len(on_two)), on_two)

    for distance in (side * far for side in _open_sides(dynamics)):
        state = distance * np.eye(len(lines))[:, lines]
        for share in {1, 1 / dynamics.N}:
            means = {m: share * dynamics.evaluate([m], state)[0] for m in dynamics.terms}
            a, b = dynamics.drift(state, means=means), dynamics.noise(state, means=means)
            a, b = (np.nan_to_num(part[..., lines, :] / distance) for part in (a, b))
            # Own noises average out among units that move together, and leave Itô's term.
            units = [
                dynamics.N if share == 1 and k < given.own_noises else 1 for k in range(len(b))
            ]
            growth = on_four(a.clip(-1e9, 1e9))
            for g, n in zip(b.clip(-1e9, 1e9), units, strict=True):
                growth += dynamics.D * (on_four(g) @ on_four(g) / n + on_four(g @ g) * (1 - 1 / n))
            is_growing = abs(b).max() > 10 / far
            if is_growing and np.linalg.eigvals(growth).real.max() > 0:
                return True
    return False
