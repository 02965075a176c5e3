"""What the rules call, so that the rule files hold no logic. Nothing here writes a result."""

import json
import os
import re
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gcbs import digest
from gcbs.config import schema
from gcbs.errors import GcbsError
from gcbs.outputs.registry import KINDS
from gcbs.outputs.task import STORE, Task
from gcbs.physics.equations import PAPER
from gcbs.workflow import handover, internals, needs, settings, slurm
from gcbs.workflow.recipes import Recipe
from gcbs.workflow.study import RESULTS, Study, read_plotting

_ATTEMPTS = "GCBS_ATTEMPTS"  # tells a node which attempt is the last
READ: list["Run"] = []  # every study that this process has read, for `gcbs plan`


class Run:
    """One reading of the rules. A Snakefile knows it as `study`.

    `targets` and `results` are public. The rest serves the rules that come with gcbs.
    """

    def __init__(self, workflow: Any, config: dict[str, Any]) -> None:
        # Not a parameter of the rules, or a move to another environment would rerun them all.
        os.environ["GCBS_PYTHON"] = sys.executable
        self.workflow, self.number = workflow, handover.number_after(workflow.envvars)
        self._config, self._module = config, internals.module_snakefile(workflow)
        self._moved, self._as_read = internals.moved(workflow), settings.ours(config)
        self._started = self.grouped = False
        self.groups: dict[str, str] = {}  # by the file of each task that shares a submission
        self.failed: set[str] = set()  # the files of the tasks that failed at the last start
        try:
            if workflow.is_main_process:
                self.study, self.files = self._planned()
                handover.send(self.study, self.number)
            else:
                self.study = handover.receive(self.number)
        except (GcbsError, OSError) as error:
            sys.exit(f"gcbs: {error}")
        self.variables = handover.variables(self.number)
        self.folder = Path.cwd()  # which `workdir:` may have changed
        READ.append(self)
        if workflow.is_main_process and self.number == 0:  # once, however many modules follow
            internals.before_execution(workflow, self._prepare_jobs)

    @property
    def targets(self) -> list[str]:
        """Every table, every figure and the claims."""
        return list(map(self._moved, self.study.targets))

    def results(self, entry: str, **where: Any) -> list[str]:
        """Return the result files of an entry, or those of its points that have these values.

        Example: `study.results("fig2_noise_N10", model="full", D=0.2)`.
        """
        if entry not in self.study.entries:
            sys.exit(f"gcbs: there is no entry {entry}. Use one of {', '.join(self.study.entries)}")
        parts = self.study.parts(entry)
        chosen = (part for part in parts if where.items() <= part.point.columns.items())
        if not (files := [task.path for part in chosen for task in part.tasks]):
            sys.exit(f"gcbs: {entry} has no results at {where}. `gcbs plan` lists its points.")
        return list(map(self._moved, dict.fromkeys(files)))

    def _planned(self) -> tuple[Study, list[Path]]:
        """Return the study, and the config files that it was read from."""
        # Under --directory the config is still beside the Snakefile.
        folders = [Path(), *_homes(Path(self.workflow.main_snakefile))]
        gather = settings.gather
        if self._module:
            folders = [*_homes(self._module), *folders]
            gather = settings.gather_for_module
        root = str(self._moved(RESULTS))
        for folder in ("store/", "tables/", "figures/", "logs/"):
            if self._moved(RESULTS + folder) != root + folder:
                raise GcbsError("replace_prefix: may move results/ only as a whole. Use prefix:")
        gathered = gather(self.workflow, self._config, folders)
        study = Study(gathered.data, read_plotting(folders), root)
        study.to_run()  # for its refusals
        return study, gathered.files

    def _prepare_jobs(self) -> None:
        internals.keep_config_from_shell(self.workflow)
        internals.on_start(self.workflow, self._ask_slurm)

    def _ask_slurm(self) -> None:
        if self.workflow.executor_plugin.name == "slurm":
            slurm.check_and_watch(self.workflow)

    def _form_groups(self) -> None:
        """Group the tasks without a result. The others get a group in case they are forced."""
        missing = self.study.to_run()
        self.failed = self.study.failed(missing)
        self.groups = needs.groups(self.study.tasks.values(), self.failed)
        self.groups |= needs.groups(missing, self.failed)

    def start(self) -> None:
        """Do what has to wait until the whole Snakefile is read, once."""
        if self._started:
            return
        self._started, workflow = True, self.workflow
        digest.hand_down()
        self.grouped = internals.uses_groups(workflow)
        if self.grouped and workflow.is_main_process:
            self._form_groups()
        if self.grouped or workflow.remote_exec:
            internals.set_up_groups(workflow, self.groups.values())
        if not workflow.is_main_process:
            return
        self.refuse_late_settings()
        if workflow.non_local_exec:
            os.environ[_ATTEMPTS] = str(workflow.execution_settings.retries + 1)
            internals.freeze_configfiles(workflow)

    def refuse_late_settings(self) -> None:
        """End the process if `config` was changed after the study was read from it."""
        now = self._as_read if self._module else settings.ours(self._config)
        for key in now.keys() | self._as_read.keys():
            if now.get(key) != self._as_read.get(key):
                sys.exit(
                    f"gcbs: the setting of {key} comes too late. Move it, or its `configfile:`, "
                    "above the `include:`."
                )


