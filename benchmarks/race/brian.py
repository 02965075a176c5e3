"""Heun's scheme in the C++ standalone mode of Brian2.

Brian2's own `heun` treats the drift to first order, and a summed variable would hold S fixed over a
step. Either needs a far shorter step. So a "neuron" is a realization, with its step spelt out.
"""

import math
import re
import tempfile
from functools import cache
from importlib.machinery import SourceFileLoader
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.race.cases import Case
from benchmarks.race.peers import Run


@cache
def _brian2() -> tuple[Any, tempfile.TemporaryDirectory[str]]:
    """The module, and one folder for all cases, so that only what differs is compiled again."""
    load = SourceFileLoader.get_code

    def mended(loader: SourceFileLoader, name: str) -> Any:
        # The last release for Python 3.11 names a method that NumPy has since removed.
        if name != "brian2.units.fundamentalunits":
            return load(loader, name)
        source = loader.get_data(loader.path).replace(b"np.ndarray.ptp", b"np.ptp")
        return compile(source, loader.path, "exec")

    with mock.patch.object(SourceFileLoader, "get_code", mended):
        import brian2
    return brian2, tempfile.TemporaryDirectory()


def _step(case: Case, variables: str) -> str:
    units, N, dt = case.units, case.point.N, case.dt
    drifts = dict(zip(variables, (units.dx, units.dy or ""), strict=False))

    def at(text: str, stage: int, i: int = 0) -> str:
        own = re.sub(r"\b([xy])\b", rf"{'ahead_' * stage}\g<1>{i}", text)
        return re.sub(r"\b([ShF])\b", rf"\g<1>_{stage}", own)

    def mean(stage: int) -> str:
        return f"({' + '.join(at('x', stage, i) for i in range(N))}) / {N}"

    lines = [f"phase = t % ({2 * case.tuning.steps}*second)"]
    for stage in (0, 1):
        lines += [f"F_{stage} = table(phase, {stage})", f"S_{stage} = {mean(stage)}"]
        lines.append(f"h_{stage} = {at(units.h, stage)}")
        for i in range(N):
            for v, drift in drifts.items():
                move = f"{dt} * ({at(drift, stage, i)})"
                if stage:
                    lines.append(f"{v}{i} = ahead_{v}{i} + 0.5 * ({move} - move_{v}{i})")
                    continue
                kick = f" + {math.sqrt(2 * case.point.D * dt)} * randn()" * (v == variables[-1])
                lines += [f"move_{v}{i} = {move}", f"ahead_{v}{i} = {v}{i} + move_{v}{i}{kick}"]
    lines += [f"S = {mean(0)}", "Z_re += table(phase, 2) * S", "Z_im += table(phase, 3) * S"]
    return "\n".join(lines)


def standalone(case: Case, halves: int, realizations: int) -> Run:
    brian2, folder = _brian2()
    brian2.set_device("cpp_standalone", directory=folder.name)
    brian2.seed(case.point.entropy("Brian2") % 2**31)
    step, variables = brian2.second, "xy"[: len(case.units.start)]  # time is counted in steps
    half = case.half_period(np.float64)
    names = {"table": brian2.TimedArray(np.vstack([half, -half]), step, name="table")}
    starts = zip(variables, case.units.start, strict=True)
    state = {f"{v}{i}": start for v, start in starts for i in range(case.point.N)}
    model = "\n".join(f"{name} : 1" for name in (*state, "Z_re", "Z_im"))
    group = brian2.NeuronGroup(realizations, model, dt=step, namespace=names, name="units")
    setting = "\n".join(f"{name} = {start}" for name, start in state.items())
    group.run_regularly(setting, dt=2 * halves * len(half) * step, order=-1, name="start")
    group.run_regularly(_step(case, variables), name="step")
    sums = brian2.StateMonitor(
        group, ["Z_re", "Z_im"], True, dt=len(half) * step, order=-2, name="sums"
    )
    brian2.Network(group, sums, name="all").run((halves * len(half) + 1) * step, namespace={})
    Z = np.diff(np.asarray(sums.Z_re) + 1j * np.asarray(sums.Z_im)).T
    taken = brian2.device._last_run_time  # the CPU time of its main loop
    brian2.device.reinit()
    return Run(Z, taken)
