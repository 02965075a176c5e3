"""The state of N units as rows: the observable, and then the variables of each unit in turn."""

import numpy as np

from gcbs.physics.dynamics import Dynamics


def state_of(dynamics: Dynamics, units: np.ndarray) -> np.ndarray:
    """Return the state [row, …] of the units [unit, variable, …] at phase 0 of the drive."""
    is_S = dynamics.equations.observable == "S"
    observed = units[:, 0].mean(axis=0) if is_S else dynamics.observed(units, dynamics.drive(0.0))
    return np.concatenate([observed[None], units.reshape(-1, *units.shape[2:])])


def all_in(dynamics: Dynamics, state: np.ndarray) -> np.ndarray:
    """Return the rows of the system whose units are all in this one state [variable]."""
    return state_of(dynamics, np.tile(state, (dynamics.N, 1)))


def drawn(dynamics: Dynamics, N: int, rng: np.random.Generator, count: int) -> np.ndarray:
    """Return `count` states [row, realization] of N units at their start."""
    return state_of(dynamics, dynamics.first_units(rng, N, count))


def units_of(dynamics: Dynamics, state: np.ndarray) -> np.ndarray:
    """Return the units [unit, variable, …] of a state [row, …]."""
    return state[1:].reshape(-1, len(dynamics.equations.variables), *state.shape[1:])
