"""Random points of coupled units, and their Q_u and Q_l from the C loop, which knows no gcbs."""

import math
import re
from typing import NamedTuple

import numpy as np

from benchmarks.race import c_peer
from benchmarks.race.c_peer import Value
from benchmarks.race.cases import Case, Tuning, Units
from gcbs.physics.point import Point

# The C loop's settings are generous, and the same at every point: the time of a realization, the
# time that it discards, and the lag up to which covariances count.
_TIME, _DISCARDED, _WINDOW = 150_000, 2000, 400
_COUPLING = "theta*(S - x)"


class Family(NamedTuple):
    """The noise acts on the last variable. Each range is uniform in its logarithm."""

    dx: str
    dy: str | None
    b: tuple[float, float]
    # D/N, the noise on S. It keeps the hops frequent, which is all that a plain run can judge.
    noise: tuple[float, float] = (0.07, 0.4)
    A: tuple[float, float] = (0.05, 0.5)
    dt: float = 0.015  # Heun's bias is then below 0.1 %


FAMILIES = {
    "biased wells": Family(f"x - x*x*x + b + {_COUPLING} + F", None, (0.02, 0.2)),
    "neural gain": Family(f"-x + b*tanh(x) + {_COUPLING} + F", None, (1.2, 1.8)),
    "sine coupling": Family("x - x*x*x + theta*sin(S - x) + F*(1 + b*x)", None, (0.1, 0.6)),
    "coloured noise": Family(f"x - x*x*x + {_COUPLING} + F + y/b", "-y/b", (0.2, 1), (0.1, 0.4)),
    "inertia": Family("y", f"x - x*x*x - b*y + {_COUPLING} + F", (0.4, 1)),
    "FitzHugh-Nagumo": Family(
        f"(x - x*x*x/3 - y + {_COUPLING})/0.2", "x + b + F", (1.02, 1.2), (0.004, 0.03), dt=0.005
    ),
}


def random_point(index: int) -> tuple[str, Point]:
    """Return the name of a family, and a point of it. The families take turns."""
    rng, name = np.random.default_rng([2009, index]), list(FAMILIES)[index % len(FAMILIES)]
    family, N = FAMILIES[name], 2 * int(rng.integers(1, 7))  # The C loop needs an even N.
    b, noise, A, theta, Omega = (
        float(f"{np.exp(rng.uniform(*np.log(ends))):.3g}")
        for ends in (family.b, family.noise, family.A, (0.2, 2), (0.03, 1))
    )
    equations = f"dx/dt = {family.dx}" + (f"; dy/dt = {family.dy}" if family.dy else "") + " + xi"
    waveform = str(rng.choice(["rectangular", "sine"]))
    D = round(N * noise, 6)
    return name, Point("full", N, D, theta, A, Omega, waveform, None, equations, {"b": b})


def plain_simulation(name: str, point: Point) -> dict[str, Value]:
    """Return Q_u and Q_l, with errors from the spread between 64 realizations."""
    family, half = FAMILIES[name], point.period / 2
    in_C = {"S": "h", "tanh": "tanhf", "sin": "sinf", "theta": repr(point.theta)}
    in_C["b"] = repr(dict(point.parameters)["b"])

    def translated(text: str) -> str:
        return re.sub("[A-Za-z]+", lambda word: in_C.get(word[0], word[0]), text)

    dy = family.dy and translated(family.dy)
    units = Units("S", translated(family.dx), dy, (-1.0, 0.0) if dy else (-1.0,))
    lags = math.ceil(_WINDOW / half)
    case = Case(name, point, Tuning(math.ceil(half / family.dt), 0, lags, True, 0), units)
    Z = c_peer.sample(case, c_peer.REALIZATIONS * _TIME / point.period, stream="validation")
    Z = Z[2 * math.ceil(_DISCARDED / point.period) :]
    Q_l = c_peer.Q_l_samples(Z, point.period, lags, tapered=True).mean(axis=0)
    return {"Q_u": Value.of(c_peer.Q_u_samples(Z, point.period)), "Q_l": Value.of(Q_l)}
