"""The chunks of one batch at one time step, computed on demand."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gcbs.kernels import LANES
from gcbs.models.ensemble import Ensemble
from gcbs.models.system import System
from gcbs.sampling.response import chunk, estimators
from gcbs.sampling.response.chunk import Home, Schedule
from gcbs.sampling.response.estimators import Estimate
from gcbs.sampling.settings import Settings
from gcbs.sampling.work import Work

# Below this amplitude the difference of a pair would be within a few thousand roundings.
_WEAKEST_IN_SINGLE = 1e-3


def blocks(system: System) -> int:
    """In a half period, if the memory of S may be shorter than that; else 1.

    Blocks much shorter than a relaxation time would add work and no information.
    """
    relaxations = system.point.period / 2 / system.relaxation
    return 64 if relaxations > 4 else 32 if relaxations > 1 else 1


@dataclass(frozen=True)
class Role:
    """A way to run a chunk. Roles with the same stream follow the same noise."""

    name: str
    stream: str
    step: float = 1  # in units of the batch's time step
    paired: bool = False  # whether it follows the noise of a run at half its step
    replica: int | None = None  # of a measured potential, in place of their mean


MAIN = Role("main", "main")


class Estimates(NamedTuple):
    Q_u: Estimate
    Q_l: Estimate
    phase: Estimate  # of S_1


@dataclass(frozen=True)
class Source:
    system: System
    settings: Settings
    work: Work
    dt: float
    home: Home | None = None  # if only realizations that stay in one well count
    # If set, a chunk gives only Z: from pairs of opposite drives, this many times the point's.
    boost: float | None = None
    sharper: float = 1  # how many times more precise than the target Q_u has to be

    @property
    def budget(self) -> int:
        return self.settings.budget(self.system.point.period, self.system.relaxation)

    def probe(self, transient: int) -> list[int]:
        def run() -> np.ndarray:
            return chunk.probe(
                self._ensemble("probe", MAIN), transient, blocks(self.system), self.home
            )

        return self.work.one(self._name("probe"), run).tolist()

    def chunks(self, schedule: Schedule, count: int, *roles: Role) -> Iterator[np.ndarray]:
        """The records of the first `count` chunks in each role, in order."""
        label = f"{schedule.blocks}x{schedule.transient}+{schedule.periods}"

        def compute(role: Role, index: int) -> np.ndarray:
            ensemble = partial(self._ensemble, f"{role.stream}-{label}-{index}", role)
            if self.boost is None:
                return chunk.run(ensemble(), schedule, self.home)
            return chunk.pair(ensemble(), ensemble(shifted=True), schedule, self.home, self.boost)

        wanted = {
            self._name(f"{role.name}-{label}-{index}"): partial(compute, role, index)
            for role in roles
            for index in range(count)
        }
        return self.work.many(wanted, LANES * schedule.periods)

    def estimates(self, records: np.ndarray, window: int) -> Estimates:
        period, Z = self.system.point.period, records["Z"]
        variances = np.full(len(Z), math.nan) if self.boost else records["variances"][:, window]
        return Estimates(
            estimators.coherent(Z, period),
            estimators.incoherent(variances, period),
            estimators.phase(Z),
        )

    def _name(self, name: str) -> str:
        home = f"-well{self.home.S:.4g}" if self.home else ""
        return f"{name}-dt{self.dt:.6g}{home}{f'-pairs{self.boost:g}' if self.boost else ''}"

    def _ensemble(self, stream: str, role: Role, shifted: bool = False) -> Ensemble:
        system, settings, point = self.system, self.settings, self.system.point
        labels = [
            stream,
            *["pairs"] * bool(self.boost),
            *([self.home.other < self.home.S] if self.home else []),
        ]
        if role.replica is not None:
            stepper = replace(system.stepper, parameters=system.replicas[role.replica])
            system = replace(system, stepper=stepper)
        if self.boost:
            system = replace(system, point=replace(point, A=point.A * self.boost))
        double = bool(self.boost) and system.point.A < _WEAKEST_IN_SINGLE
        entropy = point.entropy(settings.seed, settings.batch, *labels)
        return Ensemble(system, self.dt, entropy, role.step, role.paired, shifted, double)
