"""The spectrum, the correlations and the mean response of one batch."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gcbs.physics.outcome import Estimate, Outcome, Reason, doubt
from gcbs.physics.spectrum import FALL, HARMONICS, fallen, landmarks
from gcbs.sampling import driver, stationary
from gcbs.sampling.batch import Batch
from gcbs.sampling.jackknife import Means, Quantities
from gcbs.sampling.landscape import FEWEST_EVENTS, Landscape, with_hidden_hops
from gcbs.sampling.method import Experiment, Formula, Method, Reading, Sample, Samples, draw
from gcbs.sampling.spectrum.correlator import Correlator
from gcbs.sampling.spectrum.resolution import MOST_BLOCKS, REACH, Resolution
from gcbs.sampling.splitting import rare_events
from gcbs.survey import framing

_CURVES = ("P", "widening", "remainder", "C_incoh", "blur", "C_coh", "S", "bend", "cosine", "sine")
_MARGIN = 1.2  # on the highest frequency, for the noise of the one chunk that chooses it


def run(batch: Batch) -> Outcome:
    """Return the curves that physics/spectrum.py lists."""
    return stationary.run(_measure, batch, framing.without_idle_drive(batch.point))


def _measure(batch: Batch) -> Outcome:
    system, settings = with_hidden_hops(batch.system, batch), batch.settings
    if not system.point.dynamics.driven:  # Then Ω plays no part.
        system = system.held(0.0)
    dt, Omega = settings.dt or system.dt, system.point.Omega
    first = Correlator(system, dt, 4 * Omega, system.memory, settings.transient)
    outcome = driver.run(Spectrum(first, batch), batch)
    if "P" not in outcome.estimates:
        return outcome
    # As for a solved model, a tall line at 0 must not hide what lies around Ω.
    P = outcome["P"]
    listed = fallen(P.value, FALL * float(np.interp(Omega, P.at, P.value)))
    return replace(outcome, estimates={**outcome.estimates, "P": P.part(listed)})


class Spectrum(Experiment):
    def __init__(self, first: Correlator, batch: Batch) -> None:
        """A pilot chunk shows how far P has to be followed, and which rare events would matter."""
        pilot = driver.stable_chunk(first, batch)
        while not pilot.diverged and pilot.method.grid.blocks < MOST_BLOCKS:
            top = _top(pilot.rows.means["P"][0], pilot.method.grid)
            if top <= pilot.method.grid.omega[-1]:
                break
            pilot = draw(replace(pilot.method, top=_MARGIN * top), batch, 1)
        # The time that holds enough hops. A run without any looks steady, and lacks a line.
        self.least_time = 0.0 if pilot.diverged else _time_for_rare_events(pilot)
        budget = batch.stated_budget or first.default_budget(batch.settings)
        self.first = replace(pilot.method, may_widen=self.least_time <= budget)

    def methods(self) -> dict[str, Method]:
        return {"spectrum": self.first}

    def formula(self, samples: Samples) -> Formula:
        sample = samples["spectrum"]
        grid = sample.method.grid
        places = landmarks(Estimate(sample.rows.means["P"][0], at=grid.omega), grid.drive.Omega)

        def formula(means: Mapping[str, Means]) -> Quantities:
            curves = {name: means["spectrum"][name] for name in _CURVES}
            return curves | {"landmarks": curves["P"][:, places]}

        return formula

    def read(self, samples: Samples, estimates: dict[str, Estimate]) -> Reading:
        sample = samples["spectrum"]
        grid, lags = sample.method.grid, sample.method.grid.lags * sample.method.grid.width

        def curve(name: str, at: np.ndarray, error: np.ndarray | float = 0.0) -> Estimate:
            return replace(estimates[name], at=at).widened(approximation=error)

        P = curve("P", grid.omega, sample.method.window_error(estimates))
        curves = {
            "P": P,
            "landmarks": replace(P.part(landmarks(P, grid.drive.Omega)), at=None),
            "C_incoh": curve("C_incoh", lags, estimates["blur"].value / 2),
            "C_coh": curve("C_coh", lags),
            "S": curve("S", (grid.times + 0.5) * grid.width, estimates["bend"].value),
            "cosine": curve("cosine", np.arange(HARMONICS)),
            "sine": curve("sine", np.arange(HARMONICS)),
        }
        growth, reasons = self.least_time / sample.time, []
        if growth > 1:
            reasons.append(doubt("hops_too_rare"))
        if grid.blocks == MOST_BLOCKS and _top(P.value, grid) > _MARGIN * grid.omega[-1]:
            reasons.append(Reason("imprecise", "long_period"))
        # A window that has passed its review errs by little. So a large error of it is mostly
        # noise, which a larger sample removes.
        marks = curves["landmarks"]
        is_rough = marks.relative(marks.approximation) > 0.7 * sample.batch.settings.target
        if is_rough and not (reasons or sample.method.system.doubt):
            growth = max(growth, 2)
        return Reading(Outcome(curves, ("landmarks",), tuple(reasons)), {"spectrum": growth})


def _top(P: np.ndarray, grid: Resolution) -> float:
    """Return the frequency at which P will have fallen enough, if it goes on as 1/ω²."""
    omega = grid.omega
    tail = float(np.mean((P * omega**2)[omega > 0.8 * omega[-1]]))
    top = math.sqrt(max(tail, 0) / (FALL * P.max())) if P.max() > 0 else 0
    # Before its tail P may be flat, or fall faster, so the estimate is only good nearby.
    return min(top, 4 * REACH / grid.width)


def _time_for_rare_events(pilot: Sample[Correlator]) -> float:
    """Return the time that holds enough passages over each barrier, and enough rare events."""
    system, batch, grid = pilot.method.system, pilot.batch, pilot.method.grid
    landscape = Landscape(system, batch, pilot.method.dt)
    Q_l = float(np.interp(system.point.Omega, grid.omega, pilot.rows.means["P"][0]))
    budget = batch.stated_budget or batch.settings.usual_samples * system.independent_time
    rates = landscape.passage_rates(budget / 4)
    if all(rates):
        negligible = rare_events.NEGLIGIBLE * batch.settings.target_error * abs(Q_l)
        rates += [e.rate for e in rare_events.in_one_state(landscape, Q_l) if e.adds > negligible]
    rarest = min(rates, default=math.inf)
    return FEWEST_EVENTS / rarest if rarest else math.inf
