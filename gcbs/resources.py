"""The study's Snakefile, rules and config: inside the package in a wheel, or else beside it."""

import shutil
from pathlib import Path

from gcbs.errors import GcbsError

_PACKAGE = Path(__file__).parent
ROOT = _PACKAGE / "template" if (_PACKAGE / "template").is_dir() else _PACKAGE.parent
RULES = ROOT / "workflow/rules"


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
