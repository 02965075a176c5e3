"""Real Snakemake runs: what reruns, what does not, and what is refused."""

import contextlib
import html
import io
import json
import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import gcbs
from gcbs import store
from gcbs.workflow import build
from gcbs.workflow.study import Study
from tests import helpers
from tests.helpers import ROOT, Folder, new_study

CONFIG = """\
system: {theta: 0.5}
sweeps:
  a: {models: [full], N: 2, D: [0.1, 0.2]}
  b: {models: [gaussian], N: 10, D: 0.2}
"""
TABLE, FIGURE = "results/tables/a.csv", "results/figures/a.png"
BOTH = (TABLE, "results/tables/b.csv")
STRONGER_NOISE = "gcbs/models/units/scheme.py", "sqrt(2 * p.D", "sqrt(3 * p.D"
RESPELT = "dx / dt=x-x^3+theta*( S-x )+F+xi"


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A checkout, code and all, with its study done."""
    path = tmp_path_factory.mktemp("built") / "my study's folder"
    for part in ("gcbs", "workflow", "config", "envs"):
        shutil.copytree(ROOT / part, path / part)
    shutil.copy(ROOT / "Snakefile", path)
    cache = str(path.parent / "cache")
    folder = Folder(path, env={"PYTHONPATH": str(path), "GCBS_CACHE": cache})
    folder.configure(CONFIG)
    assert folder.run() == {"simulate": 3, "table": 2, "figure": 2, "claims": 1}
    shutil.copytree(path, path.with_name("pristine"))
    return folder


@pytest.fixture
def study(built):
    shutil.rmtree(built.path)
    shutil.copytree(built.path.with_name("pristine"), built.path)
    return built


def edit(study, file, old, new):
    text = (study.path / file).read_text()
    assert old in text
    (study.path / file).write_text(text.replace(old, new))


def append(study, file, line):
    with open(study.path / file, "a") as text:
        print(line, file=text)


def frame(study, name="a"):
    return pd.read_csv(io.BytesIO(study.table(name)))


@pytest.mark.xdist_group("built")
class TestReruns:
    def test_the_table_holds_the_apis_rows(self, study):
        row = gcbs.simulate("full", 2, 0.2)
        for suffix in ("csv", "parquet"):
            table = gcbs.read_table(study.path / f"results/tables/a.{suffix}")
            np.testing.assert_equal(table.iloc[1][list(row)].to_dict(), row)
        claims = gcbs.read_table(study.path / "results/tables/claims.csv")
        pd.testing.assert_frame_equal(
            claims, gcbs.read_table(study.path / "results/tables/claims.parquet"), check_exact=True
        )
        assert set(claims.verdict) == {"not tested"}
        assert "**not tested**" in (study.path / "results/claims.md").read_text()

    def test_one_more_D_runs_only_that_point(self, study):
        edit(study, "config/config.yaml", "0.1, 0.2", "0.1, 0.1000000001, 0.2")
        plan = json.loads(helpers.gcbs("plan", "--json", cwd=study.path, env=study.env).stdout)
        assert (plan["done"], plan["to_run"]) == (3, 1) and plan["cpu_seconds"] > 0
        assert study.run(*BOTH) == {"simulate": 1, "table": 1}
        assert frame(study).Q_l.nunique() == 3

    def test_edits_without_meaning_run_nothing(self, study):
        def git(*arguments):
            identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
            subprocess.run(
                ["git", *identity, *arguments], cwd=study.path, check=True, capture_output=True
            )

        git("init", "-b", "main")
        git("add", "gcbs", "config", "workflow", "Snakefile")
        git("commit", "-m", "here")
        git("checkout", "-b", "away")
        edit(study, *STRONGER_NOISE)
        git("commit", "-am", "away")
        git("checkout", "main")
        edit(study, "config/config.yaml", "[0.1, 0.2]}", "[2e-1, 0.10]}  # respelt")
        edit(study, "config/config.yaml", "0.5}", f"0.5, equations: {RESPELT}}}")
        append(study, "gcbs/kernels/loop.py", "# A comment.")
        for part in ("gcbs", "workflow", "config"):
            for path in (study.path / part).rglob("*.*"):
                os.utime(path)
        (study.path / "Snakefile").touch()
        assert study.run() == {}

    def test_a_plotting_edit_redraws_figures_only(self, study):
        before = (study.path / FIGURE).read_bytes()
        edit(study, "config/plotting.yaml", "label: Full system", r"label: '$\nonsense{$ <b>'")
        assert study.run() == {"figure": 2}
        assert (study.path / FIGURE).read_bytes() != before
        append(study, "gcbs/figures/sweep.py", "ASPECT = 0.7")
        append(study, "gcbs/figures/drawing.py", "ASPECT = 0.7")
        edit(study, "config/config.yaml", "N: 2,", "N: 2, quantities: G,")
        assert study.run("-n") == {"figure": 2}

    def test_one_figure_builds_only_what_it_needs(self, study):
        shutil.rmtree(study.path / "results")
        assert study.run("results/figures/b.pdf") == {"simulate": 1, "table": 1, "figure": 1}

    def test_changing_theta_back_reuses_the_first_results(self, study):
        first = study.table("a")
        assert study.run(TABLE, "--config", "set=system.theta=0.6") == {
            "simulate": 2,
            "table": 1,
        }
        assert set(frame(study).theta) == {0.6}
        shutil.rmtree(study.path / ".snakemake")
        assert study.run(TABLE) == {"table": 1}
        assert study.table("a") == first

    def test_a_code_edit_reruns_what_it_affects_with_a_fresh_kernel(self, study):
        before, other = frame(study), study.table("b")
        edit(study, *STRONGER_NOISE)
        shutil.rmtree(study.path / ".snakemake")
        assert study.run(FIGURE, BOTH[1]) == {"simulate": 2, "table": 1, "figure": 1}
        assert (frame(study).Q_u < before.Q_u - 20 * before.Q_u_err).all()
        assert study.table("b") == other

    def test_more_statistics_keep_what_there_is(self, study):
        before = {path: store.read(path.with_suffix(".chunks"))[1] for path in study.stored()}
        edit(study, "config/config.yaml", "N: 2,", "N: 2, target_error: 0.01,")
        assert study.run(TABLE) == {"simulate": 2, "table": 1}
        for path in set(study.stored()) - set(before):
            (earlier,) = (chunks for old, chunks in before.items() if old.parent == path.parent)
            assert store.read(path)[0]["cost"]["chunks_at_hand"] == len(earlier)
        assert frame(study).Q_l[1] == gcbs.simulate("full", 2, 0.2, target_error=0.01)["Q_l"]

    def test_batches_are_separate_jobs(self, study):
        edit(study, "config/config.yaml", "N: 10,", "N: 10, batches: 3,")
        assert study.run(BOTH[1]) == {"simulate": 3, "table": 1}
        assert frame(study, "b").Q_l[0] == gcbs.simulate("gaussian", 10, 0.2, batches=3)["Q_l"]

    def test_a_truncated_result_is_named_and_can_be_rebuilt(self, study):
        first, damaged = study.table("a"), study.stored()[0]
        damaged.write_bytes(damaged.read_bytes()[:-50])
        (study.path / TABLE).unlink()
        failed = study.attempt(TABLE)
        assert (
            failed.returncode
            and f"{damaged.name} is truncated or damaged. Delete it" in failed.stdout
        )
        damaged.unlink()
        assert study.run(TABLE) == {"simulate": 1, "table": 1}
        assert study.table("a") == first

    @pytest.mark.slow
    def test_results_copied_from_another_study_are_rebuilt(self, study):
        first, other = study.table("a"), study.path.with_name("other")
        shutil.copytree(study.path, other)
        Folder(other, env=study.env).run(FIGURE, "--config", "set=system.theta=0.6")
        for path in (other / "results").rglob("*.*"):  # from a machine whose clock is ahead
            os.utime(path, (time.time() + 500,) * 2)
        shutil.copytree(other / "results", study.path / "results", dirs_exist_ok=True)
        assert set(frame(study).theta) == {0.6}

        with contextlib.chdir(study.path):
            own = Study.load()
            for rule, name in (("figure", "a"), ("claims", "claims")):
                with pytest.raises(gcbs.GcbsError, match="a.parquet was made from other settings"):
                    build.run(own, rule, name, getattr(own, rule)(name).key)
        # Results from the future are written again, or their table would never be up to date.
        assert study.run(FIGURE) == {"simulate": 2, "table": 1, "figure": 1}
        assert study.table("a") == first and study.run(FIGURE) == {}

    def test_deleting_the_store_computes_from_nothing(self, study):
        first = study.table("a")
        shutil.rmtree(study.path / "results/store")
        assert study.run(TABLE) == {"simulate": 2, "table": 1}
        assert {store.read(path)[0]["cost"]["chunks_at_hand"] for path in study.stored()} == {0}
        assert study.table("a") == first

    @pytest.mark.slow
    def test_the_users_surroundings_change_nothing(self, study):
        first = [(study.path / file).read_bytes() for file in (TABLE, FIGURE)]
        for name in ("signal", "json", "numpy", "statistics", "pydantic", "fractions"):
            (study.path / f"{name}.py").write_text("raise SystemExit('imported from the study')")
        # The package alone, since the study's folder is no longer fit to be on Python's path.
        site = study.path / "site"
        site.mkdir()
        for part in ("gcbs", "workflow", "config"):
            (site / part).symlink_to(study.path / part)
        both = "import sys; print('a warning', file=sys.stderr, flush=True)"
        (site / "sitecustomize.py").write_text(both)
        shutil.rmtree(study.path / "results")
        env = {"PYTHONPATH": str(site), "MPLBACKEND": "a_notebooks_backend"}
        Folder(study.path, sys.executable, study.env | env).run(FIGURE)
        assert [(study.path / file).read_bytes() for file in (TABLE, FIGURE)] == first
        log = min(study.path.glob("results/logs/simulate/*/*")).read_text()
        assert "a warning" in log and "new chunks" in log

    @pytest.mark.slow
    def test_the_config_is_found_from_another_directory(self, study):
        edit(study, "config/plotting.yaml", "dpi: 200", "dpi: 123")
        for options in ([], ["--configfile", "config/config.yaml"]):
            scratch = study.path / f"scratch{len(options)}"
            assert study.run("results/figures/b.png", "--directory", scratch, *options)["figure"]
            assert Image.open(scratch / "results/figures/b.png").width == 7 * 123

    def test_conda_is_not_asked_for(self, study):
        assert "conda:" not in "".join(p.read_text() for p in study.path.glob("workflow/rules/*"))

    def test_the_report_shows_config_text_as_text(self, study):
        caption = "<script>x</script> *a* `b` {{ 7*7 }} {x} $(touch made)"
        edit(study, "config/config.yaml", "N: 2,", f"N: 2, caption: '{caption}',")
        assert "simulate" not in study.run()
        study.run("--report", "report.html")
        page = (study.path / "report.html").read_text()
        assert "<script>x" not in page and not (study.path / "made").exists()
        assert caption in html.unescape(page.replace("\\u0026", "&"))
        assert 'src="http' not in page

    @pytest.mark.slow
    def test_a_report_never_describes_a_figure_by_other_settings(self, study):
        stronger = ("--config", "set=sweeps.b.theta=0.9")
        study.run(*stronger)
        for others in ((), ("--config", "set=sweeps.b.theta=0.9;sweeps.b.quantities=G")):
            refused = study.attempt("--report", "report.html", *others)
            assert refused.returncode and "was made with other settings" in refused.stdout
            assert not (study.path / "report.html").exists()
        study.run("--report", "report.html", *stronger)
        assert "theta = 0.9" in (study.path / "report.html").read_text()


def test_tables_do_not_depend_on_the_cores(tmp_path):
    config = """\
sampling: {histogram_draws: 1e7}
sweeps: {a: {models: [full, potential_finite, mean_field], N: 3, D: [0.2, 0.3]}}
"""
    one, many = (new_study(tmp_path / name, config) for name in ("one", "many"))
    one.run(TABLE, cores=1)
    many.run(TABLE, "--set-threads", "simulate=4", cores=32)
    assert all(one.table("a", suffix) == many.table("a", suffix) for suffix in ("csv", "parquet"))

    # A result needs neither Snakemake's records nor, once it is there, its histogram.
    shutil.rmtree(one.path / ".snakemake")
    assert one.run(TABLE) == {}
    one.stored("histogram")[0].unlink()
    assert one.run(TABLE) == {}
