"""The tutorial and the example studies."""

import re

import nbclient
import nbformat
import pytest

import gcbs
from gcbs.workflow.study import Study
from tests.helpers import ROOT, new_study

EXAMPLES = sorted((ROOT / "config/examples").glob("*.yaml"))


@pytest.mark.examples
def test_the_tutorial_runs_and_shows_its_figures(tmp_path, monkeypatch):
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))  # no kernel or profile of the user's
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in code)
    nbclient.execute(notebook, cwd=tmp_path, timeout=600)

    outputs = [output for cell in code for output in cell.outputs]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 6
    assert (tmp_path / "gain.pdf").read_bytes().startswith(b"%PDF")
    printed = "".join(output.text for output in outputs if output.get("name") == "stdout")
    assert printed.startswith("ok: G = 1")
    simulated, error, solved = map(float, re.findall(r"[\d.]+", printed.splitlines()[-1]))
    assert abs(simulated - solved) < 4 * error < 0.15 * solved


def test_no_study_overwrites_anothers_results():
    files = [ROOT / "config/config.yaml", ROOT / "config/quick.yaml", *EXAMPLES]
    targets = [target for file in files for target in Study.load([file]).targets]
    assert len(targets) == len(set(targets)) and len(EXAMPLES) >= 7


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_says_how_to_run_it(example):
    assert f"--configfile config/examples/{example.name}\n" in example.read_text()


@pytest.mark.examples
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_study_runs_at_a_loose_target(example, tmp_path):
    text = re.sub(r"(target_error: )[\d.]+", r"\g<1>0.2", example.read_text())
    study = new_study(tmp_path, text)
    study.run("--config", "set=sampling.target_error=0.2", cores=1)
    for name in Study.load([example]).entries:
        table = gcbs.read_table(tmp_path / f"results/tables/{name}.parquet")
        assert (tmp_path / f"results/figures/{name}.png").exists()
        if "status" in table:  # The limit in one well is drawn, and is no failure.
            failed = table[
                ~table.status.isin(["ok", "imprecise"]) & ~table.get("one_well", table.N < 0)
            ]
            assert failed.empty, failed.note.unique()
