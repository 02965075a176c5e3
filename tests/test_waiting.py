"""A long wait is announced on standard error, which here is no terminal."""

import itertools
import types

import pytest

import gcbs
from gcbs import waiting
from gcbs.outputs.task import Task


class Begun(Exception):
    pass


def test_a_long_point_is_announced_before_it_begins(monkeypatch, capsys):
    def begin(*_):
        raise Begun

    monkeypatch.setattr(Task, "run", begin)
    with pytest.raises(Begun):
        equations = "dx/dt = 1e7*(x - x**3 + F) + xi"
        gcbs.simulate("full", 10, 0.2, equations=equations, progress=False, threads=1)
    said = capsys.readouterr().err
    assert "will take about" in said and "days" in said and "raise Omega" in said


def test_a_short_one_is_not_whatever_its_unit_of_time(capsys):
    for rate in (1e-9, 1, 1e9):
        gcbs.average("full", 1, rate, equations=f"dx/dt = -{rate}*x + xi", threads=1)
    assert capsys.readouterr().err == ""


def test_a_wait_that_no_plan_foresaw_is_announced_from_its_pace(monkeypatch, capsys):
    """Each look at this clock finds it a minute later. The mean time of the escape is infinite."""
    clock = types.SimpleNamespace(monotonic=itertools.count(0, 60).__next__)
    monkeypatch.setattr(waiting, "time", clock)
    monkeypatch.setattr(waiting, "_TICK", 1e6)
    keys = {"equations": "dx/dt = xi", "start": 0, "threshold": 1, "max_periods": 2000}
    row = gcbs.escape("full", 1, 0.5, **keys, progress=False, threads=1)
    assert row["status"] == "unresolved"
    assert "will take" in (said := capsys.readouterr().err) and "max_periods" in said


def test_it_is_said_again_only_once_it_looks_far_longer(capsys):
    waiting.foresee(1e4)  # Outside a computation nobody waits.
    with waiting.announcing():
        for seconds in (50, 100, 200, 400):
            waiting.foresee(seconds)
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 2 and "100 seconds" in lines[0] and "6.7 minutes" in lines[1]
