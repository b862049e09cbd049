"""Every example in the README, the docs and the docstrings runs, and the reference is complete."""

import doctest
import importlib
import re
from pathlib import Path

import pytest

import jaxprony as jp

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
LONG_PAGES = ("decays", "exponentials", "fitting", "gradients", "methods", "moving", "training")
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("jaxprony/**/*.py"))
    if ">>>" in path.read_text()
]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem in LONG_PAGES))
        for page in PAGES
        if EXAMPLE.search(page.read_text())
    ],
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in EXAMPLE.findall(page.read_text()):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("name", MODULES)
def test_docstring_examples(name):
    assert doctest.testmod(importlib.import_module(name)).failed == 0


def test_reference_names_everything_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = [*jp.__all__, *jp.matlab.__all__, *jp.plot.__all__, *jp.Status.__members__]
    names += [*jp.Concern.__members__, *jp.signal.__all__]
    names += [name for name in [*vars(jp.Model), *vars(jp.Fit)] if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[^`]*\b{name}\b[^`]*`", reference)] == []


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name}: {link}"
