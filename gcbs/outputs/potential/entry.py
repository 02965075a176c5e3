"""The keys of an entry of effective potentials, and its tasks."""

from gcbs.config.schema import Draws, Noises, Sizes, Static
from gcbs.outputs import tasks
from gcbs.outputs.tasks import Part


class Potential(Static):
    kind, section = "potential", "potentials"
    method = "an effective potential"
    N: Sizes
    D: Noises
    histogram_draws: Draws

    @property
    def panels(self) -> int:
        return len(self.N) * len(self.D)


def parts(entry: Potential, seed: int) -> list[Part]:
    points = (entry.point(N, D) for N in entry.N for D in entry.D)
    return [Part(at, (tasks.histogram(at, entry.histogram_draws, seed),)) for at in points]
