"""Spellings that are valid, but often mean another model than their author has in mind."""

from collections import defaultdict

from gcbs.physics import algebra, conserved
from gcbs.physics.calculus import derivative
from gcbs.physics.dynamics import Dynamics
from gcbs.physics.equations import Equations, is_common
from gcbs.physics.expression import Tree, evaluate, substitute


def of_noise(equations: Equations) -> list[str]:
    """Return sentences on a strength that is applied twice, and on a noise that is shared."""
    found = []
    for noise, column in zip(equations.noises, equations.coefficients, strict=True):
        at = [defaultdict(lambda: 0.7, D=D) for D in (0.1, 0.2)]
        if any(abs(evaluate(g, at[1])) > abs(evaluate(g, at[0])) for g in column):
            found.append(
                f"{noise} has the strength D already, so the D in its coefficient applies it "
                "twice: for the sqrt(2*D)*xi of a paper, write xi"
            )
        kicked = [name for name, g in zip(equations.variables, column, strict=True) if g != 0]
        is_shared = len(kicked) > 1 and len(equations.noises) == 1 and not is_common(noise)
        if is_shared and not conserved.sums(equations, {}):  # A conserved sum needs just that.
            other = "xi3" if noise == "xi2" else "xi2"
            found.append(
                f"{' and '.join(kicked)} get one and the same noise {noise}: for independent ones, "
                f"write {other} in the second equation"
            )
    return found


def of_gain(dynamics: Dynamics) -> list[str]:
    """Return a sentence unless the drive and a noise enter alike, as R_in takes them to."""
    given = dynamics.equations
    pushes = [derivative(drift, "F") for drift in given.drifts]

    def is_alike(push: Tree, g: Tree) -> bool:
        return algebra.equal(
            *(substitute(("**", tree, 2.0), dynamics.values) for tree in (push, g))
        )

    alike = any(all(map(is_alike, pushes, column)) for column in given.coefficients)
    words = "R_in and G refer to F and xi as they stand, whatever multiplies or filters them"
    return [] if alike or not dynamics.F1 else [words]
