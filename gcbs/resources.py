"""The study's Snakefile, rules and config: inside the package in a wheel, or else beside it."""

import shutil
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from gcbs.errors import GcbsError

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parent
RULES = ROOT / "workflow/rules"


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


def init(folder: Path) -> None:
    """Make a study folder: a Snakefile, and the config and profiles to edit."""
    sources = [ROOT / "Snakefile"] + [
        path
        for part in ("config", "workflow/profiles", "workflow/schemas")
        for path in sorted((ROOT / part).rglob("*"))
        if path.is_file()
    ]
    copies = {folder / source.relative_to(ROOT): source for source in sources}
    for target in copies:
        if target.exists():
            raise GcbsError(f"{target} exists already. Choose a folder without a study in it.")
    for target, source in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
