"""Fingerprints of code and parameters, which decide what has to be computed again."""

import ast
import hashlib
import json
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parent.parent


def fingerprint(value: object) -> str:
    """A short hash of any JSON value. Floats count to their last digit."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _source(module: str) -> Path | None:
    base = _ROOT.joinpath(*module.split("."))
    return next((p for p in (base.with_suffix(".py"), base / "__init__.py") if p.is_file()), None)


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """A module's code without comments, docstrings or layout, and the gcbs modules it imports."""
    path = _source(module)
    assert path, module
    tree = ast.parse(path.read_bytes(), path)
    imported = []
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            imported += [str(node.module), *(f"{node.module}.{a.name}" for a in node.names)]
        elif isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    return ast.unparse(tree), [m for m in imported if m.startswith("gcbs.") and _source(m)]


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
