"""What the digests follow, and the order of the folders on which that rests."""

import ast
import graphlib
import os
import re
import shutil
import subprocess
import sys

import pytest

from gcbs import digest
from tests.helpers import ROOT

LAYERS = [
    "physics",
    "kernels",
    "survey",
    "theory",
    "models",
    "sampling",
    "config",
    "outputs",
    "figures",
    "claims",
    "workflow",
]
DIGESTS = """
from gcbs.workflow.study import Study, read_plotting
entry = {"models": ["full", "gaussian", "mean_field"], "N": 3, "D": 0.2}
study = Study({"sweeps": {"a": entry}}, read_plotting())
print(*study.tasks, study.table("a").key, study.figure("a").key)
"""
MADE = ["full", "gaussian", "mean_field", "table", "figure"]


@pytest.fixture(scope="module")
def digests(tmp_path_factory):
    """Of a copy of the code, after a line was appended to some of its files."""
    path = tmp_path_factory.mktemp("code")
    for part in ("gcbs", "config"):
        shutil.copytree(ROOT / part, path / part)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "environ", env := os.environ.copy())
        digest.code_digest("gcbs.api", "gcbs.workflow.build", "gcbs.figures.sweep")
        digest.hand_down()

    def digests(line="", *files):
        before = {path / "gcbs" / file: (path / "gcbs" / file).read_text() for file in files}
        for file, text in before.items():
            file.write_text(f"{text}\n{line}\n")
        found = subprocess.check_output([sys.executable, "-c", DIGESTS], cwd=path, env=env)
        for file, text in before.items():
            file.write_text(text)
        return dict(zip(MADE, found.split(), strict=True))

    return digests, digests()


@pytest.mark.slow
@pytest.mark.xdist_group("digests")
@pytest.mark.parametrize(
    "line, files, changed",
    [
        ("# a comment", ["kernels/noise.py"], []),
        ("X = 1", ["store.py", "digest.py", "sampling/work.py", "kernels/cache.py"], []),
        ("X = 1", ["workflow/jobs.py", "outputs/cost.py", "cli.py"], []),
        ("X = 1", ["physics/__init__.py"], ["full", "gaussian", "mean_field", "table", "figure"]),
        ("X = 1", ["sampling/response/__init__.py"], ["full", "gaussian", "table", "figure"]),
        ("X = 1", ["models/closures/gaussian.py"], ["gaussian", "table", "figure"]),
        ("X = 1", ["theory/driven/exact.py"], ["mean_field", "table", "figure"]),
        ("X = 1", ["outputs/notes.py", "config/schema.py"], ["table", "figure"]),
        ("X = 1", ["figures/drawing.py", "config/plotting.py"], ["figure"]),
    ],
)
def test_an_edit_changes_what_it_affects(digests, line, files, changed):
    edited, before = digests
    assert [name for name, key in edited(line, *files).items() if key != before[name]] == changed


def test_a_digest_is_the_same_in_every_python():
    source = b'''
def f(a, /, *b, c=None, **d) -> "x":
    """Not counted."""
    g = lambda: (yield)
    for i, j in b[1:, ::2]:
        return f"{a!r:>{c}} {d['k']:.3g}{a=}" u"\\u00e9" f"{c:}", [*b], 1e-3, 1.0, True
'''
    # As Python 3.11, 3.12 and 3.13 compute it.
    assert digest._parse(source, "gcbs")[0] == "5582b2691af678ea"


def test_messages_and_type_hints_are_not_code():
    def shape(hint, words, limit):
        source = f"def f(x: {hint}):\n  if x > {limit}: raise GcbsError(f'{{x}} {words}')"
        return digest._parse(source.encode(), "gcbs")[0]

    assert shape("int", "is big", 1) == shape("float", "is large", 1) != shape("int", "is big", 2)


def test_any_other_text_is_code():
    """It may be an equation or a stored note, so docs/changing-the-study.md says that it reruns."""

    def shape(hint):
        source = f"def f(x):\n  hint = '{hint}'\n  if x: raise GcbsError(f'no: {{hint}}')"
        return digest._parse(source.encode(), "gcbs")[0]

    assert shape("Add a mean") != shape("Add one mean")


def test_relative_imports_are_followed():
    _, imported = digest._parse(
        b"from . import noise\nfrom ..physics.point import Point", "gcbs.kernels"
    )
    assert {"gcbs.kernels", "gcbs.kernels.noise", "gcbs.physics.point"} <= set(imported)


def test_each_folder_imports_only_those_below_it():
    for level, layer in enumerate(LAYERS):
        above = {*LAYERS[level + 1 :], "api", "cli"}
        for path in (ROOT / "gcbs" / layer).rglob("*.py"):
            _, imported = digest._parse(path.read_bytes(), f"gcbs.{layer}")
            assert not {module.split(".")[1] for module in imported} & above, path


def test_the_workflow_is_in_no_circle_of_imports():
    """A module that is named in a string, for `import_module`, counts as imported."""
    imports = {}
    for path in (ROOT / "gcbs").rglob("[a-z]*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        _, imported = digest._parse(path.read_bytes(), module.rpartition(".")[0])
        named = re.findall(r'import_module\("(gcbs[\w.]+)"', path.read_text())
        if module.startswith(("gcbs.workflow", "gcbs.config")) or path.parent.name == "gcbs":
            imports[module] = {*imported, *named}
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert order.index("gcbs.resources") < order.index("gcbs.config.plotting")
    assert order.index("gcbs.workflow.snakefile") < order.index("gcbs.workflow.loading")


def test_the_package_itself_holds_no_numbers():
    """It is the one file that the digests leave out."""
    tree = ast.parse((ROOT / "gcbs/__init__.py").read_text())
    assigned = [node.targets[0].id for node in tree.body if isinstance(node, ast.Assign)]
    assert assigned == ["__version__", "FORMAT_VERSION"]
