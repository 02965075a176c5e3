"""A config as tasks, tables and figures: all that the workflow's rules need to know."""

import contextlib
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from gcbs.config import reading
from gcbs.config.plotting import PLOTTING, load_plotting
from gcbs.errors import GcbsError
from gcbs.outputs import cost, registry
from gcbs.outputs.part import Part
from gcbs.outputs.registry import KINDS, SECTIONS
from gcbs.outputs.task import Task
from gcbs.workflow import screening
from gcbs.workflow.recipes import ClaimsRecipe, FigureRecipe, TableRecipe

DEFAULT_CONFIG = Path("config/config.yaml")
RESULTS = "results/"


class Study:
    """Its tasks and recipes are worked out when they are first asked for.

    `data` holds the config's keys, and `plotting` those of the figures. Every path begins with
    RESULTS, which on the disk is the folder `root`: a module's `prefix:` moves it.
    """

    def __init__(self, data: dict[str, Any], plotting: dict[str, Any], root: str = RESULTS) -> None:
        self.data, self.plotting, self.root = data, plotting, root
        self.config = registry.validate(data)
        self.entries = self.config.entries
        if not self.entries:
            raise GcbsError(f"the config has nothing to do. Add one of {', '.join(SECTIONS)}.")
        self._parts: dict[str, list[Part]] = {}
        self._tasks_at: dict[str, dict[str, Task]] = {}

    @classmethod
    def load(cls, files: Iterable[Path] = (), assignments: Iterable[str] = ()) -> "Study":
        """Return the study of these config files, or of the default one."""
        data = overridden(read_config(list(files) or [DEFAULT_CONFIG]), assignments)
        return cls(data, read_plotting())

    def on_disk(self, path: str) -> Path:
        return Path(self.root + path.removeprefix(RESULTS))

    def is_done(self, task: Task) -> bool:
        """Whether the task has its result. A job that failed within a group leaves it empty."""
        try:
            return self.on_disk(task.path).stat().st_size > 0
        except FileNotFoundError:
            return False

    def failed(self, tasks: Iterable[Task]) -> set[str]:
        """Return the files of those of these tasks that were left empty by their last job."""
        return {t.path for t in tasks if self.on_disk(t.path).exists() and not self.is_done(t)}

    def parts(self, name: str) -> list[Part]:
        """Return the points of an entry, each with its tasks."""
        if name not in self._parts:
            entry = self.entries[name]
            with _naming(name):
                self._parts[name] = KINDS[entry.kind].parts(entry, self.config.seed)
        return self._parts[name]

    def tasks_of(self, name: str) -> list[Task]:
        """Return the tasks whose results make up an entry's table."""
        return list({t.path: t for part in self.parts(name) for t in part.tasks}.values())

    @cached_property
    def tasks(self) -> dict[str, Task]:
        """Every task by its file. Entries share the tasks that they have in common."""
        return _by_file(part for name in self.entries for part in self.parts(name))

    def find(self, path: str) -> Task | None:
        """Return the task of a file, and plan only the points that have the D in its name."""
        named = re.search(r"_D([^/]+?)-[0-9a-f]{16}", path)
        if not named:
            return None
        if (D := named[1]) not in self._tasks_at:
            parts = []
            for entry in self.entries.values():
                if noises := [value for value in getattr(entry, "D", ()) if f"{value:g}" == D]:
                    narrowed = entry.model_copy(update={"D": noises})
                    parts += KINDS[entry.kind].parts(narrowed, self.config.seed)
            self._tasks_at[D] = _by_file(parts)
        return self._tasks_at[D].get(path)

    def to_run(self) -> list[Task]:
        """Return the tasks without a result, and refuse those that are bound to fail.

        A histogram is among them only while something that needs it is.
        """
        missing: dict[str, Task] = {}
        for name in self.entries:
            for part in self.parts(name):
                lacking = [t for t in part.tasks if t.path not in missing and not self.is_done(t)]
                first = [t.histogram for t in lacking if t.histogram]
                missing |= {task.path: task for task in first if not self.is_done(task)}
                missing |= {task.path: task for task in lacking}
                if lacking or not part.tasks:
                    with _naming(name):
                        screening.check(part.point, self.entries[name].kind)
                        for task in lacking[:1]:
                            cost.refuse_if_endless(task)
        return list(missing.values())

    def table(self, name: str) -> TableRecipe:
        entry = self.entries[name]
        return TableRecipe(
            _table_files(name),
            self.config.seed,
            (KINDS[entry.kind].module, "gcbs.outputs.files"),
            entry.kind,
            entry.model_dump(exclude={"caption", *entry.looks}),
            tuple(task.path for task in self.tasks_of(name)),
        )

    def figure(self, name: str) -> FigureRecipe:
        entry = self.entries[name]
        return FigureRecipe(
            _figure_files(name),
            self.config.seed,
            (KINDS[entry.kind].figure_module, "gcbs.figures.drawing"),
            self.table(name).source,
            entry.view,
            self.plotting,
        )

    def claims(self, name: str) -> ClaimsRecipe:
        judged = (own for own, entry in self.entries.items() if KINDS[entry.kind].judged)
        sources = tuple(self.table(own).source for own in judged)
        return ClaimsRecipe(_claims_files(name), self.config.seed, ("gcbs.claims.report",), sources)

    @property
    def targets(self) -> list[str]:
        """Every table, every figure and the claims."""
        groups = [files(name) for files in (_table_files, _figure_files) for name in self.entries]
        return [file for group in (*groups, _claims_files(self.config.claims)) for file in group]


