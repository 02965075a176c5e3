"""Averages and intervals whose exact values are known, for the validation over many seeds."""

import math
from typing import Any

import gcbs
from tests import average_references as exact

_UNITS = "dx/dt = x - x**3 + b + theta*(S - x) + xi"
_INERTIAL = "dx/dt = v; dv/dt = x - x**3 + b - v + theta*(S - x) + xi"  # with the same equilibrium
# The command, the equations, N, D, theta and the bias b.
CASES = {
    "At the transition": ("average", _UNITS, 100, 0.2645, 0.5, 0),
    "Mirrored wells that never mix": ("average", _UNITS, 100, 0.15, 0.5, 0),
    "Biased wells that mix slowly": ("average", _UNITS, 30, 0.2, 0.5, 0.004),
    "Biased wells that never mix": ("average", _UNITS, 30, 0.1, 0.5, 0.002),
    "A trap of no weight": ("average", _UNITS, 30, 0.1, 0.5, 0.05),
    "Rare visits to a second well": ("average", _UNITS, 1, 0.05, 0, 0.2),
    "Inertia": ("average", _INERTIAL, 5, 0.15, 0.5, 0.03),
    "Intervals, rare": ("switching", _UNITS, 1, 0.07, 0, 0.05),
    "Intervals, frequent": ("switching", _UNITS, 1, 0.5, 0, 0),
}


def scores(task: tuple[str, int]) -> dict[str, Any]:
    """Return the status of a case at a seed, and the miss of each quantity in its errors."""
    command, equations, N, D, theta, b = CASES[task[0]]
    system = {"equations": equations, "theta": theta, "parameters": {"b": b}}
    row = getattr(gcbs, command)("full", N, D, **system, seed=task[1], threads=1)
    if command == "average":
        known = exact.averages(exact.biased(b), N, D, theta)
    else:
        known = exact.interval_cv(exact.biased(b), D, -0.5, 0.5)
    errors = {name: math.hypot(row[f"{name}_err"], row[f"{name}_step_err"]) for name in known}
    misses = {name: (row[name] - known[name]) / errors[name] for name in known if errors[name] > 0}
    return {"status": row["status"], **misses}
