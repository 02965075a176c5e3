"""The few things that the rules need of Snakemake, and for which it has no directive.

tests/test_workflow.py and the cluster test exercise each. Check them when Snakemake's pin moves.
"""

import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from gcbs import store
from gcbs.digest import fingerprint
from gcbs.workflow import needs

COMPUTING_RULES = ("histogram", "simulate", "solve")  # each has a group of its name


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
    """Whether this run submits jobs, or is the dry run of a profile that groups them."""
    sizes = workflow.group_settings.group_components if workflow.group_settings else {}
    return workflow.non_local_exec or any(rule in sizes for rule in COMPUTING_RULES)


def set_up_groups(workflow: Any) -> None:
    """Set what a profile would, so that the profiles of earlier releases group their jobs too.

    Each member of a group needs the one `gcbs_turn`, so they run in turn on one CPU. On the node
    all of them stay one group, which spares each a start of Snakemake of its own.
    """
    workflow.register_resource("gcbs_turn", 1)
    size = needs.GROUP_SIZE if workflow.is_main_process else sys.maxsize
    given = workflow.group_settings.group_components
    workflow.group_settings.group_components = {**dict.fromkeys(COMPUTING_RULES, size), **given}


def freeze_configfiles(workflow: Any) -> None:
    """Give submitted jobs copies of the `--configfile`s, which Snakemake reads again on a node."""
    copies = []
    for path in workflow.config_settings.configfiles:
        content = path.read_bytes()
        copies.append(Path(".snakemake/gcbs", fingerprint(content.hex()) + path.suffix).absolute())
        with store.atomic(copies[-1]) as temporary:
            temporary.write_bytes(content)
    workflow.config_settings.configfiles = copies
