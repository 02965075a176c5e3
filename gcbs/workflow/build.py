"""Following a recipe: making a table, a figure or the claims."""

import json
from collections import defaultdict
from pathlib import Path

from gcbs import store
from gcbs.outputs import files, records
from gcbs.outputs.job import Computed, Result
from gcbs.outputs.registry import KINDS
from gcbs.workflow.jobs import check_code
from gcbs.workflow.recipes import ClaimsRecipe, FigureRecipe, Recipe, TableRecipe

_RECIPES = {"table": TableRecipe, "figure": FigureRecipe, "claims": ClaimsRecipe}


def run(action: str, path: Path) -> None:
    record = json.loads(path.read_text())
    recipe = records.load(_RECIPES[action], record)
    check_code(record["code_digest"], recipe.code_digest)
    follow(recipe)


def follow(recipe: Recipe) -> None:
    details = {key: v for key, v in recipe.record.items() if key not in ("parts", "plotting")}
    stamp = files.Stamp(recipe.key, recipe.seed, recipe.code_digest, details)
    paths = [Path(output) for output in recipe.outputs]
    match recipe:
        case TableRecipe():
            _table(recipe, paths, stamp)
        case FigureRecipe():
            _figure(recipe, paths, stamp)
        case ClaimsRecipe():
            _claims(recipe, paths, stamp)


def _table(recipe: TableRecipe, paths: list[Path], stamp: files.Stamp) -> None:
    def result(file: str) -> Result:
        # A simulation's arrays are its chunks, which are large and of no use to a table.
        return Result(*store.read(Path(file), arrays="/simulate/" not in file))

    kind = KINDS[recipe.kind]
    parts = [Computed(point, tuple(map(result, stored))) for point, stored in recipe.parts]
    entry = kind.entry.model_construct(**recipe.entry)
    files.write(kind.table(entry, parts, recipe.seed), paths, stamp)


def _figure(recipe: FigureRecipe, paths: list[Path], stamp: files.Stamp) -> None:
    from gcbs.config.plotting import Plotting
    from gcbs.outputs import drawing

    table = files.read_own(Path(recipe.table.file), recipe.table.key)
    plotting = Plotting.model_validate(recipe.plotting)
    drawing.render(KINDS[recipe.table.kind].draw, table, plotting, recipe.view, paths, stamp)


def _claims(recipe: ClaimsRecipe, paths: list[Path], stamp: files.Stamp) -> None:
    from gcbs.claims import report

    tables = defaultdict(list)
    for source in recipe.sources:
        tables[source.kind].append(files.read_own(Path(source.file), source.key))
    report.write(tables, paths, stamp)
