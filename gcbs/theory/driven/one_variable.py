"""The periodic state of one unit on a line, whose Fokker-Planck equation is linear."""

import numpy as np

from gcbs.theory.driven.basins import Basins, barriers
from gcbs.theory.driven.orbit import Orbit
from gcbs.theory.driven.state import State
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.numerics.mesh import fitted
from gcbs.theory.numerics.refinement import NotConverged, Unresolved


def find(chain: Chain, only_Omega: bool) -> State:
    """Return the periodic state, which is unique because the equation is linear.

    `only_Omega` says that the spectrum will be asked for at no frequency but Ω.
    """
    folded = chain.symmetric
    p = chain.neutral()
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
