"""The periodic state of a system, by the method that suits it, and the doubts about a solution."""

from gcbs.physics.outcome import Reason
from gcbs.theory.driven import one_variable
from gcbs.theory.driven.search import Searched
from gcbs.theory.driven.state import State
from gcbs.theory.fokker_planck.chain import Chain
from gcbs.theory.numerics.refinement import TOLERANCE, Limit
from gcbs.theory.system import System

_ROUGH = "The slope of the potential is too rough to tabulate to the tolerance."


def periodic_state(system: System, only_Omega: bool) -> State:
    """Return the state. `only_Omega` says that the spectrum is needed at no frequency but Ω."""
    system = system.at_level(system.search_level)
    # One unit on a line can be followed however rarely it hops.
    is_line = isinstance(system, Chain) and not system.links.is_circle
    if isinstance(system, Chain) and is_line and system.is_linear and len(system.domains) == 1:
        return one_variable.find(system, only_Omega)
    return Searched(system)


def reasons(state: State, limit: Limit) -> tuple[Reason, ...]:
    """Return why a solution may not be unique, or has missed its tolerance."""
    found = state.reasons()
    if words := limit.shortfall or _ROUGH * (state.orbit.system.roughness > TOLERANCE):
        found.append(said("imprecise", words))
    return tuple(found)


def said(status: str, words: str) -> Reason:
    """Return a reason in the solver's own words."""
    return Reason(status, "words", {"words": words})
