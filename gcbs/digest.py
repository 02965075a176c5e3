"""Fingerprints of code and parameters, which decide what has to be computed again."""

import ast
import hashlib
import json
import os
from collections.abc import Iterator
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_HANDED_DOWN = "GCBS_PARSED"
# The results of `_parse`, keyed by a hash of the module's name and bytes, so that an edited file is
# always parsed again.
_parsed: dict[str, tuple[str, list[str]]] = json.loads(os.environ.get(_HANDED_DOWN, "{}"))
_WITHOUT_MEANING = {"ctx", "kind", "type_comment", "type_ignores", "annotation", "returns"}
# These modules only store, hash, schedule and report. They cannot change a number, so no digest
# includes them.
_PLUMBING = {
    "gcbs.digest",
    "gcbs.errors",
    "gcbs.kernels.cache",
    "gcbs.outputs.cost",
    "gcbs.outputs.memory",
    "gcbs.process",
    "gcbs.sampling.work",
    "gcbs.store",
    "gcbs.waiting",
}
EDITED = "the code was edited after snakemake started. Start snakemake again."


def fingerprint(value: object) -> str:
    """Return a short hash of any JSON value. Floats count to their last digit."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


@cache
def _source(module: str) -> Path | None:
    base = _ROOT.joinpath(*module.split("."))
    # List the folder, since a file system that ignores case would take the class Point for
    # point.py.
    if not base.parent.is_dir() or not {base.name, f"{base.name}.py"} & {*os.listdir(base.parent)}:
        return None
    return next((p for p in (base / "__init__.py", base.with_suffix(".py")) if p.is_file()), None)


def _shape(node: object) -> object:
    """Return a syntax tree as JSON, without what cannot change a number.

    Unlike `ast.dump` and `ast.unparse` it is the same in every Python: later ones add fields that
    stay empty, and split the text of an f-string differently.
    """
    kind = type(node)
    # Names come first for speed: they are the most common nodes, and every start of Snakemake runs
    # this.
    if kind is ast.Name:
        return node.id  # type: ignore[attr-defined]
    if isinstance(node, list):
        return [_shape(item) for item in node]
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.JoinedStr):
        parts = [part for part in map(_shape, node.values) if part != ascii("")]
        return parts[0] if len(parts) == 1 and isinstance(parts[0], str) else parts
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "GcbsError":
        return "GcbsError"  # Rewording an error changes no number.
    if not isinstance(node, ast.AST):
        return node
    shape: list[object] = [kind.__name__]
    for field in node._fields:
        value = getattr(node, field, None)
        if value is not None and value != [] and field not in _WITHOUT_MEANING:
            shape += field, _shape(value)
    return shape


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield the nodes as `ast.walk` does, but skip expressions, which import nothing.

    They are most of a tree, so this saves time.
    """
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, block, ()):
            yield from _statements(inner)


def _parse(text: bytes, package: str) -> tuple[str, list[str]]:
    """Return a fingerprint of the code, and the modules of gcbs that it imports.

    Comments, docstrings and layout do not enter the fingerprint.
    """
    tree = ast.parse(text)
    imported = []
    for node in _statements(tree):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    # Importing a module runs its package's __init__.py too. That of gcbs itself is left out,
    # because it only lists names.
    own = {module for module in (package, *imported) if module.startswith("gcbs.")}
    own |= {package.rpartition(".")[0]} - {"", "gcbs"}
    return fingerprint(_shape(tree)), sorted(filter(_source, own))


@cache
def _read(module: str) -> tuple[str, list[str]]:
    path = _source(module)
    assert path, module
    text = path.read_bytes()
    key = hashlib.sha256(module.encode() + text).hexdigest()[:16]
    if key not in _parsed:
        _parsed[key] = _parse(text, ".".join(path.parent.relative_to(_ROOT).parts))
    return _parsed[key]


def hand_down() -> None:
    """Pass the parsed files to child processes, since parsing takes a tenth of a short job."""
    os.environ[_HANDED_DOWN] = json.dumps(_parsed)


@cache
def code_digest(*modules: str, unused: frozenset[tuple[str, str]] = frozenset()) -> str:
    """Return a fingerprint of these modules and of all that they import from gcbs, at any depth.

    `unused` holds the imports not to follow, as pairs of the importing and the imported module. It
    serves registries, which import modules only to list them.
    """
    code: dict[str, str] = {}
    pending = list(modules)
    while pending:
        if (module := pending.pop()) not in code and module not in _PLUMBING:
            code[module], imported = _read(module)
            pending += [other for other in imported if (module, other) not in unused]
    return fingerprint(code)
