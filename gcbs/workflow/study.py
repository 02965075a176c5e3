"""A config as files and jobs: all that the workflow's rules need to know."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gcbs.config import reading, schema
from gcbs.config.plotting import load_plotting
from gcbs.errors import GcbsError
from gcbs.outputs import tasks
from gcbs.outputs.tasks import STORE, Task
from gcbs.workflow.recipes import Recipe, make_recipe

DEFAULT_CONFIG = Path("config/config.yaml")
_TABLE_MODULES = {"closures": "sweep"}  # the other kinds have a module of their own name


class Study:
    def __init__(self, config: schema.Config) -> None:
        self.config, self.entries = config, config.entries
        self.tasks: dict[str, Task] = {}
        self.tables = {name: self._table(name, entry) for name, entry in self.entries.items()}
        plotting = load_plotting().model_dump()
        self.figures = {name: self._figure(name, plotting) for name in self.entries}
        self.claims = self._claims()

    @classmethod
    def load(
        cls,
        files: Iterable[Path] = (),
        assignments: Iterable[str] = (),
        extra: Mapping[str, Any] | None = None,
    ) -> "Study":
        """Later files, then `extra`, then assignments take precedence."""
        data: dict[str, Any] = {}
        for path in list(files) or [DEFAULT_CONFIG]:
            data = reading.merge(data, reading.read(Path(path)))
        config = schema.validate(reading.override(reading.merge(data, extra or {}), assignments))
        if not config.entries:
            raise GcbsError(
                f"the config has nothing to do. Add one of {', '.join(schema.SECTIONS)}."
            )
        return cls(config)

    @property
    def recipes(self) -> list[Recipe]:
        return [*self.tables.values(), *self.figures.values(), self.claims]

    @property
    def targets(self) -> list[str]:
        return [output for recipe in self.recipes for output in recipe.outputs]

    def task(self, rule: str, name: str) -> Task:
        try:
            return self.tasks[f"{STORE}/{rule}/{name}.npz"]
        except KeyError:
            raise GcbsError(
                f"{name} is no job of this study. If the config or the code was edited while "
                "snakemake ran, start it again."
            ) from None

    def _register(self, task: Task) -> str:
        for needed in filter(None, (task.histogram, task)):
            self.tasks[needed.path] = needed
        return task.path

    def _table(self, name: str, entry: schema.Entry) -> Recipe:
        seed = self.config.seed
        parts: list[dict[str, Any]] = []
        try:
            if isinstance(entry, schema.Sweep | schema.Closures):
                for point in entry.points_of(entry.models):
                    files = [self._register(task) for task in tasks.for_point(point, entry, seed)]
                    parts.append({"point": point.record, "files": files})
            elif isinstance(entry, schema.Potential):
                for N, D in ((N, D) for N in entry.N for D in entry.D):
                    task = tasks.histogram(N, D, entry.theta, entry.A, entry.histogram_draws, seed)
                    parts.append({"files": [self._register(task)]})
            elif isinstance(entry, schema.Trajectory):
                parts = [{"files": [], **part} for part in tasks.trajectories(entry)]
        except GcbsError as error:
            raise GcbsError(f"{name}: {error}") from None
        return make_recipe(
            f"gcbs.outputs.{_TABLE_MODULES.get(entry.kind, entry.kind)}.table",
            [f"results/tables/{name}.{suffix}" for suffix in ("parquet", "csv")],
            list(dict.fromkeys(file for part in parts for file in part["files"])),
            entry=entry.model_dump(exclude={"caption", "x"}),
            seed=seed,
            parts=parts,
        )

    def _figure(self, name: str, plotting: dict[str, Any]) -> Recipe:
        entry, table = self.entries[name], self.tables[name]
        return make_recipe(
            f"gcbs.outputs.{entry.kind}.figure",
            [f"results/figures/{name}.{suffix}" for suffix in ("pdf", "png")],
            table.outputs[:1],
            entry=entry.model_dump(exclude={"caption"}),
            seed=self.config.seed,
            table=table.outputs[0],
            table_key=table.key,
            plotting=plotting,
        )

    def _claims(self) -> Recipe:
        name = self.config.claims
        tables = [
            {"kind": self.entries[entry].kind, "file": recipe.outputs[0], "key": recipe.key}
            for entry, recipe in self.tables.items()
            if self.entries[entry].kind != "trajectory"
        ]
        return make_recipe(
            "gcbs.claims.report",
            [
                f"results/tables/{name}.parquet",
                f"results/tables/{name}.csv",
                f"results/{name}.md",
                f"results/{name}.html",
            ],
            [table["file"] for table in tables],
            seed=self.config.seed,
            tables=tables,
        )
