"""Snakemake's own commands and directives mean what its manual says."""

import json
import re
import shutil
import subprocess
import time

import pytest

import gcbs
from gcbs import store
from tests import helpers, warm
from tests.helpers import Folder, files_in, new_study

CONFIG = """\
sampling: {histogram_draws: 1e7}
sweeps:
  a: {models: [potential_finite, mean_field], N: 3, D: [0.2, 0.3]}
  b: {models: full, N: 2, D: 0.4, batches: 2}
"""
JOBS = {"histogram": 2, "simulate": 4, "solve": 2, "table": 2, "figure": 2, "claims": 1}
# What the names of the results begin with, in their order.
POINTS = {
    "histogram": ["N3_D0.2", "N3_D0.3"],
    "simulate": ["full_N2_D0.4"] * 2 + ["potential_finite_N3_D0.2", "potential_finite_N3_D0.3"],
    "solve": ["mean_field_N1_D0.2", "mean_field_N1_D0.3"],
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = new_study(tmp_path_factory.mktemp("built"), CONFIG)
    assert folder.run() == JOBS
    return folder


@pytest.fixture
def study(built, tmp_path):
    return Folder(shutil.copytree(built.path, tmp_path / "study"))


def results(study):
    return [str(path.relative_to(study.path)) for rule in POINTS for path in study.stored(rule)]


def written(study, *arguments):
    """The jobs of a run, and the results that it wrote."""
    before = files_in(study.path)
    jobs = study.run(*arguments)
    after = files_in(study.path)
    return jobs, [f for f in results(study) if after[study.path / f] != before.get(study.path / f)]


@pytest.mark.slow
@pytest.mark.xdist_group("commands")
class TestCommands:
    def test_a_dry_run_lists_every_point_and_writes_nothing(self, study, tmp_path):
        fresh = new_study(tmp_path / "fresh", CONFIG)
        before, listed = files_in(fresh.path), fresh.attempt("-n").stdout
        outputs = re.findall(r"output: (results/store/\S+)", listed)
        assert sorted(outputs) == results(study) and files_in(fresh.path) == before
        for rule, points in POINTS.items():
            assert re.findall(rf"store/{rule}/(\S+?)-", " ".join(results(study))) == points

        before = files_in(study.path)
        assert study.run("-n") == {}
        assert study.run("-n", "--config", "set=system.theta=0.6") == JOBS
        assert files_in(study.path) == before

    def test_the_graph_of_a_finished_study_has_every_point(self, study):
        graph = study.attempt("--dag").stdout
        nodes = re.findall(r'label = "(\w+)\\ntask: ([^"]+)".*dashed', graph)
        assert sorted(f"results/store/{rule}/{task}.npz" for rule, task in nodes) == results(study)

    def test_the_summary_has_the_state_of_every_point(self, study):
        def summary():
            rows = (line.split("\t") for line in study.attempt("--summary").stdout.splitlines())
            return {row[0]: (row[2], *row[4:]) for row in rows if len(row) == 6}

        files, rows = results(study), summary()
        assert all(rows[file] == (file.split("/")[2], "ok", "no update") for file in files)
        (study.path / files[2]).unlink()
        rows = summary()
        assert rows[files[2]] == ("simulate", "missing", "update pending")
        assert rows[files[3]][2] == rows["results/tables/a.csv"][2] == "no update"
        assert rows["results/tables/b.csv"][2] == "update pending"

    def test_forcerun_of_a_rule_runs_its_jobs_and_all_that_follows(self, study):
        table, (jobs, files) = study.table("a"), written(study, "-R", "simulate")
        assert jobs == {"simulate": 4, "table": 2, "figure": 2, "claims": 1}
        assert files == results(study)[2:6] and study.table("a") == table
        assert all(store.read(path)[0]["cost"]["chunks_at_hand"] for path in study.stored())

    def test_forcerun_of_a_file_runs_that_point_alone(self, study):
        jobs, files = written(study, "results/tables/b.csv", "--forcerun", one := results(study)[2])
        assert (jobs, files) == ({"simulate": 1, "table": 1}, [one])

    def test_forceall_runs_every_job(self, study):
        assert written(study, "--forceall") == (JOBS, results(study))

    def test_delete_all_output_removes_every_result(self, study):
        study.run("--delete-all-output")
        left = {path.suffix for path in (study.path / "results").rglob("*") if path.is_file()}
        assert left == {".log", ".chunks"} and study.run("-n") == JOBS

    @pytest.mark.parametrize("option", [["-j", "1"], ["--jobs", "32"]])
    def test_jobs_on_one_machine_mean_cores(self, study, option):
        shutil.rmtree(study.path / "results")
        done = warm.snakemake(["results/tables/b.csv", *option], study.path, study.env)
        assert done.returncode == 0 and f"Provided cores: {option[1]}" in done.stdout
        assert "gcbs_turn=1\n\n" not in done.stdout
        assert [file.split("/")[3][:12] for file in results(study)] == ["full_N2_D0.4"] * 2

    def test_the_clusters_profile_on_one_machine_uses_its_cores(self, study):
        profile = study.path / "workflow/profiles/slurm/config.yaml"
        # Without the plugin, Snakemake knows neither its name nor its options.
        profile.write_text(re.sub("(?m)^(executor|slurm-).*", "", profile.read_text()))
        shutil.rmtree(study.path / "results")
        options = "--profile", profile.parent, "--executor", "local"
        done = study.attempt("results/tables/b.csv", *options)
        assert done.returncode == 0 and "Execute 2 jobs" in done.stdout
        assert "Group job histogram_and_simulation" in study.attempt("-n", *options[:2]).stdout

    def test_a_result_that_appears_late_is_waited_for(self, study):
        """As over NFS, where the job has ended before its file shows."""
        (study.path / "late").mkdir()
        (study.path / "late/sitecustomize.py").write_text(
            "import atexit, os, sys\n"
            "if 'compute' in sys.orig_argv:\n"
            "    atexit.register(os.rename, sys.orig_argv[6], 'hidden')\n"
        )
        table, result = study.table("b"), study.stored()[0]
        result.unlink()
        command = study.command("results/tables/b.csv", "--latency-wait", "60")
        env = study.env | {"PYTHONPATH": str(study.path / "late")}
        with subprocess.Popen(command, cwd=study.path, env=env, stderr=subprocess.PIPE) as running:
            assert any(b"Waiting at most 60 seconds" in line for line in running.stderr)
            time.sleep(1)
            (study.path / "hidden").rename(result)
            running.communicate()
        assert running.returncode == 0 and study.table("b") == table

    def test_a_users_rules_take_a_table_and_a_single_result(self, study):
        old = study.stored()[0].relative_to(study.path)
        with open(study.path / "Snakefile", "a") as snakefile:
            snakefile.write(
                'rule one:\n  input: study.results("a", model="potential_finite", D=0.3)\n'
                '  output: "one.npz"\n  shell: "cp {input} {output}"\n'
                'rule mine:\n  input: "results/tables/b.csv"\n  output: "mine.csv"\n'
                "  run: import shutil; shutil.copy(input[0], output[0])\n"
                f'rule old:\n  input: "{old}"\n  output: touch("old")\n'
            )
        seed = ("--config", "set=seed=1")
        assert study.run("one", *seed) == {"histogram": 1, "simulate": 1, "one": 1}
        assert store.read(study.path / "one.npz")[0]["point"]["D"] == 0.3
        assert study.run("mine", *seed) == {"simulate": 2, "table": 1, "mine": 1}
        assert set(gcbs.read_table(study.path / "mine.csv").seed) == {1}
        assert study.run("old", *seed) == {"old": 1}  # a result of other settings is just a file

    def test_a_failed_point_is_named_and_spares_the_other_entries(self, study):
        shutil.rmtree(study.path / "results/tables")
        runaway = "equations: 'dx/dt = y; dy/dt = b*x**3 + xi', parameters: {b: 1}"
        study.configure(f"{CONFIG}  c: {{models: full, N: 1, D: 0.2, {runaway}}}\n")
        failed = study.attempt("--keep-going")
        assert failed.returncode
        assert re.search(r"gcbs: full at N = 1, D = 0.2, .* b = 1: the equations", failed.stdout)
        assert {path.stem for path in study.path.glob("results/tables/*")} == {"a", "b"}


@pytest.mark.parametrize(
    "section, model, force, cause",
    [
        ("sweeps", "exact_full", "x - b*x**3", "at .*b = -1: the equation runs off"),
        ("spectra", "mean_field", "S - b*x**3", "at .*b = -1: the equation runs off"),
        ("switching", "full", "x - b*x**3", "at .*b = -1: the equations run off"),
        ("sweeps", "full", "-x/(b + 1)", "at .*b = -1: .* is not a finite number"),
        ("sweeps", "mean_field", "-x + b/N", "has .* N cannot stand in its equation"),
    ],
)
def test_what_must_fail_is_refused_before_any_job(tmp_path, section, model, force, cause):
    keys = f"equations: dx/dt = {force} + F + xi, parameters: {{b: [-1, 1]}}"
    folder = new_study(tmp_path, f"{section}: {{bad: {{models: {model}, N: 1, D: 0.2, {keys}}}}}")
    for refused in (folder.attempt(), helpers.gcbs("plan", cwd=tmp_path)):
        said = refused.stdout + (refused.stderr or "")
        assert refused.returncode and re.search(f"gcbs: bad: {model} {cause}", said)
    assert not (tmp_path / "results").exists()


def test_the_plan_lists_the_files_that_snakemake_would_make(tmp_path):
    folder = new_study(tmp_path, "sweeps: {a: {models: full, N: 1, D: 0.2}}")
    text = "sampling={target_error: 0.05};system.equations=dx/dt = y; dy/dt = F - x - y + xi"
    (job,) = json.loads(helpers.gcbs("plan", "--json", "--set", text, cwd=tmp_path).stdout)["jobs"]
    listed = folder.attempt("-n", "-p", "--config", f"set={text}").stdout
    assert f"output: {job['file']}" in listed and "dy/dt" in job["equations"]
    assert '"target_error": 0.05' in listed
