"""The race for an evolution: the mean and the variance at 100 times, within 1 % of their scales.

The case is the decay of the paper's unstable state, at the middle size of its example study.
"""

import ctypes
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

import gcbs
from benchmarks.common import paper, table, timed
from benchmarks.race import c_peer
from benchmarks.race.c_peer import REALIZATIONS
from benchmarks.race.cases import ERROR, Case, Tuning

_POINT = replace(paper(100, 0.1), A=0.0)
_CENTRE, _DEVIATION, _UNTIL, _TIMES = 0.05, 0.1, 20.0, 100
_SEEDS = range(10)
_AGREED = 4.5  # joint standard errors, at the worst of all times
_TUNING_RUNS = 2**16  # which give a bias to a tenth of what is allowed
_IN_A_BATCH = 64  # realizations of diffrax: some thousands of units, which fit the cache
Sampler = Callable[[int, int, int], np.ndarray]  # (runs, steps in an interval, seed) -> S


class Curves(NamedTuple):
    values: np.ndarray  # [(mean, variance), time], after t = 0
    errors: np.ndarray

    @classmethod
    def of(cls, S: np.ndarray) -> "Curves":
        """Return the curves of S [time, realization]."""
        each = np.array([S, (S - S.mean(axis=1, keepdims=True)) ** 2])
        return cls(each.mean(axis=2), each.std(axis=2) / math.sqrt(S.shape[1]))

    @property
    def allowed(self) -> np.ndarray:
        """The error that each curve may have, as a column."""
        mean, variance = self.values
        return ERROR * np.array([[max(np.ptp(mean), variance.max() ** 0.5)], [variance.max()]])


def _in_c(runs: int, steps: int, seed: int, merged: int = 1) -> np.ndarray:
    """Return S [time, realization] from the race's C loop, with an interval for a half period."""
    run = c_peer.compiled(Case("", _POINT, Tuning(steps, 0, 0, False, 0))).run
    weights = np.zeros((steps, 4), np.float32)
    weights[-1, 2] = 1  # so that its sum is S at the end of the interval
    numbers = [ctypes.c_float(number) for number in (_UNTIL / _TIMES / steps, _POINT.D)]
    rng = np.random.default_rng(seed)
    Z = np.empty((math.ceil(runs / REALIZATIONS), _TIMES, 2, REALIZATIONS), np.float32)
    for own in Z:
        start = _CENTRE + _DEVIATION * rng.standard_normal((_POINT.N, REALIZATIONS), np.float32)
        generator = rng.integers(2**32, size=(4, REALIZATIONS), dtype=np.uint32)
        run(_TIMES, steps, merged, *numbers, *(a.ctypes for a in (start, weights, generator, own)))
    signs = (-1.0) ** np.arange(_TIMES)  # The loop gives every other half period its sign.
    return np.hstack(list(Z[:, :, 0])) * signs[:, None]


@cache
def _diffrax_batch(steps: int) -> Callable[[Any], Any]:
    import diffrax
    import jax
    import lineax

    shape = jax.ShapeDtypeStruct((_POINT.N, _IN_A_BATCH), np.float32)
    size = math.sqrt(2 * _POINT.D)
    t = np.linspace(0, _UNTIL, _TIMES * steps + 1, dtype=np.float32)

    @jax.jit
    def solve(key: Any) -> Any:
        of_start, of_noise = jax.random.split(key)
        drift = diffrax.ODETerm(lambda t, x, _: x * (0.5 - x * x) + 0.5 * x.mean(axis=0))
        noise = diffrax.ControlTerm(
            lambda t, x, _: lineax.FunctionLinearOperator(lambda w: size * w, shape),
            diffrax.UnsafeBrownianPath(shape, of_noise),
        )
        return diffrax.diffeqsolve(
            diffrax.MultiTerm(drift, noise),
            diffrax.Heun(),
            t[0],
            t[-1],
            None,
            _CENTRE + _DEVIATION * jax.random.normal(of_start, shape.shape),
            saveat=diffrax.SaveAt(steps=True, fn=lambda t, x, _: x.mean(axis=0)),
            stepsize_controller=diffrax.StepTo(t),
            adjoint=diffrax.ForwardMode(),
            max_steps=len(t) - 1,
        ).ys

    solve(jax.random.key(0))  # compiles
    return solve


def _in_diffrax(runs: int, steps: int, seed: int) -> np.ndarray:
    import jax

    keys = jax.random.split(jax.random.key(seed), math.ceil(runs / _IN_A_BATCH))
    return np.hstack([_diffrax_batch(steps)(key)[steps - 1 :: steps] for key in keys]).astype(float)


@cache
def _tuned() -> tuple[int, int]:
    """Return the fewest realizations, and the fewest steps in an interval, for Heun's scheme."""
    for steps in range(1, 9):
        coarse = Curves.of(_in_c(_TUNING_RUNS, steps, 0, merged=2))
        fine = Curves.of(_in_c(_TUNING_RUNS, 2 * steps, 0))
        if (4 / 3 * abs(coarse.values - fine.values) < fine.allowed).all():
            break
    return math.ceil(_TUNING_RUNS * (fine.errors / fine.allowed).max() ** 2), steps


def _in_gcbs(seed: int) -> dict[str, Any]:
    keys = {**_POINT.record, "start": f"normal({_CENTRE}, {_DEVIATION})", "until": _UNTIL}
    found = gcbs.evolution(**keys, times=_TIMES, target_error=ERROR, seed=seed, threads=1)
    if found["status"] != "ok":
        raise SystemExit(f"an evolution of gcbs is {found['status']}, so the race is void")
    return found


def _against(name: str, sampler: Sampler, seeds: range) -> list[object]:
    """Return a row of the table. The two take turns, and their curves have to agree."""
    runs, steps = _tuned()
    sampler(1, steps, 0)  # compiles
    _in_gcbs(len(_SEEDS))
    own_times, peer_times, own_runs = [], [], []
    for seed in seeds:
        found, own_time = timed(lambda: _in_gcbs(seed))  # noqa: B023
        peer, peer_time = timed(lambda: Curves.of(sampler(runs, steps, seed + 1)))  # noqa: B023
        values = np.array([found["mean"][1:], found["variance"][1:]])
        errors = np.hypot(peer.errors, [found["mean_err"][1:], found["variance_err"][1:]])
        if (abs(values - peer.values) > peer.allowed + _AGREED * errors).any():
            raise SystemExit(f"{name} and gcbs disagree on the evolution, so the race is void")
        own_times.append(own_time)
        peer_times.append(peer_time)
        own_runs.append(found["runs"])
    own, theirs = fmean(own_times), fmean(peer_times)
    dt = _UNTIL / _TIMES / steps
    return [name, found["dt"], dt, round(fmean(own_runs)), runs, own, theirs, theirs / own]


def _table(rows: list[list[object]]) -> None:
    both = [f"{what}, {who}" for what in ("dt", "Runs", "Seconds") for who in ("gcbs", "peer")]
    table("CPU time to an evolution within 1 %", ["Peer", *both, "Peer over gcbs"], rows)


def against_c() -> None:
    _table([_against("C", _in_c, _SEEDS)])


def against_diffrax() -> None:
    _table([_against("diffrax", _in_diffrax, _SEEDS[:3])])
