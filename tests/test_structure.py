"""The rules of docs/architecture.md, which keep the jobs apart."""

import ast
import collections
from pathlib import Path

import pytest

import jaxprony

ROOT = Path(jaxprony.__file__).parent
TREES = {path.relative_to(ROOT): ast.parse(path.read_text()) for path in ROOT.rglob("*.py")}
# Each may import only itself and those before it.
LAYERS = [
    *("_version", "_limits", "_status", "_concerns", "_console", "_arrays", "_checks", "_pytree"),
    *("_jax", "_kernels", "_batch", "_targets", "_model", "_linear", "_readers", "_example"),
    *("_solver", "_store", "_jobs", "matlab", "plot", "signal", "_cli", "__main__", "__init__"),
]
JOBS = ["filters", "equalizers", "networks", "modes"]


def imports(tree):
    """The parts of each name that it imports from the package, in functions too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("jaxprony"):
            yield from ([*node.module.split(".")[1:], one.name] for one in node.names)


def test_imports_run_one_way():
    upward = [
        (str(path), ".".join(name))
        for path, tree in TREES.items()
        for name in imports(tree)
        if LAYERS.index(name[0]) > LAYERS.index(path.parts[0].removesuffix(".py"))
    ]
    assert upward == []


@pytest.mark.parametrize("package", ["_cli", "_store", "_solver", *(f"_jobs/{x}" for x in JOBS)])
def test_only_a_job_that_extends_filters_names_another(package):
    allowed = {package.removeprefix("_jobs/")}
    if allowed & {"equalizers", "networks"}:
        allowed.add("filters")
    trees = (tree for path, tree in TREES.items() if path.is_relative_to(package))
    named = {name[1] for tree in trees for name in imports(tree) if name[0] == "_jobs"}
    assert named & set(JOBS) <= allowed


def test_no_two_classes_have_one_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    names = collections.Counter(x.name.lstrip("_") for x in nodes if isinstance(x, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
