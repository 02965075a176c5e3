"""Linear response, for drives so weak that round-off would swamp the signal."""

from dataclasses import replace

from gcbs.theory.fokker_planck.refinement import Solution

WEAK = 1e-3  # the size of a perturbation, relative to the noise, that counts as linear


def scaled_down(solution: Solution, ratio: float) -> Solution:
    """The solution for `ratio` times an amplitude at which the response is already linear."""
    if ratio == 1:
        return solution
    solution = solution.widened(10 * WEAK**2, 10 * WEAK**2)
    return replace(solution, Q_u=solution.Q_u * ratio**2, Q_u_err=solution.Q_u_err * ratio**2)