def read_config(files: Iterable[Path], folders: Sequence[Path] = (Path(),)) -> dict[str, Any]:
    """Return the files merged, the later ones winning. Each is sought in the folders in turn."""
    data: dict[str, Any] = {}
    for path in map(Path, files):
        data = reading.merge(data, reading.read(located(path, folders)))
    return data


def located(path: Path, folders: Sequence[Path]) -> Path:
    """Return the file in the first of the folders that holds it."""
    return _holder(path, folders) / path


def read_plotting(folders: Sequence[Path] = (Path(),)) -> dict[str, Any]:
    """Return the checked keys of the first config/plotting.yaml in the folders."""
    with contextlib.chdir(_holder(PLOTTING, folders)), _no_backend():
        return load_plotting().model_dump()


def overridden(data: Mapping[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """Return the config after assignments such as `system.theta=0.6`."""
    keys = {section: list(kind.model_fields) for section, kind in SECTIONS.items()}
    return reading.override(data, assignments, keys)


def _by_file(parts: Iterable[Part]) -> dict[str, Task]:
    own = [task for part in parts for task in part.tasks]
    return {task.path: task for task in (*(t.histogram for t in own if t.histogram), *own)}


def _holder(path: Path, folders: Sequence[Path]) -> Path:
    return next((folder for folder in folders if (folder / path).exists()), Path())


@contextlib.contextmanager
def _naming(entry: str) -> Iterator[None]:
    try:
        yield
    except GcbsError as error:
        raise GcbsError(f"{entry}: {error}") from None


@contextlib.contextmanager
def _no_backend() -> Iterator[None]:
    """Checking a colour loads matplotlib, which fails if a notebook's backend is absent."""
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        yield
    finally:
        if backend:
            os.environ["MPLBACKEND"] = backend


def _table_files(name: str) -> tuple[str, ...]:
    return f"results/tables/{name}.parquet", f"results/tables/{name}.csv"


def _figure_files(name: str) -> tuple[str, ...]:
    return f"results/figures/{name}.pdf", f"results/figures/{name}.png"


def _claims_files(name: str) -> tuple[str, ...]:
    return *_table_files(name), f"results/{name}.md", f"results/{name}.html"
