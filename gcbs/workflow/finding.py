"""Finding the studies that `snakemake` would run in this folder, for `gcbs plan`."""

import contextlib
import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from gcbs.errors import GcbsError
from gcbs.workflow.study import DEFAULT_CONFIG, Study, read_config

# Where Snakemake looks, in its order.
_SNAKEFILES = ("Snakefile", "snakefile", "workflow/Snakefile", "workflow/snakefile")
_PROFILES = ("default", "profiles/default", "workflow/profiles/default")


class Found(NamedTuple):
    study: Study
    folder: Path  # the working directory of its jobs
    sources: list[str]  # the files that its settings come from


def studies(files: Sequence[Path], assignments: Sequence[str]) -> list[Found]:
    """Return the studies of `snakemake --configfile FILES --config set=ASSIGNMENTS`."""
    snakefile = next((path for path in map(Path, _SNAKEFILES) if path.is_file()), None)
    if snakefile and _may_change_settings(snakefile):
        read_config(files)  # for its refusals, which say more than Snakemake's
        if found := _as_snakemake_reads(snakefile, files, assignments):
            return found
        warnings.warn(f"{snakefile} gave no study, so this plan leaves it out.", stacklevel=1)
    sources = list(map(str, files or [DEFAULT_CONFIG]))
    return [Found(Study.load(files, assignments), Path.cwd(), sources)]


def _may_change_settings(snakefile: Path) -> bool:
    """Return whether Snakemake has to be asked, which takes a second more."""
    text = snakefile.read_text(errors="replace")
    is_plain = text.count("include") == 1 and not re.search("config|module|workdir", text)
    has_profile = "SNAKEMAKE_PROFILE" in os.environ or any(map(os.path.exists, _PROFILES))
    return has_profile or not is_plain


def _as_snakemake_reads(
    snakefile: Path, files: Sequence[Path], assignments: Sequence[str]
) -> list[Found]:
    """Return the studies that Snakemake reads on the way to listing the rules."""
    from snakemake import cli

    from gcbs.workflow.snakefile import READ

    arguments = ["--list-rules", "--quiet", "all"]
    if files:
        arguments += ["--configfile", *map(str, files)]
    if assignments:
        arguments += ["--config", *(f"set={text}" for text in assignments)]
    READ.clear()
    with _refusals_as_errors(), contextlib.chdir("."), contextlib.redirect_stdout(io.StringIO()):
        cli.main(arguments)
    found = []
    for run in READ:
        with _refusals_as_errors():
            run.refuse_late_settings()
        paths = [*(run.folder / path for path in run.files), snakefile]
        found.append(Found(run.study, run.folder, list(map(os.path.relpath, paths))))
    return found


@contextlib.contextmanager
def _refusals_as_errors() -> Iterator[None]:
    """The rules refuse by ending the process with a message. Snakemake ends it with a number."""
    try:
        yield
    except SystemExit as end:
        if isinstance(end.code, str):
            raise GcbsError(end.code.removeprefix("gcbs: ")) from None