class Tasks:
    """The functions of the wildcards for the rule histogram, simulate or solve."""

    def __init__(self, run: Run, rule: str) -> None:
        self._run, self._rule = run, rule

    def _path(self, wildcards: Any) -> str:
        return f"{STORE}/{self._rule}/{wildcards.task}.npz"

    def _find(self, wildcards: Any) -> Task | None:
        study, path = self._run.study, self._path(wildcards)
        if self._run.workflow.is_main_process:
            return study.tasks.get(path)
        # The name holds the hash of the code, so other code gives other names.
        return study.find(path) or sys.exit(f"gcbs: {digest.EDITED}")

    def _task(self, wildcards: Any) -> Task:
        task = self._find(wildcards)
        assert task
        return task

    def inputs(self, wildcards: Any) -> list[str]:
        run = self._run
        run.start()
        if not (task := self._find(wildcards)):
            # This input cannot exist, so a stored result of other settings is just a file.
            return ["a point of this study with that file name (see gcbs plan --json)"]
        file = run.study.on_disk(task.path)
        if file.exists() and (not run.study.is_done(task) or _is_postdated(file)):
            internals.force(run.workflow, [file])
        return [task.histogram.path] if task.histogram else []

    def spec(self, wildcards: Any, output: Any) -> str:
        """Return the task as JSON. With `output` among its arguments, Snakemake knows that this
        parameter follows from the file's name, and spares itself the comparing."""
        return json.dumps(self._task(wildcards).record)

    def on_failure(self, wildcards: Any, output: Any) -> str:
        """Return the command that is given the output's name if the job fails.

        A failed member would take the results of its whole group with it. So on the last attempt
        it leaves an empty file instead, and only the tables that need its result fail.
        """
        spares_group = self._is_last_attempt() and needs.is_short(self._task(wildcards))
        return "touch" if spares_group else "false"

    def time_limit(self, wildcards: Any, output: Any, resources: Any) -> str:
        """Return what stands before the command: on a group's last attempt, a limit to its time.

        Until then a member may use the time that the others leave. Now it must not use theirs.
        """
        if self._is_last_attempt() and internals.shares_submission(self._run.workflow):
            return f"timeout --verbose --foreground {resources.runtime}m "
        return ""

    def _is_last_attempt(self) -> bool:
        workflow = self._run.workflow
        return workflow.remote_exec and workflow.attempt >= int(os.environ.get(_ATTEMPTS, 1))

    def group(self, wildcards: Any) -> str | None:
        run = self._run
        if run.workflow.is_main_process:
            return run.groups.get(self._path(wildcards))
        return internals.ON_NODE if run.grouped and needs.is_short(self._task(wildcards)) else None

    def threads(self, wildcards: Any) -> int:
        return needs.threads(self._task(wildcards))

    def mem_mb(self, wildcards: Any, threads: int, attempt: int) -> int:
        attempt = slurm.granted(wildcards.task, attempt)
        return needs.megabytes(self._task(wildcards), threads, attempt)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        task = self._task(wildcards)
        attempt = slurm.granted(wildcards.task, attempt)
        return needs.minutes(task, attempt, alone=task.path in self._run.failed)


