"""Following a recipe: making a table, a figure or the claims."""

from collections import defaultdict
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from gcbs import digest, store
from gcbs.errors import GcbsError
from gcbs.outputs import files
from gcbs.outputs.registry import KINDS
from gcbs.outputs.task import STORE, Result, Task
from gcbs.workflow.recipes import ClaimsRecipe, FigureRecipe, Recipe, TableRecipe
from gcbs.workflow.study import Study


def run(study: Study, rule: str, name: str, key: str) -> None:
    """Make the outputs of one job. `key` is that of the recipe as Snakemake planned it."""
    recipe: Recipe = getattr(study, rule)(name)
    if recipe.key != key:
        raise GcbsError(digest.EDITED)
    details = {key: v for key, v in recipe.record.items() if key not in ("results", "plotting")}
    stamp = files.Stamp(recipe.key, recipe.seed, recipe.code_digest, details)
    paths = list(map(study.on_disk, recipe.outputs))
    match recipe:
        case TableRecipe():
            _table(study, name, paths, stamp)
        case FigureRecipe():
            _figure(study, recipe, paths, stamp)
        case ClaimsRecipe():
            _claims(study, recipe, paths, stamp)


def _table(study: Study, name: str, paths: list[Path], stamp: files.Stamp) -> None:
    def result(task: Task) -> Result:
        path = study.on_disk(task.path)
        if not path.stat().st_size:
            log = study.on_disk(task.path.replace(STORE, "results/logs")).with_suffix(".log")
            raise GcbsError(f"{name} lacks {task.name}, whose job failed. Read {log}")
        return Result(*store.read(path))

    entry = study.entries[name]
    parts = [replace(part, results=tuple(map(result, part.tasks))) for part in study.parts(name)]
    files.write(KINDS[entry.kind].table(entry, parts, study.config.seed), paths, stamp)


def _figure(study: Study, recipe: FigureRecipe, paths: list[Path], stamp: files.Stamp) -> None:
    from gcbs.config.plotting import Plotting
    from gcbs.figures import drawing

    table = files.read_own(study.on_disk(recipe.table.file), recipe.table.key)
    plotting = Plotting.model_validate(recipe.plotting)
    kind = import_module(KINDS[recipe.table.kind].figure_module)
    drawing.render(kind, table, plotting, recipe.view, paths, stamp)


def _claims(study: Study, recipe: ClaimsRecipe, paths: list[Path], stamp: files.Stamp) -> None:
    from gcbs.claims import report

    tables = defaultdict(list)
    for source in recipe.sources:
        tables[source.kind].append(files.read_own(study.on_disk(source.file), source.key))
    report.write(tables, paths, stamp)
