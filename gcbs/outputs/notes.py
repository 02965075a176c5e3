"""The words for each reason that a result may carry, with its remedy if there is one."""

import math
from collections.abc import Iterable, Mapping

from gcbs.physics.frame import Scale
from gcbs.physics.outcome import Reason

_MORE = "raise max_periods"
# A text may name the reason's details, and the outcome's counts.
WORDS = {
    # The target
    "error": f"the error of {{shares}} is above the target: {_MORE}",
    "histogram_error": "the histogram limits the error of {shares}: raise histogram_draws",
    "step_error": "the step error of {shares} is not within the target: shorten dt, or leave it "
    "automatic",
    # Any sample
    "small_budget": f"the smallest sample has {{least}} periods; {_MORE}",
    "blew_up": "{diverged} of {realizations} realizations blew up",
    "survivors": "{diverged} of {realizations} realizations blew up, and the row describes the "
    "survivors",
    "histogram_gaps": "the histogram has gaps; raise histogram_draws",
    "long_memory": f"S drifts or remembers beyond the longest run in the budget; {_MORE}",
    "few_events": f"the run holds only {{seen:.0f}} {{what}}; {_MORE}",
    "unseen_events": "{what} add about {added:.1g} to {name}, and the run holds few",
    # The state space
    "heavy_tails": "the tails are so heavy that a variance or its error does not exist; observe a "
    "bounded mean, such as mean(tanh(x))",
    "metastable": "the units would run off beyond a barrier, which they never cross in any run",
    "dies_out": "the units come ever closer to {where}, and have no stationary density",
    "end_reached": "the units can reach {where}, and the equations do not say what happens there",
    "moving_pole": "a step may jump a pole that depends on several variables; make the distance to "
    "it a variable of its own",
    "one_side": "the units cannot cross between two mirror images, and the row holds the side of "
    "{where}; choose with start",
    "conserved": "a sum of the variables is conserved, and gives {names} from the start",
    "no_sum": "a sum of the variables is conserved, and was taken to be 0 to give {names}; set it "
    "with start",
    "several_states": "several states last, and their weights are unknown: {states}",
    "give_start": "give a start to measure one of them",
    "from_start": "the row holds the one that the start leads to",
    "hidden_hops": f"the observable hides hops between wells that are too rare to sample; {_MORE}, "
    "or observe a mean that tells the wells apart",
    # The response
    "no_response": "there is no response at Ω: Q_u is below {bound:.2g}",
    "response_too_small": "the response is too small to measure: Q_u is below {bound:.2g}; raise A "
    "or max_periods",
    "nonlinear": "the response to a stronger drive cannot be scaled back",
    "one_for_all": "the units are independent, so one stands for all",
    "one_well": "hops change Q_l by under {per_cent:.2g} %, so it is that of one well",
    "solved_in_one_well": "There are two periodic states, one in each well, and the result belongs "
    "to one well.",
    # Splitting
    "leaves_well": "S does not stay in its well for long enough",
    "unstable_wells": "realizations blow up within a well; shorten dt",
    "wells_overlap": "S does not tell the two states apart",
    "well_count": "splitting needs one or two lasting wells, and there are {count}",
    "wells_unweighed": "hops are too rare to weigh the two wells against each other",
    "ensembles_disagree": "S is a poor measure of progress over this barrier: independent "
    f"ensembles disagree; it may help to {_MORE}",
    "trapped_units": "single units stay long in wells of their own, so S is a poor measure of "
    "progress",
    "flux_drifts": f"the flux over the barrier is not steady; it may help to {_MORE}",
    "no_hops": "splitting saw no passages down to a rate of {bound:.1g}",
    "no_hops_yet": f"splitting saw no passages down to a rate of {{bound:.1g}}; {_MORE}",
    "level_beyond_well": "S rarely reaches a level from the well on its side; move the levels "
    "between the wells",
    "no_density": "splitting gives no density and no interval_cv",
    # Spectra
    "hops_too_rare": f"hops between the wells are too rare to sample; {_MORE}, or solve the model",
    "longest_window": "S drifts or remembers beyond the longest window",
    "long_period": "the period is too long to follow P to high frequencies",
    # Averages
    "wells_unmixed": "hops are too rare to weigh the wells against each other; "
    f"it may help to {_MORE}",
    "rough_mean": "the mean is not brought to the target; ask for that with target_on: mean",
    "several_swings": "one period of an oscillation holds {rises} swings through its mean",
    # Switching and escapes
    "rough_cv": "interval_cv is not brought to the target, which would take far more intervals",
    "levels_blurred": "noise blurs the levels; move them apart",
    "rate_too_low": "the rate is below {bound:.2g}, too low to count within max_periods",
    "splitting_contradicted": "splitting contradicts that count",
    "no_passages": f"no run passed between the levels; {_MORE}",
    "trapped": "the runs keep rates of their own, or drift: S is trapped for longer than they "
    f"last; {_MORE}",
    "not_escaped": "{per_cent:.3g} % had not escaped by t = {time:.3g} and count with that time, "
    f"so the mean is a lower bound; {_MORE}",
    "runs_off": "nothing confines the units, so they may run off before they escape",
    "threshold_too_far": "the units run away so fast that the end of the way takes no time, but "
    "needs a tiny step; lower the threshold to about {where}",
    "start_at_zero": "what start does not name begins at 0: {names}",
    # Evolutions
    "first_loss": "the first was lost by t = {time:.3g}",
    "rare_excursions": "a stronger noise shows far excursions, and the sample is too small to rule "
    f"out that rare ones add to the variance; {_MORE}",
    # A solver, a caution and a result of format 1 bring their own.
    "words": "{words}",
}
_SHOWN_AS = {
    "size_of_mean": "mean",
    "mean_on_scale": "the mean",
    "variance_on_scale": "the variance",
    "R_out": "G",
    "landmarks": "P",
    "time": "the time",
    "rate": "the rate",
}


def note(reasons: Iterable[Reason], counts: Mapping[str, int]) -> str:
    """Return the column `note`."""
    sentences = []
    for reason in reasons:
        details = {**counts, **reason.details}
        if shares := details.get("shares"):
            named = (f"{_SHOWN_AS.get(name, name)} ({_per_cent(s)})" for name, s in shares.items())
            details["shares"] = ", ".join(named)
        if states := details.get("states"):
            details["states"] = ", and ".join(map(_state, states))
        sentences.append(WORDS[reason.code].format(**details))
    return "; ".join(dict.fromkeys(filter(None, sentences))).replace(".; ", ". ")


def _state(values: Mapping[str, float]) -> str:
    """Return a lasting state in words. Its mean gets the digits that its deviation calls for."""
    deviation = values["deviation"]
    mean = Scale(values["mean"], 100 * deviation or abs(values["mean"]) or 1).shown(0)
    others = {name: value for name, value in values.items() if name not in ("mean", "deviation")}
    said = [f"{name} {value:.2g}" for name, value in others.items()]
    return f"one at a mean of {mean} ({', '.join(said) or f'± {deviation:.1g}'})"


def _per_cent(share: float) -> str:
    if math.isnan(share):
        return "unknown"
    return f"{100 * share:.2g} %" if share < 0.99 else "all of it"