class Recipes:
    """The functions of the wildcards for the rule table, figure or claims."""

    def __init__(self, run: Run, rule: str) -> None:
        self._run, self._recipe_of = run, getattr(run.study, rule)
        self._recipes: dict[str, Recipe] = {}
        names = [run.study.config.claims] if rule == "claims" else run.study.entries
        self.names = "|".join(map(re.escape, names))

    def _recipe(self, name: str) -> Recipe:
        if name not in self._recipes:
            self._recipes[name] = self._recipe_of(name)
        return self._recipes[name]

    def inputs(self, wildcards: Any) -> list[str]:
        """Return the files to read, and force the job if its outputs are out of date.

        A name such as results/tables/NAME.csv says nothing about its settings. Snakemake's own
        records may have been deleted, or be about files that were replaced since. So each output
        is asked for the key of the recipe that made it.
        """
        run, recipe = self._run, self._recipe(wildcards.name)
        run.start()
        made = self._made(recipe)
        stored = [run.study.on_disk(file) for file in recipe.inputs if file.startswith(STORE)]
        lacks_results = not all(path.exists() for path in stored)
        if self._outdated(recipe) or lacks_results or any(map(_is_postdated, made)):
            internals.force(run.workflow, made)
        digest.hand_down()
        return recipe.inputs

    def _made(self, recipe: Recipe) -> list[Path]:
        """Return those of a recipe's outputs that exist."""
        return [path for path in map(self._run.study.on_disk, recipe.outputs) if path.exists()]

    def _outdated(self, recipe: Recipe) -> list[Path]:
        """Return those of its outputs that another recipe has made."""
        return [path for path in self._made(recipe) if recipe.key.encode() not in path.read_bytes()]

    def labelled(self, heading: str) -> Callable[[Any], dict[str, str]]:
        """Return the function that names an output in the report, and is called only for one.

        A report runs no job. So it is refused if it would describe a file by other settings than
        those that made it.
        """

        def labels(wildcards: Any) -> dict[str, str]:
            if outdated := self._outdated(self._recipe(wildcards.name)):
                sys.exit(
                    f"gcbs: {outdated[0]} was made with other settings or code than this report "
                    "would describe. Give --report the same --config and --configfile as the run, "
                    "or run snakemake first."
                )
            return {heading: wildcards.name}

        return labels

    def spec(self, wildcards: Any, output: Any) -> list[str]:
        """Return what tells the job its recipe. `Tasks.spec` says why this takes `output`."""
        return [str(self._run.number), wildcards.name, self._recipe(wildcards.name).key]

    def caption(self, wildcards: Any, output: Any) -> str:
        """Return an entry's caption, parameters and legend, with the report's markup disarmed."""
        entry = self._run.study.entries[wildcards.name]
        keys = dict(entry)
        named = (*schema.Grid.AXES, "waveform", "equations", *schema.Stated.model_fields)
        stated = {key: keys.get(key) for key in named}
        parts = []
        for key, value in (stated | keys["parameters"]).items():
            listed = value if isinstance(value, list) else [value]
            if value not in (None, PAPER):
                shown = listed[0] if len(listed) == 1 else f"{listed[0]} to {listed[-1]}"
                parts.append(shown if key == "equations" else f"{key} = {shown}")
        text = f"{entry.caption} Parameters: {', '.join(parts)}. {KINDS[entry.kind].legend}"
        return re.sub(r"([^\w\s]|_)", r"\\\1", " ".join(text.split()))


def command(arguments: str) -> str:
    """Return a rule's shell text. Jobs run in Snakemake's own environment.

    -P keeps the study's folder off Python's path. Both streams are appended to the log, and
    warnings show on the terminal too.
    """
    logged = "2>&1 >>{log:q} | tee -a {log:q} >&2"
    return f'"$GCBS_PYTHON" -P -m gcbs.workflow {arguments} {logged}'


COMPUTE = (
    "{params.time_limit}"
    + command("compute {params.task:q} {output:q} {threads} {input:q}")
    + " || {params.on_failure} {output:q}"
)


def _is_postdated(file: Path) -> bool:
    """Whether it came from a machine whose clock is ahead. Snakemake builds on no such file."""
    status = file.stat()
    return status.st_mtime > max(status.st_ctime, time.time())


def _homes(snakefile: Path) -> list[Path]:
    """Return where a Snakefile's config/ may be."""
    home = snakefile.absolute().parent
    return [home, home.parent] if home.name == "workflow" else [home]
