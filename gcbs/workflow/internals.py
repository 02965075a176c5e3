"""The few things that the rules need of Snakemake, and for which it has no directive.

The tests of the workflow and the cluster test exercise each.
Check them when Snakemake's pin moves.
"""

import json
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gcbs import store
from gcbs.digest import fingerprint
from gcbs.workflow import needs

COMPUTING_RULES = ("histogram", "simulate", "solve")  # each has a group of its name
TURN = "gcbs_turn"  # a resource that each of their jobs needs, and that a group has one of
ON_NODE = "gcbs"  # the one group of all the jobs of a submission, once they are on their node


def force(workflow: Any, files: Iterable[Path]) -> None:
    """Have the jobs of these files run, as `--forcerun FILE` does."""
    workflow.dag.forcefiles.update(map(str, files))


def moved(workflow: Any) -> Callable[[str], str]:
    """Return what the `prefix:` of the module that is being read does to a path."""
    return workflow.modifier.modify_path


def module_snakefile(workflow: Any) -> Path | None:
    """Return the Snakefile that includes the rules, if it is being read as a `module`."""
    if workflow.modifier.is_main_snakefile():
        return None
    return Path(str(workflow.included_stack[-2]))


def uses_groups(workflow: Any) -> bool:
    """Return whether this run submits jobs, or is the dry run of a profile that groups them."""
    sizes = workflow.group_settings.group_components if workflow.group_settings else {}
    return workflow.non_local_exec or (workflow.dryrun and any(r in sizes for r in COMPUTING_RULES))


def set_up_groups(workflow: Any, names: Iterable[str]) -> None:
    """Set what a profile would, so that the profiles of earlier releases group their jobs too.

    Each member of a group needs the one TURN, so they run in turn on one CPU. On the node all of
    them stay one group, which spares each a start of Snakemake of its own.
    """
    workflow.register_resource(TURN, 1)
    given = workflow.group_settings.group_components
    sizes = {name: needs.components(name, given) for name in names}
    workflow.group_settings.group_components = {**sizes, ON_NODE: sys.maxsize, **given}


def shares_submission(workflow: Any) -> bool:
    """Return whether this Snakemake was started on a node to run several jobs."""
    return workflow.remote_exec and len(workflow.dag_settings.target_jobs) > 1


def executor(workflow: Any) -> Any:
    """Return the object that submits the jobs."""
    return workflow.scheduler._executor


def submissions(workflow: Any) -> list[Any]:
    """Return the single jobs and the groups that would be submitted for the study's tasks."""
    dag = workflow.dag
    own = (job for job in dag.needrun_jobs() if TURN in job.rule.resources and not job.is_local)
    return list(dict.fromkeys(dag.get_job_group(job) or job for job in own))


def members(job: Any) -> list[Any]:
    """Return the jobs of a group, or the job itself."""
    return list(job.jobs) if job.is_group() else [job]


def forget_resources(job: Any) -> None:
    """Have a job or a group work out its resources again, as it does for a new attempt."""
    job.attempt = job.attempt


def on_start(workflow: Any, action: Callable[[], None]) -> None:
    """Have the action run before the Snakefile's `onstart:`, which `--no-hooks` also skips."""
    users = workflow._onstart

    def both(log: Any) -> None:
        action()
        users(log)

    workflow._onstart = both


def before_execution(workflow: Any, action: Callable[[], None]) -> None:
    """Have the action run after the whole Snakefile is read, if jobs are then to be planned."""
    execute = workflow.execute

    def prepared(*arguments: Any, **keywords: Any) -> Any:
        action()
        return execute(*arguments, **keywords)

    workflow.execute = prepared


def keep_config_from_shell(workflow: Any) -> None:
    """Hand `--config` on in a file, if a shell would change its text.

    Snakemake starts itself again for a `run:` rule and on a node. It repeats `--config` there in
    Python's quoting, which a shell reads differently.
    """
    settings = workflow.config_settings
    typed = " ".join(settings.config_args or ())
    if re.search(r"""['"`$\\]""", typed) or not typed.isprintable():
        copy = _kept(json.dumps(dict(settings.config)).encode(), ".json")
        settings.configfiles = [*settings.configfiles, copy]
        settings.config_args = []


def freeze_configfiles(workflow: Any) -> None:
    """Give submitted jobs copies of the `--configfile`s, which Snakemake reads again on a node."""
    settings = workflow.config_settings
    settings.configfiles = [_kept(path.read_bytes(), path.suffix) for path in settings.configfiles]


def _kept(content: bytes, suffix: str) -> Path:
    """Return a file with this content, which no later start of Snakemake changes."""
    path = Path(".snakemake/gcbs", fingerprint(content.hex()) + suffix).absolute()
    with store.atomic(path) as temporary:
        temporary.write_bytes(content)
    return path
