import json
import math
import os
import pty
import subprocess
import sys

import pytest

import gcbs as api
from gcbs.cli import main
from tests.helpers import gcbs, reference

COLUMNS = [
    "model",
    "N",
    "D",
    "theta",
    "A",
    "Omega",
    "waveform",
    "Q_u",
    "Q_u_err",
    "Q_l",
    "Q_l_err",
    "R_in",
    "R_out",
    "R_out_err",
    "G",
    "G_err",
    "periods",
    "dt",
    "seed",
    "diverged",
    "status",
    "Q_u_step_err",
    "Q_l_step_err",
]


@pytest.fixture
def as_json(capsys):
    def run(command):
        assert main([*command.split(), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)

    return run


def test_point_is_the_apis_row(as_json):
    row = as_json("point --model full --N 3 --D 2e-1 --theta 0.6 --waveform sine --seed 5")
    assert [column for column in row if column in COLUMNS] == COLUMNS
    direct = api.simulate("full", 3, 0.2, theta=0.6, waveform="sine", seed=5)
    assert row == {key: value if value == value else None for key, value in direct.items()}


def test_stated_equations_and_drives(as_json):
    """dx/dt = -k x + F + xi lags by atan(Omega / k), and passes signal and noise alike."""
    stated = "--equations dx/dt=b-k*x+F+xi --parameter k=2 --parameter b=-1e-1 --Omega 0.5 --D 0.2"
    for command in ("exact --waveform pulses --duty 0.3", "point --N 1 --waveform -sin(phase)"):
        row = as_json(f"{command} --model full {stated}")
        assert (row["k"], row["b"], row["status"]) == (2, -0.1, "ok")
        assert abs(row["G"] - 1) < 4 * row["G_err"] + 0.003
        assert abs(row["phase_lag"] - math.atan(0.25)) < 4 * row["phase_lag_err"] + 0.003


def test_a_diverged_point_is_valid_json(as_json):
    row = as_json("point --model third --N 2 --D 0.2")
    assert (row["status"], row["Q_l"]) == ("diverged", None)


def test_exact(as_json):
    (single,), (limit,) = reference("noise_free", N=1, D=0.2), reference("mean_field", D=0.2)
    assert as_json("exact --model full --D 0.2")["Q_l"] == pytest.approx(single["Q_l"], rel=0.003)
    infinite = as_json("exact --model mean_field --D 0.2")
    assert [infinite[k] for k in ("N_Q_l", "G")] == pytest.approx(
        [limit["N_Q_l"], limit["G"]], rel=0.003
    )
    assert as_json("exact --model linear --N 7 --D 0.3 --waveform sine")["G"] == pytest.approx(
        1, rel=1e-3
    )
    below = as_json("exact --model mean_field --D 0.1 --A 0.02")
    assert below["status"] == "unresolved" and "two periodic states" in below["note"]


@pytest.mark.parametrize("method, N", [("infinite", float("inf")), ("exact --N 10", 10)])
def test_potential(as_json, method, N):
    listed = as_json(f"potential --method {method} --D 0.08")
    (known,) = reference("potential", N=N, D=0.08, S=0.7)
    at = listed["S"].index(0.7)
    assert [listed["U"][at], listed["dU_dS"][at]] == pytest.approx(
        [known["U"], known["dU_dS"]], abs=1e-4
    )


def test_threshold(as_json):
    exact = as_json("threshold")
    assert [exact["D_c"], exact["D_static"]] == pytest.approx([0.26450488, 0.016431], abs=1e-6)
    assert as_json("threshold --order 3")["D_static"] == pytest.approx(0.02592, abs=1e-5)
    assert as_json("threshold --A 0.5")["D_static"] is None


@pytest.mark.parametrize(
    "command, words",
    [
        ("point --model ful --N 3 --D 0.2", "model = ful is not a known model. Did you mean full?"),
        ("point --model full --N 2.5 --D 0.2", "N = 2.5 is not a whole number"),
        ("point --model full --D 0.2", "N is missing"),
        ("point --model full --N 3 --D 0,08", "D = 0,08 has a comma. Write 0.08"),
        ("point --model full --N 3 --D nan", "D = nan is not a finite number"),
        ("point --model full --N 3 --D 1 --Omega 0", "Omega = 0 is out of range"),
        ("point --model full --N 3 --D 1 --seed -1", "seed = -1 is out of range"),
        ("point --model full --N 3 --D 1 --threads 0", "threads = 0 is out of range"),
        ("exact --model full --N 3 --D 0.2", "only for N = 1"),
        (
            "exact --model third --N 3 --D 0.2",
            "model = third is not a known model that can be solved",
        ),
        ("potential --method exact --D 0.2", "N is missing"),
        ("threshold --order 9", "order = 9 is out of range"),
        ("point --model full --N 3 --D 1 --parameter b", "--parameter b is not one NAME=VALUE"),
        ("point --model full --N 3 --D 1 --parameter b=1 --parameter b=2", "b is given twice"),
        ("point --model full --N 3 --D 1 --parameter b=1", "no parameter b"),
        ("point --model full --N 3 --D 1 --duty 0.3", "duty belongs to pulses"),
        ("point --model third --N 3 --D 1 --equations dx/dt=xi-x", "third holds only for"),
        ("potential --method infinite --D 1 --equations dx/dt=xi-x", "potential holds only for"),
        ("threshold --equations dx/dt=xi-x", "threshold holds only for"),
        ("plan no-such.yaml", "cannot read no-such.yaml"),
    ],
)
def test_bad_input_gets_one_line(capsys, command, words):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out and words in err and err.count("\n") == 1


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "Snakefile").write_text("mine")
    assert main(["init", str(tmp_path)]) == 2
    assert "exists already" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_progress_shows_on_a_terminal_only():
    arguments = ["point", "--model", "full", "--N", "3", "--D", "0.2"]
    plain = gcbs(*arguments)
    assert plain.stderr == "" and "(sampling)" in plain.stdout
    ours, theirs = pty.openpty()
    env = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run([sys.executable, "-m", "gcbs", *arguments], stderr=theirs, env=env, check=True)
    os.write(theirs, b"\n")  # so that there is something to read in any case
    assert b"periods" in os.read(ours, 4096)
    os.close(ours), os.close(theirs)
