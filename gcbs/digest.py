"""Fingerprints of code and parameters, which decide what has to be computed again."""

import ast
import hashlib
import json
import os
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent.parent
_HANDED_DOWN = "GCBS_PARSED"
# By the hash of a file's bytes, so an edited file is always parsed again.
_parsed: dict[str, tuple[str, list[str]]] = json.loads(os.environ.get(_HANDED_DOWN, "{}"))


def fingerprint(value: object) -> str:
    """A short hash of any JSON value. Floats count to their last digit."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _source(module: str) -> Path | None:
    base = _ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


def _parse(text: bytes, path: Path) -> tuple[str, list[str]]:
    """Fingerprint of code without comments, docstrings or layout, and its imports from gcbs."""
    tree = ast.parse(text, path)
    imported = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            imported += [str(node.module), *(f"{node.module}.{a.name}" for a in node.names)]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    own = [module for module in imported if module.startswith("gcbs.") and _source(module)]
    return fingerprint(ast.unparse(tree)), own


@cache
def _read(module: str) -> tuple[str, list[str]]:
    path = _source(module)
    assert path, module
    text = path.read_bytes()
    key = hashlib.sha256(text).hexdigest()[:16]
    if key not in _parsed:
        _parsed[key] = _parse(text, path)
    return _parsed[key]


def hand_down() -> None:
    """Spare child processes the parsing of unchanged files, which is a tenth of a short job."""
    os.environ[_HANDED_DOWN] = json.dumps(_parsed)


@cache
def code_digest(*modules: str) -> str:
    """Fingerprint of these modules and of every gcbs module that they import, at any depth."""
    code: dict[str, str] = {}
    pending = list(modules)
    while pending:
        if (module := pending.pop()) not in code:
            code[module], imported = _read(module)
            pending += imported
    return fingerprint(code)
