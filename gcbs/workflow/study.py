"""A config as files and tasks: all that the workflow's rules need to know."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from gcbs.config import reading, schema
from gcbs.config.plotting import PLOTTING, load_plotting
from gcbs.errors import GcbsError
from gcbs.outputs import registry
from gcbs.outputs.registry import KINDS, SECTIONS
from gcbs.outputs.tasks import Part, Task
from gcbs.workflow.recipes import ClaimsRecipe, FigureRecipe, Recipe, TableRecipe

DEFAULT_CONFIG = Path("config/config.yaml")


class Study:
    """Its tasks and recipes are worked out when asked for, which a cluster's nodes never do."""

    def __init__(self, config: schema.Config, folders: Sequence[Path] = ()) -> None:
        """`folders` are searched for config/plotting.yaml, after the current one."""
        self.config, self.entries = config, config.entries
        with contextlib.chdir(_holder(PLOTTING, folders)), _no_backend():
            self.plotting = load_plotting()

    @classmethod
    def load(
        cls,
        files: Iterable[Path] = (),
        assignments: Iterable[str] = (),
        extra: Mapping[str, Any] | None = None,
        folders: Sequence[Path] = (),
    ) -> "Study":
        """Later files, then `extra`, then assignments take precedence."""
        data: dict[str, Any] = {}
        for path in map(Path, list(files) or [DEFAULT_CONFIG]):
            data = reading.merge(data, reading.read(_holder(path, folders) / path))
        keys = {section: list(kind.model_fields) for section, kind in SECTIONS.items()}
        data = reading.override(reading.merge(data, extra or {}), assignments, keys)
        config = registry.validate(data)
        if not config.entries:
            raise GcbsError(f"the config has nothing to do. Add one of {', '.join(SECTIONS)}.")
        return cls(config, folders)

    @cached_property
    def parts(self) -> dict[str, list[Part]]:
        found = {}
        for name, entry in self.entries.items():
            try:
                found[name] = KINDS[entry.kind].parts(entry, self.config.seed)
            except GcbsError as error:
                raise GcbsError(f"{name}: {error}") from None
        return found

    def tasks_of(self, name: str) -> list[Task]:
        own = [task for part in self.parts[name] for task in part.tasks]
        return [*(task.histogram for task in own if task.histogram), *own]

    @cached_property
    def tasks(self) -> dict[str, Task]:
        """By their files. Entries share the tasks that they have in common."""
        return {task.path: task for name in self.entries for task in self.tasks_of(name)}

    @cached_property
    def users(self) -> dict[str, list[str]]:
        """The entries that need each task."""
        found = defaultdict(list)
        for name in self.entries:
            for path in {task.path for task in self.tasks_of(name)}:
                found[path].append(name)
        return found

    def to_run(self) -> list[Task]:
        """The tasks without a result. A histogram is one only while something lacks it."""
        own = (task for parts in self.parts.values() for part in parts for task in part.tasks)
        missing = [task for task in own if not Path(task.path).exists()]
        first = [
            t.histogram for t in missing if t.histogram and not Path(t.histogram.path).exists()
        ]
        return list({task.path: task for task in (*first, *missing)}.values())

    @cached_property
    def tables(self) -> dict[str, TableRecipe]:
        return {name: self._table(name, entry) for name, entry in self.entries.items()}

    @cached_property
    def figures(self) -> dict[str, FigureRecipe]:
        return {name: self._figure(name, entry) for name, entry in self.entries.items()}

    @cached_property
    def claims(self) -> ClaimsRecipe:
        judged = (table.source for table in self.tables.values() if KINDS[table.kind].judged)
        outputs = _claims_files(self.config.claims)
        return ClaimsRecipe(outputs, self.config.seed, ("gcbs.claims.report",), tuple(judged))

    @property
    def recipes(self) -> list[Recipe]:
        return [*self.tables.values(), *self.figures.values(), self.claims]

    @property
    def targets(self) -> list[str]:
        """Every table, every figure and the claims."""
        groups = [files(name) for files in (_table_files, _figure_files) for name in self.entries]
        return [file for group in (*groups, _claims_files(self.config.claims)) for file in group]

    def _table(self, name: str, entry: schema.Entry) -> TableRecipe:
        return TableRecipe(
            _table_files(name),
            self.config.seed,
            (KINDS[entry.kind].module("table"), "gcbs.outputs.files"),
            entry.kind,
            entry.model_dump(exclude={"caption", *entry.looks}),
            tuple((part.point, tuple(t.path for t in part.tasks)) for part in self.parts[name]),
        )

    def _figure(self, name: str, entry: schema.Entry) -> FigureRecipe:
        return FigureRecipe(
            _figure_files(name),
            self.config.seed,
            (KINDS[entry.kind].module("figure"), "gcbs.outputs.drawing"),
            self.tables[name].source,
            entry.view,
            self.plotting.model_dump(),
        )


def _holder(path: Path, folders: Sequence[Path]) -> Path:
    return next((folder for folder in (Path(), *folders) if (folder / path).exists()), Path())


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
