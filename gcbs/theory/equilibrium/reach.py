"""How far from the origin an effective potential has to be known."""


def reach(N: int, D: float, A: float) -> float:
    """A bound on |S| under the drive, in steps of 0.5 so that nearby amplitudes share a table.

    Beyond its well an effective potential is steeper than the bare one. The bound is where the
    tilted bare potential has risen by 16 D/N.
    """

    def tilted(S: float) -> float:
        return S**4 / 4 - S**2 / 2 - A * S

    S = 1.5
    while tilted(S) < min(tilted(S * i / 100) for i in range(100)) + 16 * D / N + 0.05:
        S += 0.5
    return S
