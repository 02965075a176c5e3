"""The periodic state of one variable, whose Fokker-Planck equation is linear."""

import numpy as np

from gcbs.theory.fokker_planck.basins import Basins, barriers
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.fokker_planck.diffusion import Domain, Equation
from gcbs.theory.fokker_planck.mesh import fitted
from gcbs.theory.fokker_planck.orbit import Orbit
from gcbs.theory.fokker_planck.refinement import Budget, NotConverged, Unresolved
from gcbs.theory.fokker_planck.state import State

SEARCH_LEVEL = 1  # of the grid on which the state is first found. It only starts the refinement.


def find(equation: Equation, domain: Domain, budget: Budget, only_Omega: bool) -> State:
    """Return the periodic state, which is unique because the equation is linear.

    `only_Omega` says that the spectrum will be asked for at no frequency but Ω.
    """
    chain, folded = Chain(equation, domain, SEARCH_LEVEL, budget), equation.symmetric
    p = chain.equilibrium()
    # The mesh must suit the periodic density, so find that on a first mesh and fit a second.
    orbit = Orbit(chain, fitted(chain, p, folded))
    orbit.passage(p)
    cuts = barriers(orbit)
    # The symmetry fixes the populations of two wells. Their hops then resonate only at even
    # harmonics, so the rates are not needed at Ω.
    if not cuts.size or (folded and cuts.size == 1 and only_Omega):
        p = orbit.settle(p)
        orbit = Orbit(chain, fitted(chain, p, folded))
        return State(orbit, orbit.passage(p))

    folded = folded and cuts.size == 1
    # Every well needs a good mesh, however few units it holds.
    p = np.full(p.size, 1 / p.size)
    for _ in range(2):
        orbit = Orbit(chain, fitted(chain, p, folded), deep_tails=True)
        p = orbit.passage(orbit.passage(p))
    # The mesh suits the bulk of the density. Its far tails, which hop, may need shorter steps.
    for _ in range(5):
        try:
            basins = Basins(orbit, cuts)
        except NotConverged:
            orbit = Orbit(chain, orbit.mesh.subdivided(2), deep_tails=True)
        else:
            return State(orbit, basins.periodic(), basins)
    raise Unresolved("hopping between the wells is too rare to resolve")
