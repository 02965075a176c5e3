"""The first thing that the rules import. It loads no library that a user's file could hide."""

import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any


def import_rules_code(workflow: Any) -> ModuleType:
    """Return the module that the rules call.

    Snakemake puts each Snakefile's folder first on Python's path, where a user's statistics.py
    would replace Python's own. So those folders go last, and a Snakefile still finds its helpers.
    """
    folders = {Path.cwd(), *(Path(str(file)).absolute().parent for file in workflow.included)}
    sys.path.sort(key=lambda entry: Path(entry).absolute() in folders)
    try:
        return import_module("gcbs.workflow.snakefile")
    except ImportError as error:
        if error.path and Path(error.path).parent in folders:  # it was imported earlier
            sys.exit(
                f"gcbs: {error.path} hides the module {error.name} that gcbs needs. Rename it."
            )
        raise
